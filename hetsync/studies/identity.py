"""Telling when two studies, or two runs of one, are the same."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any

import numpy as np

from hetsync.scenario import Scenario
from hetsync.scenario.plants import arrays_of

_MAY_BE_DRAWN = ("graph", "agents", "plants")


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def fingerprint(scenario: Scenario, protocol: str) -> str:
    """A hash of all that decides a run's results, given the protocol's code."""
    graph = scenario.adjacency
    arrays = graph.indptr, graph.indices, graph.data, scenario.S, scenario.B, scenario.xi
    network = list(map(_hashed, arrays)), scenario.directed, scenario.shares_B
    parts = [protocol, network, _settings(scenario), scenario.run.seed]
    if added := _plants_and_limits(scenario):  # Without any, a run keeps its earlier fingerprint.
        parts.append(added)
    return digest(parts)


def _plants_and_limits(scenario: Scenario) -> dict[str, Any]:
    parts = {"C": _listed(scenario.C), "limit": scenario.limit}
    if (plants := scenario.plants) is not None:
        arrays = {name: _hashed(array) for name, array in arrays_of(plants).items()}
        parts["plants"] = arrays, plants.limit, plants.dt, plants.options, scenario.has_agents
    return {name: part for name, part in parts.items() if part is not None}


def _hashed(array: Any) -> tuple[tuple[int, ...], str]:
    return array.shape, hashlib.sha256(np.asarray(array, float).tobytes()).hexdigest()


def recipe(scenario: Scenario, protocol: int, keys: Mapping[str, Any], stamps: object) -> str:
    """The same for two points of a study if they give the same run for any one seed.

    The graph, the agents and the plants may be drawn from the seed, so the values varied in them
    stand for them. `stamps` are those of the measures.
    """
    drawn = {key: value for key, value in keys.items() if key.split(".")[0] in _MAY_BE_DRAWN}
    text = json.dumps([protocol, drawn, _settings(scenario), stamps])
    return digest(json.loads(text, parse_int=lambda n: float(n) if len(n) < 16 else n))  # 1 is 1.0


def _settings(scenario: Scenario) -> object:
    """Defaults are left out, so that a new key in a later version changes no identity."""
    run, protocol = scenario.run, scenario.protocol
    return [
        _set_fields(scenario.design),
        [(fault.kind, _set_fields(fault)) for fault in scenario.faults],
        _set_fields(protocol) | {"name": None},
        (run.ticks, run.tolerance, run.precision),
    ]


def _set_fields(table: Any) -> dict[str, Any]:
    values = ((item, _listed(getattr(table, item.name))) for item in fields(table))
    return {item.name: value for item, value in values if value != item.default}


def _listed(value: Any) -> Any:
    if isinstance(value, bytes):  # A recorded log.
        return hashlib.sha256(value).hexdigest()
    if is_dataclass(value) and not isinstance(value, type):
        return asdict(value)
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
