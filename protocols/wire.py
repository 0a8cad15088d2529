"""The msgpack form of messages, plans and snapshots.

A document is ``[FORMAT, value]``. Arrays and the records listed here are extension types, and
nothing else can be built from bytes. Bytes that are not such a document raise `Malformed`.
"""

import types
import typing
from dataclasses import fields
from functools import cache
from typing import Any, TypeVar

import msgpack
import numpy as np

from protocols import messages
from protocols.faults import KINDS, Fault
from protocols.frame import Frame
from protocols.interface import Gains
from protocols.numbers import MAX_BITS, ManyBits
from protocols.plan import Assignment, Plan

FORMAT = 1

_ARRAY, _MANY_BITS, _FAULT = 0, 1, 2
_DTYPES = frozenset({"<f8", "<i8", "<i4", "|b1"})
# Codes and field orders are stored in run folders and checkpoints: add, never renumber.
_RECORDS: dict[int, type] = {
    10: Gains,
    11: Plan,
    12: Assignment,
    13: Frame,
    20: messages.Exchange,
    21: messages.Samples,
    22: messages.Totals,
    23: messages.Receipt,
    24: messages.Readings,
    25: messages.Records,
    26: messages.Snapshot,
    27: messages.KillRequest,
    28: messages.Outcome,
}
_CODES = {record: code for code, record in _RECORDS.items()}

T = TypeVar("T")


class Malformed(ValueError):
    """These bytes are not a document of the kind expected."""


def encode(value: object) -> bytes:
    return _pack((FORMAT, value))


def decode(data: bytes, expected: type[T]) -> T:
    try:
        version, value = _unpack(data)
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise Malformed(f"unreadable: {error!r}") from error
    if version != FORMAT:
        raise Malformed(f"format {version!r}, and this release reads format {FORMAT}")
    if not isinstance(value, expected):
        raise Malformed(f"{type(value).__name__} in place of {expected.__name__}")
    return value


def _pack(value: object) -> bytes:
    # The default buffer is 256 KiB, which costs more to allocate than a small message to pack.
    data: bytes = msgpack.Packer(default=_to_extension, buf_size=1024).pack(value)
    return data


def _unpack(data: bytes) -> Any:
    return msgpack.unpackb(data, ext_hook=_from_extension, use_list=False)


def _to_extension(value: Any) -> msgpack.ExtType:
    parts: object
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        bits = max((number.precision for number in value.flat), default=53)
        code, parts = _MANY_BITS, (bits, value.shape, _many_bits(bits).to_text(value))
    elif isinstance(value, np.ndarray):
        code, parts = _ARRAY, (value.dtype.str, value.shape, value.ravel().data)
    elif isinstance(value, Fault):
        code, parts = _FAULT, value.to_table()
    else:
        code = _CODES[type(value)]
        parts = [getattr(value, name) for name in _schema(code)]
    return msgpack.ExtType(code, _pack(parts))


def _from_extension(code: int, data: bytes) -> Any:
    parts = _unpack(data)
    if code == _ARRAY:
        dtype, shape, content = parts
        if dtype not in _DTYPES:
            raise ValueError(f"an array of {dtype}")
        return np.frombuffer(content, dtype).reshape(shape)
    if code == _MANY_BITS:
        bits, shape, text = parts
        if not 2 <= bits <= MAX_BITS:
            raise ValueError(f"numbers of {bits} bits")
        return _many_bits(bits).from_text(text).reshape(shape)
    if code == _FAULT:
        return KINDS[parts.pop("kind")](**parts)
    schema = _schema(code)
    if len(parts) != len(schema) or not all(map(isinstance, parts, schema.values())):
        raise ValueError(f"wrong fields for {_RECORDS[code].__name__}")
    return _RECORDS[code](**dict(zip(schema, parts, strict=True)))


_many_bits = cache(ManyBits)


@cache
def _schema(code: int) -> dict[str, tuple[type, ...]]:
    """Each field of a record, with the types that it may have."""
    return {item.name: _classes(item.type) for item in fields(_RECORDS[code])}


def _classes(hint: Any) -> tuple[type, ...]:
    origin = typing.get_origin(hint)
    if origin in (types.UnionType, typing.Union):
        return tuple(option for part in typing.get_args(hint) for option in _classes(part))
    # NDArray is a type alias of its own in newer NumPy.
    if hasattr(origin, "__value__"):
        return _classes(origin.__value__)
    return (int, float) if hint is float else (origin or hint,)
