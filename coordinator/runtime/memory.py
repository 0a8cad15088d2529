"""An estimate of the memory that a run's data takes."""

from protocols.faults import Delay, modelled
from protocols.layout import Layout
from protocols.plan import Plan


def data_bytes(plan: Plan, memory_size: int, links: int, blocks: int) -> int:
    """An upper estimate of the memory of a run's states, links and messages in flight."""
    numbers = plan.width + memory_size + Layout(plan.fields).width
    row = numbers * (8 if plan.bits is None else 96 + plan.bits // 8)
    imported = min(links, plan.agents * (blocks - 1))
    rows = plan.agents * (6 + 4 * plan.batch) + 4 * imported
    if modelled(plan.faults):
        delays = [
            f.max_ticks or f.ticks for f in plan.faults if isinstance(f, Delay) and not f.links
        ]
        waiting = 1 + min(sum(delays), plan.ticks)
        # Each round's messages are held, and again in a checkpoint on its way to the disk.
        rows += 2 * plan.rounds * (plan.agents + links * waiting) + 2 * links
    return plan.copies * (rows * row + links * (96 + 48 * len(plan.faults)))
