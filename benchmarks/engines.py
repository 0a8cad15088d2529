"""What each fast path gains: it is switched off, on the work that it is for.

    python benchmarks/engines.py [PART OF A NAME ...]

A fast path stays only if it saves a fifth of the time. That is the processor's time for the ticks
alone, in one thread. For the threads it is the clock's, so that row needs an idle machine. Runs
with and without the path alternate, and must give the same errors.
"""

import inspect
import sys
import time
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import lru_cache, partial
from statistics import median
from types import FunctionType
from typing import NamedTuple
from unittest.mock import patch

import numba
from common import machine
from studies import Clipped, lossy

import hetsync
from agents.engines.arithmetic import Arithmetic
from agents.engines.kernels import law_kernels
from agents.engines.kernels.arithmetic import CompiledArithmetic
from coordinator.partition import partition
from coordinator.runtime.job import Job, Start
from coordinator.runtime.local_fleet import LocalFleet
from hetsync.planning.job import job_for
from hetsync.planning.plan import first_plan, recorded_agents
from hetsync.planning.setup import prepare
from protocols.arrays import ordered_sum
from protocols.messages import Records
from protocols.registry import name_of

PAIRS = 9


class Work(NamedTuple):
    """p = 3, by default on a random regular graph."""

    agents: int
    ticks: int
    loss: float = 0
    burst: int | None = None
    graph: str | None = None
    protocol: type[hetsync.Protocol] = hetsync.HuLiang
    engine: str = "compiled"
    kernels: bool = True
    blocks: int = 1
    threads: int = 1

    def __str__(self):
        notes = {
            f"{self.agents:,} agents": True,
            f"{self.graph} graph": self.graph is not None,
            f"{self.loss:.0%} loss": self.loss > 0,
            f"bursts of {self.burst}": self.burst is not None,
            f"`{name_of(self.protocol)}`": self.protocol is not hetsync.HuLiang,
            "no kernels": self.engine == "array" and not self.kernels,
            f"{self.blocks} blocks": self.blocks > 1,
        }
        return ", ".join(note for note, applies in notes.items() if applies)


@lru_cache(1)
def job_of(work: Work) -> Job:
    changes = {"run.precision": "float64"}
    if not work.loss:
        changes["faults"] = []
    if work.burst:
        changes["faults.0.burst"] = work.burst
    if work.graph:
        changes["graph"] = {"kind": work.graph, "n": work.agents}
    scenario = lossy(work.agents, work.ticks, work.loss).replace(changes)
    setup = prepare(scenario, work.protocol)
    owner = partition(setup.system.adjacency, work.blocks)
    with patch("hetsync.planning.job.choose_engine", return_value=(work.engine, work.kernels)):
        return job_for(setup, first_plan(setup), owner, recorded_agents(scenario), local=True)


def timed(work: Work, switch=nullcontext) -> tuple[float, list[float]]:
    """The seconds of the ticks, and the errors."""
    job, errors = job_of(work), []
    clock = time.process_time if work.threads == 1 else time.perf_counter
    with switch():
        fleet = LocalFleet(job, work.threads)
        fleet.start(Start(0, {}))
        began = clock()
        while len(errors) <= work.ticks:
            for message in fleet.collect():
                if isinstance(message, Records):
                    errors += message.errors[:, 0].tolist()
        return clock() - began, errors


def set_to(name, value):
    return partial(patch, name, value)


def on_the_array_engine():
    orders = Job.orders
    return patch.object(
        Job, "orders", lambda job, *rest: orders(replace(job, engine="array"), *rest)
    )


def in_numpy(method):
    methods = {method: getattr(Arithmetic, method), "compile": lambda *_: None}
    return partial(patch.multiple, CompiledArithmetic, **methods)


def recompiled(kernel, **names):
    """A kernel with some of its global names replaced. It stays out of the cache on disk."""
    source = kernel.py_func
    function = FunctionType(source.__code__, source.__globals__ | names)
    return numba.njit(nogil=True, error_model="numpy")(function)


def without_prefetching():
    nothing = numba.njit(inline="always")(lambda matrix, row, shape: None)
    step = recompiled(law_kernels.step, relay=recompiled(law_kernels.relay, prefetch=nothing))
    return partial(patch.object, law_kernels, "step", step)


@contextmanager
def sum_without(condition):
    """`ordered_sum` with one condition false. Its code is swapped, since many modules import it."""
    text, scope = inspect.getsource(ordered_sum), dict(ordered_sum.__globals__)
    assert condition in text
    exec(text.replace(condition, "False"), scope)
    own, ordered_sum.__code__ = ordered_sum.__code__, scope["ordered_sum"].__code__
    try:
        yield
    finally:
        ordered_sum.__code__ = own


NEVER = 1 << 60
KERNELS = "agents.engines.kernels"
NUMPY = {"engine": "array", "kernels": False}
LARGE = Work(100_000, 15)
PATHS = {  # The work that each is for, and how to switch it off.
    "the unrolled engine": (
        Work(12, 300, engine="unrolled", kernels=False, blocks=12),
        on_the_array_engine,
    ),
    "the compiled engine": (Work(2000, 150, loss=0.1), on_the_array_engine),
    "stretches: many ticks in one call": (
        Work(50, 2000, loss=0.1),
        set_to("agents.stretch._MOST_LINKS", 0),
    ),
    "the kernel `splitmix`": (Work(200, 3000, loss=0.1, burst=3), in_numpy("splitmix")),
    "the kernel `keep_newest`": (LARGE._replace(loss=0.1, threads=2), in_numpy("keep_newest")),
    "the kernel `coast`": (Work(2000, 150, loss=0.5), in_numpy("coast")),
    "the kernel `disagreement`, with messages gathered on demand": (
        Work(2000, 60, loss=0.1, protocol=Clipped, engine="array"),
        in_numpy("disagreement"),
    ),
    "the kernel for `terms`": (LARGE, in_numpy("terms")),
    "the kernel `squared_spreads`": (LARGE, in_numpy("squared_spreads")),
    "prefetching": (LARGE, without_prefetching()),
    "threads": (
        LARGE._replace(threads=2),
        set_to(f"{KERNELS}.arithmetic._SHARED_FROM", NEVER),
    ),
    "`ordered_sum` by `reduce`": (
        Work(100, 100, graph="complete", **NUMPY),
        partial(sum_without, "0 < other < stride"),
    ),
    "`ordered_sum` by `accumulate`": (
        Work(1000, 30, graph="star", protocol=hetsync.Elected, **NUMPY),
        partial(sum_without, "values.size <= 32 * count"),
    ),
    "`_few_terms`": (
        Work(2000, 30, **NUMPY),
        set_to("protocols.measures._few_terms", lambda states: states),
    ),
}


def saving(work, switch) -> tuple[float, float, float]:
    """The share of the time that the path saves: the median, the least and the greatest."""
    assert timed(work)[1] == timed(work, switch)[1]
    shares = [1 - timed(work)[0] / timed(work, switch)[0] for _ in range(PAIRS)]
    return median(shares), min(shares), max(shares)


if __name__ == "__main__":
    print(machine())
    print("| fast path | work | time saved |\n| --- | --- | --- |")
    for name, (work, switch) in PATHS.items():
        if any(part in name for part in sys.argv[1:] or [""]):
            share, least, most = saving(work, switch)
            print(f"| {name} | {work} | {share:.0%} ({least:.0%} to {most:.0%}) |", flush=True)
