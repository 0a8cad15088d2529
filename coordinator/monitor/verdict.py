"""From the error curve to a verdict and a measured rate, in memory that does not grow.

An error near the rounding floor says nothing about the system. Such ticks are left out of every
fit, and if the tolerance is no higher than that, the only honest verdict is `precision_limited`.
"""

import math
from dataclasses import asdict, dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from protocols.arrays import Floats
from protocols.faults import Delay, modelled
from protocols.messages import MONITOR, Outcome
from protocols.plan import Plan

TRUST = 1e-6
"""An error is right to six digits if the floor is at most this share of it."""
CLEAR = 10
"""How many times the floor an error must be to count as seen."""

_POINTS = 4096
_LEAP = 30
"""An error that grows by more than this in one tick has been pushed, not amplified."""
_FLAT = 0.02
"""A change of under 2% across the window is no trend."""


class Verdict(StrEnum):
    SYNCHRONIZED = "synchronized"
    CONVERGING = "converging"
    STALLED = "stalled"
    DIVERGED = "diverged"
    PRECISION_LIMITED = "precision_limited"


@dataclass
class _History:
    seen: int = 0
    error: float = 0.0
    floor: float = 0.0
    level: float = 0.0
    """The last error, or that tick's own rounding if greater."""
    settled_at: int | None = None
    hidden_from: int | None = None
    limited: bool = False
    peaks: list[float] = field(default_factory=list)
    """The largest error of each stretch of ticks that is clear of the floor; else 0."""


class Judge:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._past = plan, _History()
        self._stride = plan.ticks // _POINTS + 1
        self._faults = modelled(plan.faults)
        self._delays = {fault.start for fault in plan.faults if isinstance(fault, Delay)}
        self._overflowed = self._needs_bits = False

    @property
    def ticks_seen(self) -> int:
        return self._past.seen

    @property
    def is_done(self) -> bool:
        return self._overflowed or self._needs_bits or self._past.seen > self._plan.ticks

    def observe(self, errors: Floats, floors: Floats) -> int:
        """Take the next ticks, and return how many of them came before the run had to end.

        `floors` is raised, in place, where earlier rounding has been carried along.
        """
        finite = np.isfinite(errors).all(axis=1) & np.isfinite(floors)
        rows = zip(errors[:, 0].tolist(), floors.tolist(), finite.tolist(), strict=True)
        for count, (error, fresh, is_finite) in enumerate(rows):
            self._overflowed = not is_finite
            if is_finite:
                floor = floors[count] = self._carried(error, fresh)
                if self._is_too_coarse(error, floor):
                    self._needs_bits, self._past.floor = True, floor
            if self.is_done:
                return count
            self._note(error, floor)
        return len(errors)

    def _carried(self, error: float, fresh: float) -> float:
        """The floor, given that a fault which makes the error grow makes old rounding grow too.

        An error that climbs out of the floor step by step is therefore still noise. One that leaps
        out was put there by the fault.
        """
        past = self._past
        before, past.level = past.level, max(error, fresh)
        if not (self._faults and before):
            return fresh
        return max(fresh, past.floor * min(past.level / before, _LEAP))

    def _is_too_coarse(self, error: float, floor: float) -> bool:
        plan, tick = self._plan, self._past.seen
        if plan.exact_down_to is None or (tick == 0 and error <= floor):
            return False  # Agents that start equal have not been rounded yet.
        # Agents that rounding has made equal would ride out a delay that drives true ones apart.
        if plan.bits is None and tick in self._delays and error < CLEAR * floor:
            return True
        return floor > TRUST * max(error, plan.exact_down_to)

    def _note(self, error: float, floor: float) -> None:
        past, tolerance = self._past, self._plan.tolerance
        if error > tolerance:
            past.settled_at = None
        elif past.settled_at is None:
            past.settled_at = past.seen
        if not past.limited:
            if error >= CLEAR * floor:
                past.hidden_from = None
            elif past.hidden_from is None:
                past.hidden_from = past.seen
            past.limited = max(error, tolerance) < CLEAR * floor
        if past.seen % self._stride == 0:
            past.peaks.append(0.0)
        if error > CLEAR * floor and not past.limited:
            past.peaks[-1] = max(past.peaks[-1], error)
        past.error, past.floor = error, floor
        past.seen += 1

    def outcome(self, epoch: int) -> Outcome:
        past = self._past
        ticks, logs = self._window()
        if past.limited or self._needs_bits:
            verdict = Verdict.PRECISION_LIMITED
        elif self._overflowed:
            verdict = Verdict.DIVERGED
        elif past.settled_at is not None:
            verdict = Verdict.SYNCHRONIZED
        else:
            verdict = trend(ticks, logs)
        return Outcome(
            *(epoch, past.seen - 1, MONITOR),
            verdict=verdict.value,
            final_error=past.error,
            settled_at=past.settled_at if verdict is Verdict.SYNCHRONIZED else None,
            measured_rate=math.exp(_fit(ticks, logs)[0]) if len(ticks) >= 4 else None,
            floor=past.floor,
            hidden_from=past.hidden_from,
            overflowed=self._overflowed,
            needs_bits=self._needs_bits,
        )

    def _window(self) -> tuple[Floats, Floats]:
        """The later half of the trusted curve since the last fault began or ended."""
        peaks = np.array(self._past.peaks)
        ticks, logs = np.flatnonzero(peaks).astype(float) * self._stride, np.log(peaks[peaks > 0])
        edges = [edge for fault in self._faults for edge in (fault.start, fault.stop or 0)]
        quiet = max((edge for edge in edges if np.sum(ticks >= edge) >= 8), default=0)
        first = int(np.searchsorted(ticks, quiet))
        first += (len(ticks) - first - 1) // 2
        return ticks[first:], logs[first:]

    def save(self) -> dict[str, Any]:
        return asdict(self._past)

    def restore(self, saved: dict[str, Any]) -> None:
        self._past = _History(**saved)
        self._past.peaks = list(self._past.peaks)


def trend(ticks: Floats, logs: Floats) -> Verdict:
    """Whether log(error) falls, grows, or does neither by more than its own scatter."""
    if len(ticks) < 2:
        return Verdict.STALLED
    change, scatter = _change(ticks, logs)
    clear = abs(change) > 2 * scatter
    if len(ticks) >= 16:
        # An oscillation scatters widely, yet its peaks show the trend.
        peaks = [part[logs[part].argmax()] for part in np.array_split(np.arange(len(ticks)), 8)]
        peak_change, peak_scatter = _change(ticks[peaks], logs[peaks])
        if not clear and abs(peak_change) > 8 * peak_scatter:
            change, clear = peak_change, True
        if np.ptp(logs[len(logs) // 2 :]) < _FLAT / 4:
            return Verdict.STALLED
    if not clear or abs(change) < _FLAT:
        return Verdict.STALLED
    return Verdict.CONVERGING if change < 0 else Verdict.DIVERGED


def _change(ticks: Floats, logs: Floats) -> tuple[float, float]:
    slope, scatter = _fit(ticks, logs)
    return slope * float(ticks[-1] - ticks[0]), scatter


def _fit(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope of the least-squares line, and the deviation of `y` from it."""
    x, y = x - x.mean(), y - y.mean()
    slope = float((x * y).sum() / (x * x).sum())
    return slope, float((y - slope * x).std())
