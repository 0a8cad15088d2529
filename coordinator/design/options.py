"""What a user may ask of the design."""

from dataclasses import dataclass
from typing import Literal

from protocols.arrays import Floats


@dataclass(frozen=True, kw_only=True)
class Tolerance:
    """The faults that a design must bear, and all milder ones: on every link, and together."""

    delay: int = 0
    loss: float = 0.0


@dataclass(frozen=True, kw_only=True, eq=False)
class DesignOptions:
    """The `[design]` table of a scenario, and `graph.weights`. A given c, eta or P is checked."""

    weights: Literal["given", "unit", "optimal"] = "given"
    method: Literal["fastest", "lmi"] = "fastest"
    rounds: int | Literal["auto"] = 1
    target_rate: float = 0.9
    c: float | None = None
    eta: float | None = None
    P: Floats | None = None
    G: Floats | None = None
    """A given gain, m×p, in place of (BᵀPB)⁻¹BᵀP."""
    tolerate: Tolerance | None = None
