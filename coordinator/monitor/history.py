"""What the monitor remembers of the error curve, in memory that does not grow.

Checkpoints store these records by the names of their fields, so a new field needs a default.
"""

import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from coordinator.monitor.floor import CLEAR, LEAST, NEGLIGIBLE, TRUST
from coordinator.monitor.inputs import THREE_DIGITS
from protocols.arrays import Floats
from protocols.plan import Plan

_POINTS = 4096


def stride(plan: Plan) -> int:
    """How many ticks make one *point* of a curve. A point is the largest value among them."""
    return plan.ticks // _POINTS + 1


def log_points(peaks: list[float], plan: Plan) -> tuple[Floats, Floats]:
    """The ticks and the logarithms of those points that are not 0."""
    values = np.array(peaks)
    ticks = np.flatnonzero(values).astype(float) * stride(plan)
    return ticks, np.log(values[values > 0])


@dataclass
class ErrorHistory:
    """The course of the error."""

    seen: int = 0
    """The number of ticks so far."""
    error: float = 0.0
    settled_at: int | None = None
    peaks: list[float] = field(default_factory=list)
    """The points of the curve. Ticks that rounding hides count as 0."""
    peak_error: float = 0.0
    size: float = 0.0
    curves: tuple[float, ...] = ()
    mean: tuple[float, ...] = ()
    tallies: tuple[int, ...] = ()
    """These four are of the last tick."""

    def note(self, error: float, is_visible: bool, tolerance: float, begins_point: bool) -> None:
        if error > tolerance:
            self.settled_at = None
        elif self.settled_at is None:
            self.settled_at = self.seen
        if begins_point:
            self.peaks.append(0.0)
        if is_visible:
            self.peaks[-1] = max(self.peaks[-1], error)
            self.peak_error = max(self.peak_error, error)
        self.error = error
        self.seen += 1


@dataclass
class RoundingHistory:
    """When the error could be told from rounding, and when not."""

    hidden_from: int | None = None
    hidden_floor: float = 0.0
    """The floor at `hidden_from`."""
    limited: bool = False
    """Whether an error was hidden by a floor near the tolerance. No later tick is then trusted."""
    seen_at: int = -1
    """The last tick at which the error was clear of the floor."""
    exact_at: int = -1
    """The last at which it was right to six digits."""
    doubtful_at: int = -1
    """The last at which it was not right to three."""
    noise: list[float] = field(default_factory=list)
    """For each point, how many roundings the floor amounted to."""
    float64_hides_from: int | None = None

    def begin_point(self, floor: float, one_rounding: float) -> None:
        self.noise.append(floor / max(one_rounding, LEAST))

    def note(
        self, tick: int, error: float, floor: float, float64_floor: float, tolerance: float
    ) -> bool:
        """Take a tick, and return whether its error is visible."""
        if floor <= TRUST * error:
            self.exact_at = tick
        elif floor > THREE_DIGITS * error and floor > NEGLIGIBLE:
            self.doubtful_at = tick
        if self.limited:
            return False
        if error < CLEAR * floor:
            if self.hidden_from is None:
                self.hidden_from, self.hidden_floor = tick, floor
            self.limited = tolerance < CLEAR * floor
            return False
        self.hidden_from, self.seen_at = None, tick
        if self.float64_hides_from is None and 0 < error < CLEAR * float64_floor:
            self.float64_hides_from = tick
        return True

    def is_magnified(self, stride: int) -> bool:
        """Whether the floor has outgrown the states tenfold since the error was last exact."""
        noise = self.noise[self.exact_at // stride :]
        return min(noise[-3:]) > 10 * float(np.median(noise))


@dataclass
class RootMeanSquare:
    """Of the error over the later half of a run. Sums of squares would overflow; norms do not."""

    ticks: int = 0
    errors: float = 0.0
    floors: float = 0.0

    def add(self, errors: list[float], floors: list[float]) -> None:
        """One tick at a time, so that the bits do not depend on how the ticks are batched."""
        self.ticks += len(errors)
        self.errors = reduce(math.hypot, errors, self.errors)
        self.floors = reduce(math.hypot, floors, self.floors)

    def value(self, ticks: int) -> float | None:
        """None unless it has all of so many ticks, and is right to three digits."""
        if self.ticks != ticks or self.floors > THREE_DIGITS / 2 * self.errors:
            return None
        return self.errors / math.sqrt(ticks)
