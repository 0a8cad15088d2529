"""Writing MATLAB's version 5 format.

SciPy's writer needs each array whole in memory, and stores text as UTF-8, of which Octave reads as
many bytes as there are characters: "Zürich" becomes "Züric".
"""

import math
import struct
from collections.abc import Sequence
from typing import Any, BinaryIO

import numpy as np

from protocols.errors import BadInput

_MOST_BYTES = 2**31 - 1024
"""The largest variable that MATLAB reads from such a file."""

# The format's codes for types of data, and for classes of variable.
_INT8, _UINT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _UTF16, _UTF32 = 1, 2, 5, 6, 9, 14, 17, 18
_CELLS, _CHARACTERS, _DOUBLES, _LOGICALS, _COMPLEX = 1, 4, 6, 0x209, 0x806

HEADER = b"MATLAB 5.0 MAT-file, written by hetsync".ljust(116) + bytes(8) + b"\x00\x01IM"


def check_size(name: str, shape: Sequence[int]) -> None:
    """Refuse an array of doubles that is too large for the format."""
    if (size := 8 * math.prod(shape)) > _MOST_BYTES:
        raise BadInput(
            f"{name} takes {size / 1e9:.1f} GB, and a .mat file holds at most 2 GB in one "
            "variable. Export to .npz, or record fewer agents or ticks."
        )


def variable(name: str, value: np.ndarray[Any, Any]) -> bytes:
    """An array as a variable. A vector becomes a column, and an array of texts a cell array.

    Integers become doubles, as MATLAB's arithmetic needs.
    """
    check_size(name, value.shape)
    shape, entries = (*value.shape, 1, 1)[: max(value.ndim, 2)], value.ravel(order="F")
    if value.dtype.kind == "U" and value.ndim == 0:
        return _text(name, value.item())
    if value.dtype.kind == "U":
        kind, data = _CELLS, b"".join(_text("", text) for text in entries.tolist())
    elif value.dtype.kind == "b":
        kind, data = _LOGICALS, _element(_UINT8, entries.tobytes())
    elif value.dtype.kind == "c":
        kind, data = _COMPLEX, _doubles(entries.real) + _doubles(entries.imag)
    else:
        kind, data = _DOUBLES, _doubles(entries)
    return _element(_MATRIX, _description(name, kind, shape) + data)


def begin_doubles(file: BinaryIO, name: str, shape: Sequence[int]) -> None:
    """Write all of a variable but its numbers: little-endian doubles, first index fastest."""
    size = 8 * math.prod(shape)
    head = _description(name, _DOUBLES, shape) + struct.pack("<II", _DOUBLE, size)
    file.write(struct.pack("<II", _MATRIX, len(head) + size) + head)


def _text(name: str, text: str) -> bytes:
    """UTF-16 is MATLAB's own choice, but SciPy cannot read a character that takes two units."""
    code, encoding = _UTF16, "utf-16-le"
    if max(text, default="") > "\uffff":
        code, encoding = _UTF32, "utf-32-le"
    shape = (1, len(text)) if text else (0, 0)
    data = _element(code, text.encode(encoding, "replace"))
    return _element(_MATRIX, _description(name, _CHARACTERS, shape) + data)


def _description(name: str, kind: int, shape: Sequence[int]) -> bytes:
    return (
        _element(_UINT32, struct.pack("<II", kind, 0))
        + _element(_INT32, np.array(shape, "<i4").tobytes())
        + _element(_INT8, name.encode())
    )


def _doubles(numbers: np.ndarray[Any, Any]) -> bytes:
    return _element(_DOUBLE, numbers.astype("<f8").tobytes())


def _element(code: int, data: bytes) -> bytes:
    padding = bytes(-len(data) % 8)
    return struct.pack("<II", code, len(data)) + data + padding
