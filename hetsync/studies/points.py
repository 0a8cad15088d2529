"""Running the points of a sweep: one after another here, or as tasks on one Ray.

Each point runs on the local backend, which gives the same bits as actors do at far less cost.
"""

import time
from collections.abc import Generator, Iterable, Iterator
from typing import Any

from hetsync.runs.in_memory import simulate
from hetsync.runs.setup import prepare
from hetsync.scenario import Scenario
from protocols.errors import BadInput, HetsyncError, NoDesign, SolverFailed
from protocols.interface import Protocol

COLUMNS = ("verdict", "final_error", "measured_rate", "settled_at", "rate_bound", "rounds", "note")
FAILED = "failed"

Row = dict[str, Any]
Results = Generator[tuple[int, Row], None, None]
Point = tuple[int, Scenario | BadInput]

_REFUSALS = {NoDesign: "no_design", SolverFailed: "solver_failed", BadInput: "bad_input"}


def run_point(scenario: Scenario | BadInput, protocol: type[Protocol]) -> Row:
    if isinstance(scenario, BadInput):
        return _without_result(_REFUSALS[BadInput], str(scenario))
    try:
        result = simulate(prepare(scenario, protocol))
    except HetsyncError as error:
        return _without_result(_REFUSALS.get(type(error), FAILED), str(error))
    found = {"note": ""} | result.summary
    return {column: found[column] for column in COLUMNS}


def _without_result(verdict: str, why: str) -> Row:
    return dict.fromkeys(COLUMNS) | {"verdict": verdict, "note": " ".join(why.split())}


def run_here(points: Iterable[Point], protocol: type[Protocol]) -> Results:
    for index, scenario in points:
        yield index, run_point(scenario, protocol)


def run_on_ray(
    points: Iterator[Point], protocol: type[Protocol], slots: int, timeout: float
) -> Results:
    """Rows as they finish. Only `slots` tasks are out at once, so that each one's clock is fair."""
    import ray
    from ray.exceptions import RayError

    from coordinator.runtime.shipping import shipped

    task, code = ray.remote(_run_shipped), shipped(protocol)
    running: dict[Any, tuple[int, float]] = {}
    try:
        while True:
            while len(running) < slots and (point := next(points, None)):
                running[task.remote(point[1], code)] = point[0], time.monotonic() + timeout
            if not running:
                return
            ray.wait(list(running), timeout=1)
            ready, _ = ray.wait(list(running), num_returns=len(running), timeout=0)
            for call in [c for c in running if c in ready or running[c][1] < time.monotonic()]:
                try:
                    row = ray.get(call, timeout=30 if call in ready else 0.01)
                except RayError as error:
                    ray.cancel(call, force=True)
                    why = str(error) if call in ready else f"no result in {timeout:g} s (--timeout)"
                    row = _without_result(FAILED, why)
                yield running.pop(call)[0], row
    finally:
        for call in running:
            ray.cancel(call, force=True)


def _run_shipped(scenario: Scenario | BadInput, code: bytes) -> Row:
    from ray import cloudpickle

    return run_point(scenario, cloudpickle.loads(code))
