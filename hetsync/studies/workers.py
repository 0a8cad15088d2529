"""Where the runs of a study are computed: one after another here, or in batches on Ray."""

import math
import time
from collections import deque
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from hetsync.studies import rows
from hetsync.studies.grid import Grid, Task
from hetsync.studies.rows import FAILED, Row, without_result

Results = Generator[tuple[int, Row], None, None]

_LARGEST_BATCH = 64
_LINKS_IN_A_BATCH = 200_000
_START_SECONDS = 120
"""How much longer than a run a batch may wait for a process to start in."""


def run_here(grid: Grid, missing: list[int]) -> Results:
    """The number and the results of each row in `missing`."""
    for task in grid.tasks(missing):
        code = grid.codes[task.protocol]
        code.activate()
        yield task.row, rows.run_point(task.scenario, task.seed, code.protocol, _has_curves(grid))


@dataclass
class _Batch:
    """The runs that a Ray task has yet to report, and when it must next be heard from."""

    tasks: deque[Task]
    deadline: float
    has_begun: bool = False


def run_on_ray(grid: Grid, missing: list[int], slots: int, timeout: float) -> Results:
    """As `run_here`, in the order in which the runs finish, with `slots` Ray tasks at once.

    A task reports each run as it ends, so each run has its own clock. If one is given up, the rest
    of its batch goes to a new task.
    """
    import ray
    from ray.exceptions import RayError

    from coordinator.runtime.ray.embedded import ask_gcs, raise_if_ray_died
    from coordinator.runtime.ray.shipping import shipped

    codes = []
    for code in grid.codes:
        code.activate()
        codes.append(shipped(code.protocol))
    remote, stored = ray.remote(_run_batch), ray.put(codes)
    waiting, running = _batches(grid, missing, slots), dict[Any, _Batch]()

    def submit(tasks: list[Task]) -> None:
        stream = ask_gcs(lambda: remote.remote(tasks, stored, _has_curves(grid)))
        running[stream] = _Batch(deque(tasks), time.monotonic() + timeout + _START_SECONDS)

    def give_up(stream: Any, why: str) -> tuple[int, Row]:
        raise_if_ray_died()
        first, *rest = running.pop(stream).tasks
        ray.cancel(stream, force=True)
        if rest:
            submit(rest)
        return first.row, without_result(FAILED, why)

    try:
        while True:
            for tasks in islice(waiting, slots - len(running)):
                submit(tasks)
            if not running:
                return
            ray.wait(list(running), timeout=min(timeout, 1))
            now = time.monotonic()
            ready, _ = ray.wait(list(running), num_returns=len(running), timeout=0)
            raise_if_ray_died()
            for stream, batch in list(running.items()):
                if stream in ready:
                    try:
                        row = ray.get(next(stream), timeout=30)
                    except RayError as error:
                        yield give_up(stream, str(error))
                        continue
                    batch.deadline, batch.has_begun = now + timeout, True
                    if row is not None:
                        yield batch.tasks.popleft().row, row
                    if not batch.tasks:
                        del running[stream]
                elif now > batch.deadline:
                    why = "no result" if batch.has_begun else "Ray did not begin the run"
                    yield give_up(stream, f"{why} in {timeout:g} s (--timeout)")
    finally:
        for stream in running:
            ray.cancel(stream, force=True)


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


def _run_batch(tasks: list[Task], codes: list[bytes], with_curves: bool) -> Iterator[Row | None]:
    """None as the first run begins, and then the row of each."""
    from ray import cloudpickle

    yield None
    loaded, protocol = -1, None
    for task in tasks:
        if protocol is None or task.protocol != loaded:
            loaded, protocol = task.protocol, cloudpickle.loads(codes[task.protocol])
        yield rows.run_point(task.scenario, task.seed, protocol, with_curves)
