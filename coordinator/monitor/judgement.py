"""From what is remembered of a finished run to its verdict and its measured rate.

An error near the rounding floor says nothing about the system, so such ticks are left out of every
fit. If the verdict could depend on them, the run must be repeated more precisely, or where its
format is fixed, called `precision_limited`.
"""

import math
from enum import Enum, StrEnum, auto

from coordinator.monitor import phases, trend
from coordinator.monitor.floor import CLEAR, NEGLIGIBLE, NO_DRIFT, TRUST
from coordinator.monitor.history import ErrorHistory, RoundingHistory, log_points, stride
from coordinator.monitor.trend import Trend
from protocols.measures import curve_names
from protocols.plan import Plan


class Verdict(StrEnum):
    SYNCHRONIZED = "synchronized"
    CONVERGING = "converging"
    STALLED = "stalled"
    DIVERGED = "diverged"
    PRECISION_LIMITED = "precision_limited"


class EarlyEnd(Enum):
    """Why a run stopped before its last tick."""

    OVERFLOWED = auto()
    TOO_COARSE = auto()


class Judgement:
    def __init__(
        self,
        plan: Plan,
        errors: ErrorHistory,
        rounding: RoundingHistory,
        floor: float,
        early_end: EarlyEnd | None,
        contradicts_proof: bool,
    ) -> None:
        self._plan, self._errors, self._rounding, self._floor = plan, errors, rounding, floor
        self._last = errors.seen - 1
        self._faults = list(phases.that_acted(plan.faults, errors.tallies, self._last).values())
        self._is_proved = plan.rate_bound is not None and not self._faults
        self._changes = phases.change_ticks(self._faults, self._last)
        self.phase_starts = phases.outside_schedules(self._changes, self._last)
        """The ticks at which a phase may begin."""

        ticks, logs = log_points(errors.peaks, plan)
        first = phases.last_phase(ticks, logs, self.phase_starts)
        first_tick = ticks[first] if first else 0
        self._phase_start = max(tick for tick in self.phase_starts if tick <= first_tick)
        # The points that rounding hides at the start of a phase still count for its length.
        hidden = int(first_tick - self._phase_start) // stride(plan)
        middle = max(first, phases.later_half(first - hidden, len(ticks)).start)
        self._ticks, self._logs = ticks[middle:], logs[middle:]
        self._earlier_logs = logs[first:middle]

        self.overflowed = early_end is EarlyEnd.OVERFLOWED
        self._trend = self._final_trend()
        is_too_coarse = early_end is EarlyEnd.TOO_COARSE
        self.unseen_trend = not (is_too_coarse or rounding.limited) and self._is_trend_unseen()
        self.needs_bits = is_too_coarse or (self.unseen_trend and plan.exact_down_to is not None)

        seen = self._verdict_of_the_curve()
        is_failing = seen in (Verdict.STALLED, Verdict.DIVERGED)
        self.transient = is_failing and not contradicts_proof and self._is_proved_to_fall()
        self.verdict = Verdict.CONVERGING if self.transient else seen

    def rate(self) -> float | None:
        """None if the error leapt, or vanished at once, as under a deadbeat gain."""
        rate, rounding = trend.rate(self._ticks, self._logs), self._rounding
        if rate is None or trend.has_leap(self._ticks, self._logs):
            return None
        if rounding.hidden_from is None or rounding.limited:
            return rate
        if rate >= 1:
            return None
        next_point = math.exp(self._logs[-1]) * rate ** stride(self._plan)
        return None if TRUST * next_point > CLEAR * rounding.hidden_floor > 0 else rate

    def _final_trend(self) -> Trend:
        if self.overflowed:
            return Trend.GROWING
        if self._errors.settled_at is None:
            if trend.is_another_swing(self._ticks, self._logs, self._earlier_logs):
                return Trend.LEVEL
            return trend.trend(self._ticks, self._logs)
        # Under the tolerance, all that matters is whether the error will stay there.
        is_visible = self._rounding.hidden_from is None
        if is_visible and trend.is_clearly_growing(self._ticks, self._logs):
            return Trend.GROWING
        return Trend.LEVEL

    def _verdict_of_the_curve(self) -> Verdict:
        if self._rounding.limited or self.needs_bits or self.unseen_trend:
            return Verdict.PRECISION_LIMITED
        if self._trend is Trend.GROWING:
            return Verdict.DIVERGED
        if self._errors.settled_at is not None:
            return Verdict.SYNCHRONIZED
        return Verdict.CONVERGING if self._trend is Trend.FALLING else Verdict.STALLED

    def _is_trend_unseen(self) -> bool:
        """Whether the error may have been growing under the floor, or the fit rests on noise."""
        plan, rounding, last = self._plan, self._rounding, self._last
        middle = (self._phase_start + last) // 2
        if self._is_proved or self.overflowed or rounding.doubtful_at < middle:
            return False
        if plan.exact_down_to is None:  # A fixed format is refused only what it cannot know at all.
            began = [fault.start for fault in self._faults if 0 < fault.start < last]
            return self._floor > NEGLIGIBLE and rounding.seen_at < max(began, default=-1)
        if self._errors.settled_at is None or self._trend is Trend.GROWING:
            return True
        # An error that fell into the floor stays there, unless a fault has begun or ended since,
        # or too late to be judged, or rounding is being magnified.
        changed_at = self._changes[-1]
        is_recent = last - changed_at < (phases.SHORTEST_PHASE - 1) * stride(plan)
        if rounding.exact_at < changed_at or (changed_at > 0 and is_recent):
            return True
        return rounding.is_magnified(stride(plan))

    def _is_proved_to_fall(self) -> bool:
        """Whether the design's proof holds from here on: no fault acts, and none has moved S∞."""
        if self._is_proved:
            return True
        if self._plan.rate_bound is None or self.overflowed:
            return False
        drift = self._errors.curves[curve_names(self._plan).index("drift")]
        still_acts = any(fault.is_active(self._last - 1) for fault in self._faults)
        return not still_acts and drift <= NO_DRIFT
