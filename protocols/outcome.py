"""The monitor's last message to the driver."""

from dataclasses import dataclass

from protocols.messages import Message


@dataclass(slots=True, eq=False)
class Outcome(Message):
    """The monitor's result for the whole run. `tick` is the last one measured."""

    verdict: str
    final: dict[str, float]
    """The last value of each curve, by name."""
    settled_at: int | None
    measured_rate: float | None
    floor: float
    hidden_from: int | None
    """The tick from which the errors are lost in rounding."""
    overflowed: bool
    needs_bits: bool
    """Whether the run must be repeated more precisely."""
    unseen_trend: bool
    """Whether rounding hid which way the error went in the end, though not its size."""
    transient: bool
    """Whether the error is not falling yet, although the design proves that it will."""
    float64_hides_from: int | None
    """The first tick at which plain float64 would have hidden the error, by its estimated floor."""
    peak_error: float
    size: float
    """max |mean ξ| in the end."""
    mean: tuple[float, ...]
    """The last mean row (ξ, S)."""
    tallies: tuple[int, ...]
    contradicted_at: int | None
    """The tick at which the error passed what the design's proof allows."""
    input_energy: float | None
    """As computed, rounding included. None if the run did not reach its end."""
    energy_noise: float
    """The most that rounding may have moved its square root."""
    rms_error: float | None
    """Over the later half of the ticks. None if they were not all reached, or it may be noise."""
    input_growth: float | None
    """If the agents agree while ever larger inputs drive them: the inputs' factor in a tick."""
    hidden_growth: tuple[float, float] | None = None
    """If the outputs agree while the plants' states outgrow them: the peaks of x and of y."""
