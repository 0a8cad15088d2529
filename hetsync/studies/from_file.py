"""Studies as the command line starts them: from a scenario file, so that `resume` can go on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from hetsync.console import Console
from hetsync.runs.backend import BackendOptions
from hetsync.runs.start import announce
from hetsync.scenario import load
from hetsync.store import files, stored_protocol
from hetsync.studies import folder
from hetsync.studies.candidates import Named, candidates
from hetsync.studies.comparison_result import Comparison
from hetsync.studies.execution import Settings, carry_out
from hetsync.studies.grid import Grid, comparison_grid, sweep_grid
from hetsync.studies.sweep_result import Sweep
from hetsync.usercode import protocol_code
from protocols.errors import BadInput
from protocols.registry import BUILT_IN, built_in_name


def sweep_file(
    file: Path,
    changes: dict[str, object],
    vary: dict[str, Any],
    seeds: int,
    protocol: str | None,
    out: Path | None,
    settings: Settings,
) -> Sweep:
    base, console = load(file, changes), Console(quiet=False)
    announce(base, protocol, console)
    grid = sweep_grid(base, vary, seeds, protocol)
    settings = replace(settings, origin=_origin(file, changes, grid, protocol is None, settings))
    return carry_out(Sweep, grid, out or folder.default_path(grid), settings, console)


def compare_file(
    file: Path,
    changes: dict[str, object],
    protocols: list[str],
    seeds: int,
    out: Path | None,
    settings: Settings,
) -> Comparison:
    base, console = load(file, changes), Console(quiet=False)
    console.announce(base)
    chosen = candidates(protocols, lambda _, named: protocol_code.resolve(named, base))
    grid = comparison_grid(base, chosen, seeds)
    origin = _origin(file, changes, grid, False, settings) | {"protocols": protocols}
    settings = replace(settings, origin=origin)
    return carry_out(Comparison, grid, out or folder.default_path(grid), settings, console)


def resume_study(
    path: Path,
    backend: str | None,
    address: str | None,
    protocol: str | None,
    same_protocol: bool,
    report: bool,
) -> Sweep | Comparison:
    """Finish a study where it ran before, unless `backend` or `address` says otherwise."""
    manifest, console = files.read_json(path / folder.MANIFEST), Console(quiet=False)
    with files.reading(path / folder.MANIFEST):
        origin, is_sweep = manifest["origin"], manifest.get("kind", "sweep") == "sweep"
        if origin is None:
            call = "hetsync.sweep" if is_sweep else "hetsync.compare"
            raise BadInput(f"{path} was started from Python. Call {call} again to finish it.")
        where = BackendOptions(**manifest.get("where", {}))
        if backend or address:
            kept = None if backend == "local" else where.address
            where = BackendOptions(backend=backend or "ray", address=address or kept)
        settings = Settings(
            where=where,
            timeout=origin["timeout"],
            same_protocol=same_protocol,
            report=report,
            origin=origin,
        )
        base, seeds = load(origin["file"], origin["changes"]), manifest["seeds"]
        console.announce(base)
        entries = folder.protocol_entries(path, manifest)
        built_in = [BUILT_IN.get(name) for name in origin.get("built_in", [None])]

        def recall(k: int, named: Named | None = None) -> Any:
            """A manifest's texts never name code: a user's protocol comes by its entry alone."""
            entry, copy = entries[k]
            if entry is None:
                return protocol or built_in[k]
            return stored_protocol.recall(entry, path, protocol, base, copy)

        if is_sweep:
            grid = sweep_grid(base, manifest["vary"], seeds, recall(0))
        elif protocol is not None:
            raise BadInput(f"{path} is a comparison. To name its protocols, repeat its command.")
        else:
            grid = comparison_grid(base, candidates(origin["protocols"], recall), seeds)
    if is_sweep:
        return carry_out(Sweep, grid, path, settings, console)
    return carry_out(Comparison, grid, path, settings, console)


def _origin(
    file: Path, changes: dict[str, object], grid: Grid, by_scenario: bool, settings: Settings
) -> dict[str, Any]:
    """`by_scenario` says that each point's scenario names its protocol."""
    names = [None if by_scenario else built_in_name(code.protocol) for code in grid.codes]
    origin = {"file": str(file.absolute()), "changes": changes, "timeout": settings.timeout}
    return origin | {"built_in": names}
