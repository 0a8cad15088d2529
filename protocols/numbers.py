"""Number formats: float64, or any number of bits in gmpy2. The same update code runs on both."""

import math
from contextvars import Context
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from protocols.arrays import Array, Floats

MAX_BITS = 1_000_000


class Numbers:
    """IEEE float64."""

    bits = 53
    dtype: np.dtype[Any] = np.dtype("<f8")

    def context(self) -> Context:
        """Arithmetic on these numbers must go through its `run`. There, overflow does not warn."""
        context = Context()
        context.run(np.seterr, all="ignore")
        return context

    def array(self, values: ArrayLike) -> Array:
        return np.asarray(values, self.dtype)

    def encode(self, values: Array) -> bytes:
        """Little-endian doubles."""
        return values.tobytes()

    def decode(self, data: bytes) -> Array:
        """The numbers, in one dimension. Raises ValueError if `data` is anything else."""
        return np.frombuffer(data, self.dtype)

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
        return np.asarray(values * self.array(2.0) ** -self.bits, np.float64)


class ManyBits(Numbers):
    """gmpy2 numbers with `bits` of mantissa, in object arrays."""

    dtype = np.dtype(object)

    def __init__(self, bits: int) -> None:
        import gmpy2

        self.bits = bits
        self._gmpy2 = gmpy2
        self._convert = np.frompyfunc(lambda value: gmpy2.mpfr(value, bits), 1, 1)

    def context(self) -> Context:
        context = super().context()
        context.run(self._gmpy2.set_context, self._gmpy2.context(precision=self.bits))
        return context

    def array(self, values: ArrayLike) -> Array:
        return np.asarray(self._convert(np.asarray(values, object)), object)

    def encode(self, values: Array) -> bytes:
        """Hexadecimal floats with spaces between, which keep every bit."""
        return " ".join([format(value, "a") for value in values.flat]).encode()

    def decode(self, data: bytes) -> Array:
        values = [self._gmpy2.mpfr(word, self.bits, 16) for word in data.decode().split()]
        return np.fromiter(values, object, len(values))

    def rint(self, values: Array) -> Array:
        rounded: Array = np.frompyfunc(self._gmpy2.rint, 1, 1)(values)
        return rounded

    def exact_sum(self, values: list[Any]) -> Any:
        return self._gmpy2.fsum(values)


def numbers_for(bits: int | None) -> Numbers:
    """The format with `bits` of mantissa; float64 for None."""
    return Numbers() if bits is None else ManyBits(bits)
