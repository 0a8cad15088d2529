"""Calling a user's `Plant`, and checking what it returns."""

from typing import Any

import numpy as np

from agents.advice import ManyBitsAdvice
from protocols.arrays import Array, Ints
from protocols.errors import RunFailed
from protocols.numbers import Numbers
from protocols.plant import Plant, Plants, plant_object


class UserPlant:
    def __init__(self, plant: type[Plant], plants: Plants, agents: Ints, numbers: Numbers) -> None:
        self._object, self._numbers = plant_object(plant, plants, agents), numbers
        self._advice = ManyBitsAdvice(plant.__name__, numbers)

    def step(self, agent: int, x: Array, v: Array) -> Array:
        with self._advice:
            result = self._object.step(agent, x.copy(), v.copy())
        return self._vector("step", result, len(x), agent)

    def output(self, agent: int, x: Array, size: int | None) -> Array:
        """`size` is q, or None to find that out."""
        with self._advice:
            result = self._object.output(agent, x.copy())
        return self._vector("output", result, size, agent)

    def error(self, y: Array) -> float:
        """NaN only if the outputs have overflowed."""
        with self._advice:
            result = self._object.error(y.copy())
        values = np.asarray(result)
        if values.size != 1 or not _is_real(values):
            raise RunFailed(
                f"{self._where('error')} returned {_described(values)}, not one number."
            )
        error = float(values.item())
        has_overflowed = not np.abs(np.asarray(y, float)).max() < 1e150  # A square would.
        if not (error >= 0 or (np.isnan(error) and has_overflowed)):
            raise RunFailed(f"{self._where('error')} returned {error}. It must be 0 or more.")
        if error and values.dtype.kind == "f":  # A count is exact, and so is the 0 of max(0, ...).
            self._check_bits("error", values)
        return error

    def _vector(self, method: str, result: Any, size: int | None, agent: int) -> Array:
        values = np.atleast_1d(result)
        if values.shape != (size or max(values.size, 1),) or not _is_real(values):
            wanted = "a vector of real numbers" if size is None else f"real, of shape ({size},)"
            raise RunFailed(
                f"{self._where(method)} returned {_described(values)} for agent {agent}. "
                f"It must be {wanted}."
            )
        self._check_bits(method, values)
        return values

    def _check_bits(self, method: str, values: Array) -> None:
        if self._numbers.dtype.hasobject and not values.dtype.hasobject:
            returned = f"{self._where(method)} returned {values.dtype}"
            raise self._advice.lost_bits(returned, "the dtype that it is given")

    def _where(self, method: str) -> str:
        name = f"{type(self._object).__name__}.{method}"
        code = getattr(getattr(self._object, method), "__code__", None)
        return name if code is None else f"{name}, at {code.co_filename}:{code.co_firstlineno},"


def _is_real(values: Array) -> bool:
    if values.dtype.hasobject:
        return all(hasattr(value, "as_integer_ratio") for value in values.flat)
    return values.dtype.kind in "biuf"


def _described(values: Array) -> str:
    if not _is_real(values) and values.size:
        return f"a {type(values.flat[0]).__name__}"
    return f"shape {values.shape}"
