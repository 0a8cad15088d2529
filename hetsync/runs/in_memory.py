"""A run that writes no folder and records no states, as sweeps and comparisons need it."""

import time
from contextlib import ExitStack, nullcontext
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np

from coordinator.runtime.job import Job
from coordinator.runtime.supervisor import Recovery
from hetsync.console import Console
from hetsync.planning.plan import first_plan
from hetsync.planning.setup import Setup
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.runs.placement import place
from hetsync.runs.summary import summarise
from hetsync.runs.ticking import run_to_end
from protocols.arrays import Floats, Ints
from protocols.messages import Records, Snapshot


@dataclass(frozen=True)
class Simulation:
    """A run's summary, and its curves by tick."""

    summary: dict[str, Any]
    error: Floats
    floor: Floats
    sent: Ints
    """How many messages had been sent as each tick began."""


def simulate(setup: Setup) -> Simulation:
    """Run in this process. The results are those of `hetsync.run` on any backend."""
    began, console, memory = time.perf_counter(), Console(quiet=True), _Memory()
    backend = Backend(BackendOptions(backend="local"), setup.classes, ExitStack())
    setup = replace(setup, is_in_study=True)
    job = place(setup, first_plan(setup), np.empty(0, np.int64), backend, console)
    attempt = run_to_end(setup, job, memory, backend, console)
    curves = [(r.errors[:, 0], r.floor, r.tallies[:, 0]) for r in memory.records]
    summary = summarise(setup, attempt, "local", began, memory.recoveries, console.notices)
    return Simulation(summary, *map(np.concatenate, zip(*curves, strict=True)))


class _Memory:
    """A storage, and its own store. With no checkpoints, a planned kill goes back to tick 0."""

    def __init__(self) -> None:
        self.records: list[Records] = []
        self.recoveries: list[dict[str, Any]] = []

    def store(self, job: Job) -> nullcontext[Self]:
        return nullcontext(self)

    def start_again(self, job: Job) -> None:
        self.recoveries.clear()

    def note_recovery(self, recovery: Recovery) -> None:
        self.recoveries.append(asdict(recovery))

    def rewind(self) -> tuple[int, dict[int, bytes]]:
        self.records.clear()
        return 0, {}

    def append(self, records: Records) -> None:
        self.records.append(records)

    def add_snapshot(self, snapshot: Snapshot) -> None:
        pass
