"""Graphs, numbers and labels from a file of any format. The suffix picks the reader."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.arrays import Variable, choose, mtx_variables, npy_variables, npz_variables
from hetsync.readers.block import Block
from hetsync.readers.delimited import read_delimited
from hetsync.readers.gml import read_gml
from hetsync.readers.layouts import block_of_table, graph_of_array, graph_of_table
from hetsync.readers.links import Links, Matrix
from hetsync.readers.matlab import mat_variables
from hetsync.readers.messages import listed, refusal
from hetsync.readers.records import Records, links_of_records
from hetsync.readers.request import Request
from hetsync.readers.table import Table
from hetsync.readers.text import size_of
from hetsync.readers.workbook import read_workbook
from protocols.arrays import Ints


def _read_graphml(request: Request) -> Records:
    from hetsync.readers.graphml import read_graphml

    return read_graphml(request)


_TABLES: dict[str, Callable[[Request], Table]] = {
    **dict.fromkeys((".csv", ".tsv", ".txt", ".tab", ".dat", ""), read_delimited),
    **dict.fromkeys((".edges", ".edgelist", ".el"), read_delimited),
    **dict.fromkeys((".xlsx", ".xlsm"), read_workbook),
}
_ARRAYS: dict[str, Callable[[Request], dict[str, Variable]]] = {
    ".npy": npy_variables,
    ".npz": npz_variables,
    ".mat": mat_variables,
    ".mtx": mtx_variables,
}
_RECORDS: dict[str, Callable[[Request], Records]] = {
    ".gml": read_gml,
    ".graphml": _read_graphml,
    ".xml": _read_graphml,
}
_TABLE_HINTS = ("columns", "header", "skip", "decimal")
_HINTS: dict[Callable[[Request], Any], tuple[str, ...]] = {
    read_delimited: (*_TABLE_HINTS, "delimiter", "encoding", "layout"),
    read_workbook: (*_TABLE_HINTS, "sheet", "layout"),
    npy_variables: ("layout",),
    npz_variables: ("variable", "layout"),
    mat_variables: ("variable", "layout"),
    mtx_variables: ("encoding", "layout"),
    read_gml: ("encoding", "weight_attribute", "label_attribute"),
    _read_graphml: ("encoding", "weight_attribute", "label_attribute"),
}
"""The keys that mean something to each reader."""


def read_graph(request: Request) -> Links | Matrix:
    _check(request, {**_TABLES, **_ARRAYS, **_RECORDS})
    if request.suffix in _RECORDS:
        return links_of_records(request, _RECORDS[request.suffix](request))
    if request.suffix in _TABLES:
        return graph_of_table(_TABLES[request.suffix](request))
    where, variable = choose(request, _ARRAYS[request.suffix](request), _could_be_graph)
    return graph_of_array(request, where, _real(where, variable.load()))


def read_numbers(request: Request) -> Block:
    _check(request, {**_TABLES, **_ARRAYS})
    if request.suffix in _TABLES:
        return block_of_table(_TABLES[request.suffix](request))
    where, variable = choose(request, _ARRAYS[request.suffix](request), lambda v: v.is_numeric)
    values = _real(where, variable.load())
    limits.check(where, math.prod(values.shape), limits.NUMBERS, "numbers")
    values = np.asarray(values.toarray() if sparse.issparse(values) else values, np.float64)
    for index in np.argwhere(~np.isfinite(values))[:1]:
        problem = f"{where}: the entry at {index.tolist()} (from 0) is {values[*index]}."
        raise refusal(problem, "Every entry must be a finite number.")
    return Block(where=where, values=values, is_list=variable.is_list)


def read_labels(request: Request) -> list[str] | Ints:
    """A vector of texts or whole numbers from a NumPy file."""
    _check(request, {suffix: _ARRAYS[suffix] for suffix in (".npy", ".npz")})
    where, variable = choose(request, _ARRAYS[request.suffix](request), lambda _: True)
    values = variable.load()
    if values.ndim != 1 or values.dtype.kind not in "iuU":
        raise refusal(f"{where} must be a vector of texts or whole numbers.")
    labels: list[str] | Ints = values if values.dtype.kind == "i" else list(map(str, values))
    return labels


def _check(request: Request, readers: dict[str, Callable[[Request], Any]]) -> None:
    """Refuse a format that cannot hold this input, and a key that the format would ignore."""
    size_of(request.path, limits.ARRAY_BYTES)
    if request.suffix not in readers:
        problem = f"{request.key}.file: {request.suffix} files such as {request.name} are not read."
        raise refusal(problem, f"Save it as one of {listed(filter(None, readers), 'or')}.")
    known = _HINTS[readers[request.suffix]]
    for hint in request.hints:
        if hint not in known:
            problem = f"{request.key}.{hint} does not apply to {request.name}."
            raise refusal(problem, f"Such a file takes {listed(known)}.")


def _could_be_graph(variable: Variable) -> bool:
    shape = variable.shape
    return variable.is_numeric and len(shape) == 2 and shape[1] in (max(shape[0], 2), 2, 3)


def _real(where: str, values: Any) -> Any:
    if values.dtype.kind not in "biuf":
        raise refusal(f"{where} must hold real numbers, not {values.dtype}.")
    if 0 in values.shape:
        raise refusal(f"{where} is empty.")
    return values
