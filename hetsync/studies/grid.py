"""The runs of a study: its points, each with every seed, numbered in the order of results.csv."""

import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, product
from typing import Any, Literal, NamedTuple

import numpy as np

from hetsync.readers.messages import refusal
from hetsync.scenario import Scenario
from hetsync.scenario.origins import uses_seed
from hetsync.scenario.plants import arrays_of
from hetsync.studies import identity
from hetsync.studies.candidates import Candidate, numbered_apart
from hetsync.studies.labels import labels_of
from hetsync.studies.measures import Measure, Measures, checked_measures, stamps
from hetsync.studies.rows import COLUMNS, CURVES, UserCode
from hetsync.studies.values import MAX_RUNS, storable, values_of
from hetsync.usercode.classes import Code
from hetsync.usercode.protocol_code import ProtocolCode, choose
from protocols.declarations import checked_options, options_of
from protocols.errors import BadInput, located
from protocols.interface import Protocol
from protocols.plant import Plant, Plants
from protocols.registry import BUILT_IN, DEFAULT, name_of
from protocols.wording import nearest

Kind = Literal["sweep", "comparison"]

_KEPT_NUMBERS = 20_000_000
"""The points' scenarios are kept in memory up to this size. The rest are built again to be run."""
_OWN_NAMES = (
    *(*COLUMNS, CURVES, "seed", "protocol", "runs", "synchronized", "collapsed", "runaway"),
    *("not_run", "precision_limited", "share", "low", "high", "rate", "verdicts"),
    *("noisy_energies", "heat_map"),
)
"""The columns of a study's tables, and its figures. No measure may be called so."""


class Task(NamedTuple):
    """One run: its row's number, its point's scenario, its seed, and which protocol."""

    row: int
    scenario: Scenario
    seed: int
    protocol: int


@dataclass(frozen=True)
class Point:
    """One combination of values, or one protocol of a comparison.

    Attributes:
        keys: its columns in results.csv.
        changes: what makes its scenario from the base.
        protocol: its place in `Grid.codes`.
        seed: its first seed.
        fingerprint: a hash of its scenario and its classes' names.
        recipe: two points with the same recipe give the same run for the same seed.
        uses_seed: if false, they give the same run for every seed.
        stamps: for each measure, a hash that a stored value must have to be used.
    """

    keys: dict[str, Any]
    changes: dict[str, Any]
    protocol: int
    seed: int
    fingerprint: str
    recipe: str
    uses_seed: bool
    stamps: dict[str, str]
    scenario: Scenario | None


class Grid:
    """Every point is built and checked at once, so a mistake is refused before anything runs."""

    def __init__(
        self,
        kind: Kind,
        base: Scenario,
        vary: dict[str, list[Any]],
        seeds: int,
        codes: Sequence[ProtocolCode],
        plant: Code[Plant] | None,
        measures: Measures | None,
    ) -> None:
        if not isinstance(seeds, int | np.integer):
            raise BadInput(f"seeds is how many runs each point gets, such as 20, not {seeds!r}.")
        self.kind, self.base, self.seeds, self.codes = kind, base, int(seeds), list(codes)
        self.vary = {key: storable(values) for key, values in vary.items()}
        self.size = self.seeds * math.prod(map(len, vary.values()))
        if not vary or not 1 <= self.size <= MAX_RUNS:
            needed, flags = "a protocol", "--seeds"
            if kind == "sweep":
                needed, flags = "a key to vary", "--vary or --seeds"
            raise BadInput(
                f"a {kind} needs {needed}, and 1 to {MAX_RUNS:,} runs; this one has "
                f"{max(self.size, 0):,}. Change {flags}."
            )
        self.plant = plant
        self.measures: list[Measure] = checked_measures(measures, (*_OWN_NAMES, *vary))
        self.points: list[Point] = []
        self._room = _KEPT_NUMBERS

    def add(self, keys: dict[str, Any], changes: dict[str, Any], protocol: int | None) -> None:
        """Add the next point. If `protocol` is None, it is the one that the scenario names."""
        scenario = self.base.replace(changes)
        if protocol is None:
            named = choose(None, scenario)
            if named not in self.codes:
                self.codes.append(named)
            protocol = self.codes.index(named)
        code = self.codes[protocol]
        with located(scenario.source):
            options = self._options_for(code.cls, scenario.protocol.options)
            self._check_plant(scenario.plants)
        if options != scenario.protocol.options:
            changes = {k: v for k, v in changes.items() if not k.startswith("protocol.options")}
            changes["protocol.options"] = options
            scenario = self.base.replace(changes)
        self._room -= 1000 + scenario.adjacency.nnz + scenario.S.size
        if scenario.plants is not None:
            self._room -= sum(array.size for array in arrays_of(scenario.plants).values())
        seed_changes = self.seeds > 1 or not {"run", "run.seed"}.isdisjoint(self.vary)
        measure_stamps = stamps(self.measures, scenario)
        may_draw = code.place is not None  # A user's protocol may use own.random.
        name = name_of(code.cls)
        if self.plant is not None:
            name += f" with {self.plant.cls.__name__}"
        point = Point(
            keys=keys,
            changes=changes,
            protocol=protocol,
            seed=scenario.run.seed,
            fingerprint=identity.fingerprint(scenario, name),
            recipe=identity.recipe(scenario, protocol, keys, measure_stamps),
            uses_seed=may_draw or not seed_changes or uses_seed(scenario),
            stamps=measure_stamps,
            scenario=scenario if self._room > 0 else None,
        )
        self.points.append(point)

    def _check_plant(self, plants: Plants | None) -> None:
        """Refuse a `Plant` class that does not fit the scenario, or that is needed and missing."""
        if self.plant is None:
            if plants is not None and plants.options:
                cure = "Name yours with --plant (in Python, plant=)."
                raise refusal("plants.options is for a Plant class.", cure)
        elif plants is None:
            problem = f"{self.plant.cls.__name__} is given, but there are no plants."
            raise refusal(problem, "Add a [plants] table.")
        else:
            checked_options(self.plant.cls, plants.options, "plants")

    def _options_for(self, protocol: type[Protocol], given: Mapping[str, Any]) -> dict[str, Any]:
        """The given options that this protocol has. One that no protocol has is refused."""
        known = [name for code in self.codes for name in options_of(code.cls)]
        unknown = [name for name in given if name not in known]
        if unknown and len(self.codes) > 1:
            hint = nearest(unknown[0], known, f"They have {', '.join(known) or 'none'}.")
            raise BadInput(
                f"protocol.options.{unknown[0]}: none of the protocols has such an option. {hint}"
            )
        checked = [*options_of(protocol), *unknown]
        return checked_options(protocol, {name: given[name] for name in given if name in checked})

    def point(self, row: int) -> Point:
        return self.points[row // self.seeds]

    def scenario(self, point: Point) -> Scenario:
        return point.scenario or self.base.replace(point.changes)

    def user_code(self, protocol: int) -> UserCode:
        """What the runs of a protocol are given. Its modules are made the ones in use."""
        for code in self.users_classes(protocol):
            code.activate()
        plant = None if self.plant is None else self.plant.cls
        return UserCode(self.codes[protocol].cls, plant, self.measures)

    def users_classes(self, protocol: int) -> list[Code[Any]]:
        """Those of a protocol and the plant that are not built in."""
        codes: list[Code[Any] | None] = [self.codes[protocol], self.plant]
        return [code for code in codes if code is not None and code.place is not None]

    def labels(self) -> dict[str, str]:
        """The varied keys in words."""
        return labels_of(self.vary, self.scenario(self.points[0]))

    def keys(self, row: int) -> dict[str, Any]:
        """The first columns of a row: its point's values, and its seed."""
        point = self.point(row)
        return point.keys | {"seed": point.seed + row % self.seeds}

    def originals(self) -> list[int]:
        """For each row, the first row that is the same run."""
        first: dict[tuple[str, int | None], int] = {}
        runs = product(self.points, range(self.seeds))
        return [
            first.setdefault((point.recipe, point.seed + k if point.uses_seed else None), row)
            for row, (point, k) in enumerate(runs)
        ]

    def tasks(self, rows: Iterable[int]) -> Iterator[Task]:
        for k, own in groupby(rows, lambda row: row // self.seeds):
            point = self.points[k]
            scenario = self.scenario(point)
            for row in own:
                yield Task(row, scenario, point.seed + row % self.seeds, point.protocol)


def sweep_grid(
    base: Scenario,
    vary: Mapping[str, Iterable[object] | str],
    seeds: int,
    protocol: ProtocolCode | None,
    plant: Code[Plant] | None = None,
    measures: Measures | None = None,
) -> Grid:
    """Every combination of the values. With no `protocol`, each point's scenario names one."""
    if not isinstance(vary, Mapping) or not all(isinstance(key, str) for key in vary):
        raise BadInput(
            'vary must be a dict of dotted keys and their values, such as {"graph.n": [4, 8]}, '
            f"not {reprlib.repr(vary)}.\n"
            '  To vary keys together, vary their table: {"graph": [{...}, {...}]}.'
        )
    values = {key: values_of(key, given) for key, given in vary.items()}
    names = values.get("protocol.name", []) + [
        table.get("name", DEFAULT) for table in values.get("protocol", ()) if type(table) is dict
    ]
    if protocol is None:
        codes = [choose(name, base) for name in BUILT_IN if name in names]
    elif "protocol.name" in values or any(name != names[0] for name in names):
        raise BadInput(
            "the sweep varies protocol.name, and is also given one protocol for every run.\n"
            "  Leave out --protocol, or set the protocols side by side with `hetsync compare`."
        )
    else:
        codes = [protocol]
    grid = Grid("sweep", base, values, seeds, codes, plant, measures)
    for keys, changes in zip(product(*grid.vary.values()), product(*values.values()), strict=True):
        grid.add(
            dict(zip(values, keys, strict=True)),
            dict(zip(values, changes, strict=True)),
            None if protocol is None else 0,
        )
    return grid


def comparison_grid(
    base: Scenario,
    candidates: Sequence[Candidate],
    seeds: int,
    plant: Code[Plant] | None = None,
    measures: Measures | None = None,
) -> Grid:
    """One point for each protocol."""
    labels = numbered_apart([candidate.label for candidate in candidates])
    codes = [candidate.code for candidate in candidates]
    grid = Grid("comparison", base, {"protocol": labels}, seeds, codes, plant, measures)
    for k, candidate in enumerate(candidates):
        grid.add({"protocol": labels[k]}, candidate.changes, k)
    return grid
