"""From Python objects to a document. The document holds copies, so a scenario never changes.

NetworkX, pandas and python-control are recognised by what their objects have, and never imported.
"""

import math
import os
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.contents import EdgeList, layout_of
from hetsync.readers.frames import is_edge_list, is_pandas
from hetsync.readers.messages import refusal, shown
from hetsync.scenario.entry import Entry

_LABELLED = re.compile(
    r"agents\.(S|B|xi)(\.[^.]+)?|design\.P|graph(\.(adjacency|laplacian|edges|labels))?"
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
        return [plain(item, item_key, depth + 1) for item in value]
    if is_pandas(value) and _LABELLED.fullmatch(key):
        return plain(_contents(value), key, depth + 1) if _holds_arrays(value) else value.copy()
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


def _holds_arrays(value: Any) -> bool:
    """Whether `value` is a Series with a whole array or system for each agent."""
    if not is_pandas(value) or value.ndim != 1 or value.empty:
        return False
    return _is_system(value.iloc[0]) or np.ndim(value.iloc[0]) > 0


def _contents(series: Any) -> list[Any] | dict[Any, Any]:
    if series.index.has_duplicates:
        raise refusal(f"a Series has the label {series.index[series.index.duplicated()][0]} twice.")
    is_default = series.index.name is None and list(series.index) == list(range(len(series)))
    return list(series) if is_default else dict(series.items())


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


def agents_table(S: Any, B: Any, xi: Any, dt: Any) -> dict[str, Any]:
    """The [agents] table. S may hold state-space systems, which then give B too."""
    if systems := systems_in(S):
        if are_discrete(systems, "agents.S", Entry(plain(dt, "dt"), "dt")):
            dt = None
        if B is None:
            is_shared = all(np.array_equal(system.B, systems[0].B) for system in systems)
            B = systems[0].B if is_shared else matrices_of(S, "B")
        S = matrices_of(S, "A")
    table = {"S": S, "B": B, "xi": xi}
    copies = {name: plain(value, f"agents.{name}") for name, value in table.items()}
    return {"dt": plain(dt, "agents.dt")} | {
        name: {"file": copy} if isinstance(copy, str) else copy for name, copy in copies.items()
    }


def _is_system(value: Any) -> bool:
    return hasattr(value, "dt") and callable(value)


def systems_in(value: Any) -> list[Any]:
    """The python-control systems that `value` is or holds. Empty if it holds anything else."""
    if isinstance(value, Mapping):
        value = list(value.values())
    found = list(value) if isinstance(value, list | tuple) or _holds_arrays(value) else [value]
    return found if all(map(_is_system, found)) else []


def matrices_of(systems: Any, letter: str) -> Any:
    """The matrix "A", "B" or "C" of one system, or those of several, by label if they have any."""
    if is_pandas(systems):
        systems = _contents(systems)
    if isinstance(systems, Mapping):
        return {label: getattr(system, letter) for label, system in systems.items()}
    if isinstance(systems, list | tuple):
        return [getattr(system, letter) for system in systems]
    return getattr(systems, letter)


def are_discrete(systems: list[Any], key: str, dt: Entry) -> bool:
    """Whether the systems are sampled already. They must agree on that, and on the period."""
    for k, system in enumerate(systems):
        place = f"{key}.{k}" if len(systems) > 1 else key
        if not hasattr(system, "A"):
            raise refusal(f"{place} is not in state-space form.", "Convert it: control.ss(system).")
        if system.dt is None:
            raise refusal(
                f"{place} has dt=None, so it could be continuous-time or discrete-time.",
                "Say which: control.ss(system, dt=0) is continuous, and dt=True is discrete.",
            )
        if bool(system.dt) != bool(systems[0].dt):
            problem = f"{key} mixes continuous-time and discrete-time systems."
            raise refusal(problem, "Sample the continuous ones first: control.c2d(system, dt).")
        if not (system.dt or dt.given):
            cure = "Give Scenario a sampling time, such as dt=0.1, or use control.c2d(system, dt)."
            raise refusal(f"{place} is a continuous-time system.", cure)
    periods = {float(system.dt) for system in systems if system.dt and system.dt is not True}
    periods |= {dt.positive()} if dt.given else set()
    if periods and not math.isclose(min(periods), max(periods), rel_tol=1e-9):
        owners = "dt and the systems" if dt.given else "the systems"
        problem = f"{owners} of {key} have different sampling times: {shown(sorted(periods))}."
        raise refusal(problem, "Sample them all with one dt.")
    return bool(systems[0].dt)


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
