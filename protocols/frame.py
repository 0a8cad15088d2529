"""The moving frame: coordinates in which float64 keeps the true curve while the states grow.

Agents hold δ_i = ξ_i − x̄ and D_i = S_i − S̄, with x̄ ← S̄ x̄, so δ_i ← S_i δ_i + B u_i + D_i x̄. The
law sees the same differences, and the huge common motion never meets the tiny disagreement in one
sum. Every few ticks the mean of the δ_i and D_i is added to (x̄, S̄) and subtracted from each of
them, which keeps them small. x̄ grows and D_i shrinks without bound, so they are stored as x̄ 2^−e
and D_i 2^e.

Rows of the check copy (see ``agents.check_copy``) are given a `skew`: a relative error in (x̄, S̄),
which stands for the rounding that the frame itself has taken.
"""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from protocols.arrays import Floats, matvec, split


@dataclass(frozen=True, slots=True, eq=False)
class Frame:
    """(x̄ 2^−e, S̄, e). Every block, and the monitor, carries an identical copy."""

    x: Floats
    S: Floats
    exponent: int

    @classmethod
    def at_rest(cls, p: int) -> Self:
        return cls(np.zeros(p), np.zeros((p, p)), 0)

    @property
    def unit(self) -> float:
        """2^−e: what a stored entry of D is worth."""
        return math.ldexp(1.0, -self.exponent)

    def advance(self) -> Self:
        """The frame one tick later."""
        return type(self)(matvec(self.S, self.x), self.S, self.exponent)

    def absorb(self, mean: Floats) -> Self:
        """The frame after the row (δ, D) has been added to it."""
        delta, D = split(mean, len(self.x))
        x = self.x + delta * self.unit
        exponent = max(0, self.exponent + math.frexp(np.abs(x).max())[1])
        x = np.ldexp(x, self.exponent - exponent)
        return type(self)(x, self.S + D * self.unit, exponent)

    def coast(self, rows: Floats) -> None:
        """ξ ← S ξ in each row, in place, to go with `advance`."""
        delta, D = split(rows, len(self.x))
        delta[:] = matvec(self.S + D * self.unit, delta) + matvec(D, self.x)

    def stand_still(self, rows: Floats, skew: Any) -> None:
        """Keep ξ as it is in each row, in place, to go with `advance`."""
        lag = self.x * (1 + skew) - matvec(self.S, self.x)
        rows[:, : len(self.x)] += np.ldexp(lag, self.exponent)

    def absolute(self, rows: Floats) -> Floats:
        """The rows (ξ, S) that rows (δ, D) stand for. ξ may overflow."""
        return self._origin() + _rescaled(rows, len(self.x), -self.exponent)

    def relative(self, rows: Floats, skew: Any) -> Floats:
        """The inverse of `absolute`."""
        return self.change(rows - self._origin() * (1 + skew))

    def change(self, rows: Floats) -> Floats:
        """A change of (ξ, S), as a change of the stored (δ, D)."""
        return _rescaled(rows, len(self.x), self.exponent)

    def _origin(self) -> Floats:
        return np.concatenate((np.ldexp(self.x, self.exponent), self.S.ravel()))


@dataclass(frozen=True, slots=True, eq=False)
class Recentring:
    """What adding the mean to the frame does to every row that is stored relative to it."""

    means: Floats
    """The row to subtract: one for the run itself, then one for its check copy if it has one."""
    exponent: int
    """How much the frame's exponent rose."""

    def apply(self, rows: Floats, p: int, copy_from: int) -> None:
        """Change `rows` in place. Those from `copy_from` on belong to the check copy."""
        rows[:copy_from] -= self.means[0]
        rows[copy_from:] -= self.means[-1]
        if self.exponent:
            rows *= _rescaled(np.ones(rows.shape[1]), p, self.exponent)


def _rescaled(rows: Floats, p: int, exponent: int) -> Floats:
    """`rows` with the entries of S multiplied by 2^exponent."""
    scaled: Floats = np.ldexp(rows, np.repeat([0, exponent], [p, p * p]))
    return scaled
