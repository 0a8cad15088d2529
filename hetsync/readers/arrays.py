"""NumPy and Matrix Market files."""

import io
import math
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.messages import parsing, refusal, shown, sized
from hetsync.readers.request import Request
from hetsync.readers.text import size_of


@dataclass(frozen=True)
class Variable:
    """An array in a file. `load` reads it, dense or sparse; nothing is read before that."""

    shape: tuple[int, ...]
    load: Callable[[], Any]
    is_numeric: bool = True
    load_cells: Callable[[], list[Any]] | None = None
    """For a MATLAB cell array: its cells, which may differ in size."""


def check_archive(request: Request, limit: int) -> None:
    """Refuse a zip archive that unpacks to more than it may."""
    room = limits.room_to_unpack(size_of(request.path, limit), limit)
    with zipfile.ZipFile(request.path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check(request.name, unpacked, room, "bytes when unpacked")


def npy_variables(request: Request) -> dict[str, Variable]:
    size = request.path.stat().st_size
    with parsing(request.name, "a NumPy array"), request.path.open("rb") as file:
        return {"": _variable(request.name, file, size, partial(_load, request, None))}


def npz_variables(request: Request) -> dict[str, Variable]:
    """The arrays of an archive. The parts of a SciPy sparse matrix count as one, "sparse"."""
    variables = {}
    with parsing(request.name, "a NumPy archive"):
        check_archive(request, limits.ARRAY_BYTES)
        with zipfile.ZipFile(request.path) as archive:
            for member in (x for x in archive.namelist() if x.endswith(".npy")):
                name, size = member.removesuffix(".npy"), archive.getinfo(member).file_size
                with archive.open(member) as file:
                    load = partial(_load, request, name)
                    variables[name] = _variable(f"{request.name}, {name}", file, size, load)
        if {"format", "shape", "data"} <= variables.keys():
            shape = tuple(variables["shape"].load().tolist())
            parts = "format shape data indices indptr row col coords offsets _is_array"
            variables = {name: v for name, v in variables.items() if name not in parts.split()}
            variables["sparse"] = Variable(shape, partial(_load_sparse, request))
    return variables


def mtx_variables(request: Request) -> dict[str, Variable]:
    from scipy.io import mminfo, mmread

    text = request.text() + "\n"
    found = re.search(r"%%.*", text)
    banner = found[0] if found else ""
    body = re.sub(r"(?m)^[ \t]*(%.*)?\n", "", text)
    with parsing(request.name, "Matrix Market"):
        header = mminfo(io.BytesIO(f"{banner}\n{body}".encode()))
        rows, columns, entries, layout, field, symmetry = header
        limits.check(request.name, max(rows, columns), limits.AGENTS, "rows or columns")
        if entries > len(body):
            raise refusal(f"{request.name} is too short for the {entries:,} entries it declares.")
        _check_entries(request, body.partition("\n")[2], layout, field)
        is_triangle = (layout, symmetry) == ("coordinate", "symmetric")
        if is_triangle:
            banner = re.sub("(?i)symmetric", "general", banner)
        values = mmread(io.BytesIO(f"{banner}\n{body}".encode()), spmatrix=False)
        if is_triangle:
            values = _mirrored(request, values)
    return {"": Variable(values.shape, lambda: values)}


def _mirrored(request: Request, entries: Any) -> Any:
    """A symmetric matrix from one triangle. SciPy would add up an entry that is given in both."""
    half = entries.tocsr()
    twice = half.multiply(half.T != 0)
    if (twice != twice.T).nnz:
        problem = f"{request.name} is declared symmetric, but its two triangles differ."
        raise refusal(problem, 'Keep one triangle, or write "general" in its first line.')
    if sparse.triu(twice, 1).count_nonzero():
        request.note(f"{request.name} is symmetric but lists both triangles: each counts once.")
    return half + (half.T - twice)


def _check_entries(request: Request, body: str, layout: str, field: str) -> None:
    """SciPy reads "1,5" as 1, and skips whatever follows the last number that it expects."""
    number = r"[-+]?\d+" if field == "integer" else r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?"
    values = {"pattern": 0, "complex": 2}.get(field, 1)
    entry = r"[ \t]+".join([r"\d+"] * (2 if layout == "coordinate" else 0) + [number] * values)
    if wrong := re.search(rf"(?m)^(?![ \t]*{entry}[ \t]*$).+", body):
        problem = f"{request.name}: the line {shown(wrong[0])} is not a {field} entry."
        raise refusal(problem, "Matrix Market has finite numbers, with decimal points.")


def _variable(where: str, file: IO[bytes], size: int, load: Callable[[], Any]) -> Variable:
    """Describe an .npy stream of `size` bytes by its header alone."""
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return Variable(shape, partial(_refuse_pickle, where), is_numeric=False)
    count = math.prod(shape)
    limits.check(where, count, limits.NUMBERS, "numbers")
    if count * dtype.itemsize > size:
        raise refusal(f"{where} is too short for its shape, {sized(shape)}.", "Save it again.")
    limits.check_memory(where, count * dtype.itemsize, "Use a larger machine.")
    return Variable(shape, load, dtype.kind in "biufc")


def _refuse_pickle(where: str) -> None:
    problem = f"{where} holds pickled Python objects, and loading those could run code."
    raise refusal(problem, "Save plain numbers: numpy.save(name, numpy.array(x, float)).")


def _load(request: Request, member: str | None) -> Any:
    with parsing(request.name, "a NumPy file"), request.path.open("rb") as file:
        content = np.load(file, allow_pickle=False)
        return content if member is None else content[member]


def _load_sparse(request: Request) -> Any:
    with parsing(request.name, "a SciPy sparse matrix"):
        return checked_sparse(request.name, sparse.load_npz(request.path))


def checked_sparse(where: str, matrix: Any) -> Any:
    """A sparse matrix whose indices are within its shape: SciPy's routines take that on trust."""
    limits.check(where, max(matrix.shape), limits.AGENTS, "rows or columns")
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix
