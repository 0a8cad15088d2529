"""Number formats: float64, or any number of bits in gmpy2. The same update code runs on both.

Encoding is exact, so a number that crosses the wire or a checkpoint comes back with every bit.
"""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from protocols.arrays import Array, Floats


class Numbers:
    """IEEE float64, sent as little-endian bytes."""

    bits = 53
    dtype: np.dtype[Any] = np.dtype("<f8")

    def arithmetic(self) -> AbstractContextManager[Any]:
        """The context in which this thread must compute. Overflow is a result, not a warning."""
        return np.errstate(all="ignore")

    def array(self, values: ArrayLike) -> Array:
        return np.asarray(values, self.dtype)

    def encode(self, values: Array) -> bytes:
        return values.tobytes()

    def decode(self, data: bytes, width: int) -> Array:
        """Rows of `width` numbers. Raises ValueError if `data` is anything else."""
        return np.frombuffer(data, self.dtype).reshape(-1, width)

    def rint(self, values: Array) -> Array:
        rounded: Array = np.rint(values)
        return rounded

    def exact_sum(self, values: list[Any]) -> Any:
        """The sum, rounded once, so that the order of `values` cannot matter."""
        try:
            return math.fsum(values)
        except (OverflowError, ValueError):
            return math.nan

    def times_epsilon(self, values: Array) -> Floats:
        """values · 2^−bits, in float64 even where `values` are past its range."""
        return (values * self.array(2.0) ** -self.bits).astype(np.float64)


class ManyBits(Numbers):
    """gmpy2 numbers with `bits` of mantissa, sent as hexadecimal floats with spaces between."""

    dtype = np.dtype(object)

    def __init__(self, bits: int) -> None:
        import gmpy2

        self.bits = bits
        self._gmpy2 = gmpy2
        self._convert = np.frompyfunc(lambda value: gmpy2.mpfr(value, bits), 1, 1)

    @contextmanager
    def arithmetic(self) -> Iterator[None]:
        with self._gmpy2.context(precision=self.bits), super().arithmetic():
            yield

    def array(self, values: ArrayLike) -> Array:
        return np.asarray(self._convert(np.asarray(values, object)), object)

    def encode(self, values: Array) -> bytes:
        return " ".join([format(value, "a") for value in values.flat]).encode()

    def decode(self, data: bytes, width: int) -> Array:
        mpfr = self._gmpy2.mpfr
        values = [mpfr(word, self.bits, 16) for word in data.decode("ascii").split()]
        return np.fromiter(values, object, len(values)).reshape(-1, width)

    def rint(self, values: Array) -> Array:
        rounded: Array = np.frompyfunc(self._gmpy2.rint, 1, 1)(values)
        return rounded

    def exact_sum(self, values: list[Any]) -> Any:
        return self._gmpy2.fsum(values)


def numbers_for(bits: int | None) -> Numbers:
    """The format with `bits` of mantissa; float64 for None."""
    return Numbers() if bits is None else ManyBits(bits)
