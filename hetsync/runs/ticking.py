"""The ticking step: run a job to its end, and repeat it if its numbers prove too coarse."""

import typing
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import NamedTuple

from coordinator.monitor.inputs import THREE_DIGITS, energy_is_noise
from coordinator.monitor.precision import Precision, refine, seconds_a_tick
from coordinator.runtime.job import Job
from coordinator.runtime.supervisor import Recovery, Store, Supervisor
from hetsync.console import Console
from hetsync.planning.plan import inputs_of, plan_for
from hetsync.planning.setup import Setup
from hetsync.runs.backend import Backend
from hetsync.runs.placement import place
from protocols.errors import BadInput, NeedsFloat64, located
from protocols.outcome import Outcome
from protocols.plan import Plan


class Storage(typing.Protocol):
    """Where a run's results go: a folder, or memory."""

    def store(self, job: Job) -> AbstractContextManager[Store]:
        """The store of one attempt."""

    def start_again(self, job: Job) -> None:
        """Forget the attempt so far, for this one."""

    def note_recovery(self, recovery: Recovery) -> None: ...


class Attempt(NamedTuple):
    """A job that has ended."""

    job: Job
    outcome: Outcome
    began: float
    ended: float
    """The `time.perf_counter` of the first tick and of the last."""
    placement: dict[str, object]


def run_to_end(
    setup: Setup, job: Job, storage: Storage, backend: Backend, console: Console
) -> Attempt:
    """Run from the last checkpoint to the end, with numbers that are precise enough."""
    earlier: list[Attempt] = []
    while True:
        try:
            attempt = _attempt(setup, job, storage, backend, console)
        except NeedsFloat64 as error:
            if setup.scenario.run.precision != "auto":
                raise
            chosen = Precision(checked=True)
            console.notice(f"the run stays in float64, and marks what rounding hides: {error}")
        else:
            if not (attempt.outcome.needs_bits or _repeats_for_energy(setup, attempt, earlier)):
                break
            earlier.append(attempt)
            chosen = _next_precision(setup, earlier, console)
        job = place(setup, plan_for(setup, chosen), job.recorded, backend, console)
        storage.start_again(job)
    if attempt.outcome.tick < 0:
        raise BadInput(f"{setup.scenario.source}: the states overflow at tick 0. Scale them down.")
    return attempt


def _repeats_for_energy(setup: Setup, attempt: Attempt, earlier: list[Attempt]) -> bool:
    """Whether to seek better numbers for the input energy alone. If not, it is marked as noise."""
    plan, outcome = attempt.job.plan, attempt.outcome
    if plan.exact_down_to is None or not energy_is_noise(outcome) or inputs_of(setup).is_costly:
        return False
    more_bits_failed = plan.bits is not None and any(each.job.plan.bits for each in earlier)
    return not more_bits_failed and outcome.energy_noise > THREE_DIGITS * plan.tolerance


def _next_precision(setup: Setup, earlier: list[Attempt], console: Console) -> Precision:
    plan, outcome = earlier[-1].job.plan, earlier[-1].outcome
    failed = Precision(plan.bits, plan.frame_every, plan.exact_down_to, plan.checked)
    with located(setup.scenario.source):
        chosen = refine(failed, inputs_of(setup), outcome)
    if len(earlier) > 1 and _is_tie(earlier[-2], earlier[-1]):
        console.notice(
            f"at tick {outcome.tick} the run turns on an exact tie, such as two equal numbers "
            "being compared, or else the protocol depends on more than `own` and `heard`. Rounding "
            f"cannot be measured past that, so the run is made in {chosen.bits} bits, unchecked."
        )
        return replace(chosen, checked=False, exact_down_to=None)
    what = f"spoil the error from tick {outcome.tick + 1}"
    if outcome.unseen_trend:
        what = "hide whether the error grows in the end"
    elif not outcome.needs_bits:
        what = "spoil the inputs and their energy"
    console.notice(f"rounding could {what}. Starting again with more precise numbers.")
    return chosen


def _is_tie(before: Attempt, after: Attempt) -> bool:
    """Whether more bits left the check copy just as far off, at the same tick."""
    first, second = before.outcome, after.outcome
    is_checked = all(a.job.plan.checked and a.job.plan.bits for a in (before, after))
    return is_checked and first.tick == second.tick and second.floor > 1e-6 * first.floor


def _attempt(
    setup: Setup, job: Job, storage: Storage, backend: Backend, console: Console
) -> Attempt:
    def recovered(recovery: Recovery) -> None:
        why = "as planned" if recovery.planned else "unplanned"
        console.notice(f"{recovery.cause} ({why}); going back to tick {recovery.back_to}.")
        storage.note_recovery(recovery)

    run = setup.scenario.run
    cpus = 1 if backend.is_local else min(job.blocks, sum(node.cpus for node in backend.nodes))
    # A process that is busy with one slow tick is not a silent one.
    deadline = run.deadline + 3 * _forecast(setup, job.plan, cpus, console)
    with (
        storage.store(job) as store,
        backend.fleet(job, deadline) as fleet,
        console.progress(job.plan.ticks, "tick") as progress,
    ):
        outcome, seconds = Supervisor(fleet, store, run.max_recoveries, progress, recovered).run()
        return Attempt(job, outcome, *seconds, fleet.describe())


def _forecast(setup: Setup, plan: Plan, cpus: int, console: Console) -> float:
    """The seconds of a many-bit tick, with a notice if the whole will be slow."""
    if plan.bits is None:
        return 0.0
    each = plan.copies * seconds_a_tick(plan.bits, inputs_of(setup), plan.rounds) / cpus
    if each * plan.ticks > 10 or plan.agents > 100:
        console.notice(
            f"this run uses {plan.bits}-bit numbers, which are slow: expect about "
            f'{_duration(each * plan.ticks)}. run.precision = "float64" is fast, and says '
            "from which tick rounding hides the curve."
        )
    return each


def _duration(seconds: float) -> str:
    for size, unit in ((86400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
