"""The values of a varied key: lists, ranges, and the form in which files and tables hold them."""

import json
import os
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any

import numpy as np

from hetsync.scenario import split_values
from protocols.errors import BadInput

MAX_RUNS = 1_000_000

_NUMBER = r"\s*[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?\s*"
_RANGE = re.compile(f"{_NUMBER}(?::{_NUMBER})+")


def values_of(key: str, given: Iterable[object] | str) -> list[Any]:
    """A list of the values. A text is read as on the command line: ``0,0.1`` or ``0:0.3:0.1``."""
    if not isinstance(given, Iterable):
        raise BadInput(f"{key} is to be varied, but has the one value {given!r}. Give a list.")
    if isinstance(given, Mapping):
        raise BadInput(
            f"{key} is to be varied, but has one table. Give a list of tables, or vary a dotted "
            f'key such as "{key}.{next(iter(given), "NAME")}".'
        )
    if not isinstance(given, str):
        return [_plain(value) for value in given]
    values: list[Any] = []
    for value in split_values(given):
        is_quoted = f'"{value}"' in given or f"'{value}'" in given
        if isinstance(value, str) and _RANGE.fullmatch(value) and not is_quoted:
            values += _range(key, value)
        else:
            values.append(value)
    return values


def storable(values: list[Any]) -> list[Any]:
    """The values as JSON can hold them. Another object, such as a graph, gets a numbered name."""

    def stored(value: object) -> object:
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            first = next(k for k, other in enumerate(values) if other is value)
            return f"{type(value).__name__} {first}"
        return value

    return [stored(value) for value in values]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return (tuple if isinstance(value, tuple) else list)(map(_plain, value))
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _range(key: str, text: str) -> list[int | float]:
    """START:STOP:STEP, in decimal arithmetic, so that three steps of 0.1 are 0.3."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) != 3:
        raise BadInput(f"{key}={text}: write a range as START:STOP:STEP, such as 0:0.3:0.1.")
    start, stop, step = map(Decimal, parts)
    if step == 0 or (stop - start) / step < 0:
        raise BadInput(f"{key}={text}: steps of {step} never lead from {start} to {stop}.")
    if (stop - start) / step >= MAX_RUNS:
        raise BadInput(f"{key}={text} has over {MAX_RUNS:,} values. Take a larger step.")
    number = int if all(part.lstrip("+-").isdigit() for part in parts) else float
    return [number(start + k * step) for k in range(int((stop - start) // step) + 1)]
