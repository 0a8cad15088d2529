"""`find_margin`: a few sweeps of one key, each finer than the last where the runs begin to fail.

Each sweep's values follow from the results of those before, and each has a folder of its own. So a
search that is started again finds its finished runs, and goes on.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from hetsync.console import Console
from hetsync.robustness import output
from hetsync.robustness.crossing import Point, crossings, worth_dividing
from hetsync.robustness.found import SUCCESSES, FoundMargin
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.runs.start import PathLike, announce, as_scenario
from hetsync.scenario import Scenario
from hetsync.store import files
from hetsync.studies import Sweep, folder
from hetsync.studies.execution import Settings, carry_out
from hetsync.studies.grid import Grid, sweep_grid
from hetsync.studies.rows import Row, outcome
from hetsync.studies.workers import by_role
from hetsync.usercode.plant_code import PlantChoice, choose_plant
from hetsync.usercode.protocol_code import Choice, choose
from protocols.errors import BadInput

MANIFEST = "search.json"
DEFAULT_SEEDS = 40
_FIRST_PARTS, _LATER_PARTS = 10, 4
"""Into how many parts the range is divided, and then each part that is worth it."""
_FINEST = 1 / 500
"""The share of the range to which a result is resolved, unless the values are whole numbers."""


def find_margin(
    scenario: Scenario | PathLike,
    key: str,
    low: float,
    high: float,
    seeds: int = DEFAULT_SEEDS,
    out: PathLike | None = None,
    *,
    backend: str = "ray",
    address: str | None = None,
    protocol: Choice = None,
    plant: PlantChoice = None,
    same_protocol: bool = False,
    timeout: float = 3600.0,
    report: bool = True,
    quiet: bool = False,
) -> FoundMargin:
    """Find by simulation the value of a key at which half the runs stop succeeding.

    It takes any protocol, plant and fault. Eleven values are run, and then more where they matter.

    Args:
        scenario: a `Scenario`, or the path of its file.
        key: a dotted key that takes a number, such as "faults.0.probability".
        low: the least value to try.
        high: the greatest.
        seeds: how many runs each value gets. An interval needs at least 6.
        out: the folder. If it holds the beginning of this same search, that is finished. If left
            out, nothing is written.
        backend: as for `sweep`.
        address: as for `sweep`.
        protocol: as for `run`.
        plant: as for `run`.
        same_protocol: as for `sweep`.
        timeout: as for `sweep`.
        report: draw the figure into `out`.
        quiet: print no notice and no progress bar.

    Returns:
        The crossing with its interval, and the last value at which all runs succeeded.

    Raises:
        BadInput: the key or the range is wrong, or `out` holds something else. Nothing has run.
        RunFailed: some runs raised an error or were given up. The rest are in `out`.

    Example:
        How fast may six agents on a ring grow? The design exists below 1/0.6.

        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 6}, S=1, B=1, xi=[0, 1, 2, 3, 4, 6])
        >>> found = hetsync.find_margin(ring, "agents.S", 1, 2, backend="local", quiet=True)
        >>> round(found.value, 2)
        1.67
    """
    where = BackendOptions(backend=backend, address=address)
    settings = Settings(where=where, timeout=timeout, same_protocol=same_protocol, report=report)
    search = Search(as_scenario(scenario), key, low, high, seeds, protocol, plant, quiet)
    return search.carry_out(None if out is None else Path(out), settings)


class _OnceConsole(Console):
    """Each sweep of a search has the same things to say."""

    def notice(self, text: str) -> None:
        if text not in self.notices:
            super().notice(text)


class Search:
    """The key and the range are checked when it is made."""

    def __init__(
        self,
        base: Scenario,
        key: str,
        low: float,
        high: float,
        seeds: int,
        protocol: Choice,
        plant: PlantChoice,
        quiet: bool = False,
    ) -> None:
        are_numbers = all(isinstance(end, Real) and math.isfinite(end) for end in (low, high))
        if not are_numbers or not low < high:
            raise BadInput(
                f"the range of {key} must go from a number to a greater one, such as 0:1, "
                f"not {low!r}:{high!r}."
            )
        if not isinstance(seeds, int | np.integer) or seeds < 1:
            raise BadInput(f"seeds is how many runs each value gets, such as 40, not {seeds!r}.")
        self._base, self._key, self._seeds, self._console = base, key, seeds, _OnceConsole(quiet)
        announce(base, protocol, self._console)
        self._protocol = None if protocol is None else choose(protocol, base)
        self._plant = choose_plant(plant)
        self._is_whole = self._takes_whole_numbers(low, high)
        self._finest = 1 if self._is_whole else (high - low) * _FINEST
        self._first = self._grid(self._divided(low, high, _FIRST_PARTS))

    def default_path(self) -> Path:
        """A folder under the working directory, named so that the same command finds it again."""
        return Path("margins", folder.default_path(self._first).name)

    def carry_out(self, path: Path | None, settings: Settings) -> FoundMargin:
        """The `report` and the `origin` of the settings are the search's, and not each sweep's."""
        with ExitStack() as stack:
            if path is not None:
                files.make_folder(path)
                stack.enter_context(files.locked(path))
                _begin(path, settings.origin)
            self._start_ray(settings.where, stack)
            points, rows = self._sweep(path, replace(settings, report=False, origin=None))
            label = self._first.labels()[self._key]
            found = FoundMargin(self._base.name, self._key, label, points, rows, path)
            if path is not None:
                output.write_found(found, path, settings.report)
        return found

    def _sweep(self, path: Path | None, settings: Settings) -> tuple[list[Point], list[Row]]:
        """Sweep until no gap is worth dividing. Returns the values, and every different run."""
        points: list[Point] = []
        rows: list[Row] = []
        grid = self._first
        for stage in count(1):
            of_stage = None if path is None else path / f"sweep_{stage}"
            sweep = carry_out(Sweep, grid, of_stage, settings, self._console)
            for k, point in enumerate(grid.points):
                runs = sweep.rows[k * grid.seeds :][: grid.seeds if point.uses_seed else 1]
                successes = sum(outcome(row) in SUCCESSES for row in runs)
                value = point.keys[self._key]
                points.append(Point(value, len(runs), successes, not point.uses_seed))
                rows += runs
            points.sort()
            if not (values := self._next_values(points)):
                break
            grid = self._grid(values)
        return points, rows

    def _start_ray(self, where: BackendOptions, stack: ExitStack) -> None:
        """One Ray for all the sweeps, each of which would otherwise start its own."""
        if where.backend == "ray" and not where.is_cluster:
            backend = Backend(where, by_role(self._first.user_code(0)), stack)
            backend.start_ray(backend.nodes[0].cpus)

    def _grid(self, values: Sequence[float]) -> Grid:
        return sweep_grid(self._base, {self._key: values}, self._seeds, self._protocol, self._plant)

    def _takes_whole_numbers(self, low: float, high: float) -> bool:
        """Whether the key takes both ends as whole numbers, and no fraction between.

        Only a class's own code knows what its option takes. So an option counts as whole if the
        ends are written as whole numbers, unless its default is a float.
        """
        if low != int(low) or high != int(high):
            return False
        table, _, name = self._key.rpartition(".")
        if table in ("protocol.options", "plants.options"):
            ends = self._grid([low, high])
            code = ends.plant if table == "plants.options" else ends.codes[0]
            default = None if code is None else code.cls.options.get(name)
            are_integers = all(isinstance(end, int | np.integer) for end in (low, high))
            return are_integers and not isinstance(default, float)
        try:
            self._grid([low + 0.5])
        except BadInput:
            self._grid([int(low), int(high)])
            return True
        return False

    def _divided(self, low: float, high: float, parts: int) -> list[float]:
        """Evenly spread values, with both ends. Those between have few digits."""
        between = np.linspace(low, high, parts + 1)[1:-1].tolist()
        if self._is_whole:
            return sorted({round(value) for value in (low, *between, high)})
        digits = 2 - math.floor(math.log10((high - low) / parts))
        return sorted({float(low), *(round(value, digits) for value in between), float(high)})

    def _next_values(self, points: Sequence[Point]) -> list[float]:
        gaps = worth_dividing(points, crossings(points, self._is_whole), self._finest)
        return [value for gap in gaps for value in self._divided(*gap, _LATER_PARTS)[1:-1]]


def is_search(path: Path) -> bool:
    return (path / MANIFEST).is_file()


def _begin(path: Path, origin: dict[str, Any] | None) -> None:
    """Mark the folder as a search's. Whether it is this one's, the first sweep checks."""
    if not any(path.iterdir()):
        files.write_json(path / MANIFEST, {"origin": origin})
    elif not is_search(path):
        raise BadInput(f"{path} holds something other than this search. Give another --out.")
