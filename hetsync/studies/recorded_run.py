"""A study's run with its states recorded, for measures to read."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hetsync.console import Console
from hetsync.planning.plan import first_plan, recorded_agents
from hetsync.planning.setup import Setup
from hetsync.results.run import Run
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.runs.in_memory import Simulation
from hetsync.runs.placement import place
from hetsync.runs.summary import summarise
from hetsync.runs.ticking import run_to_end
from hetsync.store.files import write_json
from hetsync.store.recorder import FolderStorage
from hetsync.store.run_folder import RunFolder
from hetsync.usercode.classes import Code
from hetsync.usercode.protocol_code import ROLE


@contextmanager
def recorded_run(setup: Setup) -> Iterator[tuple[Simulation, Run]]:
    """What `simulate` gives, and the `Run`. Its folder lasts until the context is left."""
    began, console = time.perf_counter(), Console(quiet=True)
    backend = Backend(BackendOptions(backend="local"), setup.classes, ExitStack())
    setup = replace(setup, is_in_study=True)
    job = place(setup, first_plan(setup), recorded_agents(setup.scenario), backend, console)
    with tempfile.TemporaryDirectory(prefix="hetsync-run-", ignore_cleanup_errors=True) as path:
        folder = RunFolder(Path(path))
        folder.begin(setup, [Code(ROLE, setup.protocol)], job, {"recoveries": []})
        storage = FolderStorage(folder, console.notice, durable=False)
        attempt = run_to_end(setup, job, storage, backend, console)
        recoveries = folder.read_manifest()["recoveries"]
        summary = summarise(setup, attempt, "local", began, recoveries, console.notices)
        write_json(folder.summary, summary)
        run = Run(folder, setup)
        sent = np.loadtxt(folder.messages, np.int64, delimiter=",", skiprows=1, usecols=1, ndmin=1)
        # These are copies, which no measure can change.
        yield Simulation(summary, np.array(run.error), np.array(run.floor), sent), run
