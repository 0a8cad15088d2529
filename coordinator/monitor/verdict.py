"""From the error curve to a verdict and a measured rate, in memory that does not grow.

An error near the rounding floor says nothing about the system, so such ticks are left out of every
fit. If the verdict could depend on them, the run must be repeated more precisely, or where its
format is fixed, called `precision_limited`.
"""

import math
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, NamedTuple

import numpy as np

from coordinator.monitor import trend
from coordinator.monitor.floor import CLEAR, LEAST, TRUST, Floor, is_proved
from coordinator.monitor.proof import ProofCheck, ProofSums
from protocols.arrays import Floats, Ints, Mask
from protocols.faults import AgentFault, changes, modelled
from protocols.measures import curve_names
from protocols.messages import MONITOR
from protocols.outcome import Outcome
from protocols.plan import Plan

LARGEST = 1e290
"""Past this a number has overflowed: below it, no sum over the agents can."""
NEGLIGIBLE = 1e-290
"""Under a floor this low, more bits would show nothing that the files could hold."""
NO_DRIFT = 1e-9

_POINTS = 4096


class Verdict(StrEnum):
    SYNCHRONIZED = "synchronized"
    CONVERGING = "converging"
    STALLED = "stalled"
    DIVERGED = "diverged"
    PRECISION_LIMITED = "precision_limited"


class Measurements(NamedTuple):
    """A batch of ticks, with one entry of each array for each."""

    curves: Floats
    """As in `measures.curves`."""
    size: Floats
    """The largest entry of the mean ξ."""
    rounding: Floats
    """One rounding of the state that the agents have in common."""
    gap: Floats
    """Between the run and its check copy."""
    is_alone: Mask
    """Whether only one agent is measured, so that the error is exactly zero."""
    means: Floats
    tallies: Ints
    largest_input: Floats
    input_gap: Floats
    """As in `Details`: of the tick before."""


@dataclass
class _History:
    """Checkpoints store it, so a new field needs a default."""

    seen: int = 0
    error: float = 0.0
    settled_at: int | None = None
    hidden_from: int | None = None
    limited: bool = False
    peaks: list[float] = field(default_factory=list)
    """The largest error of each stretch of ticks that is clear of the floor; else 0."""
    noise: list[float] = field(default_factory=list)
    """For each stretch, how many roundings the floor amounted to."""
    hidden_floor: float = 0.0
    """The floor at `hidden_from`."""
    seen_at: int = -1
    exact_at: int = -1
    doubtful_at: int = -1
    """When the error was last clear of the floor; right to six digits; and not to three."""
    float64_hides_from: int | None = None
    peak_error: float = 0.0
    settled_size: float = 0.0
    size: float = 0.0
    curves: tuple[float, ...] = ()
    mean: tuple[float, ...] = ()
    tallies: tuple[int, ...] = ()


class ErrorCurve:
    """The error curve so far, reduced to what the verdict needs."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._past, self._floor = plan, _History(), Floor()
        self._stride = plan.ticks // _POINTS + 1
        self._is_proved, self._proof = is_proved(plan), ProofCheck(plan)
        self._float64_level = CLEAR * plan.amplification * 2.0**-53
        self._overflowed = self._needs_bits = False

    @property
    def ticks_seen(self) -> int:
        return self._past.seen

    @property
    def is_done(self) -> bool:
        return self._overflowed or self._needs_bits or self._past.seen > self._plan.ticks

    def observe(self, batch: Measurements) -> Floats:
        """Take the next ticks, and return the floor of each that came before the run had to end."""
        past, floors = self._past, list[float]()
        finite = np.isfinite(batch.curves).all(axis=1) & np.isfinite(batch.rounding)
        columns = batch.curves, batch.size, batch.rounding, batch.gap, batch.is_alone, finite
        for curves, size, rounding, gap, is_alone, is_finite in zip(
            *map(np.ndarray.tolist, columns), strict=True
        ):
            if not is_finite:
                self._overflow()
                break
            error, dynamics_error, drift, *_ = curves
            floor = 0.0 if is_alone else self._next_floor(error, rounding, gap)
            if self._is_too_coarse(error, floor):
                self._needs_bits = True
                break
            self._proof.observe(past.seen, error, dynamics_error, drift, size, floor)
            self._note(error, floor, rounding, size)
            past.curves, past.size = curves, size
            floors.append(floor)
        if floors:
            past.mean = tuple(batch.means[len(floors) - 1].tolist())
            past.tallies = tuple(batch.tallies[len(floors) - 1].tolist())
        return np.array(floors)

    def _overflow(self) -> None:
        """If the error was still far from overflowing, it is float64 that has run out."""
        plan, past = self._plan, self._past
        may_repeat = plan.exact_down_to is not None and plan.bits is None and past.seen > 0
        self._needs_bits = may_repeat and past.error < 1e250
        self._overflowed = not self._needs_bits

    def _next_floor(self, error: float, rounding: float, gap: float) -> float:
        plan = self._plan
        if plan.checked:
            return self._floor.measure(rounding, gap)
        fresh = min(plan.amplification * rounding, LARGEST)
        if not self._is_proved or plan.rate_bound is None:
            return self._floor.estimate(fresh, error)
        from_error = plan.amplification * math.ldexp(error, -(plan.bits or 53))
        return self._floor.bound(fresh, min(from_error, LARGEST), plan.rate_bound)

    def _is_too_coarse(self, error: float, floor: float) -> bool:
        """Whether this tick breaks the promise of `auto`."""
        plan = self._plan
        if plan.exact_down_to is None or floor <= TRUST * error:
            return False
        if self._past.seen == 0 and error <= floor:
            return False  # Agents that start equal have not been rounded yet.
        return error + floor > plan.tolerance or floor > max(TRUST * plan.exact_down_to, LEAST)

    def _note(self, error: float, floor: float, rounding: float, size: float) -> None:
        past, tolerance = self._past, self._plan.tolerance
        tick = past.seen
        if error > tolerance:
            past.settled_at = None
        elif past.settled_at is None:
            past.settled_at, past.settled_size = tick, size
        if tick % self._stride == 0:
            past.peaks.append(0.0)
            past.noise.append(floor / max(rounding, LEAST))
        if past.limited:
            pass
        elif error >= CLEAR * floor:
            past.hidden_from, past.seen_at = None, tick
            past.peaks[-1] = max(past.peaks[-1], error)
            past.peak_error = max(past.peak_error, error)
            if past.float64_hides_from is None and 0 < error < self._float64_level * size:
                past.float64_hides_from = tick
        else:
            if past.hidden_from is None:
                past.hidden_from, past.hidden_floor = tick, floor
            past.limited = tolerance < CLEAR * floor
        if floor <= TRUST * error:
            past.exact_at = tick
        elif floor > 1e-3 * error and floor > NEGLIGIBLE:
            past.doubtful_at = tick
        past.error, past.seen = error, tick + 1

    def outcome(self, epoch: int, input_energy: float | None, energy_noise: float) -> Outcome:
        plan, past = self._plan, self._past
        ticks, logs = self._window()
        is_within = past.settled_at is not None and not self._overflowed
        if is_within:
            direction = int(past.hidden_from is None and trend.is_clearly_growing(ticks, logs))
        else:
            direction = 1 if self._overflowed else trend.trend(ticks, logs)
        unseen = not (self._needs_bits or past.limited) and self._is_trend_unseen(direction)
        needs_bits = self._needs_bits or (unseen and plan.exact_down_to is not None)
        transient = False
        if past.limited or needs_bits or unseen:
            verdict = Verdict.PRECISION_LIMITED
        elif is_within and not direction:
            verdict = Verdict.SYNCHRONIZED
        elif direction < 0 or (transient := self._will_fall()):
            verdict = Verdict.CONVERGING
        else:
            verdict = Verdict.DIVERGED if direction else Verdict.STALLED
        return Outcome(
            epoch=epoch,
            tick=past.seen - 1,
            sender=MONITOR,
            verdict=verdict.value,
            final=dict(zip(curve_names(plan), past.curves, strict=False)),
            settled_at=past.settled_at if verdict is Verdict.SYNCHRONIZED else None,
            measured_rate=self._rate(ticks, logs),
            floor=self._floor.floor,
            hidden_from=past.hidden_from,
            overflowed=self._overflowed,
            needs_bits=needs_bits,
            unseen_trend=unseen,
            transient=transient,
            float64_hides_from=past.float64_hides_from,
            peak_error=past.peak_error,
            settled_size=past.settled_size,
            size=past.size,
            mean=past.mean,
            tallies=past.tallies,
            contradicted_at=self._proof.sums.contradicted_at,
            input_energy=input_energy,
            energy_noise=energy_noise,
        )

    def _rate(self, ticks: Floats, logs: Floats) -> float | None:
        """None if the error vanished at once, as under a deadbeat gain: no rate describes that."""
        rate, past = trend.rate(ticks, logs), self._past
        if rate is None or past.hidden_from is None or past.limited:
            return rate
        expected = math.exp(logs[-1]) * min(rate, 1.0) ** self._stride
        return None if rate >= 1 or TRUST * expected > CLEAR * past.hidden_floor > 0 else rate

    def _changes(self) -> list[int]:
        """The ticks at which a fault began or ended, and showed in the curve."""
        last, faults = self._past.seen - 1, self._plan.faults
        of_agents = changes((fault for fault in faults if isinstance(fault, AgentFault)), last)
        return sorted({0, *changes(faults, last - 1), *of_agents})

    def _last_phase(self) -> tuple[int, int]:
        """The start and the middle of the last phase: 8 points or more with no change of faults."""
        last = self._past.seen - 1
        start = max((t for t in self._changes() if last - t >= 7 * self._stride), default=0)
        return start, (start + last) // 2

    def _window(self) -> tuple[Floats, Floats]:
        """The points to fit: the later half of the last phase, or of what was seen of the curve."""
        peaks = np.array(self._past.peaks)
        ticks, logs = np.flatnonzero(peaks).astype(float) * self._stride, np.log(peaks[peaks > 0])
        first = int(np.searchsorted(ticks, self._last_phase()[1]))
        points_in_later_half = len(peaks) - math.ceil(self._last_phase()[1] / self._stride)
        if len(ticks) - first < points_in_later_half:
            start = max((t for t in self._changes() if np.sum(ticks >= t) >= 8), default=0)
            first = int(np.searchsorted(ticks, start))
            first += (len(ticks) - first - 1) // 2
        return ticks[first:], logs[first:]

    def _is_trend_unseen(self, direction: int) -> bool:
        """Whether the error may have been growing under the floor, or the fit rests on noise."""
        plan, past, (start, middle) = self._plan, self._past, self._last_phase()
        if self._is_proved or self._overflowed or past.doubtful_at < middle:
            return False
        if plan.exact_down_to is None:  # A fixed format is refused only what it cannot know at all.
            began = [f.start for f in modelled(plan.faults) if 0 < f.start < past.seen - 1]
            return self._floor.floor > NEGLIGIBLE and past.seen_at < max(began, default=-1)
        if past.settled_at is None or direction or start < self._changes()[-1]:
            return True
        # An error that fell into the floor stays there, unless rounding is being magnified.
        noise = past.noise[past.exact_at // self._stride :]
        return past.exact_at < start or min(noise[-3:]) > 10 * float(np.median(noise))

    def _will_fall(self) -> bool:
        """Whether the design's proof holds from here on: no fault acts, and none has moved S∞."""
        plan, past = self._plan, self._past
        if plan.rate_bound is None or self._proof.sums.contradicted_at is not None:
            return False
        if self._is_proved:
            return True
        acting = any(fault.is_active(past.seen - 2) for fault in modelled(plan.faults))
        return not (acting or self._overflowed or past.curves[2] > NO_DRIFT)

    def save(self) -> dict[str, Any]:
        return {
            "past": vars(self._past),
            "floor": vars(self._floor),
            "proof": vars(self._proof.sums),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._floor, self._proof.sums = Floor(**saved["floor"]), ProofSums(**saved["proof"])
        past = self._past = _History(**saved["past"])
        past.peaks, past.noise = list(past.peaks), list(past.noise)
