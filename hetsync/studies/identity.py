"""Telling when two studies, or two runs of one, are the same."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from hetsync.scenario import Scenario


def digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def fingerprint(scenario: Scenario, protocol: str) -> str:
    """A hash of all that decides a run's results, given the protocol's code."""
    graph = scenario.adjacency
    arrays = graph.indptr, graph.indices, graph.data, scenario.S, scenario.B, scenario.xi
    hashes = [(a.shape, hashlib.sha256(np.asarray(a, float).tobytes()).hexdigest()) for a in arrays]
    network = hashes, scenario.directed, scenario.shares_B
    return digest([protocol, network, _settings(scenario), scenario.run.seed])


def recipe(scenario: Scenario, protocol: int, keys: Mapping[str, Any]) -> str:
    """The same for two points of a study if they give the same run for any one seed.

    The graph, S, B and ξ may be drawn from the seed, so the values varied in them stand for them.
    """
    drawn = {key: value for key, value in keys.items() if key.split(".")[0] in ("graph", "agents")}
    text = json.dumps([protocol, drawn, _settings(scenario)])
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
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
