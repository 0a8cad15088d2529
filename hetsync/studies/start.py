"""`sweep` and `compare`, and opening the folder of either."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hetsync.console import Console
from hetsync.runs.backend import BackendOptions
from hetsync.runs.start import PathLike, announce, as_scenario
from hetsync.scenario import Scenario, load
from hetsync.store import files
from hetsync.store.migration import studies as migration
from hetsync.studies.candidates import Spec, candidates
from hetsync.studies.comparison_result import Comparison
from hetsync.studies.execution import Settings, carry_out
from hetsync.studies.folder import MANIFEST, is_study, read_journal, read_manifest
from hetsync.studies.grid import comparison_grid, sweep_grid
from hetsync.studies.labels import labels_of
from hetsync.studies.measures import Measures
from hetsync.studies.study import SUMMARY
from hetsync.studies.sweep_result import Sweep
from hetsync.usercode.plant_code import PlantChoice, choose_plant
from hetsync.usercode.protocol_code import Choice, choose
from protocols.errors import BadInput


def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, Iterable[object] | str],
    seeds: int = 1,
    out: PathLike | None = None,
    *,
    backend: str = "ray",
    address: str | None = None,
    protocol: Choice = None,
    plant: PlantChoice = None,
    measures: Measures | None = None,
    same_protocol: bool = False,
    timeout: float = 3600.0,
    report: bool = True,
    quiet: bool = False,
) -> Sweep:
    """Run every combination of some values of a scenario's keys, each with several seeds.

    Args:
        scenario: a `Scenario`, or the path of its file.
        vary: the values of each dotted key: a list, or a range such as "0:0.3:0.1", whose end is
            included.
        seeds: how many runs each combination gets, with seeds from `run.seed` up.
        out: the folder. If it holds the beginning of this same sweep, that is finished. If left
            out, nothing is written until the result's `path` is asked for.
        backend: "ray" to spread the runs over cores or a cluster, or "local" for this process.
        address: a Ray cluster to use. By default the Ray that this process is on, or a new one.
        protocol: as for `run`.
        plant: as for `run`.
        measures: functions by name, each of which gives one number for a `Run`, or None. Each
            becomes a column, and can be plotted. The `Run` can be read only during the call.
        same_protocol: vouch that your code computes what it did for the runs already in `out`.
            Without this, a class whose source has changed is refused, as is code that no longer
            gives the stored results.
        timeout: on Ray, the seconds after which one run is given up.
        report: draw the figures and report.html into `out`.
        quiet: print no notice and no progress bar.

    Returns:
        The finished sweep. A point with no design is a row that says so.

    Raises:
        BadInput: a key or a value is wrong, or `out` holds something else. Nothing has run.
        RunFailed: some runs raised an error or were given up. The rest are in `out`.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> hetsync.sweep(ring, {"run.ticks": "5:45:20"}, seeds=3, backend="local").synchronized()
        array([0, 3, 3])
    """
    where, console = BackendOptions(backend=backend, address=address), Console(quiet)
    settings = Settings(where=where, timeout=timeout, same_protocol=same_protocol, report=report)
    base = as_scenario(scenario)
    announce(base, protocol, console)
    code = None if protocol is None else choose(protocol, base)
    grid = sweep_grid(base, vary, seeds, code, choose_plant(plant), measures)
    return carry_out(Sweep, grid, None if out is None else Path(out), settings, console)


def compare(
    scenario: Scenario | PathLike,
    protocols: Iterable[Spec] | Mapping[str, Spec],
    seeds: int = 1,
    out: PathLike | None = None,
    *,
    backend: str = "ray",
    address: str | None = None,
    plant: PlantChoice = None,
    measures: Measures | None = None,
    same_protocol: bool = False,
    timeout: float = 3600.0,
    report: bool = True,
    quiet: bool = False,
) -> Comparison:
    """Run several protocols on the same scenario, seeds and faults.

    Each of the scenario's `protocol.options` goes to the protocols that have it.

    Args:
        scenario: a `Scenario`, or the path of its file.
        protocols: a list of protocols, each as for `run`, or as ``(protocol, {"gain": 0.5})`` with
            options of its own. The keys of a dict are used as their labels.
        seeds: how many runs each protocol gets, with seeds from `run.seed` up.
        out: as for `sweep`.
        backend: as for `sweep`.
        address: as for `sweep`.
        plant: as for `run`. Every protocol gets the same.
        measures: as for `sweep`. Their medians are columns of the table.
        same_protocol: as for `sweep`.
        timeout: as for `sweep`.
        report: as for `sweep`.
        quiet: as for `sweep`.

    Returns:
        The finished comparison. A protocol with no design for the scenario is a row that says so.

    Raises:
        BadInput: a protocol or an option is wrong, or `out` holds something else. Nothing has run.
        RunFailed: some runs raised an error or were given up. The rest are in `out`.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> both = hetsync.compare(ring, ["hu_liang", "elected"], seeds=2, backend="local")
        >>> both.to_pandas()["synchronized"].tolist()
        [2, 2]
    """
    where, console = BackendOptions(backend=backend, address=address), Console(quiet)
    settings = Settings(where=where, timeout=timeout, same_protocol=same_protocol, report=report)
    base = as_scenario(scenario)
    console.announce(base)
    chosen = candidates(protocols, lambda _, named: choose(named, base))
    grid = comparison_grid(base, chosen, seeds, choose_plant(plant), measures)
    return carry_out(Comparison, grid, None if out is None else Path(out), settings, console)


def open_study(path: str | os.PathLike[str]) -> Sweep | Comparison:
    """Open the folder of a finished sweep or comparison. No code in it is run.

    Args:
        path: the folder.

    Returns:
        The `Sweep` or the `Comparison`, whichever the folder holds.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> first = hetsync.sweep(ring, {"run.ticks": [5, 50]}, backend="local")
        >>> hetsync.open_study(first.path).rows == first.rows
        True
    """
    folder = Path(path)
    stored = files.read_json(folder / SUMMARY) if (folder / SUMMARY).is_file() else {}
    if "kind" not in stored and not is_study(folder):
        raise BadInput(f"{folder} is not a sweep or a comparison: it has no {MANIFEST}.")
    with files.reading(folder / SUMMARY):
        summary = migration.current_summary(stored) if stored else _without_summary(folder)
        kind = Comparison if summary["kind"] == "comparison" else Sweep
        result = kind(folder, summary["vary"], summary["seeds"], summary["rows"], summary)
        str(result)  # Its table reads every row, so a damaged file is found here.
    return result


def _without_summary(folder: Path) -> dict[str, Any]:
    summary = migration.summary_from_results(folder, read_manifest(folder), read_journal(folder))
    if summary is None:
        raise BadInput(f"{folder} is unfinished. Finish it with `hetsync resume`.")
    scenario = load(folder / "scenario.toml")
    return summary | {"scenario": scenario.name, "labels": labels_of(summary["vary"], scenario)}
