"""The runs of a sweep, numbered in the order of results.csv."""

import hashlib
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from itertools import product
from typing import Any

import numpy as np

from hetsync.runs import protocol_code
from hetsync.scenario import Scenario
from hetsync.studies.points import Point, Row
from protocols.errors import BadInput
from protocols.interface import Protocol

MAX_RUNS = 1_000_000


class Grid:
    def __init__(
        self,
        base: Scenario,
        vary: Mapping[str, Iterable[object]],
        seeds: int,
        protocol: type[Protocol],
    ) -> None:
        self.base, self.seeds, self.protocol = base, seeds, protocol
        self.vary = {key: [_plain(value) for value in values] for key, values in vary.items()}
        self.size = seeds * math.prod(map(len, self.vary.values()))
        if not self.vary or not 1 <= self.size <= MAX_RUNS:
            raise BadInput(
                f"a sweep needs a key to vary, and 1 to {MAX_RUNS:,} runs; this one has "
                f"{max(self.size, 0):,}. Change --vary or --seeds."
            )
        self.points = [dict(zip(self.vary, v, strict=True)) for v in product(*self.vary.values())]
        # Building every point now refuses a mistyped key or value before anything runs.
        digest = hashlib.sha256(repr((self.vary, seeds, protocol.__name__)).encode())
        digest.update(protocol_code.identify(protocol).source)
        self._first_seeds = []
        for point in self.points:
            scenario = base.replace(point)
            digest.update(_fingerprint(scenario))
            self._first_seeds.append(scenario.run.seed)
        self.identity = digest.hexdigest()

    def keys(self, index: int) -> Row:
        point, offset = divmod(index, self.seeds)
        return self.points[point] | {"seed": self._first_seeds[point] + offset}

    def scenarios(self, indices: Iterable[int]) -> Iterator[Point]:
        for index in indices:
            changes = self.keys(index)
            changes["run.seed"] = changes.pop("seed")
            try:
                yield index, self.base.replace(changes)
            except BadInput as error:  # Such as a random graph that this seed leaves in pieces.
                yield index, error


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _fingerprint(scenario: Scenario) -> bytes:
    design = {name: _plain(value) for name, value in asdict(scenario.design).items()}
    options = design, scenario.run, scenario.on_missing, scenario.faults
    digest, graph = hashlib.sha256(repr(options).encode()), scenario.adjacency
    for array in (graph.indptr, graph.indices, graph.data, scenario.S, scenario.B, scenario.xi):
        digest.update(np.ascontiguousarray(array, float).data)
    return digest.digest()
