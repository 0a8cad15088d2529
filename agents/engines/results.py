"""Checking what a protocol returns, and explaining the errors that it is likely to meet."""

import math
import traceback
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.advice import ManyBitsAdvice
from protocols.arrays import Array, matvec
from protocols.errors import NeedsFloat64, RunFailed
from protocols.interface import Own, Protocol, Step
from protocols.layout import Layout, split
from protocols.numbers import Numbers
from protocols.wording import nearest

_LARGE_FIELD = 1e8
"""A smaller field in floats may well be a gain or a threshold, whose rounding does no harm. From
this size, its rounding is a hundredth of the default tolerance."""


class ResultChecker(ManyBitsAdvice):
    """It checks what a protocol returns, and as a context explains the errors that it raises."""

    def __init__(self, protocol: type[Protocol], numbers: Numbers, fields: Layout) -> None:
        super().__init__(protocol.__name__, numbers)
        self._protocol, self._fields = protocol, fields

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
            raise self._in_floats(name, array)
        return array

    def _check_floats(self, name: str, value: Any, least: float) -> None:
        """In many bits, refuse floats of at least this size, unless they look like constants."""
        if self._numbers.dtype.hasobject and (array := np.asarray(value)).dtype.kind == "f":
            large = array[np.abs(array) >= least]
            if any(map(_looks_rounded, large.tolist())):
                raise self._in_floats(name, array)

    def _in_floats(self, name: str, array: Array) -> NeedsFloat64:
        returned = f"{self._who} returned {name} as {array.dtype}"
        return self.lost_bits(returned, "the dtype of own.xi")

    def write_state(self, step: Step, own: Own, state: Array, row: Array, u: Array) -> None:
        """Put the next (ξ, S) in `row` and the input in `u`. `state` is the row before the step."""
        p = own.xi.shape[-1]
        xi, S = split(row, p)
        if step.xi is None:
            u[...] = self._applied_input("u", step.u, u.shape)
            xi[...] = matvec(own.S, own.xi) + matvec(own.B, u)
        else:
            xi[...] = self.array("xi", step.xi, xi.shape)
            try:
                u[...] = self._input("u", step.u, u.shape)
            except RunFailed:  # It is only recorded, so the run can do without it.
                u[...] = np.nan
        S[...] = split(state, p)[1] if step.S is None else self.array("S", step.S, S.shape)

    def plant_input(self, v: Any, own: Own, inputs: int | None) -> Array:
        """The protocol's v, for plants with so many `inputs`."""
        if inputs is None:
            raise RunFailed(f"{self._who} gave an input v, but the scenario has no [plants].")
        return self._applied_input("v", v, (*own.xi.shape[:-1], inputs))

    def _applied_input(self, name: str, value: Any, shape: tuple[int, ...]) -> Array:
        """An input that moves a state. However small, it may be a difference of large floats."""
        array = self._input(name, value, shape)
        self._check_floats(name, value, least=0.0)
        return array

    def _input(self, name: str, value: Any, shape: tuple[int, ...]) -> Array:
        """An input of this shape, from as many numbers, or from one for all."""
        try:
            if value is not None and not np.iscomplexobj(value):
                array = np.asarray(value, self._numbers.dtype)
                is_whole = array.size == math.prod(shape)
                return array.reshape(shape) if is_whole else np.broadcast_to(array, shape)
        except (TypeError, ValueError):
            pass
        given = f"of shape {value.shape}" if isinstance(value, np.ndarray) else f"= {value!r}"
        raise RunFailed(f"{self._who} returned {name} {given}; it must be real, of shape {shape}.")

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
            array, shape = np.asarray(value), layout.shapes[name]
            if array.shape not in ((), shape, agents + shape):
                raise RunFailed(
                    f"{self._who}.{method} gave the field {name} the shape {array.shape}; it must "
                    f"be {agents + shape}."
                )
            self._check_floats(f"the field {name}", array, least=_LARGE_FIELD)
            # One new value may be a view of another field's old one.
            arrays[name] = array.copy("K") if np.may_share_memory(array, rows) else array
        for name, array in arrays.items():
            layout.view(rows, name)[...] = array

    def _explain(self, error: Exception, place: traceback.FrameSummary, in_linalg: bool) -> None:
        uses_gains = "gains" in str(place.line) and "NoneType" in str(error)
        if uses_gains and not self._protocol.needs_design:
            raise RunFailed(
                f"{self._who}, at {place.filename}:{place.lineno}, uses self.gains, which is None "
                "since needs_design = False. An agent's input matrix is own.B."
            ) from error
        super()._explain(error, place, in_linalg)


def _looks_rounded(number: float) -> bool:
    """Whether a float has more digits than a constant in a program, or an id, is likely to."""
    is_exact_integer = number.is_integer() and abs(number) < 2.0**53
    return math.isfinite(number) and not is_exact_integer and float(f"{number:.9g}") != number
