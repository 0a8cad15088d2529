"""The cure for errors that come of a user's code meeting many-bit numbers."""

import traceback
from types import TracebackType

from protocols.errors import NeedsFloat64
from protocols.numbers import Numbers

USE_FLOAT64 = 'set run.precision = "float64"'


class ManyBitsAdvice:
    """A context that adds the cure to an error that comes of a user's code meeting many bits."""

    def __init__(self, who: str, numbers: Numbers) -> None:
        self._who, self._numbers = who, numbers

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if isinstance(error, TypeError | AttributeError):
            calls = traceback.extract_tb(trace)
            outside = [call for call in calls if "/numpy/" not in call.filename.replace("\\", "/")]
            self._explain(error, outside[-1], any("linalg" in call.filename for call in calls[1:]))

    def lost_bits(self, returned: str, right_dtype: str) -> NeedsFloat64:
        """The error for floats in a many-bit run. `returned` says whose code returned what."""
        return NeedsFloat64(
            f"{returned}, which throws away the run's {self._numbers.bits} bits. "
            f"Keep {right_dtype}, or {USE_FLOAT64}."
        )

    def _explain(self, error: Exception, place: traceback.FrameSummary, in_linalg: bool) -> None:
        if not self._numbers.dtype.hasobject:
            return
        where = f"{self._who}, at {place.filename}:{place.lineno},"
        numbers = f"this run's {self._numbers.bits}-bit numbers"
        if in_linalg:
            raise NeedsFloat64(
                f"{where} uses np.linalg, which does not work on {numbers}. Use hetsync.norm and "
                f"hetsync.solve, which work in every number format, or {USE_FLOAT64}."
            ) from error
        if any(
            sign in str(error) for sign in ("mpfr", "mpc", "ufunc", "dtype('O')", "object arrays")
        ):
            raise NeedsFloat64(
                f"{where} uses a function that does not work on {numbers} ({error}). Take it from "
                f"gmpy2, as in np.vectorize(gmpy2.tanh), or {USE_FLOAT64}."
            ) from error
