"""Graphs, numbers and labels from a file of any format. The suffix picks the reader."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.arrays import Variable, choose, mtx_variables, npy_variables, npz_variables
from hetsync.readers.block import Block
from hetsync.readers.links import Links, Matrix
from hetsync.readers.matlab import mat_variables
from hetsync.readers.messages import refusal
from hetsync.readers.request import Request
from protocols.arrays import Ints

_ARRAY_FILES: dict[str, Callable[[Request], dict[str, Variable]]] = {
    ".npy": npy_variables,
    ".npz": npz_variables,
    ".mat": mat_variables,
    ".mtx": mtx_variables,
}
_GRAPH_NAMES = ("a", "adj", "adjacency", "l", "laplacian", "edges", "graph", "sparse")


def read_graph(request: Request) -> Links | Matrix:
    where, variable = choose(request, _variables(request), _GRAPH_NAMES, lambda v: True)
    return Matrix(where=where, values=_real(where, variable.load()))


def read_numbers(request: Request) -> Block:
    name = request.key.rpartition(".")[2].lower()
    names = (name, f"{name}0")
    where, variable = choose(request, _variables(request), names, lambda item: item.is_numeric)
    values = _real(where, variable.load())
    limits.check(where, math.prod(values.shape), limits.NUMBERS, "numbers")
    values = np.asarray(values.toarray() if sparse.issparse(values) else values, np.float64)
    for index in np.argwhere(~np.isfinite(values))[:1]:
        problem = f"{where}: the entry at {index.tolist()} (from 0) is {values[*index]}."
        raise refusal(problem, "Every entry must be a finite number.")
    return Block(where=where, values=values, is_list=variable.is_list)


def read_labels(request: Request) -> list[str] | Ints:
    """A vector of texts or whole numbers from a NumPy file."""
    if request.suffix not in (".npy", ".npz"):
        raise refusal(f"{request.key}.file must be an .npy or .npz file, not {request.name}.")
    where, variable = choose(request, _variables(request), ("labels",), lambda _: True)
    values = variable.load()
    if values.ndim != 1 or values.dtype.kind not in "iuU":
        raise refusal(f"{where} must be a vector of texts or whole numbers.")
    labels: list[str] | Ints = values if values.dtype.kind == "i" else list(map(str, values))
    return labels


def _variables(request: Request) -> dict[str, Variable]:
    return _ARRAY_FILES[request.suffix](request)


def _real(where: str, values: Any) -> Any:
    if values.dtype.kind not in "biuf":
        raise refusal(f"{where} must hold real numbers, not {values.dtype}.")
    if 0 in values.shape:
        raise refusal(f"{where} is empty.")
    return values
