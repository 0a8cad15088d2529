"""An estimate of the memory that a run's data takes."""

import numpy as np

from protocols.faults import Delay, Recorded, modelled
from protocols.layout import Layout
from protocols.plan import Plan


def data_bytes(plan: Plan, memory_size: int, links: int, blocks: int) -> int:
    """An upper estimate of the memory of a run's states, links and messages in flight."""
    numbers = plan.width + memory_size + Layout(plan.fields).width
    plant_row = 0
    if plan.plants is not None:  # Its matrices, and the tracker's equations as they are solved.
        side = plan.plants.order + max(plan.plants.inputs, plan.plants.outputs)
        numbers += plan.plants.order + 2 * plan.plants.outputs + plan.plants.inputs
        plant_row = side**2 * (4 + (0 if plan.plants.C is None else 4 * plan.p**2))
    each = 8 if plan.bits is None else 96 + plan.bits // 8
    row = numbers * each
    imported = min(links, plan.agents * (blocks - 1))
    rows = plan.agents * (6 + 4 * plan.batch) + 4 * imported
    if modelled(plan.faults):
        delays = [
            f.max_ticks or f.ticks for f in plan.faults if isinstance(f, Delay) and not f.links
        ]
        waiting = 1 + min(sum(delays), plan.ticks)
        # Each round's messages are held, and again in a checkpoint on its way to the disk.
        rows += 2 * plan.rounds * (plan.agents + links * waiting) + 2 * links
    logs = [fault for fault in plan.faults if isinstance(fault, Recorded)]
    for log in logs:
        late = int(np.count_nonzero(log.rows["delay"]))
        rows += 2 * plan.rounds * min(late, links * min(log.longest_delay, plan.ticks))
    of_logs = 4 * sum(len(log.log) for log in logs)  # Sent, decoded and indexed.
    of_links = links * (96 + 48 * len(plan.faults))
    return plan.copies * (rows * row + plan.agents * plant_row * each + of_links) + of_logs
