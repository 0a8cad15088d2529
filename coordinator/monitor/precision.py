"""Choosing numbers that are precise enough: float64, the moving frame, or more bits.

The first choice is a forecast. Under "auto" the monitor checks every error against the rounding
floor, and if the forecast proves wrong the run is repeated with the next choice, from `refine`.
"""

import math
import time
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from coordinator.monitor.floor import LEAST, TRUST
from coordinator.monitor.phases import potent
from protocols.arrays import Floats, ordered_sum, spectral_radius
from protocols.errors import BadInput
from protocols.faults import Fault, changes
from protocols.layout import state_layout
from protocols.numbers import MAX_BITS, ManyBits
from protocols.outcome import Outcome

SMALLEST_ERROR = 1e-100
HANDFUL = 8
"""Up to this many agents, more bits are cheap enough, and unlike the frame need no global mean."""

_SPARE_BITS = 64
_FRAME_BITS = 28
"""How many bits of float64 the frame may spend between two recentrings."""
_CHECKED_AMPLIFICATION = 2**6
"""A guess at the floor, in roundings of the state, where a check copy will measure it."""


@dataclass(frozen=True)
class Precision:
    """The fields of the same names in a `Plan`."""

    bits: int | None = None
    frame_every: int | None = None
    exact_down_to: float | None = None
    checked: bool = False


@dataclass(frozen=True, kw_only=True)
class PrecisionInputs:
    """What the choice depends on."""

    S_inf: Floats
    agents: int
    messages_per_tick: int
    ticks: int
    tolerance: float
    faults: tuple[Fault, ...]
    largest_state: float
    amplification: float
    rate_bound: float | None
    """If the design's bound holds for the protocol."""
    likely_rate: float | None
    """The design's bound in any case, as a guess for a law that uses its gains."""
    fastest_rate: float
    """How fast a disagreement in ξ or S may fall."""
    supports_frame: bool

    @property
    def needs_check(self) -> bool:
        """Whether rounding must be measured, since the design gives no useful bound on it."""
        is_loose = self.amplification >= 2**_FRAME_BITS
        return self.rate_bound is None or is_loose or bool(changes(potent(self.faults), self.ticks))

    @property
    def is_costly(self) -> bool:
        """Whether many bits are worth their time only for an error above the tolerance."""
        return self.messages_per_tick * self.ticks >= 10**7

    @property
    def allows_frame(self) -> bool:
        return self.supports_frame and not any(f.needs_absolute_state for f in self.faults)

    @cached_property
    def log_norms(self) -> Floats:
        """log2 ‖S∞ᵗ‖ for t = 1, 2, ..., as far into the run as is cheap."""
        followed = min(self.ticks, 1024 if len(self.S_inf) <= 32 else 64)
        powers, logs = self.S_inf[None], np.zeros(1)
        while True:  # Each pass doubles the number of powers. They are kept at norm 1.
            norms = np.maximum(np.abs(powers).sum(axis=2).max(axis=1), LEAST)
            powers, logs = powers / norms[:, None, None], logs + np.log2(norms)
            if len(logs) >= followed:
                return np.asarray(logs[:followed])
            powers = np.concatenate((powers, powers @ powers[-1]))
            logs = np.concatenate((logs, logs + logs[-1]))


def choose(asked: str | int, inputs: PrecisionInputs) -> Precision:
    """The format for `run.precision`: the one asked for, or the cheapest likely to do."""
    if isinstance(asked, int):
        return Precision(bits=asked)
    if asked == "float64":
        return Precision()
    if asked == "frame":
        if not inputs.allows_frame:
            raise BadInput(
                'run.precision = "frame" holds only for the paper\'s law, with no plants and no '
                'quantize fault. Set it to "auto".'
            )
        return Precision(frame_every=_frame_interval(inputs, inputs.needs_check))
    checked = inputs.needs_check
    amplification = min(inputs.amplification, _CHECKED_AMPLIFICATION if checked else math.inf)
    start = math.log2(max(inputs.largest_state, SMALLEST_ERROR))
    size = start + math.log2(amplification) + _growth(inputs, inputs.ticks)
    if _float64_may_do(inputs, start, size, amplification):
        return Precision(exact_down_to=_down_to_tolerance(inputs), checked=checked)
    return _in_frame(inputs, checked) or _in_bits(inputs, size, checked)


def _float64_may_do(
    inputs: PrecisionInputs, start: float, size: float, amplification: float
) -> bool:
    """Whether its floor stays far under the tolerance, or under an error that is slow to fall.

    `start` is log2 of the first states, and `size` that of the largest times the amplification.
    """
    floor, tolerance = size - 53, math.log2(inputs.tolerance)
    if inputs.likely_rate is None:
        return floor <= tolerance - 10
    fall = -math.log2(min(max(inputs.likely_rate, SMALLEST_ERROR), 1 - 1e-16))
    if floor <= start - inputs.ticks * fall - 24:
        return True
    if floor > tolerance - 10:
        return False
    if inputs.rate_bound is None:
        return True
    # The error needs six digits only until it has fallen to the tolerance.
    settles = min(inputs.ticks, max(0, math.ceil((start - tolerance) / fall)))
    floor_then = start + math.log2(amplification) + _growth(inputs, settles) - 53
    return floor_then <= tolerance + math.log2(TRUST)


def refine(failed: Precision, inputs: PrecisionInputs, outcome: Outcome) -> Precision:
    """The next choice, after `failed` proved too coarse."""
    if failed.bits is None and (frame := _in_frame(inputs, inputs.needs_check)):
        if failed.frame_every is None:
            return frame
        if not failed.checked:  # The design's bound is cautious; a measurement may clear the frame.
            return replace(frame, frame_every=_frame_interval(inputs, True), checked=True)
        if failed.frame_every > 1:
            return replace(failed, frame_every=1)
    largest = outcome.size
    size = max(
        math.log2(max(outcome.floor, LEAST)) + (failed.bits or 53),
        math.log2(min(max(largest, 1.0), 1e308)),
    )
    size *= min(inputs.ticks / max(outcome.tick + 1, 1), 8)
    size = max(size, _growth(inputs, inputs.ticks), 1.5 * (failed.bits or 0))
    return _in_bits(inputs, size, inputs.needs_check, LEAST if outcome.unseen_trend else 1.0)


def _down_to_tolerance(inputs: PrecisionInputs) -> float:
    """The `exact_down_to` that lets the floor rise to a hundredth of the tolerance."""
    return inputs.tolerance / 100 / TRUST


def _in_frame(inputs: PrecisionInputs, checked: bool) -> Precision | None:
    if not inputs.allows_frame or inputs.agents <= HANDFUL:
        return None
    smallest = min(SMALLEST_ERROR, inputs.tolerance)
    if inputs.is_costly:
        smallest = _down_to_tolerance(inputs)
    return Precision(None, _frame_interval(inputs, checked), smallest, checked)


def _in_bits(inputs: PrecisionInputs, size: float, checked: bool, depth: float = 1.0) -> Precision:
    """Enough bits to keep small errors, and one of `depth`, right beside states of 2^size."""
    smallest = min(SMALLEST_ERROR, inputs.tolerance)
    lowest = math.log2(min(smallest, depth))
    if inputs.rate_bound:  # The error must still be seen when the last fault begins or ends.
        last = max(changes(potent(inputs.faults), inputs.ticks - 1), default=0)
        lowest = min(lowest, max(last * math.log2(inputs.rate_bound), math.log2(LEAST)))
    bits = 64 * math.ceil((max(size, 0) - lowest + _SPARE_BITS) / 64)
    if bits > MAX_BITS:
        raise BadInput(
            f"the true curve needs numbers of {bits:,} bits, and the limit is {MAX_BITS:,}. "
            'Lower run.ticks, or set run.precision = "float64".'
        )
    return Precision(bits=bits, exact_down_to=smallest, checked=checked)


def _frame_interval(inputs: PrecisionInputs, checked: bool) -> int:
    """Between recentrings the mean grows by ρ a tick, while the disagreement falls."""
    radius = spectral_radius(inputs.S_inf)
    lost_each_tick = math.log2(max(radius / max(inputs.fastest_rate, 2.0**-53), 1.01))
    budget = _FRAME_BITS - math.log2(_CHECKED_AMPLIFICATION if checked else inputs.amplification)
    return max(1, min(16, int(budget / lost_each_tick)))


def _growth(inputs: PrecisionInputs, ticks: int) -> float:
    """log2 of the largest ‖S∞ᵗ‖ in so many ticks: followed for a while, then extended at rate ρ."""
    followed = inputs.log_norms[:ticks]
    largest = float(followed.max(initial=0.0))
    if ticks == len(followed):
        return largest
    return largest + (ticks - len(followed)) * math.log2(max(spectral_radius(inputs.S_inf), 1))


def seconds_a_tick(bits: int, inputs: PrecisionInputs, rounds: int) -> float:
    """The processor time of one many-bit tick, from a short trial of its inner loop here."""
    numbers, p = ManyBits(bits), len(inputs.S_inf)

    def seconds_a_number() -> float:
        rows, began = numbers.array(np.ones((40, 6))) / 3, time.perf_counter()
        ordered_sum(0.3 * (rows - rows[0]), 0)
        return (time.perf_counter() - began) / rows.size

    each = min(numbers.context().run(seconds_a_number) for _ in range(3))
    return (
        each * (inputs.messages_per_tick + 6 * inputs.agents * (rounds + 1)) * state_layout(p).width
    )
