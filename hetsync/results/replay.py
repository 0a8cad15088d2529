"""Seeing inside a stored run, by replaying it in this process.

The replay starts at the last checkpoint before the ticks asked for, and its errors are compared
with the stored ones, so what it shows is of the run that happened.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from agents.block import Round
from coordinator.runtime.job import Start
from coordinator.runtime.local_fleet import LocalFleet
from hetsync.planning.job import job_for
from hetsync.planning.setup import Setup
from hetsync.results.trace import Trace
from hetsync.results.trace_entries import note
from hetsync.store.files import reading
from hetsync.store.run_folder import RunFolder
from protocols.errors import BadInput, RunFailed
from protocols.faults import Kill
from protocols.messages import Records


def trace_agent(
    folder: RunFolder, setup: Setup, name: int | str, span: Sequence[int | None]
) -> Trace:
    """`span` is (start, stop), with None for no limit; or a range, or any other list of ticks."""
    agent, labels = setup.scenario.agent_index(name), setup.scenario.labels
    with reading(folder.errors), folder.errors.open() as file:
        last = sum(line.endswith("\n") for line in file) - 2
    ticks: Sequence[int]
    if isinstance(span, range):
        span = span if span.step > 0 else span[::-1]
        ticks = range(span.start, min(span.stop, last), span.step)
    elif len(span) == 2:
        ticks = range(span[0] or 0, last if span[1] is None else min(span[1], last))
    else:
        ticks = sorted({tick for tick in span if tick is not None and tick < last})
    if not ticks or ticks[0] < 0:
        raise BadInput(
            f"{folder.path} has steps at ticks 0:{max(last, 0)}. Give a span within them."
        )
    trace = Trace(agent, labels[agent], [], setup.name)

    def observe(now: Round) -> None:
        if now.tick in ticks:
            note(agent, labels, now, trace.ticks)

    for _ in replay(folder, setup, ticks[0], ticks[-1] + 1, (agent, observe)):
        pass
    return trace


def replay(
    folder: RunFolder,
    setup: Setup,
    first: int,
    last: int,
    observer: tuple[int, Callable[[Round], None]] | None = None,
) -> Iterator[Records]:
    """The records from the last checkpoint at or before tick `first`, on to tick `last` at least.

    `observer` is an agent, and a function that is shown every round of that agent's block.
    """
    plan, owner, recorded = folder.read_plan()
    # The monitor must not stop the replay, as it might where an earlier release was less strict.
    job = job_for(setup, replace(plan, exact_down_to=None), owner, recorded, local=True)
    checkpoint = next((good for _, good in folder.checkpoints().newest_first(first) if good), None)
    planned = [fault.start for fault in job.plan.faults if isinstance(fault, Kill)]
    kills = frozenset((block, tick) for block in range(job.blocks) for tick in planned)
    fleet, reached = LocalFleet(job), checkpoint.tick if checkpoint else 0
    fleet.start(Start(0, checkpoint.snapshots if checkpoint else {}, kills))
    if observer is not None:
        fleet.blocks[job.owner[observer[0]]].observer = observer[1]
    with folder.errors.open() as file:
        stored = islice(file, 1 + reached, 1 + last + 1)
        while reached <= last:
            for records in (m for m in fleet.collect() if isinstance(m, Records)):
                for error, line in zip(records.errors[:, 0].tolist(), stored, strict=False):
                    tick, expected, *_ = line.split(",")
                    if not math.isclose(error, float(expected), rel_tol=1e-9):
                        raise RunFailed(
                            f"the replay departs from {folder.errors} at tick {tick}. "
                            "The protocol must be the same, and depend on `own` and `heard` alone."
                        )
                reached = records.tick + len(records.errors)
                yield records
