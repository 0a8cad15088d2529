"""The error curve as the monitor follows it: tick by tick, and in the end as an `Outcome`.

`floor` says how far rounding may have moved each error, `history` what is remembered of them, and
`judgement` what that amounts to.
"""

from dataclasses import asdict, fields
from typing import Any, NamedTuple, TypeVar

import numpy as np

from coordinator.monitor.common_motion import DrivingInputs, HiddenStates
from coordinator.monitor.floor import Floor, is_proved, is_too_coarse
from coordinator.monitor.history import ErrorHistory, RootMeanSquare, RoundingHistory, stride
from coordinator.monitor.judgement import EarlyEnd, Judgement, Verdict
from coordinator.monitor.proof import ProofCheck, ProofSums
from protocols.arrays import Floats, Ints, Mask
from protocols.measures import curve_names
from protocols.messages import MONITOR
from protocols.outcome import Outcome
from protocols.plan import Plan

History = TypeVar("History", ErrorHistory, RoundingHistory)

_FAR_FROM_OVERFLOW = 1e250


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
    """Of the tick before. With plants, the lesser of u and v: in a runaway both grow."""
    plant_sizes: Floats | None = None
    """The largest entry of any x, and of any y."""


class ErrorCurve:
    """The error curve so far, reduced to what the outcome needs."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._stride, self._is_proved = plan, stride(plan), is_proved(plan)
        self._floor, self._proof = Floor(), ProofCheck(plan)
        self._errors, self._rounding = ErrorHistory(), RoundingHistory()
        self._rms, self._inputs, self._hidden = RootMeanSquare(), DrivingInputs(), HiddenStates()
        self._later_half = range(plan.ticks // 2, plan.ticks + 1)
        self._early_end: EarlyEnd | None = None

    @property
    def ticks_seen(self) -> int:
        return self._errors.seen

    @property
    def is_done(self) -> bool:
        return self._early_end is not None or self.ticks_seen > self._plan.ticks

    def observe(self, batch: Measurements) -> Floats:
        """Take the next ticks, and return the floor of each that came before the run had to end."""
        plan, first, floors = self._plan, self.ticks_seen, list[float]()
        finite = np.isfinite(batch.curves).all(axis=1) & np.isfinite(batch.rounding)
        columns = batch.curves, batch.size, batch.rounding, batch.gap, batch.is_alone, finite
        rows = zip(*map(np.ndarray.tolist, columns), strict=True)
        for tick, (curves, size, one_rounding, gap, is_alone, is_finite) in enumerate(rows, first):
            if not is_finite:
                self._early_end = self._why_not_finite()
                break
            error, floor = curves[0], 0.0
            if not is_alone:
                floor = self._floor.advance(plan, self._is_proved, error, one_rounding, gap)
            if is_too_coarse(plan, tick, error, floor):
                self._early_end = EarlyEnd.TOO_COARSE
                break
            self._note(curves, size, one_rounding, floor)
            floors.append(floor)
        if floors:
            self._note_batch(batch, first, floors)
        return np.array(floors)

    def _why_not_finite(self) -> EarlyEnd:
        """If the error was still far from overflowing, it is float64 that has run out."""
        plan, errors = self._plan, self._errors
        may_repeat = plan.exact_down_to is not None and plan.bits is None and errors.seen > 0
        if may_repeat and errors.error < _FAR_FROM_OVERFLOW:
            return EarlyEnd.TOO_COARSE
        return EarlyEnd.OVERFLOWED

    def _note(self, curves: Any, size: float, one_rounding: float, floor: float) -> None:
        plan, errors, tick = self._plan, self._errors, self._errors.seen
        error, dynamics_error, drift = curves[:3]
        self._proof.observe(tick, error, dynamics_error, drift, size, floor)
        begins_point = tick % self._stride == 0
        if begins_point:
            self._rounding.begin_point(floor, one_rounding)
        float64_floor = plan.amplification * 2.0**-53 * size
        is_visible = self._rounding.note(tick, error, floor, float64_floor, plan.tolerance)
        errors.note(error, is_visible, plan.tolerance, begins_point)

    def _note_batch(self, batch: Measurements, first: int, floors: list[float]) -> None:
        errors, count = self._errors, len(floors)
        late = slice(max(self._later_half.start - first, 0), count)
        self._rms.add(batch.curves[late, 0].tolist(), floors[late])
        means, inputs = batch.means[:count], batch.largest_input[:count]
        if errors.mean:
            self._inputs.observe(self._plan, first, np.vstack((errors.mean, means)), inputs)
        else:
            self._inputs.observe(self._plan, first + 1, means, inputs[1:])
        if batch.plant_sizes is not None:
            self._hidden.observe(self._plan, first, batch.plant_sizes[:count])
        errors.curves, errors.size = batch.curves[count - 1].tolist(), batch.size.item(count - 1)
        errors.mean = tuple(means[-1].tolist())
        errors.tallies = tuple(batch.tallies[count - 1].tolist())

    def outcome(self, epoch: int, input_energy: float | None, energy_noise: float) -> Outcome:
        plan, errors, rounding = self._plan, self._errors, self._rounding
        floor, contradicted_at = self._floor.floor, self._proof.sums.contradicted_at
        judged = Judgement(
            plan, errors, rounding, floor, self._early_end, contradicted_at is not None
        )
        settled_at = errors.settled_at if judged.verdict is Verdict.SYNCHRONIZED else None
        input_growth = None
        if settled_at is not None:
            input_growth = self._inputs.growth(plan, settled_at, judged.phase_starts)
        return Outcome(
            epoch=epoch,
            tick=errors.seen - 1,
            sender=MONITOR,
            verdict=judged.verdict.value,
            final=dict(zip(curve_names(plan), errors.curves, strict=False)),
            settled_at=settled_at,
            measured_rate=judged.rate(),
            floor=floor,
            hidden_from=rounding.hidden_from,
            overflowed=judged.overflowed,
            needs_bits=judged.needs_bits,
            unseen_trend=judged.unseen_trend,
            transient=judged.transient,
            float64_hides_from=rounding.float64_hides_from,
            peak_error=errors.peak_error,
            size=errors.size,
            mean=errors.mean,
            tallies=errors.tallies,
            contradicted_at=contradicted_at,
            input_energy=input_energy,
            energy_noise=energy_noise,
            rms_error=None if rounding.limited else self._rms.value(len(self._later_half)),
            input_growth=input_growth,
            hidden_growth=None if settled_at is None else self._hidden.runaway(),
        )

    def save(self) -> dict[str, Any]:
        return {
            "past": vars(self._errors) | vars(self._rounding),
            "floor": asdict(self._floor),
            "proof": asdict(self._proof.sums),
            "rms": asdict(self._rms),
            "inputs": vars(self._inputs),
            "hidden": asdict(self._hidden),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self._floor, self._proof.sums = Floor(**saved["floor"]), ProofSums(**saved["proof"])
        self._errors = _restored(ErrorHistory, saved["past"])
        self._errors.peaks = list(self._errors.peaks)
        self._rounding = _restored(RoundingHistory, saved["past"])
        self._rounding.noise = list(self._rounding.noise)
        self._rms = RootMeanSquare(**saved.get("rms", {}))
        self._inputs = DrivingInputs(list(saved.get("inputs", {}).get("peaks", ())))
        self._hidden = HiddenStates(**saved.get("hidden", {}))


def _restored(history: type[History], saved: dict[str, Any]) -> History:
    """A history from those of the saved entries that are its fields."""
    return history(
        **{item.name: saved[item.name] for item in fields(history) if item.name in saved}
    )
