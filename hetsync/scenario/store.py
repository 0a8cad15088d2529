"""A scenario as a folder that needs nothing else: options in TOML, every array in one .npz."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from hetsync.scenario.build import Inputs
from hetsync.scenario.dynamics import Dynamics
from hetsync.scenario.faults import STATE_TARGETS
from hetsync.scenario.labels import Labels
from hetsync.scenario.plants import arrays_of
from protocols.faults import Fault, ProcessNoise, Recorded, SensorNoise
from protocols.faults.recorded import COLUMNS
from protocols.plant import Plants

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
        "C": dynamics.C,
        "P": inputs.design.P,
        "G": inputs.design.G,
        "labels": None if labels.are_positions else np.asarray(labels.names),
    }
    if dynamics.is_given:
        arrays |= {"S": dynamics.S, "B": dynamics.B, "xi": dynamics.xi}
    if inputs.plants is not None:
        arrays |= {f"plants_{name}": array for name, array in arrays_of(inputs.plants).items()}
    for k, fault in enumerate(inputs.faults):
        if isinstance(fault, Recorded):
            arrays[f"faults_{k}"] = fault.rows.view("<i4").reshape(-1, len(COLUMNS))
    return _given(arrays)


def _document(inputs: Inputs, name: str) -> dict[str, Any]:
    """Matrices are stored as sampled, since a matrix exponential differs between machines."""
    labels, design = inputs.network.labels, asdict(inputs.design)
    graph = _stored("sparse") | {"layout": "adjacency", "weights": design.pop("weights")}
    if inputs.network.directed:
        graph["directed"] = True
    if not labels.are_positions:
        graph["labels"] = _stored("labels")
    for key in ("P", "G"):
        if design[key] is not None:
            design[key] = _stored(key)
    protocol = asdict(inputs.protocol) | {"options": inputs.protocol.options or None}
    run = asdict(inputs.run) | {"engine": None if inputs.run.engine == "auto" else "general"}
    document = {
        "format": _oldest_format(inputs),
        "name": name,
        "graph": graph,
        "agents": _agents(inputs.dynamics) if inputs.dynamics.is_given else None,
        "plants": None if inputs.plants is None else _plants(inputs.plants),
        "design": _table(design, labels),
        "protocol": _table(protocol, labels),
        "run": _table(run, labels),
        "faults": [_fault(fault, k, labels) for k, fault in enumerate(inputs.faults)] or None,
    }
    return _given(document)


def _oldest_format(inputs: Inputs) -> int:
    """The first format that has all the scenario's keys, so that older versions can read it."""
    dynamics, design, protocol = inputs.dynamics, inputs.design, inputs.protocol
    of_format_3 = inputs.plants, dynamics.C, dynamics.limit, design.G, design.tolerate
    if any(value is not None for value in of_format_3) or any(map(_is_of_format_3, inputs.faults)):
        return 3
    uses_format_2 = (
        inputs.network.directed,
        dynamics.B.ndim == 3,
        inputs.run.engine != "auto",
        protocol.name is not None,
        bool(protocol.options),
        protocol.max_age is not None,
    )
    return 2 if any(uses_format_2) else 1


def _is_of_format_3(fault: Fault) -> bool:
    has_new_target = getattr(fault, "target", "xi") not in STATE_TARGETS
    return has_new_target or isinstance(fault, ProcessNoise | SensorNoise | Recorded)


def _agents(dynamics: Dynamics) -> dict[str, Any]:
    has_own_B = dynamics.B.ndim == 3
    table = {
        "S": _stacked("S"),
        "B": _stacked("B") if has_own_B else _stored("B"),
        "xi": _stacked("xi"),
        "shares_B": dynamics.shares_B if has_own_B else None,
        "C": None if dynamics.C is None else _stored("C"),
        "limit": dynamics.limit,
    }
    return _given(table)


def _plants(plants: Plants) -> dict[str, Any]:
    """`orders` and `inputs` are written only where the arrays, being padded, cannot give them."""
    table: dict[str, Any] = {}
    for name, array in arrays_of(plants).items():
        owner = table.setdefault("model", {}) if name.startswith("model_") else table
        reference = _stored if len(array) == 1 else _stacked
        owner[name.removeprefix("model_")] = reference(f"plants_{name}")
    if not np.ptp(plants.orders):
        del table["orders"]
    if not np.ptp(plants.inputs):
        table["inputs"] = int(plants.inputs[0]) if plants.B is None else None
    settings = {
        "dt": plants.dt,
        "discrete": None if plants.dt is None else True,
        "limit": plants.limit,
        "options": plants.options or None,
    }
    return _given(table | settings)


def _fault(fault: Fault, index: int, labels: Labels) -> dict[str, Any]:
    table = _table(fault.to_table(), labels)
    return table | _stored(f"faults_{index}") if isinstance(fault, Recorded) else table


def _given(table: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _stacked(variable: str) -> dict[str, Any]:
    return _stored(variable) | {"axis": 0}


def _stored(variable: str) -> dict[str, Any]:
    return {"file": INPUTS_FILE, "variable": variable}


def _table(values: dict[str, Any], labels: Labels) -> dict[str, Any]:
    """The keys that are set, with agents under their labels."""
    return {
        key: _labelled(value, labels) if key in _AGENT_KEYS and isinstance(value, tuple) else value
        for key, value in _given(values).items()
    }


def _labelled(agents: int | tuple[Any, ...], labels: Labels) -> Any:
    if isinstance(agents, tuple):
        return [_labelled(agent, labels) for agent in agents]
    return agents if labels.are_positions else labels[agents]
