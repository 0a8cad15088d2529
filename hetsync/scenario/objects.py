"""From Python objects to a document. The document holds copies, so a scenario never changes.

NetworkX and python-control are recognised by what their objects have, and are never imported.
"""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.contents import EdgeList, layout_of
from hetsync.readers.messages import refusal, shown
from hetsync.scenario.entry import Entry


def plain(value: Any, key: str, depth: int = 0) -> Any:
    """A copy of `value` made of tables, lists, arrays and Python's own scalars."""
    if depth > limits.DEPTH:
        raise limits.too_deep(key)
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
        return _edge_list(value)
    if hasattr(value, "__array__"):
        array = np.array(value)
        return array if array.ndim else array.item()
    return value


def graph_table(graph: Any) -> Any:
    """The [graph] table for a path, a NetworkX graph, a matrix, or such a table itself."""
    value = plain(graph, "graph")
    if isinstance(value, str):
        return {"file": value}
    if isinstance(value, EdgeList):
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


def agents_table(S: Any, B: Any, xi: Any, dt: Any) -> dict[str, Any]:
    """The [agents] table. S may be one state-space system, or a list with one for each agent."""
    is_list = isinstance(S, list | tuple)
    systems = list(S) if is_list else [S]
    if systems and all(hasattr(system, "dt") and callable(system) for system in systems):
        if _are_discrete(systems, Entry(plain(dt, "dt"), "dt")):
            dt = None
        if B is None:
            is_shared = all(np.array_equal(system.B, systems[0].B) for system in systems)
            B = systems[0].B if is_shared else [system.B for system in systems]
        S = [system.A for system in systems] if is_list else S.A
    table = {"S": S, "B": B, "xi": xi}
    copies = {name: plain(value, f"agents.{name}") for name, value in table.items()}
    return {"dt": plain(dt, "agents.dt")} | {
        name: {"file": copy} if isinstance(copy, str) else copy for name, copy in copies.items()
    }


def _are_discrete(systems: list[Any], dt: Entry) -> bool:
    """Whether the systems are sampled already. They must agree on that, and on the period."""
    for k, system in enumerate(systems):
        place = f"agents.S.{k}" if len(systems) > 1 else "agents.S"
        if not hasattr(system, "A"):
            raise refusal(f"{place} is not in state-space form.", "Convert it: control.ss(system).")
        if bool(system.dt) != bool(systems[0].dt):
            problem = "agents.S mixes continuous-time and discrete-time systems."
            raise refusal(problem, "Sample the continuous ones first: control.c2d(system, dt).")
        if not (system.dt or dt.given):
            cure = "Give Scenario a sampling time, such as dt=0.1, or use control.c2d(system, dt)."
            raise refusal(f"{place} is a continuous-time system.", cure)
    periods = {float(system.dt) for system in systems if system.dt and system.dt is not True}
    periods |= {dt.positive()} if dt.given else set()
    if periods and not math.isclose(min(periods), max(periods), rel_tol=1e-9):
        owners = "dt and the systems" if dt.given else "the systems"
        problem = f"{owners} of agents.S have different sampling times: {shown(sorted(periods))}."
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
