"""Carrying out a sweep.

Each finished run is appended to a journal, and results.csv is written from it in the grid's order.
So a sweep can be stopped at any moment, and started again gives the same file.
"""

import json
import shlex
import shutil
import tempfile
import weakref
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any

from hetsync.console import Console
from hetsync.runs import protocol_code, stored_protocol
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.runs.folder import files
from hetsync.runs.start import PathLike, as_scenario
from hetsync.scenario import Scenario, load
from hetsync.studies.grid import Grid
from hetsync.studies.points import COLUMNS, FAILED, Row, run_here, run_on_ray
from hetsync.studies.sweep_result import Sweep
from protocols.errors import BadInput, RunFailed

_MANIFEST, _JOURNAL = "sweep.json", "journal.jsonl"


def sweep(
    scenario: Scenario | PathLike,
    vary: Mapping[str, Iterable[object]],
    seeds: int = 1,
    out: PathLike | None = None,
    *,
    backend: str = "ray",
    address: str | None = None,
    protocol: protocol_code.Choice = None,
    timeout: float = 3600.0,
    quiet: bool = False,
) -> Sweep:
    """Run every combination of the values in `vary`, with `seeds` seeds from run.seed up.

    If `out` holds the beginning of this same sweep, it is finished. If left out, it is a temporary
    folder. On Ray, a run that takes more than `timeout` seconds is given up.
    """
    base = as_scenario(scenario)
    grid = Grid(base, vary, seeds, protocol_code.resolve(protocol, base))
    path = Path(tempfile.mkdtemp(prefix="hetsync-sweep-") if out is None else out)
    result = _carry_out(
        grid, path, None, BackendOptions(backend=backend, address=address), timeout, quiet
    )
    if out is None:
        weakref.finalize(result, shutil.rmtree, path, ignore_errors=True)
    return result


def sweep_file(
    file: Path,
    changes: dict[str, object],
    vary: Mapping[str, Iterable[object]],
    seeds: int,
    out: PathLike | None,
    *,
    backend: str,
    address: str | None,
    protocol: protocol_code.Choice,
    timeout: float,
) -> Sweep:
    """The command line's sweep. Its default folder is named so that the same command finds it."""
    base = load(file, changes)
    grid = Grid(base, vary, seeds, protocol_code.resolve(protocol, base))
    path = Path(out or Path("sweeps", f"{files.file_name(grid.base.name)}-{grid.identity[:8]}"))
    origin = {"file": str(file.absolute()), "changes": changes, "timeout": timeout}
    return _carry_out(
        grid, path, origin, BackendOptions(backend=backend, address=address), timeout, False
    )


def is_sweep(path: Path) -> bool:
    return (path / _MANIFEST).is_file()


def resume_sweep(
    path: Path, backend: str, address: str | None, protocol: protocol_code.Choice
) -> Sweep:
    manifest = files.read_json(path / _MANIFEST)
    with files.reading(path / _MANIFEST):
        origin, vary, seeds = manifest["origin"], manifest["vary"], manifest["seeds"]
        if origin is None:
            raise BadInput(
                f"{path} was started from Python. Call hetsync.sweep again to finish it."
            )
        file, changes, timeout = Path(origin["file"]), origin["changes"], origin["timeout"]
    law = stored_protocol.recall(manifest.get("protocol"), path, protocol, load(file, changes))
    return sweep_file(
        file,
        changes,
        vary,
        seeds,
        path,
        backend=backend,
        address=address,
        protocol=law,
        timeout=timeout,
    )


def _carry_out(
    grid: Grid,
    path: Path,
    origin: dict[str, Any] | None,
    where: BackendOptions,
    timeout: float,
    quiet: bool,
) -> Sweep:
    from hetsync.figures.sweep_figures import write_figures

    if not timeout > 0:
        raise BadInput(f"the timeout must be above 0 seconds, not {timeout}.")
    console = Console(quiet)
    for notice in grid.base.notices:
        console.notice(notice)
    files.make_folder(path)
    with files.locked(path):
        done = _open(grid, path, origin)
        if done:
            console.notice(f"{path} already has {len(done):,} of the {grid.size:,} runs.")
        try:
            if len(done) < grid.size:
                _run_missing(grid, done, path / _JOURNAL, where, timeout, console)
        except (RunFailed, KeyboardInterrupt) as error:
            error.add_note(
                f"To go on, repeat the command, or: hetsync resume {shlex.quote(str(path))}"
            )
            raise
        rows = [grid.keys(index) | done[index] for index in range(grid.size)]
        files.write_csv(path / "results.csv", [list(rows[0]), *(row.values() for row in rows)])
        result = Sweep(path, grid.vary, grid.seeds, rows)
        write_figures(result)
    if failures := [row for row in rows if row["verdict"] == FAILED]:
        raise RunFailed(
            f"{len(failures)} of the {len(rows)} runs in {path / 'results.csv'} failed; the same "
            f"command tries them again. The first: {failures[0]['note']}"
        )
    return result


def _open(grid: Grid, path: Path, origin: dict[str, Any] | None) -> dict[int, Row]:
    """Begin the sweep's folder, or read the runs that it already has."""
    if not any(path.iterdir()):
        manifest = {"identity": grid.identity, "vary": grid.vary, "seeds": grid.seeds}
        entry = stored_protocol.keep(protocol_code.identify(grid.protocol), path)
        files.write_json(path / _MANIFEST, manifest | {"origin": origin, "protocol": entry})
        with files.writing(path):
            grid.base.save(path)
    elif not is_sweep(path) or files.read_json(path / _MANIFEST).get("identity") != grid.identity:
        raise BadInput(
            f"{path} holds something other than this sweep, or the scenario has changed since. "
            "Give another --out."
        )
    done = {}
    journal = path / _JOURNAL
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        with suppress(ValueError, KeyError, TypeError):  # A line cut short by a crash: run again.
            entry = json.loads(line)
            if entry["verdict"] != FAILED:
                done[entry["index"]] = {column: entry[column] for column in COLUMNS}
    return done


def _run_missing(
    grid: Grid,
    done: dict[int, Row],
    journal: Path,
    where: BackendOptions,
    timeout: float,
    console: Console,
) -> None:
    points = grid.scenarios([index for index in range(grid.size) if index not in done])
    with ExitStack() as stack:
        results = run_here(points, grid.protocol)
        if where.backend == "ray":
            venue = Backend(where, grid.protocol, stack)
            slots = sum(node.cpus for node in venue.nodes)
            venue.start_ray(slots)
            results = run_on_ray(points, grid.protocol, slots, timeout)
        stack.enter_context(closing(results))
        progress = stack.enter_context(console.progress(grid.size, "run"))
        for index, row in results:
            with files.writing(journal), journal.open("a") as file:
                file.write("\n" + json.dumps({"index": index} | row))
            done[index] = row
            progress(len(done))
