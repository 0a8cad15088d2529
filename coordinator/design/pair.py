"""The pair (S∞, B): what the design needs to know of it, and the best rate that it allows."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from coordinator.design.reach import STABLE, eigenvalues, unit_columns, unreachable_mode
from coordinator.design.units import choices_of_units, in_units
from protocols.arrays import Floats
from protocols.errors import BadInput

LARGEST_ENTRY = 1e100


@dataclass(frozen=True, eq=False)
class Pair:
    """S∞, the dynamics that the agents agree on, and their input matrix B."""

    S: Floats
    B: Floats
    moduli: Floats
    """|μ_k| for the modes (eigenvalues) μ_k of S, largest first."""
    unreachable: complex | None
    """The largest mode that B cannot move."""
    units: list[Floats]
    """Units for the states that a solver may try. The first balance S."""
    complex_modes: bool
    """Whether the graph is directed, so that a P must be verified for complex eigenvalues."""

    @property
    def spectral_radius(self) -> float:
        return float(self.moduli[0])

    @property
    def mahler_measure(self) -> float:
        return math.prod(max(float(modulus), 1.0) for modulus in self.moduli)

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1])

    @property
    def fixed_rate(self) -> float:
        """The modulus of the largest unreachable mode. No gain and no graph give a lower rate."""
        return 0.0 if self.unreachable is None else abs(self.unreachable)

    def riccati_rate(self, eta: float) -> float:
        """r_opt, the root of Π_k max(|μ_k|/r, 1) = 1/η: the least rate for one input.

        The product is the largest of its partial products, so the root is the largest of theirs.
        """
        return max(self.fixed_rate, self._root(eta, 1))

    def rate_floor(self, eta: float) -> float:
        """A lower bound on the rate of any P. With m inputs, the product is at most 1/ηᵐ."""
        return max(self.fixed_rate, self._root(eta, self.inputs), eta * self.spectral_radius)

    def _root(self, eta: float, inputs: int) -> float:
        moving = self.moduli[self.moduli > 0]
        if eta == 0 or not len(moving):
            return 0.0
        logs = (inputs * math.log(eta) + np.cumsum(np.log(moving))) / np.arange(1, len(moving) + 1)
        return math.exp(logs.max())


def analyse(S: Floats, B: Floats, complex_modes: bool = False) -> Pair:
    """Find the modes of S, and the largest one that B cannot reach."""
    units = choices_of_units(S, B)
    _check_inputs(B, units)
    balanced, _ = in_units(S, B, units[0])
    moduli = np.sort(np.abs(eigenvalues(balanced)))[::-1]
    pair = Pair(S, B, moduli, unreachable_mode(S, B, units), units, complex_modes)
    if pair.mahler_measure > LARGEST_ENTRY:
        raise BadInput(f"the mean of agents.S has a Mahler measure above {LARGEST_ENTRY:g}.")
    return pair


def unstabilizable_mode(S: ArrayLike, B: ArrayLike, *, any_B: bool = False) -> complex | None:
    """The largest eigenvalue of S with modulus at least 1 that B cannot reach.

    Args:
        S: Any discrete-time dynamics, p×p.
        B: The input matrix, p×m, or a vector for one input.
        any_B: Whether to judge a B that is zero or has dependent columns too. An agent's gain
            inverts BᵀPB, so by default such a B is refused, as agents.B.

    Returns:
        That eigenvalue, or None if (S, B) is stabilizable.
    """
    S = np.asarray(S, np.float64)
    B = np.asarray(B, np.float64).reshape(len(S), -1)
    mode = unreachable_mode(S, B, choices_of_units(S, B)) if any_B else analyse(S, B).unreachable
    return None if mode is None or abs(mode) < STABLE else mode


def _check_inputs(B: Floats, choices: list[Floats]) -> None:
    """Require the columns of B to be independent in some choice of units for the states."""
    sizes = np.abs(B).max(axis=0)
    if not sizes.any():
        raise BadInput("agents.B is zero, so no agent can be steered.")
    if sizes.max() > LARGEST_ENTRY or sizes[sizes > 0].min() < 1 / LARGEST_ENTRY:
        raise BadInput("each column of agents.B must be between 1e-100 and 1e100 in size.")
    scaled = [unit_columns(B / units[:, None]) for units in choices]
    rank = np.linalg.matrix_rank(np.array(scaled), rtol=1e-10).max()
    if rank < B.shape[1]:
        raise BadInput(
            f"the columns of agents.B are dependent: there are {B.shape[1]}, of rank {rank}.\n"
            "  BᵀPB has no inverse. Leave out the columns that the others already span."
        )
