"""From Python objects to a document. The document holds copies, so a scenario never changes.

NetworkX, pandas and python-control are recognised by what their objects have, and never imported.
"""

import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.contents import EdgeList, layout_of
from hetsync.readers.frames import is_edge_list, is_pandas
from hetsync.readers.messages import refusal
from hetsync.scenario.entry import Entry, Numbered

_LABELLED = re.compile(
    r"(agents\.(S|B|xi)|plants(\.model)?\.(A|B|C|x|offset|orders|inputs))(\.[^.]+)?"
    r"|agents\.C|design\.(P|G)|graph(\.(adjacency|laplacian|edges|labels))?"
)
"""The keys at which a DataFrame or Series keeps its labels. Elsewhere it is a plain list."""


def plain(value: Any, key: str, depth: int = 0) -> Any:
    """A copy of `value` made of tables, lists, arrays and Python's own scalars."""
    if depth > limits.DEPTH:
        raise limits.too_deep(key.partition(".")[0])
    if value is None or type(value) in (int, float, str, bool):
        return value
    if isinstance(value, Mapping):
        table = {str(name): plain(x, f"{key}.{name}", depth + 1) for name, x in value.items()}
        if len(table) < len(value):
            raise refusal(f'{key} has two keys that are spelled alike, such as 1 and "1".')
        return table
    if _are_series(value) and key.startswith("agents.") and _LABELLED.fullmatch(key):
        return _frame_of_rows(value)
    if isinstance(value, list | tuple | range | set | frozenset):
        item_key = f"{key}.0"
        items = [plain(item, item_key, depth + 1) for item in value]
        return Numbered(items) if isinstance(value, Numbered) else items
    if is_pandas(value) and _LABELLED.fullmatch(key):
        return (
            plain(_series_contents(value), key, depth + 1) if holds_arrays(value) else value.copy()
        )
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if sparse.issparse(value):
        return value.copy()
    if hasattr(value, "is_directed"):
        return _edge_list(value)
    if hasattr(value, "__array__"):
        array = np.array(value)
        return array if array.ndim else array.item()
    return value


def _are_series(value: Any) -> bool:
    if not isinstance(value, list | tuple) or not value:
        return False
    return all(is_pandas(item) and item.ndim == 1 and item.index.is_unique for item in value)


def _frame_of_rows(rows: Any) -> Any:
    """The DataFrame of some Series. Their names label its rows, if each has its own."""
    names = [row.name for row in rows]
    index = names if len(set(names) - {None}) == len(rows) else range(len(rows))
    return type(rows[0].to_frame())(list(rows), index)


def holds_arrays(value: Any) -> bool:
    """Whether `value` is a Series with a whole array or system for each agent."""
    if not is_pandas(value) or value.ndim != 1 or value.empty:
        return False
    return is_system(value.iloc[0]) or np.ndim(value.iloc[0]) > 0


def _series_contents(series: Any) -> Numbered | dict[Any, Any]:
    if series.index.has_duplicates:
        raise refusal(f"a Series has the label {series.index[series.index.duplicated()][0]} twice.")
    is_default = series.index.name is None and list(series.index) == list(range(len(series)))
    return Numbered(series) if is_default else dict(series.items())


def graph_table(graph: Any) -> Any:
    """The [graph] table for a path, a NetworkX graph, a matrix, or such a table itself."""
    value = plain(graph, "graph")
    if isinstance(value, str):
        return {"file": value}
    if isinstance(value, EdgeList):
        return {"edges": value}
    if is_pandas(value):
        if is_edge_list(value):
            return {"edges": value}
        # Wherever its labels put the diagonal, only a Laplacian has negative entries.
        is_laplacian = (value.select_dtypes("number").iloc[:, -len(value) :] < 0).any(axis=None)
        return {"laplacian" if is_laplacian else "adjacency": value}
    if not (isinstance(value, list | np.ndarray) or sparse.issparse(value)):
        return value
    if isinstance(value, np.ndarray) and value.dtype == bool:
        value = value.astype(np.float64)
    matrix = value if sparse.issparse(value) else Entry(value, "graph").array()
    table = {layout_of(matrix): matrix}
    if hasattr(graph, "columns"):  # The frame of another library.
        return table | {"labels": [str(column) for column in graph.columns]}
    return table


def is_system(value: Any) -> bool:
    return hasattr(value, "dt") and callable(value)


def _edge_list(graph: Any) -> EdgeList:
    positions = {node: k for k, node in enumerate(graph.nodes)}
    defaults = graph.graph.get("edge_default") or {}  # Where read_graphml leaves a file's defaults.
    edges = list(graph.edges(data="weight", default=defaults.get("weight", 1)))
    weights = [
        Entry(plain(weight, "graph"), f"graph: the weight of the link {u} - {v}").number()
        for u, v, weight in edges
    ]
    return EdgeList(
        where="graph",
        form="NetworkX graph",
        agents=len(positions),
        first=np.array([positions[edge[0]] for edge in edges], np.int64),
        second=np.array([positions[edge[1]] for edge in edges], np.int64),
        weights=np.array(weights),
        labels=[str(node) for node in positions],
        one_way=np.full(len(edges), graph.is_directed()),
        needs_reverse=True,
    )
