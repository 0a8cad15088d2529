"""`design`, `run` and `resume`: the public verbs."""

import os
import shlex
import shutil
import tempfile
import time
import weakref
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

import numpy as np

import coordinator.design
from coordinator.design import Design
from coordinator.runtime.capacity import check_room, this_machine
from hetsync import __version__
from hetsync.console import Console
from hetsync.runs import protocol_code
from hetsync.runs.backend import BackendOptions
from hetsync.runs.execution import Execution
from hetsync.runs.folder.files import locked, make_folder, reading
from hetsync.runs.folder.layout import RunFolder
from hetsync.runs.planning import first_plan
from hetsync.runs.protocol_code import Choice
from hetsync.runs.result import Run
from hetsync.scenario import Scenario, load
from protocols.errors import BadInput, RunFailed

PathLike = str | os.PathLike[str]


def as_scenario(scenario: Scenario | PathLike) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)


def design(scenario: Scenario | PathLike) -> Design:
    """Compute c, η, P and the rate bound, and verify them.

    Raises:
        NoDesign: an assumption fails.
        SolverFailed: a design may exist, but none was found that verifies.
        BadInput: a given c, η or P fails its check.
    """
    scenario = as_scenario(scenario)
    return coordinator.design.design(
        *(scenario.adjacency, scenario.S, scenario.B, scenario.design),
        source=scenario.source,
        tolerance=scenario.run.tolerance,
        ticks=scenario.run.ticks,
        initial_error=float(np.hypot.reduce(scenario.xi - scenario.xi.mean(0), 1, initial=0).max()),
    )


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
    overwrite: bool = False,
    report: bool = True,
    quiet: bool = False,
) -> Run:
    """Design the controller, and run the agents.

    Args:
        out: the run folder. If left out, a temporary one that lasts as long as the result.
        backend: "ray", or "local" for the same cores in this process.
        actors: how many blocks to split the agents into. By default one for each, if that fits.
        address: a Ray cluster to use. By default the Ray that this process is on, or a new one.
        transport: "zmq", "ray" or "auto".
        ticks, seed: in place of the scenario's.
        protocol: a `Protocol` subclass, or its name as "module:Class" or "file.py:Class".
        overwrite: replace a run that is already in `out`.
        report: draw the figures and report.html into `out`.
        quiet: print no notice and no progress bar.
    """
    began = time.perf_counter()
    scenario = as_scenario(scenario)
    changes = {"run.ticks": ticks, "run.seed": seed}
    if changes := {key: value for key, value in changes.items() if value is not None}:
        scenario = scenario.replace(changes)
    where = BackendOptions(backend=backend, actors=actors, address=address, transport=transport)
    _check_actors(scenario, where)
    law, console = protocol_code.resolve(protocol), Console(quiet)
    for notice in scenario.notices:
        console.notice(notice)
    report = report and out is not None
    with _claimed(out, overwrite) as folder, ThreadPoolExecutor(1) as artist, ExitStack() as stack:
        controller = design(scenario)
        for notice in controller.notices:
            console.notice(notice)
        plan = first_plan(scenario, controller, law)
        execution = Execution(folder, scenario, controller, law, where, console, stack)
        layout = execution.lay_out(plan)
        # Nothing can refuse the run any more, so only now is an earlier one replaced.
        manifest = {"hetsync": __version__, "where": asdict(where), "recoveries": []}
        folder.begin(scenario, controller, layout, manifest, law)
        # Matplotlib loads while Ray starts, and draws while it stops.
        if report and where.backend == "ray":
            artist.submit(import_module, "hetsync.figures.page")
        with _resumable(folder) if out is not None else nullcontext():
            execution.carry_out(layout, began)
        result = Run(folder, (scenario, controller, law))
        drawing = artist.submit(result.report) if report else None
    if drawing is not None:
        drawing.result()
    if out is None:
        weakref.finalize(result, shutil.rmtree, folder.path, ignore_errors=True)
    return result


def resume(
    path: PathLike,
    *,
    backend: str | None = None,
    address: str | None = None,
    transport: str | None = None,
    protocol: Choice = None,
    report: bool = True,
    quiet: bool = False,
) -> Run:
    """Finish a run from its last good checkpoint, with the results it would have had anyway.

    It goes on where it ran before, unless `backend`, `address` or `transport` say otherwise;
    the address "local" means a new embedded Ray. A finished run is simply returned.
    """
    began = time.perf_counter()
    folder, console = RunFolder(Path(path)), Console(quiet)
    manifest = folder.read_manifest()
    with locked(folder.path), ExitStack() as stack:
        if folder.summary.exists():
            console.notice(f"{folder.path} is already finished.")
        else:
            given = {"backend": backend, "address": address, "transport": transport}
            with reading(folder.manifest):
                stored = manifest["where"] | ({"address": None} if backend == "local" else {})
                where = BackendOptions(
                    **stored | {key: value for key, value in given.items() if value}
                )
                law = protocol_code.recall(manifest["protocol"], folder.path, protocol)
            scenario = folder.read_scenario()
            controller = folder.read_design(scenario)
            with _resumable(folder):
                execution = Execution(folder, scenario, controller, law, where, console, stack)
                execution.carry_out(folder.read_layout(), began)
    result = Run(folder)
    if report and not folder.report.exists():
        result.report()
    return result


def _check_actors(scenario: Scenario, where: BackendOptions) -> None:
    """Refuse at once what needs no design to be refused."""
    if where.actors is None:
        return
    if where.actors > scenario.agents:
        raise BadInput(
            f"{scenario.source} has {scenario.agents} agents, too few for {where.actors} actors. "
            f"Give --actors at most {scenario.agents}."
        )
    if where.backend == "ray" and not where.is_cluster:
        check_room([this_machine()], where.actors + 1)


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
def _resumable(folder: RunFolder) -> Iterator[None]:
    try:
        yield
    except (RunFailed, KeyboardInterrupt) as error:
        error.add_note(f"To go on: hetsync resume {shlex.quote(str(folder.path))}")
        raise
