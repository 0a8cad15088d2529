"""The coordinates in which rows (ξ, S) are stored: as they are, or relative to a moving frame.

Code that moves a stored row, or needs its true value, asks the run's `Coordinates`, and so is the
same in both cases.

In the moving frame, float64 keeps the true curve while the states grow. Agents hold δ_i = ξ_i − x̄
and D_i = S_i − S̄, with x̄ ← S̄ x̄, so δ_i ← S_i δ_i + B u_i + D_i x̄. The law sees the same
differences, and the huge common motion never meets the tiny disagreement in one sum. Every few
ticks the frame is *recentred*: the mean of the δ_i and D_i is added to (x̄, S̄) and subtracted from
each of them, which keeps them small. x̄ grows and D_i shrinks without bound, so they are stored as
x̄ 2^−e and D_i 2^e.

Some methods take a `skew` for each row: a relative error to give (x̄, S̄), which stands for the
rounding that the frame itself has taken. ``agents.check_copy`` supplies it.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from protocols.arrays import Array, Floats, Ints, matvec
from protocols.layout import join, split

_WHOLE_ROW = slice(None)


class Coordinates:
    """Fixed coordinates, in which a stored row is (ξ, S) itself. `Frame` is the other kind.

    Where a method takes `columns`, its `values` are those columns of some rows.
    """

    def __init__(self, p: int) -> None:
        self._p = p

    def advance(self) -> Self:
        """The coordinates one tick later."""
        return self

    def coast(self, rows: Array) -> None:
        """Move rows one tick on with no input, ξ ← S ξ, in place."""
        xi, S = split(rows, self._p)
        xi[:] = matvec(S, xi)

    def stand_still(self, rows: Array, skew: Any) -> None:
        """Move rows one tick on with ξ as it is, in place."""

    def dynamics(self, stored: Array) -> Array:
        """The S that a protocol is shown."""
        return stored

    def complete_step(self, before: Array, after: Array) -> None:
        """Add to the rows that a protocol has stepped what it could not see, in place."""

    def absolute(self, values: Array, columns: slice = _WHOLE_ROW) -> Array:
        """The true values of stored ones. ξ may overflow."""
        return values

    def relative(self, values: Array, skew: Any, columns: slice = _WHOLE_ROW) -> Array:
        """The inverse of `absolute`."""
        return values

    def stored_change(self, values: Array, columns: slice = _WHOLE_ROW) -> Array:
        """A change of the true values, as a change of the stored ones."""
        return values

    def true_change(self, values: Floats, columns: slice = _WHOLE_ROW) -> Floats:
        """The inverse of `stored_change`."""
        return values

    def save(self) -> "Frame | None":
        """What a checkpoint keeps."""
        return None


class Followed(NamedTuple):
    """The agents' mean over some ticks, as `Frame.follow` gives it."""

    means: Floats
    size: Floats
    """The largest number that is rounded in computing a state."""
    next: "Frame"


@dataclass(frozen=True, eq=False)
class Frame(Coordinates):
    """(x̄ 2^−e, S̄, e). Every block, and the monitor, carries an identical copy."""

    x: Floats
    S: Floats
    exponent: int

    @property
    def unit(self) -> float:
        """2^−e: what a stored entry of D is worth."""
        return math.ldexp(1.0, -self.exponent)

    def advance(self) -> Self:
        return type(self)(matvec(self.S, self.x), self.S, self.exponent)

    def coast(self, rows: Array) -> None:
        delta, D = split(rows, len(self.x))
        delta[:] = matvec(self.dynamics(D), delta) + matvec(D, self.x)

    def stand_still(self, rows: Array, skew: Any) -> None:
        delta, _ = split(rows, len(self.x))
        delta += np.ldexp(self.x * (1 + skew) - matvec(self.S, self.x), self.exponent)

    def dynamics(self, stored: Array) -> Array:
        return self.S + stored * self.unit

    def complete_step(self, before: Array, after: Array) -> None:
        delta, D = split(after, len(self.x))[0], split(before, len(self.x))[1]
        delta += matvec(D, self.x)

    def absolute(self, values: Array, columns: slice = _WHOLE_ROW) -> Array:
        return self._origin()[columns] + self.true_change(values, columns)

    def relative(self, values: Array, skew: Any, columns: slice = _WHOLE_ROW) -> Array:
        return self.stored_change(values - self._origin()[columns] * (1 + skew), columns)

    def stored_change(self, values: Array, columns: slice = _WHOLE_ROW) -> Array:
        return np.asarray(np.ldexp(values, _exponents(len(self.x), self.exponent)[columns]))

    def true_change(self, values: Floats, columns: slice = _WHOLE_ROW) -> Floats:
        return np.asarray(np.ldexp(values, _exponents(len(self.x), -self.exponent)[columns]))

    def save(self) -> "Frame":
        return self

    def recentred(self, mean: Floats) -> Self:
        """The frame after the row (δ, D) has been added to it."""
        delta, D = split(mean, len(self.x))
        x = self.x + delta * self.unit
        exponent = max(0, self.exponent + math.frexp(np.abs(x).max())[1])
        return type(self)(np.ldexp(x, self.exponent - exponent), self.dynamics(D), exponent)

    def follow(self, means: Floats, spread_of_D: Floats, recentres: bool) -> Followed:
        """Follow the stored mean rows of some ticks from this one. Only the last can recentre."""
        frames = [self]
        for _ in means[1:]:
            frames.append(frames[-1].advance())
        x = np.array([frame.x for frame in frames])
        delta, D = split(means, len(self.x))
        largest_D = np.abs(D).max(axis=(1, 2)) + spread_of_D
        size = np.abs(delta).max(axis=1) + largest_D * np.abs(x).max(axis=1)
        true_means = join(np.ldexp(x, self.exponent) + delta, self.dynamics(D))
        last = frames[-1].recentred(means[-1]) if recentres else frames[-1]
        return Followed(true_means, size, last.advance())

    def _origin(self) -> Floats:
        return join(np.ldexp(self.x, self.exponent), self.S)


@dataclass(frozen=True, slots=True, eq=False)
class Recentring:
    """What recentring the frame does to every row that is stored relative to it."""

    means: Floats
    """The row to subtract, for each copy of the network."""
    exponent: int
    """How much the frame's exponent rose."""

    def apply(self, rows: Floats, p: int, copy: Ints) -> None:
        """Change `rows` in place. `copy` has the copy of each, in ascending order."""
        second = np.searchsorted(copy, 1)
        rows[:second] -= self.means[0]
        rows[second:] -= self.means[-1]
        if self.exponent:
            rows *= np.ldexp(1.0, _exponents(p, self.exponent))


def first_coordinates(p: int, is_moving: bool) -> Coordinates:
    """The coordinates at tick 0. A moving frame begins at zero, and is recentred at once."""
    return Frame(np.zeros(p), np.zeros((p, p)), 0) if is_moving else Coordinates(p)


def _exponents(p: int, exponent: int) -> Ints:
    """The power of two by which each column of a row is scaled: those of S by `exponent`."""
    return join(np.zeros(p, np.int32), np.full((p, p), exponent, np.int32))
