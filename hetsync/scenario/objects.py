"""From Python objects to a document. The document holds copies, so a scenario never changes.

NetworkX and python-control are recognised by what their objects have, and are never imported.
"""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.documents import too_deep
from hetsync.readers.links import Links
from hetsync.readers.messages import refusal, shown
from hetsync.scenario.adjacency import layout_of
from hetsync.scenario.entry import Entry


def plain(value: Any, key: str, depth: int = 0) -> Any:
    """A copy of `value` made of tables, lists, arrays and Python's own scalars."""
    if depth > limits.DEPTH:
        raise too_deep(key)
    if value is None or type(value) in (int, float, str, bool):
        return value
    if isinstance(value, Mapping):
        return {name: plain(item, key, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple | range | set | frozenset):
        return [plain(item, key, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if sparse.issparse(value):
        return value.copy()
    if hasattr(value, "is_directed"):
        return _links(value)
    if hasattr(value, "__array__"):
        array = np.array(value)
        return array if array.ndim else array.item()
    return value


def graph_table(graph: Any) -> Any:
    """The [graph] table for a path, a NetworkX graph, a matrix, or such a table itself."""
    value = plain(graph, "graph")
    if isinstance(value, str):
        return {"file": value}
    if isinstance(value, Links):
        return {"edges": value}
    if not (isinstance(value, list | np.ndarray) or sparse.issparse(value)):
        return value
    if isinstance(value, np.ndarray) and value.dtype == bool:
        value = value.astype(np.float64)
    matrix = value if sparse.issparse(value) else Entry(value, "graph").array()
    table = {layout_of(matrix): matrix}
    if hasattr(graph, "columns"):
        return table | {"labels": [str(column) for column in graph.columns]}
    return table


def agents_table(S: Any, B: Any, xi: Any) -> dict[str, Any]:
    """The [agents] table. S may be one discrete-time system, or a list with one for each agent."""
    is_list = isinstance(S, list | tuple)
    systems = list(S) if is_list else [S]
    if systems and all(hasattr(system, "dt") and callable(system) for system in systems):
        _check_systems(systems)
        S = [system.A for system in systems] if is_list else S.A
        B = _shared_input(systems) if B is None else B
    table = {"S": S, "B": B, "xi": xi}
    copies = {name: plain(value, f"agents.{name}") for name, value in table.items()}
    return {
        name: {"file": copy} if isinstance(copy, str) else copy for name, copy in copies.items()
    }


def _check_systems(systems: list[Any]) -> None:
    for k, system in enumerate(systems):
        place = f"agents.S.{k}" if len(systems) > 1 else "agents.S"
        if not hasattr(system, "A"):
            raise refusal(f"{place} is not in state-space form.", "Convert it: control.ss(system).")
        if not system.dt:
            cure = "Sample it first: control.c2d(system, dt). If it is discrete, give it dt=True."
            raise refusal(f"{place} is a continuous-time system.", cure)
    periods = sorted({system.dt for system in systems if system.dt is not True})
    if len(periods) > 1:
        problem = f"the systems of agents.S have different sampling times: {shown(periods)}."
        raise refusal(problem, "Sample them all with one dt.")


def _shared_input(systems: list[Any]) -> Any:
    for k, system in enumerate(systems):
        if not np.array_equal(system.B, systems[0].B):
            problem = f"agents.S.{k} has another B than agents.S.0, but all agents share one B."
            raise refusal(problem, "Give B yourself.")
    return systems[0].B


def _links(graph: Any) -> Links:
    positions = {node: k for k, node in enumerate(graph.nodes)}
    edges = list(graph.edges(data="weight", default=1))
    weights = [
        Entry(plain(weight, "graph"), f"graph: the weight of the link {u} - {v}").number()
        for u, v, weight in edges
    ]
    return Links(
        where="graph",
        agents=len(positions),
        first=np.array([positions[edge[0]] for edge in edges], np.int64),
        second=np.array([positions[edge[1]] for edge in edges], np.int64),
        weights=np.array(weights),
        labels=[str(node) for node in positions],
        directed=graph.is_directed(),
    )
