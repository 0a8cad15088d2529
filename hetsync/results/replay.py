"""Seeing inside a stored run, by replaying it in this process.

The replay starts at the last checkpoint before the ticks asked for, and its errors are compared
with the stored ones, so what it shows is of the run that happened.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from agents.stepper import Round
from coordinator.monitor.floor import agree
from coordinator.runtime.capacity import this_machine
from coordinator.runtime.job import Start
from coordinator.runtime.local_fleet import LocalFleet
from hetsync.planning.job import job_for
from hetsync.planning.setup import Setup
from hetsync.results.trace import Trace
from hetsync.results.trace_entries import note
from hetsync.store.files import reading
from hetsync.store.migration.runs import upgraded_snapshots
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
    # The replay shows the run as it was, so the monitor must not stop it to ask for more bits.
    job = job_for(setup, replace(plan, exact_down_to=None), owner, recorded, local=True)
    checkpoint = next((good for _, good in folder.checkpoints().newest_first(first) if good), None)
    planned = [fault.start for fault in job.plan.faults if isinstance(fault, Kill)]
    kills = frozenset((block, tick) for block in range(job.blocks) for tick in planned)
    fleet = LocalFleet(job, this_machine().cpus)
    reached = checkpoint.tick if checkpoint else 0
    fleet.start(
        Start(0, upgraded_snapshots(plan, checkpoint.snapshots if checkpoint else {}), kills)
    )
    if observer is not None:
        fleet.blocks[job.owner[observer[0]]].stepper.observer = observer[1]
    with folder.errors.open() as file:
        stored = islice(file, 1 + reached, 1 + last + 1)
        while reached <= last:
            for records in (m for m in fleet.collect() if isinstance(m, Records)):
                _compare(records, stored, folder)
                reached = records.tick + len(records.errors)
                yield records


def _compare(records: Records, lines: Iterator[str], folder: RunFolder) -> None:
    """Hold replayed errors against the next lines of errors.csv, within their rounding floor."""
    errors, floors = records.errors[:, 0].tolist(), records.floor.tolist()
    for error, floor, line in zip(errors, floors, lines, strict=False):
        tick, stored, *_ = line.split(",")
        if not agree(error, float(stored), floor):
            raise RunFailed(
                f"the replay departs from {folder.errors} at tick {tick}, by more than rounding "
                "explains. The protocol must be the same, and depend on `own` and `heard` alone."
            )
