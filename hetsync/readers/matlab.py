"""MATLAB files up to version 7, with the arrays inside their structs and cell arrays."""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.arrays import Variable, checked_sparse
from hetsync.readers.messages import parsing, refusal
from hetsync.readers.request import Request
from protocols.errors import BadInput

_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, _COMPRESSED, 16, 17, 18}
_SPARSE_CLASS, _OPAQUE_CLASS = 5, 17
_PLAIN_CLASSES = range(4, 16)
_CURE = "In MATLAB or Octave, save it with: save('name.mat', '-v7')."
_ONE_EACH = "Put one matrix for each agent in the cell array."


def mat_variables(request: Request) -> dict[str, Variable]:
    """Every array, by its name; ``Problem.A`` is the field A of the struct Problem."""
    from scipy.io import loadmat

    data = request.path.read_bytes()
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")) or b"HDF5 schema" in data[:_HEADER]:
        raise refusal(f"{request.name} is a MATLAB v7.3 (HDF5) file, which is not read.", _CURE)
    with parsing(request.name, "a MATLAB file", _CURE), warnings.catch_warnings(action="ignore"):
        if order := {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER]):
            room = limits.room_to_unpack(len(data), limits.ARRAY_BYTES)
            _Survey(request.name, order, room).walk(memoryview(data)[_HEADER:], 0)
        content = loadmat(io.BytesIO(data), spmatrix=False)
        names = [name for name in content if not name.startswith("__")]
        return dict(found for name in names for found in _arrays(name, content[name]))


class _Survey:
    """Checks the sizes, types and depth of a file's elements, which SciPy takes on trust."""

    def __init__(self, name: str, order: str, room: int) -> None:
        self.name, self.order, self.room = name, order, room

    def walk(self, data: memoryview, depth: int) -> None:
        if depth > limits.DEPTH:
            raise limits.too_deep(self.name)
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                self.walk(self._unpack(body), depth + 1)
            elif kind == _MATRIX and len(body):
                self._check_array(body)
                self.walk(body, depth + 1)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        while len(data) >= 8:
            kind, size = struct.unpack_from(f"{self.order}II", data)
            start, end = 8, 8 + size + (0 if kind == _COMPRESSED else -size % 8)
            if kind >> 16:  # A small element shares eight bytes with its tag.
                kind, size, start, end = kind & 0xFFFF, kind >> 16, 4, 8
            if kind not in _TYPES or start + size > min(end, len(data)):
                raise self._damaged()
            yield kind, data[start : start + size]
            data = data[end:]

    def _unpack(self, body: memoryview) -> memoryview:
        data = zlib.decompressobj().decompress(body, self.room + 1)
        self.room -= len(data)
        if self.room < 0:
            problem = f"{self.name} unpacks to more than the limit for a file of its size."
            raise refusal(problem, "Save it with '-v7', '-nocompression', or as a sparse matrix.")
        return memoryview(data)

    def _check_array(self, body: memoryview) -> None:
        (_, flags), *parts = self._elements(body)
        word, _ = struct.unpack(f"{self.order}II", flags)
        array_class, is_complex = word & 0xFF, bool(word & 0x800)
        if array_class == _OPAQUE_CLASS:
            return
        shape = np.frombuffer(parts[0][1], f"{self.order}i4").tolist()
        is_sound = len(shape) > 1 and min(shape) >= 0
        if array_class != _SPARSE_CLASS:
            limits.check(self.name, math.prod(shape), limits.NUMBERS, "numbers in one array")
            is_sound &= math.prod(shape) <= len(body)
        if array_class in _PLAIN_CLASSES:  # A shape, a name, any indices, and then the numbers.
            is_sound &= len(parts) == (5 if array_class == _SPARSE_CLASS else 3) + is_complex
            is_sound &= not any(kind in (_MATRIX, _COMPRESSED) for kind, _ in parts)
        if not is_sound:
            raise self._damaged()

    def _damaged(self) -> BadInput:
        return refusal(f"{self.name} is damaged or cut short.", _CURE)


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Variable]]:
    if sparse.issparse(value):
        checked_sparse(name, value)
        yield name, Variable(value.shape, lambda: value)
    elif not isinstance(value, np.ndarray) or not value.size:
        return
    elif value.dtype.names:
        for field in value.dtype.names:
            inner = value[field].item() if value.size == 1 else value[field]
            yield from _arrays(f"{name}.{field}", inner)
    elif value.dtype == object:
        stack, cells = partial(_stack, name, value), partial(_cells, name, value)
        yield name, Variable((value.size,), stack, load_cells=cells)
    elif value.dtype.kind in "biufc":
        yield name, Variable(value.shape, lambda: value)


def _cells(name: str, cells: Any) -> list[Any]:
    """The matrices of a cell array, in MATLAB's order. A row or a column becomes a vector."""
    parts = list(cells.ravel(order="F"))
    for k, part in enumerate(parts):
        if not (hasattr(part, "dtype") and part.dtype.kind in "biufc" and 0 not in part.shape):
            problem = f"{name}{{{k + 1}}} is not a matrix of numbers."
            raise refusal(problem, _ONE_EACH)
    limits.check(name, sum(math.prod(part.shape) for part in parts), limits.NUMBERS, "numbers")
    dense = [part.toarray() if sparse.issparse(part) else part for part in parts]
    return [part.ravel() if 1 in part.shape else part for part in dense]


def _stack(name: str, cells: Any) -> Any:
    """The contents of a cell array along a new first axis."""
    parts = _cells(name, cells)
    for k, part in enumerate(parts):
        if part.shape != parts[0].shape:
            problem = f"{name}{{{k + 1}}} is not a matrix of numbers of the others' size."
            raise refusal(problem, _ONE_EACH)
    return np.array(parts)
