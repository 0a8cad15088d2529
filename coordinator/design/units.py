"""Units for the states, in which float64 can resolve a badly scaled pair (S, B).

With the units u, state k is counted as ξ_k/u_k. That is the same system, but an input that was
lost in the rounding of much larger entries may then be seen. No one choice suits every pair.
"""

import numpy as np
import scipy

from protocols.arrays import Floats, Mask, spectral_radius

_RESIDUE = 4e-15
"""An entry this small beside both its row and its column may be a zero that was rounded."""
_DISTINCT = 1000
"""Two choices of units are worth trying both if their ratios span this factor."""


def in_units(S: Floats, B: Floats, units: Floats) -> tuple[Floats, Floats]:
    """(U⁻¹SU, U⁻¹B), with U = diag(units)."""
    return S * units / units[:, None], B / units[:, None]


def choices_of_units(S: Floats, B: Floats) -> list[Floats]:
    """The units that balance S, then those that follow the input, then the given ones.

    Balancing alone fails for stiff dynamics. A fast mode leaves S a column near zero, which is
    then balanced by a unit so extreme that B is lost. All are powers of two, and so round nothing.
    """
    with np.errstate(invalid="ignore"):  # SciPy casts large scales to integers, and discards them.
        _, (balanced, _) = scipy.linalg.matrix_balance(S, permute=False, separate=True)
    may_be_zero = _negligible(S, B) & _negligible(*in_units(S, B, balanced))
    real_S, real_B = np.hsplit(np.where(may_be_zero, 0, np.hstack([S, B])), [len(S)])
    following = np.exp2(np.round(np.log2(strongest_paths(real_S, real_B))))
    choices = [balanced]
    for units in (following, np.ones(len(S))):
        if all(np.ptp(np.log(units / chosen)) > np.log(_DISTINCT) for chosen in choices):
            choices.append(units)
    return choices


def strongest_paths(S: Floats, B: Floats) -> Floats:
    """For each state, the largest product of entries along a path to it from an input.

    S is first divided by the spectral radius of |S|, if that is above 1, so that going round a
    cycle never strengthens a path. A state to which no path leads gets 1.
    """
    steps = np.abs(S) / max(spectral_radius(np.abs(S)), 1.0)
    strengths = np.abs(B).max(axis=1)
    for _ in range(len(S)):
        strengths = np.clip((steps * strengths).max(axis=1), strengths, 1e100)
    return np.where(strengths > 1e-100, strengths, 1)


def _negligible(S: Floats, B: Floats) -> Mask:
    """The entries of [S B] that are mere residue beside the largest of their row and column."""
    sizes = np.abs(np.hstack([S, B]))
    neighbours = np.minimum(sizes.max(axis=0), sizes.max(axis=1, keepdims=True))
    return np.asarray(sizes < _RESIDUE * neighbours)
