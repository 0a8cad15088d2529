"""Studies as the command line starts them: from a scenario file, so that `resume` can go on."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from hetsync.console import Console
from hetsync.runs.backend import BackendOptions
from hetsync.runs.start import announce
from hetsync.scenario import load
from hetsync.store import files, stored_code
from hetsync.studies import folder
from hetsync.studies.candidates import candidates
from hetsync.studies.comparison_result import Comparison
from hetsync.studies.execution import Result, Settings, carry_out
from hetsync.studies.grid import Grid, comparison_grid, sweep_grid
from hetsync.studies.sweep_result import Sweep
from hetsync.usercode.plant_code import choose_plant
from hetsync.usercode.protocol_code import ROLE, ProtocolCode, choose
from protocols.errors import BadInput
from protocols.interface import Protocol
from protocols.registry import BUILT_IN, built_in_name


def sweep_file(
    origin: dict[str, Any],
    vary: dict[str, Any],
    seeds: int,
    protocol: str | None,
    out: str | None,
    settings: Settings,
    plant: str | None = None,
) -> Sweep:
    """`origin` has the scenario's `file`, and the `changes` to it."""
    base, console = load(origin["file"], origin["changes"]), Console(quiet=False)
    announce(base, protocol, console)
    code = None if protocol is None else choose(protocol, base)
    origin = origin | {"built_in": [built_in_name(code.cls) if code else None]}
    grid = sweep_grid(base, vary, seeds, code, choose_plant(plant))
    return _begin(Sweep, grid, origin, out, settings, console)


def compare_file(
    origin: dict[str, Any],
    protocols: list[str],
    seeds: int,
    out: str | None,
    settings: Settings,
    plant: str | None = None,
) -> Comparison:
    base, console = load(origin["file"], origin["changes"]), Console(quiet=False)
    console.announce(base)
    chosen = candidates(protocols, lambda _, name: choose(name, base))
    grid = comparison_grid(base, chosen, seeds, choose_plant(plant))
    built_in = [built_in_name(code.cls) for code in grid.codes]
    origin = origin | {"built_in": built_in, "protocols": protocols}
    return _begin(Comparison, grid, origin, out, settings, console)


def _begin(
    kind: type[Result],
    grid: Grid,
    origin: dict[str, Any],
    out: str | None,
    settings: Settings,
    console: Console,
) -> Result:
    origin = origin | {"file": str(Path(origin["file"]).absolute()), "timeout": settings.timeout}
    path = Path(out) if out else folder.default_path(grid)
    return carry_out(kind, grid, path, replace(settings, origin=origin), console)


def resume_study(
    path: Path,
    *,
    backend: str | None,
    address: str | None,
    protocol: str | None,
    same_protocol: bool,
    report: bool,
    plant: str | None = None,
) -> Sweep | Comparison:
    """Finish a study where it ran before, unless `backend` or `address` says otherwise."""
    manifest, console = folder.read_manifest(path), Console(quiet=False)
    origin, is_sweep = manifest["origin"], manifest["kind"] == "sweep"
    if origin is None:
        call = "hetsync.sweep" if is_sweep else "hetsync.compare"
        raise BadInput(f"{path} was started from Python. Call {call} again to finish it.")
    if protocol is not None and not is_sweep:
        raise BadInput(f"{path} is a comparison. To name its protocols, repeat its command.")
    with files.reading(path / folder.MANIFEST):
        settings = Settings(
            where=BackendOptions(**manifest["where"]).overridden(backend, address),
            timeout=origin["timeout"],
            same_protocol=same_protocol,
            report=report,
            origin=origin,
        )
        base, seeds = load(origin["file"], origin["changes"]), manifest["seeds"]
        console.announce(base)
        records = folder.protocol_records(path)

        def recall(k: int, _: object = None) -> ProtocolCode:
            """A manifest's texts never name code: a user's protocol comes by its record alone."""
            record, copies = records[k]
            if record is None:
                return choose(BUILT_IN[origin["built_in"][k]], base)
            return stored_code.recall(ROLE, Protocol, record, path, copies)

        plant_code = stored_code.recall_plant(plant, folder.plant_record(path), path)
        if is_sweep:
            code = None
            if protocol is not None:
                code = choose(protocol, base)
            elif records[0][0] or origin["built_in"][0]:  # Otherwise the scenario names it.
                code = recall(0)
            grid = sweep_grid(base, manifest["vary"], seeds, code, plant_code)
        else:
            grid = comparison_grid(base, candidates(origin["protocols"], recall), seeds, plant_code)
    if is_sweep:
        return carry_out(Sweep, grid, path, settings, console)
    return carry_out(Comparison, grid, path, settings, console)
