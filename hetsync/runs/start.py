"""`design`, `run` and `resume`. `run` tells a run from top to bottom; start reading there."""

import os
import shlex
import shutil
import tempfile
import time
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, replace
from importlib import import_module
from pathlib import Path
from typing import Any

from coordinator.design import Design
from coordinator.runtime.capacity import check_room, this_machine
from hetsync import __version__
from hetsync.console import Console
from hetsync.planning.job import job_for
from hetsync.planning.network_check import NetworkCheck
from hetsync.planning.plan import first_plan, recorded_agents
from hetsync.planning.setup import Setup, prepare
from hetsync.results.replay import replay
from hetsync.results.run import Run
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.runs.live import check_live, go_live
from hetsync.runs.live_summary import with_live_results
from hetsync.runs.placement import place
from hetsync.runs.summary import summarise
from hetsync.runs.ticking import Attempt, run_to_end
from hetsync.scenario import Scenario, load
from hetsync.scenario.origins import file_of
from hetsync.store import stored_code
from hetsync.store.files import locked, make_folder, read_json, reading, write_json
from hetsync.store.migration.code_records import current_record
from hetsync.store.recorder import FolderStorage
from hetsync.store.run_folder import RunFolder
from hetsync.usercode.classes import Code
from hetsync.usercode.plant_code import PLANT, PlantChoice, choose_plant
from hetsync.usercode.protocol_code import ROLE, Choice, choose, with_protocol_name
from protocols.errors import BadInput, RunFailed
from protocols.registry import DEFAULT

PathLike = str | os.PathLike[str]

_FIRST_TICKS = 20
"""So many are replayed before a resume, since the last ones may be all rounding noise."""


def as_scenario(scenario: Scenario | PathLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)


def announce(scenario: Scenario, protocol: Choice, console: Console) -> None:
    """Say what the user should know of the scenario before anything is done with it."""
    console.announce(scenario)
    file = file_of(scenario)
    if protocol is not None or file is None or file.name != "scenario.toml":
        return
    for manifest in (file.with_name("run.json"), file.with_name("sweep.json")):
        with suppress(BadInput, KeyError, TypeError):
            if record := current_record(read_json(manifest)[ROLE], file.parent):
                name, offer = record["class"], stored_code.offer_copy(ROLE, record, file.parent)
                console.notice(
                    f"{file.parent} was run with the protocol {name}, but a scenario names no "
                    f"code, so this uses {scenario.protocol.name or DEFAULT}. Name {name} with "
                    f"--protocol.{offer}"
                )


def prepared(
    scenario: Scenario, protocol: Choice, plant: PlantChoice, console: Console | None = None
) -> Setup:
    code, plant_code = choose(protocol, scenario), choose_plant(plant)
    plant_class = None if plant_code is None else plant_code.cls
    return prepare(scenario, code.cls, plant=plant_class, console=console)


def design(
    scenario: Scenario | PathLike, *, protocol: Choice = None, plant: PlantChoice = None
) -> Design | NetworkCheck:
    """Compute the paper's controller (c, η, P and the rate bound), and verify it.

    Args:
        scenario: a `Scenario`, or the path of its file.
        protocol: as for `run`. By default the scenario's.
        plant: as for `run`.

    Returns:
        The `Design`; or, for a protocol that needs none, the result of its own checks.

    Raises:
        NoDesign: an assumption fails.
        SolverFailed: a design may exist, but none was found that verifies.
        BadInput: a given c, η or P fails its check.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> round(hetsync.design(ring).eigenratio, 4)
        0.3333
    """
    return prepared(as_scenario(scenario), protocol, plant, Console(quiet=False)).explained


def run(
    scenario: Scenario | PathLike,
    out: PathLike | None = None,
    *,
    backend: str = "ray",
    actors: int | None = None,
    address: str | None = None,
    transport: str = "auto",
    ticks: int | None = None,
    seed: int | None = None,
    protocol: Choice = None,
    plant: PlantChoice = None,
    period: float | None = None,
    overwrite: bool = False,
    report: bool = True,
    quiet: bool = False,
) -> Run:
    """Design the controller, and run the agents.

    Args:
        scenario: a `Scenario`, or the path of its file.
        out: the run folder. If left out, a temporary one that lasts as long as the result.
        backend: "ray", or "local" for the same computation in this process.
        actors: how many blocks to split the agents into. By default one for each, if that fits.
        address: a Ray cluster to use. By default the Ray that this process is on, or a new one.
        transport: how actors talk: "zmq", "ray" or "auto".
        ticks: in place of the scenario's `run.ticks`.
        seed: in place of the scenario's `run.seed`.
        protocol: a `Protocol` subclass, a built-in name such as "elected", or a class's name as
            "module:Class" or "file.py:Class". By default the scenario's `protocol.name`.
        plant: a `Plant` subclass, or its name in one of those forms. By default plants are linear.
        period: if given, the run is live: each tick takes this many seconds, and the agents step
            with whatever has come over UDP by then. docs/live.md describes it.
        overwrite: replace a run that is already in `out`. No file that the new run reads is lost.
        report: draw the figures and report.html into `out`.
        quiet: print no notice and no progress bar.

    Returns:
        The finished run, whatever its verdict.

    Raises:
        BadInput: the scenario or an argument is wrong, or the run cannot fit in memory.
        NoDesign: the protocol cannot work on these agents and this graph.
        RunFailed: the run stopped early. If it has a folder, `resume` goes on with it. That
            of a live run is finished, with the ticks so far.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> hetsync.run(ring, backend="local", ticks=50).verdict
        'synchronized'
    """
    began, console = time.perf_counter(), Console(quiet)
    scenario = as_scenario(scenario)
    changes = {"run.ticks": ticks, "run.seed": seed}
    if changes := {key: value for key, value in changes.items() if value is not None}:
        scenario = scenario.replace(changes)
    options = BackendOptions(backend=backend, actors=actors, address=address, transport=transport)
    if period is not None:
        check_live(period, scenario, options, None if out is None else Path(out))
    _check_actors(scenario, options)
    code, plant_code = choose(protocol, scenario), choose_plant(plant)
    codes: list[Code[Any]] = [code] if plant_code is None else [code, plant_code]
    announce(scenario, protocol, console)
    report = report and out is not None
    with _claimed(out, overwrite) as folder, ThreadPoolExecutor(1) as drawer, ExitStack() as stack:
        # 1. Design: check the protocol against the scenario, and compute its gains.
        plant_class = None if plant_code is None else plant_code.cls
        named = with_protocol_name(scenario, code.cls)
        setup = prepare(named, code.cls, plant=plant_class, console=console)
        for notice in setup.notices:
            console.notice(notice)
        live = None
        if period is not None:  # The steps below then replay its log, in this process.
            draft = RunFolder(Path(stack.enter_context(tempfile.TemporaryDirectory())))
            with ExitStack() as ray:
                processes = Backend(options, setup.classes, ray)
                live = go_live(setup, float(period), processes, draft, console)
            setup, options = live.replay, BackendOptions(backend="local")
        # 2. Plan: choose the number format, and what to record.
        plan = first_plan(setup)
        # 3. Place: split the agents among the processes.
        processes = Backend(options, setup.classes, stack)
        job = place(setup, plan, recorded_agents(scenario), processes, console)
        # Nothing can refuse the run any more, so only now is an earlier one replaced.
        manifest = {"hetsync": __version__, "where": asdict(options), "recoveries": []}
        if live is not None:
            manifest["live"] = live.record
        if kept := folder.begin(setup, codes, job, manifest, () if live is None else live.files):
            console.notice(f"the scenario that this run was read from is kept in {kept}.")
        if live is not None:  # The result's scenario must not name the draft, which will go.
            setup = replace(setup, scenario=folder.read_scenario())
        if report and not processes.is_local:  # Matplotlib loads while Ray starts.
            drawer.submit(import_module, "hetsync.figures.page")
        with _resumable(folder if out is not None else None):
            # 4. Tick: run to the end, through any recoveries.
            storage = FolderStorage(folder, console.notice, durable=out is not None)
            attempt = run_to_end(setup, job, storage, processes, console)
            # 5. Write: the summary, and then the report, which is drawn while Ray stops.
            _write_summary(folder, setup, attempt, options, began, console)
        result = Run(folder, setup)
        drawing = drawer.submit(result.report) if report else None
    if drawing is not None:
        drawing.result()
    if live is not None and live.stopped_by is not None:
        _raise_for_early_end(live.stopped_by, result, is_kept=out is not None)
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder.path, ignore_errors=True)
    return result


def _raise_for_early_end(error: BaseException, result: Run, is_kept: bool) -> None:
    if is_kept:
        error.add_note(f"The live run up to tick {result.ticks:,} is in {result.path}.")
    else:
        shutil.rmtree(result.path, ignore_errors=True)
    raise error


def resume(
    path: PathLike,
    *,
    backend: str | None = None,
    address: str | None = None,
    transport: str | None = None,
    protocol: Choice = None,
    plant: PlantChoice = None,
    same_protocol: bool = False,
    report: bool = True,
    quiet: bool = False,
) -> Run:
    """Finish a run from its last good checkpoint, with the results it would have had anyway.

    Args:
        path: the run's folder. A run that is already finished is simply returned.
        backend: as for `run`. By default the run goes on where it ran before.
        address: likewise. "local" means a new Ray on this machine.
        transport: likewise.
        protocol: the run's protocol, if it cannot be loaded again from its own files.
        plant: likewise, its `Plant` class.
        same_protocol: vouch that those classes compute what they did. Without this, one whose
            source has changed is refused, as is one that no longer gives the stored errors.
        report: draw the figures and report.html, if they are not there yet.
        quiet: print no notice and no progress bar.

    Returns:
        The finished run.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> first = hetsync.run(ring, backend="local")
        >>> hetsync.resume(first.path, report=False, quiet=True).verdict
        'synchronized'
    """
    began = time.perf_counter()
    folder, console = RunFolder(Path(path)), Console(quiet)
    manifest = folder.read_manifest()
    with locked(folder.path), ExitStack() as stack:
        if folder.summary.exists():
            console.notice(f"{folder.path} is already finished.")
        else:
            with reading(folder.manifest):
                stored = BackendOptions(**manifest["where"])
            options = stored.overridden(backend, address, transport)
            setup = folder.read_setup(protocol, same_protocol, plant)
            if same_protocol:
                console.notice(f"{setup.name} is taken to be unchanged, on your word.")
            else:
                _check_by_replay(folder, setup)
            with _resumable(folder):
                processes = Backend(options, setup.classes, stack)
                job = job_for(setup, *folder.read_plan(), processes.is_local)
                attempt = run_to_end(
                    setup, job, FolderStorage(folder, console.notice), processes, console
                )
                _write_summary(folder, setup, attempt, options, began, console)
    result = Run(folder)
    if report and not folder.report.exists():
        result.report()
    return result


def _check_by_replay(folder: RunFolder, setup: Setup) -> None:
    """Refuse a user's classes that no longer give the stored errors, as their data has changed.

    This replays the first ticks, and those between the last two checkpoints.
    """
    role, record = ROLE, folder.read_protocol_record()
    if setup.plant is not None:
        role = PLANT if record is None else f"{ROLE} or {PLANT}"
        record = folder.read_manifest()[PLANT]
    checkpoints = folder.checkpoints().newest_first(setup.scenario.run.ticks)
    newest = next((good.tick for _, good in checkpoints if good), 0) if record else 0
    if newest == 0:
        return
    try:
        for first, last in ((0, min(_FIRST_TICKS, newest - 1)), (newest - 1, newest - 1)):
            with reading(folder.errors):
                for _ in replay(folder, setup, first, last):
                    pass
    except RunFailed as error:
        copied = record if role in (ROLE, PLANT) else None
        raise stored_code.CodeChanged(role, copied, folder.path, str(error).rstrip(".")) from error


def _write_summary(
    folder: RunFolder,
    setup: Setup,
    attempt: Attempt,
    options: BackendOptions,
    began: float,
    console: Console,
) -> None:
    manifest = folder.read_manifest()
    recoveries = manifest["recoveries"]
    summary = summarise(setup, attempt, options.backend, began, recoveries, console.notices)
    if "live" in manifest:
        summary = with_live_results(summary, manifest["live"], folder)
    write_json(folder.summary, summary)


def _check_actors(scenario: Scenario, options: BackendOptions) -> None:
    """Refuse at once what needs no design to be refused."""
    if options.actors is None:
        return
    if options.actors > scenario.agents:
        raise BadInput(
            f"{scenario.source} has {scenario.agents} agents, too few for {options.actors} actors. "
            f"Give --actors at most {scenario.agents}."
        )
    if options.backend == "ray" and not options.is_cluster:
        check_room([this_machine()], options.actors + 1)


@contextmanager
def _claimed(out: PathLike | None, overwrite: bool) -> Iterator[RunFolder]:
    """The run's folder, locked. If the run is refused, a folder made for it goes again."""
    path = Path(tempfile.mkdtemp(prefix="hetsync-run-") if out is None else out)
    is_new = not path.exists()
    make_folder(path)
    with locked(path):
        folder = RunFolder(path)
        folder.claim(overwrite)
        try:
            yield folder
        except BaseException:
            if out is None or (is_new and not folder.manifest.exists()):
                shutil.rmtree(path, ignore_errors=True)
            raise


@contextmanager
def _resumable(folder: RunFolder | None) -> Iterator[None]:
    """If the run stops early, say how to go on with its folder."""
    try:
        yield
    except (RunFailed, KeyboardInterrupt) as error:
        if folder is not None:
            error.add_note(f"To go on: hetsync resume {shlex.quote(str(folder.path))}")
        raise
