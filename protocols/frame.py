"""The moving frame: coordinates in which float64 keeps the true curve.

Agents hold δ_i = ξ_i − x̄ and D_i = S_i − S̄, with x̄ ← S̄ x̄, so δ_i ← S_i δ_i + B u_i + D_i x̄. The
law sees the same differences, and the huge common motion never meets the tiny disagreement in one
sum. x̄ grows and D_i shrinks without bound, so they are stored as x̄ 2^−e and D_i 2^e.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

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
        return replace(self, x=matvec(self.S, self.x))

    def absorb(self, mean: Floats) -> Self:
        """The frame after the mean row (δ, D) has moved into it."""
        delta, D = split(mean, len(self.x))
        x = self.x + delta * self.unit
        exponent = max(0, self.exponent + math.frexp(np.abs(x).max())[1])
        x = np.ldexp(x, self.exponent - exponent)
        return type(self)(x, self.S + D * self.unit, exponent)

    def recentre(self, rows: Floats, mean: Floats) -> tuple[Self, Floats]:
        """The frame that has absorbed `mean`, and `rows` as it sees them."""
        frame = self.absorb(mean)
        rows = rows - mean
        if frame.exponent != self.exponent:
            p = len(self.x)
            rows *= np.ldexp(1.0, np.repeat([0, frame.exponent - self.exponent], [p, p * p]))
        return frame, rows

    def absolute(self, row: Floats) -> Floats:
        """The row (ξ, S) that a row (δ, D) stands for. ξ may overflow."""
        p = len(self.x)
        xi = np.ldexp(self.x, self.exponent) + row[:p]
        return np.concatenate((xi, self.S.ravel() + row[p:] * self.unit))
