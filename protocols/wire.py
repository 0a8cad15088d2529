"""The msgpack form of messages, plans and snapshots.

A document is ``[FORMAT, code, parts]``, and a value inside one is an extension type with the same
code and parts. Arrays, faults and the records listed here are all that can be built from bytes.
Bytes that are not such a document raise `Malformed`.

A record's parts are its fields in order. It gains a field at its end, with a default, and what was
stored before then reads with that default.
"""

import types
import typing
from collections.abc import Callable
from dataclasses import fields
from functools import cache
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar

import msgpack
import numpy as np

from protocols import messages
from protocols.faults import KINDS, Fault
from protocols.frame import Frame, Recentring
from protocols.interface import Gains
from protocols.numbers import MAX_BITS, ManyBits
from protocols.outcome import Outcome
from protocols.plan import Assignment, Plan
from protocols.plant import PlantPlan, Plants

FORMAT = 1

_PLAIN, _ARRAY, _MANY_BITS, _FAULT = 0, 1, 2, 3
_DTYPES = frozenset({"<f8", "<i8", "<i4", "|b1"})
# Codes and field orders are stored in run folders and checkpoints: add, never renumber.
_RECORDS: dict[int, type] = {
    10: Gains,
    11: Plan,
    12: Assignment,
    13: Frame,
    14: Recentring,
    15: Plants,
    16: PlantPlan,
    20: messages.Exchange,
    21: messages.Samples,
    22: messages.Totals,
    23: messages.Receipt,
    24: messages.Readings,
    25: messages.Records,
    26: messages.Snapshot,
    27: messages.KillRequest,
    28: Outcome,
    29: messages.Details,
    30: messages.Inputs,
    31: messages.PlantDetails,
    32: messages.PlantRecords,
}
_CODES = {record: code for code, record in _RECORDS.items()}

T = TypeVar("T")


class Malformed(ValueError):
    """These bytes are not a document of the kind expected."""


def encode(value: object) -> bytes:
    return _pack((FORMAT, *_take_apart(value)))


def decode(data: bytes, expected: type[T]) -> T:
    try:
        version, code, parts = _unpack(data)
        if version != FORMAT:
            raise ValueError(f"format {version!r}, and this release reads format {FORMAT}")
        value = _put_together(code, parts)
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
        raise Malformed(f"unreadable: {error!r}") from error
    if not isinstance(value, expected):
        raise Malformed(f"{type(value).__name__} in place of {expected.__name__}")
    return value


def _pack(value: object) -> bytes:
    # The default buffer is 256 KiB, which costs more to allocate than a small message to pack.
    data: bytes = msgpack.Packer(default=_to_extension, buf_size=1024).pack(value)
    return data


def _unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_from_extension, use_list=False)


def _to_extension(value: object) -> msgpack.ExtType:
    code, parts = _take_apart(value)
    if code == _PLAIN:
        raise TypeError(f"a {type(value).__name__} has no msgpack form")
    return msgpack.ExtType(code, _pack(parts))


def _from_extension(code: int, data: bytes) -> Any:
    return _put_together(code, _unpack(data))


def _take_apart(value: Any) -> tuple[int, object]:
    if (code := _CODES.get(type(value))) is not None:
        return code, _schema(code).values_of(value)
    if isinstance(value, Fault):
        return _FAULT, value.parts()
    if not isinstance(value, np.ndarray):
        return _PLAIN, value
    if value.dtype.hasobject:
        bits = max((number.precision for number in value.flat), default=53)
        return _MANY_BITS, (bits, value.shape, _many_bits(bits).encode(value))
    return _ARRAY, (value.dtype.str, value.shape, value.ravel().data)


def _put_together(code: int, parts: Any) -> Any:
    if code in _RECORDS:
        types_ = _schema(code).types
        if len(parts) > len(types_) or not all(map(isinstance, parts, types_)):
            raise ValueError(f"wrong fields for {_RECORDS[code].__name__}")
        return _RECORDS[code](*parts)
    if code == _ARRAY and parts[0] in _DTYPES:
        dtype, shape, content = parts
        return np.frombuffer(content, dtype).reshape(shape)
    if code == _MANY_BITS and 2 <= parts[0] <= MAX_BITS:
        bits, shape, content = parts
        return _many_bits(bits).decode(content).reshape(shape)
    if code == _FAULT:
        return KINDS[parts.pop("kind")](**parts)
    if code == _PLAIN:
        return parts
    raise ValueError(f"no such value of type {code}")


_many_bits = cache(ManyBits)


class _Schema(NamedTuple):
    values_of: Callable[[Any], tuple[Any, ...]]
    types: list[tuple[type, ...]]


@cache
def _schema(code: int) -> _Schema:
    items = fields(_RECORDS[code])
    return _Schema(attrgetter(*(i.name for i in items)), [_classes(i.type) for i in items])


def _classes(hint: Any) -> tuple[type, ...]:
    origin = typing.get_origin(hint)
    if origin in (types.UnionType, typing.Union):
        return tuple(option for part in typing.get_args(hint) for option in _classes(part))
    # NDArray is a type alias of its own in newer NumPy.
    if hasattr(origin, "__value__"):
        return _classes(origin.__value__)
    return (int, float) if hint is float else (origin or hint,)
