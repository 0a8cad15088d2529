"""Where the runs of a study are computed: one after another here, or in batches on Ray."""

import math
import os
import pickle
import time
from collections import deque
from collections.abc import Generator, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any, NamedTuple

import psutil

from coordinator.runtime.job import classes_by_role
from hetsync.studies import rows
from hetsync.studies.grid import Grid, Task
from hetsync.studies.measures import Measure
from hetsync.studies.rows import FAILED, Row, UserCode, without_result
from hetsync.usercode.plant_code import PLANT
from hetsync.usercode.protocol_code import ROLE

Results = Generator[tuple[int, Row], None, None]

_LARGEST_BATCH = 64
_LINKS_IN_A_BATCH = 200_000
_START_SECONDS = 120
"""How much longer than a run a batch may wait for a process to start in."""


def run_here(grid: Grid, missing: list[int]) -> Results:
    """The number and the results of each row in `missing`."""
    for task in grid.tasks(missing):
        code = grid.user_code(task.protocol)
        yield task.row, rows.run_point(task.scenario, task.seed, code, _has_curves(grid))


def by_role(code: UserCode) -> dict[str, Any]:
    """`code` as it is sent to other processes, under the names that messages use."""
    measures = {f'measure "{each.name}"': each for each in code.measures}
    return {**classes_by_role(code.protocol, code.plant), **measures}


def _received(roles: dict[str, Any]) -> UserCode:
    measures = [each for each in roles.values() if isinstance(each, Measure)]
    return UserCode(roles[ROLE], roles.get(PLANT), measures)


class _Worker(NamedTuple):
    """A process that has begun a batch. `started` tells it from a later one with the same pid."""

    node: str
    pid: int
    started: float


@dataclass
class _Batch:
    """The runs that a Ray task has yet to report, and how often the first has lost its worker."""

    tasks: deque[Task]
    losses: int
    heard_at: float
    has_begun: bool = False


def run_on_ray(grid: Grid, missing: list[int], slots: int, timeout: float) -> Results:
    """As `run_here`, in the order in which the runs finish, with `slots` Ray tasks at once.

    A task reports each run as it ends, so each run has its own clock. If one is given up, the rest
    of its batch goes to a new task. If a worker dies or is frozen, all that it had left does.
    """
    import ray
    from ray.exceptions import RayError, RayTaskError

    from coordinator.runtime.ray.embedded import ask_gcs, raise_if_ray_died
    from coordinator.runtime.ray.shipping import shipped

    codes = [shipped(by_role(grid.user_code(k))) for k in range(len(grid.codes))]
    remote, stored = ray.remote(max_retries=0)(_run_batch), ray.put(codes)
    waiting, running = _batches(grid, missing, slots), dict[Any, _Batch]()
    workers, checked_at, patience = set[_Worker](), time.monotonic(), grid.base.run.deadline / 2

    def submit(tasks: list[Task], losses: int = 0) -> None:
        stream = ask_gcs(lambda: remote.remote(tasks, stored, _has_curves(grid)))
        running[stream] = _Batch(deque(tasks), losses, time.monotonic())

    def give_up(stream: Any, why: str) -> tuple[int, Row]:
        first, *rest = running.pop(stream).tasks
        ray.cancel(stream, force=True)
        if rest:
            submit(rest)
        return first.row, without_result(FAILED, why)

    def read(stream: Any, batch: _Batch) -> Iterator[tuple[int, Row]]:
        try:
            news = ray.get(next(stream), timeout=30)
        except RayError as error:
            raise_if_ray_died()
            if isinstance(error, RayTaskError) or batch.losses >= grid.base.run.max_recoveries:
                yield give_up(stream, str(getattr(error, "cause", error)))
            else:
                submit(list(running.pop(stream).tasks), batch.losses + 1)
            return
        batch.heard_at, batch.has_begun = time.monotonic(), True
        if isinstance(news, _Worker):
            workers.add(news)
            return
        batch.losses = 0
        yield batch.tasks.popleft().row, news
        if not batch.tasks:
            del running[stream]

    try:
        while True:
            for tasks in islice(waiting, slots - len(running)):
                submit(tasks)
            if not running:
                return
            ray.wait(list(running), timeout=min(timeout, patience / 2, 1))
            now = time.monotonic()
            ready, _ = ray.wait(list(running), num_returns=len(running), timeout=0)
            raise_if_ray_died()
            for stream, batch in list(running.items()):
                if stream in ready:
                    yield from read(stream, batch)
                elif now > batch.heard_at + timeout + (0 if batch.has_begun else _START_SECONDS):
                    why = "no result" if batch.has_begun else "Ray did not begin the run"
                    yield give_up(stream, f"{why} in {timeout:g} s (--timeout)")
            if any(now > max(batch.heard_at, checked_at) + patience for batch in running.values()):
                _end_frozen(workers)
                checked_at = now
    finally:
        for stream in running:
            ray.cancel(stream, force=True)


def _end_frozen(workers: set[_Worker]) -> None:
    """Kill those that the operating system has stopped, so that Ray reports their batches lost.

    Only the system can tell a frozen process from one that is busy in a long call.
    """
    from coordinator.runtime.ray.cluster import on_node, this_node

    def end(processes: list[tuple[int, float]]) -> None:  # Nested, so that it imports no hetsync.
        for pid, started in processes:
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                is_stopped = process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_TRACING_STOP)
                if is_stopped and process.create_time() == started:
                    process.kill()

    for node in {worker.node for worker in workers}:
        processes = [(worker.pid, worker.started) for worker in workers if worker.node == node]
        if node == this_node():
            end(processes)
        else:
            on_node(node, end, max_retries=0).remote(processes)


def _has_curves(grid: Grid) -> bool:
    return grid.kind == "comparison"


def _batches(grid: Grid, missing: list[int], slots: int) -> Iterator[list[Task]]:
    """Batches shrink towards the end, so that all slots finish at about the same time."""
    left, batch, links = len(missing), list[Task](), 0
    for task in grid.tasks(missing):
        batch.append(task)
        links += task.scenario.links
        if len(batch) >= min(math.ceil(left / slots / 4), _LARGEST_BATCH) or (
            links > _LINKS_IN_A_BATCH
        ):
            yield batch
            left, batch, links = left - len(batch), [], 0


def _run_batch(tasks: list[Task], codes: list[bytes], with_curves: bool) -> Iterator[_Worker | Row]:
    """This process as the first run begins, and then the row of each."""
    import ray

    node = ray.get_runtime_context().get_node_id()
    yield _Worker(node, os.getpid(), psutil.Process().create_time())
    for k, own in groupby(tasks, lambda task: task.protocol):
        code = _received(pickle.loads(codes[k])())
        for task in own:
            yield rows.run_point(task.scenario, task.seed, code, with_curves)
