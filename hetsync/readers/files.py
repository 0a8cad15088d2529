"""Graphs, numbers and labels from a file of any format. Its suffix or content picks a reader."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.arrays import Variable, mtx_variables, npy_variables, npz_variables
from hetsync.readers.attributes import AttributeGraph, edges_of_attributes
from hetsync.readers.contents import Graph, NumberArray
from hetsync.readers.delimited import read_delimited
from hetsync.readers.gml import read_gml
from hetsync.readers.graphml import read_gexf, read_graphml
from hetsync.readers.matlab import mat_variables
from hetsync.readers.matrices import numbers_of_table
from hetsync.readers.messages import refusal, sized
from hetsync.readers.pajek import read_pajek
from hetsync.readers.readings import graph_of_array, graph_of_table
from hetsync.readers.request import Request
from hetsync.readers.table import Table
from hetsync.readers.text import size_of
from hetsync.readers.workbook import read_workbook
from protocols.arrays import Floats, Ints
from protocols.wording import listed


@dataclass(frozen=True)
class Format:
    """`keys` are those that mean something to `read`. `start` matches the start of such a file."""

    read: Callable[[Request], Table | AttributeGraph | dict[str, Variable]]
    suffixes: str
    keys: str
    start: bytes | str


_TABLE = "columns header skip decimal layout label_column"
_ATTRIBUTES = "encoding weight_attribute label_attribute"
_COMMENTS = r"(\s*+[#%].*+)*+\s*"
_FORMATS = (
    Format(npy_variables, ".npy", "layout", b"\x93NUMPY"),
    Format(npz_variables, ".npz", "variable layout", rb"(?s)PK\x03\x04.{26}[\w. -]*\.npy"),
    Format(read_workbook, ".xlsx .xlsm", f"{_TABLE} sheet", b"PK\x03\x04"),
    Format(mat_variables, ".mat", "variable layout", b"MATLAB "),
    Format(mtx_variables, ".mtx", "encoding layout", r"\s*%%MatrixMarket"),
    Format(read_gexf, ".gexf", _ATTRIBUTES, r"(?s)(?=\s*<).*?<gexf\b"),
    Format(read_graphml, ".graphml", _ATTRIBUTES, r"\s*<"),
    Format(read_gml, ".gml", _ATTRIBUTES, _COMMENTS + r"((creator|version)\b.*\s+)*graph\s*\["),
    Format(read_pajek, ".paj", _ATTRIBUTES, _COMMENTS + r"\*(network|vertices)"),
    Format(
        read_delimited,
        ".csv .tsv .txt .tab .dat .edges .edgelist .el",
        f"{_TABLE} delimiter encoding",
        r"(?![\s\[{]*[\[{]|(strict )?(di)?graph\b.*{|dl\b|(c\b.*\n)*p \w+ \d)",
    ),
)
"""The last one is any text but JSON, DOT, UCINET and DIMACS, which could pass for edge lists."""


def read_graph(request: Request) -> Graph:
    content = _format(request).read(request)
    if isinstance(content, AttributeGraph):
        graph: Graph = edges_of_attributes(request, content)
    elif isinstance(content, Table):
        graph = graph_of_table(content)
    else:
        where, variable = _variable(request, content, _could_be_graph)
        graph = graph_of_array(request, where, _real(where, variable.load()))
    return replace(graph, notices=(*request.notices, *graph.notices))


def read_numbers(request: Request) -> NumberArray:
    content = _format(request).read(request)
    if isinstance(content, AttributeGraph):
        raise refusal(f"{request.key}.file: {request.name} holds a graph, not an array of numbers.")
    if isinstance(content, Table):
        return replace(numbers_of_table(content), notices=tuple(request.notices))
    where, variable = _variable(request, content, lambda variable: variable.is_numeric)
    values, is_cell_array = _finite(where, variable.load()), variable.load_cells is not None
    return NumberArray(where, values, ((), ()), is_cell_array, tuple(request.notices))


def read_unequal_cells(request: Request) -> tuple[str, list[Floats]] | None:
    """If the file gives a MATLAB cell array whose cells differ in size: its place, and them."""
    if _format(request).read is not mat_variables:
        return None
    where, variable = _variable(request, mat_variables(request), lambda each: each.is_numeric)
    cells = [] if variable.load_cells is None else variable.load_cells()
    if len({cell.shape for cell in cells}) < 2:
        return None
    return where, [_finite(f"{where}{{{k}}}", cell) for k, cell in enumerate(cells, 1)]


def _finite(where: str, values: Any) -> Floats:
    values = _real(where, values)
    limits.check(where, math.prod(values.shape), limits.NUMBERS, "numbers")
    dense = np.asarray(values.toarray() if sparse.issparse(values) else values, np.float64)
    if not np.isfinite(dense).all():
        index = np.argwhere(~np.isfinite(dense))[0]
        problem = f"{where}: the entry at {index.tolist()} (from 0) is {dense[*index]}."
        raise refusal(problem, "Every entry must be a finite number.")
    return dense


def read_labels(request: Request) -> list[str] | Ints:
    """A vector of texts or whole numbers from a NumPy file."""
    content = _format(request).read(request)
    if isinstance(content, dict):
        values = _variable(request, content, lambda _: True)[1].load()
        if values.ndim == 1 and values.dtype.kind in "iuU":
            return np.asarray(values) if values.dtype.kind == "i" else list(map(str, values))
    cure = "Save them with numpy.save, or list them in the scenario."
    raise refusal(f"{request.name} must hold a NumPy vector of texts or whole numbers.", cure)


def _format(request: Request) -> Format:
    size_of(request.path, limits.ARRAY_BYTES)
    suffix = Path(request.name.lower().removesuffix(".gz")).suffix
    form = next((form for form in _FORMATS if suffix in form.suffixes.split()), None)
    form = form or _by_content(request)
    for key in request.given:
        if key not in form.keys.split():
            problem = f"{request.key}.{key} does not apply to {request.name}."
            raise refusal(problem, f"Such a file takes {listed(form.keys.split())}.")
    return form


def _by_content(request: Request) -> Format:
    with request.path.open("rb") as file:
        start = file.read(400)
    for form in _FORMATS:
        if isinstance(form.start, bytes) and re.match(form.start, start):
            return form
    if not re.match(rb"\xd0\xcf\x11\xe0|\x89HDF|\x80[\x02-\x05]", start):  # .xls, HDF5, a pickle
        text = request.text()[:10_000]
        for form in _FORMATS:
            if isinstance(form.start, str) and re.match(form.start, text, re.IGNORECASE):
                return form
    suffixes = listed((form.suffixes.split()[0] for form in _FORMATS), "or")
    problem = f"{request.key}.file: files such as {request.name} are not read."
    raise refusal(problem, f"Save it as {suffixes}.")


def _variable(
    request: Request, variables: dict[str, Variable], fits: Callable[[Variable], bool]
) -> tuple[str, Variable]:
    """The variable to read, and its place for messages."""
    if list(variables) == [""]:
        return request.name, variables[""]
    held = {name: f"{name} ({sized(variable.shape)})" for name, variable in variables.items()}
    name = request.choose("variable", held, (name for name in held if fits(variables[name])))
    return f"{request.name}, variable {name}", variables[name]


def _could_be_graph(variable: Variable) -> bool:
    if not variable.is_numeric or len(variable.shape) != 2:
        return False
    rows, columns = variable.shape
    return rows == columns > 1 or columns in (2, 3)


def _real(where: str, values: Any) -> Any:
    if values.dtype.kind not in "biuf":
        raise refusal(f"{where} must hold real numbers, not {values.dtype}.")
    if 0 in values.shape:
        raise refusal(f"{where} is empty.")
    return values
