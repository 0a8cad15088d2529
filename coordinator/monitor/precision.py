"""Choosing numbers that are precise enough: float64, the moving frame, or more bits.

The choice is a forecast from the design. Faults can prove it wrong, so under "auto" the monitor
checks every error against the rounding floor, and the run is repeated with `more_bits` if needed.
"""

import math
import time
from dataclasses import dataclass

import numpy as np

from coordinator.design import Design
from coordinator.monitor.verdict import TRUST
from protocols.arrays import Floats, weighted_sum
from protocols.errors import BadInput
from protocols.faults import Delay, Fault, Quantize, modelled
from protocols.numbers import MAX_BITS, ManyBits

SMALLEST_ERROR = 1e-100
FRAME_FROM = 101
"""With fewer agents than this, more bits are cheap enough, and need no global mean."""

_SPARE_BITS = 64
_FRAME_BITS = 28
"""How many bits of float64 the frame may spend between two moves."""


@dataclass(frozen=True)
class Precision:
    """The fields of the same names in a `Plan`."""

    bits: int | None = None
    frame_every: int | None = None
    exact_down_to: float | None = None


@dataclass(frozen=True)
class PrecisionInputs:
    """What the choice depends on."""

    design: Design
    ticks: int
    tolerance: float
    faults: tuple[Fault, ...]
    is_papers_law: bool

    @property
    def is_undisturbed(self) -> bool:
        """Whether this is the very system of the theorem, as the moving frame requires."""
        return self.is_papers_law and not modelled(self.faults)


def choose(asked: str | int, needs: PrecisionInputs, xi: Floats) -> Precision:
    design = needs.design
    if isinstance(asked, int):
        return Precision(bits=asked)
    if asked == "float64":
        return Precision()
    if asked == "frame":
        if not needs.is_undisturbed:
            raise BadInput(
                'run.precision = "frame" holds only for the paper\'s law with no fault but kill. '
                'Set it to "auto".'
            )
        return Precision(frame_every=_frame_interval(design))
    start = math.log2(max(np.abs(xi).max(), SMALLEST_ERROR))
    size = start + math.log2(design.amplification) + _growth(design, needs.ticks)
    last_error = start + needs.ticks * math.log2(max(design.rate_bound, SMALLEST_ERROR))
    # States can settle on a quantizer's tie, where the last bit decides a whole step.
    may_tie = design.agents < FRAME_FROM and any(isinstance(f, Quantize) for f in needs.faults)
    # float64 will do if its floor stays far under the tolerance, or under an error that is slow
    # to fall. The monitor then holds it to a hundredth of the one, or a millionth of the other.
    if not may_tie and size - 53 <= max(math.log2(needs.tolerance) - 10, last_error - 24):
        return Precision(exact_down_to=needs.tolerance / 100 / TRUST)
    return _exact(needs, size, may_frame=True)


def more_bits(failed: Precision, needs: PrecisionInputs, floor: float, tick: int) -> Precision:
    """The next choice, after `failed` left a rounding floor of `floor` at `tick`."""
    size = math.log2(floor) + (failed.bits or 53)
    if size > 0:
        size *= min(needs.ticks / max(tick, 1), 8)
    size = max(size, _growth(needs.design, needs.ticks), 1.5 * (failed.bits or 0))
    return _exact(needs, size, may_frame=failed.bits is None and failed.frame_every is None)


def _exact(needs: PrecisionInputs, size: float, may_frame: bool) -> Precision:
    """A format that keeps small errors right beside states of 2^size."""
    design, smallest = needs.design, min(SMALLEST_ERROR, needs.tolerance)
    worthwhile = design.agents >= FRAME_FROM and design.amplification < 2**_FRAME_BITS
    if may_frame and needs.is_undisturbed and worthwhile:
        return Precision(frame_every=_frame_interval(design), exact_down_to=smallest)
    # A delay that begins late can raise a disagreement from far under the smallest one reported.
    late = [fault for fault in needs.faults if isinstance(fault, Delay) and fault.start]
    delayed = max((min(f.stop or needs.ticks, needs.ticks) - f.start for f in late), default=0)
    wanted = max(size, 0) + 2 * max(delayed, 0) - math.log2(smallest) + _SPARE_BITS
    bits = 64 * math.ceil(wanted / 64)
    if bits > MAX_BITS:
        raise BadInput(
            f"the true curve needs numbers of {bits:,} bits, and the limit is {MAX_BITS:,}. "
            'Lower run.ticks, or set run.precision = "float64".'
        )
    return Precision(bits=bits, exact_down_to=smallest)


def _frame_interval(design: Design) -> int:
    """Between moves the mean grows by ρ a tick, and the disagreement may fall as fast as S's."""
    fastest = max(min(design.rate_bound, design.dynamics_rate), 2.0**-53)
    lost_each_tick = math.log2(max(design.spectral_radius / fastest, 1.01))
    budget = _FRAME_BITS - math.log2(design.amplification)
    return max(1, min(16, int(budget / lost_each_tick)))


def _growth(design: Design, ticks: int) -> float:
    """log2 of the largest ‖S∞ᵗ‖ in the run: followed for a while, then extended at the rate ρ."""
    followed = min(ticks, 1000)
    power, size, largest = np.eye(len(design.S_inf)), 0.0, 0.0
    for _ in range(followed):
        power = design.S_inf @ power
        if not (norm := np.abs(power).sum(axis=1).max()):
            break
        power, size = power / norm, size + math.log2(norm)
        largest = max(largest, size)
    return largest + (ticks - followed) * math.log2(max(design.spectral_radius, 1))


def seconds_a_tick(bits: int, design: Design) -> float:
    """The processor time of one many-bit tick, from a short trial of its inner loop here."""
    numbers, p = ManyBits(bits), len(design.S_inf)

    def seconds_a_number() -> float:
        rows, began = numbers.array(np.ones((80, 12))) / 3, time.perf_counter()
        weighted_sum(np.full(80, 0.3), rows - rows[0])
        return (time.perf_counter() - began) / rows.size

    each = min(numbers.context().run(seconds_a_number) for _ in range(3))
    rows_a_tick = design.rounds * (2 * design.edges + 6 * design.agents) + 6 * design.agents
    return each * rows_a_tick * p * (p + 1)
