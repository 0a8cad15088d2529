"""Seeing inside one agent, by replaying a stored run in this process.

The replay starts at the last checkpoint before the ticks asked for, and its errors are compared
with the stored ones, so a trace is of the run that happened or there is none.
"""

import math
from collections.abc import Sequence
from itertools import islice
from pathlib import Path

from agents.block import Round
from coordinator.runtime.job import Start
from coordinator.runtime.local_fleet import LocalFleet
from hetsync.runs import protocol_code
from hetsync.runs.folder.files import reading
from hetsync.runs.folder.layout import RunFolder
from hetsync.runs.trace import Trace, note
from protocols.errors import BadInput, RunFailed
from protocols.faults import Kill
from protocols.messages import Records


def replay(
    folder: RunFolder, name: int | str, span: Sequence[int | None], choice: protocol_code.Choice
) -> Trace:
    manifest, scenario = folder.read_manifest(), folder.read_scenario()
    agent = scenario.agent_index(name)
    protocol = protocol_code.recall(manifest.get("protocol"), folder.path, choice)
    job = folder.read_layout().job(scenario, folder.read_design(scenario), protocol)
    with reading(folder.errors), folder.errors.open() as file:
        last = sum(line.endswith("\n") for line in file) - 2
    ticks = range(span[0] or 0, last if span[1] is None else min(span[1], last))
    if not ticks or ticks.start < 0:
        raise BadInput(
            f"{folder.path} has steps at ticks 0:{max(last, 0)}. Give a span within them."
        )

    checkpoints = (good for _, good in folder.checkpoints().newest_first(ticks.start) if good)
    checkpoint = next(checkpoints, None)
    planned = [fault.start for fault in job.plan.faults if isinstance(fault, Kill)]
    kills = frozenset((block, tick) for block in range(job.blocks) for tick in planned)
    fleet, trace = LocalFleet(job), Trace(agent, scenario.labels[agent], [])

    def observe(now: Round) -> None:
        if now.tick in ticks:
            note(agent, scenario.labels, now, trace.ticks)

    fleet.start(Start(0, checkpoint.snapshots if checkpoint else {}, kills))
    fleet.blocks[job.owner[agent]].observer = observe
    _play(fleet, folder.errors, checkpoint.tick if checkpoint else 0, ticks.stop)
    return trace


def _play(fleet: LocalFleet, errors: Path, reached: int, last: int) -> None:
    """Run on to tick `last`, and hold each error against the stored one."""
    with errors.open() as file:
        stored = islice(file, 1 + reached, 1 + last + 1)
        while reached <= last:
            for records in (m for m in fleet.collect() if isinstance(m, Records)):
                for error, line in zip(records.errors[:, 0].tolist(), stored, strict=False):
                    tick, expected, *_ = line.split(",")
                    if not math.isclose(error, float(expected), rel_tol=1e-9):
                        raise RunFailed(
                            f"the replay departs from {errors} at tick {tick}. "
                            "The protocol must be the same, and depend on `own` and `heard` alone."
                        )
                reached = records.tick + len(records.errors)
