"""A scenario as a folder that needs nothing else: options in TOML, every array in one .npz."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hetsync.scenario.build import FORMAT, Inputs
from hetsync.scenario.labels import Labels

SCENARIO_FILE = "scenario.toml"
INPUTS_FILE = "inputs.npz"

_AGENT_KEYS = ("agents", "links", "groups", "graphs", "record")


def store(inputs: Inputs, name: str, folder: Path) -> Path:
    """Write the two files. The scenario comes last, so that it never names missing arrays."""
    arrays = _arrays(inputs)
    folder.mkdir(parents=True, exist_ok=True)
    draft = folder / f"{INPUTS_FILE}.part"
    with draft.open("wb") as file:
        np.savez(file, allow_pickle=False, **arrays)
    draft.replace(folder / INPUTS_FILE)
    draft = folder / f"{SCENARIO_FILE}.part"
    draft.write_text(tomli_w.dumps(_document(inputs, name)), "utf-8", errors="replace")
    return draft.replace(folder / SCENARIO_FILE)


def _arrays(inputs: Inputs) -> dict[str, Any]:
    """The adjacency matrix is laid out as ``scipy.sparse.load_npz`` expects."""
    A, labels, dynamics = inputs.network.adjacency, inputs.network.labels, inputs.dynamics
    arrays = {
        "format": "csr",
        "shape": A.shape,
        "data": A.data,
        "indices": A.indices,
        "indptr": A.indptr,
        "S": dynamics.S,
        "B": dynamics.B,
        "xi": dynamics.xi,
        "P": inputs.design.P,
        "labels": None if labels.are_positions else np.asarray(labels.names),
    }
    return {name: array for name, array in arrays.items() if array is not None}


def _document(inputs: Inputs, name: str) -> dict[str, Any]:
    """Marked with the oldest format that has all its keys, so that older versions can read it.

    S and B are stored as sampled, since a matrix exponential differs between machines.
    """
    labels, design = inputs.network.labels, asdict(inputs.design)
    graph = _stored("sparse") | {"layout": "adjacency", "weights": design.pop("weights")}
    if inputs.network.directed:
        graph["directed"] = True
    if not labels.are_positions:
        graph["labels"] = _stored("labels")
    if inputs.design.P is not None:
        design["P"] = _stored("P")
    agents = {name: _stored(name) | {"axis": 0} for name in ("S", "B", "xi")}
    has_own_B = inputs.dynamics.B.ndim == 3
    if not has_own_B:
        del agents["B"]["axis"]
    protocol = asdict(inputs.protocol) | {"options": inputs.protocol.options or None}
    run = asdict(inputs.run) | {"engine": None if inputs.run.engine == "auto" else "general"}
    new_keys = run["engine"], protocol["name"], protocol["options"], protocol["max_age"]
    is_new = inputs.network.directed or has_own_B or any(key is not None for key in new_keys)
    document = {
        "format": FORMAT if is_new else 1,
        "name": name,
        "graph": graph,
        "agents": agents | ({"shares_B": inputs.dynamics.shares_B} if has_own_B else {}),
        "design": _table(design, labels),
        "protocol": _table(protocol, labels),
        "run": _table(run, labels),
    }
    faults = [_table(fault.to_table(), labels) for fault in inputs.faults]
    return document | {"faults": faults} if faults else document


def _stored(variable: str) -> dict[str, Any]:
    return {"file": INPUTS_FILE, "variable": variable}


def _table(values: dict[str, Any], labels: Labels) -> dict[str, Any]:
    """The keys that are set, with agents under their labels."""
    return {
        key: _labelled(value, labels) if key in _AGENT_KEYS and isinstance(value, tuple) else value
        for key, value in values.items()
        if value is not None
    }


def _labelled(agents: int | tuple[Any, ...], labels: Labels) -> Any:
    if isinstance(agents, tuple):
        return [_labelled(agent, labels) for agent in agents]
    return agents if labels.are_positions else labels[agents]
