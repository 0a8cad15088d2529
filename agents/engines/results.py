"""Checking what a protocol returns, and explaining the errors that it is likely to meet."""

import traceback
from collections.abc import Mapping
from types import TracebackType
from typing import Any

import numpy as np

from protocols.arrays import Array
from protocols.errors import NeedsFloat64, RunFailed
from protocols.interface import Protocol, Step
from protocols.layout import Layout
from protocols.numbers import Numbers
from protocols.wording import nearest

_USE_FLOAT64 = 'set run.precision = "float64"'


class ResultChecker:
    """As a context manager, it adds the cure to an error that the protocol raises."""

    def __init__(self, protocol: type[Protocol], numbers: Numbers, fields: Layout) -> None:
        self._protocol, self._numbers, self._fields = protocol, numbers, fields
        self._who = protocol.__name__

    def step(self, result: object) -> Step:
        if not isinstance(result, Step):
            raise RunFailed(f"{self._who}.step must return a Step.")
        return result

    def array(self, name: str, value: Any, shape: tuple[int, ...]) -> Array:
        """`value`, which must have this shape and all the run's bits."""
        array = np.asarray(value)
        if array.shape != shape:
            raise RunFailed(
                f"{self._who} returned {name} of shape {array.shape}; it must be {shape}."
            )
        if self._numbers.dtype.hasobject and not array.dtype.hasobject:
            raise NeedsFloat64(
                f"{self._who} returned {name} as {array.dtype}, which throws away the run's "
                f"{self._numbers.bits} bits. Keep the dtype of own.xi, or {_USE_FLOAT64}."
            )
        return array

    def write_input(self, u: Any, out: Array) -> None:
        """Put `u` in `out`. It is only recorded, so one that is not m numbers becomes NaN."""
        try:
            array = np.asarray(np.nan if u is None else u)
            out[...] = array.reshape(out.shape) if array.size == out.size else array
        except (TypeError, ValueError):
            out[...] = np.nan

    def write_fields(self, values: Mapping[str, Any] | None, rows: Array, method: str) -> None:
        """Put new values of fields in an agent's memory, or in that of several."""
        if values is None:
            return
        if not isinstance(values, Mapping):
            raise RunFailed(f"{self._who}.{method} must give its fields as a dict, by name.")
        layout, agents, arrays = self._fields, rows.shape[:-1], {}
        for name, value in values.items():
            if name not in layout.shapes:
                raise RunFailed(
                    f"{self._who}.{method} sets {name!r}, which is not in its `fields`. "
                    f"{nearest(name, layout.shapes)}"
                )
            # A copy, since one new value may be a view of another field's old one.
            array, shape = np.array(value), layout.shapes[name]
            if array.shape not in ((), shape, agents + shape):
                raise RunFailed(
                    f"{self._who}.{method} gave the field {name} the shape {array.shape}; it must "
                    f"be {agents + shape}."
                )
            arrays[name] = array.reshape(*array.shape[: max(0, array.ndim - len(shape))], -1)
        for name, array in arrays.items():
            rows[..., layout.columns[name]] = array

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, trace: TracebackType | None) -> None:
        if not isinstance(error, TypeError | AttributeError):
            return
        calls = traceback.extract_tb(trace)
        in_numpy = [call for call in calls if "/numpy/" in call.filename.replace("\\", "/")]
        place = next(call for call in reversed(calls) if call not in in_numpy)
        where = f"{self._who}, at {place.filename}:{place.lineno},"
        if (
            not self._protocol.needs_design
            and "gains" in f"{place.line}"
            and "NoneType" in str(error)
        ):
            raise RunFailed(
                f"{where} uses self.gains, which is None since needs_design = False. "
                "An agent's input matrix is own.B."
            ) from error
        if not self._numbers.dtype.hasobject:
            return
        numbers = f"this run's {self._numbers.bits}-bit numbers"
        if any("linalg" in call.filename for call in calls[1:]):
            raise NeedsFloat64(
                f"{where} uses np.linalg, which does not work on {numbers}. Use hetsync.norm and "
                f"hetsync.solve, which work in every number format, or {_USE_FLOAT64}."
            ) from error
        if any(sign in str(error) for sign in ("mpfr", "ufunc", "dtype('O')", "object arrays")):
            raise NeedsFloat64(
                f"{where} uses a function that does not work on {numbers} ({error}). Take it from "
                f"gmpy2, as in np.vectorize(gmpy2.tanh), or {_USE_FLOAT64}."
            ) from error
