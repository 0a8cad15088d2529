"""A live run's actors: placing them, starting them at one moment, and following them to the end.

Nothing is recovered. An agent whose actor dies, or is silent for the deadline, counts as crashed.
"""

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayError, RayTaskError

from agents.live.actor import LiveActor, Schedule
from agents.standalone import Agent
from coordinator.assignment import System
from coordinator.live.log import LiveLog
from coordinator.live.monitor import LiveMonitor, News
from coordinator.runtime.capacity import Node
from coordinator.runtime.ray.actors import START_SECONDS, Actors, wait_for
from coordinator.runtime.ray.cluster import this_node
from coordinator.runtime.ray.process_state import restoring_environment
from coordinator.runtime.ray.shipping import shipped
from protocols import wire
from protocols.errors import HetsyncError, RunFailed
from protocols.faults import Kill
from protocols.messages import MONITOR
from protocols.plan import Plan

_NEWS_SECONDS = 0.1
_CLOCK_READINGS = 20
_NICENESS = "RAY_worker_niceness"


@dataclass(frozen=True)
class LiveJob:
    plan: Plan
    system: System
    agents: Sequence[Agent]
    classes: Mapping[str, type]
    period: float
    deadline: float
    key: bytes
    is_cluster: bool


class ClockOffset(NamedTuple):
    """A node's clock less the driver's, in seconds."""

    offset: float
    within: float


@contextmanager
def at_normal_priority() -> Iterator[None]:
    """A Ray that starts inside does not make its actors give way to every other process."""
    with restoring_environment([_NICENESS]):
        os.environ.setdefault(_NICENESS, "0")
        yield


class LiveFleet(Actors):
    def __init__(self, job: LiveJob) -> None:
        super().__init__(job.system.adjacency, job.deadline)
        self._job = job
        self._offsets: dict[Node, ClockOffset] = {}
        self.start = time.monotonic()
        """When tick 0 begins by the driver's clock, once that is settled."""

    def run(self, log: LiveLog, on_progress: Callable[[int], None]) -> None:
        """Fill `log`. It is good as far as it goes, also if this raises."""
        with closing(self):
            self._follow(self._start(), log, on_progress)

    def placement(self) -> list[dict[str, Any]]:
        """As in a summary: the monitor, then each agent."""
        agents = [
            self._placement(i, f"agent {i}", agent.neighbours)
            for i, agent in enumerate(self._job.agents)
        ]
        return [self._placement(MONITOR, "the monitor", ()), *agents]

    def clocks(self) -> list[dict[str, Any]]:
        """As in a summary: each node that holds agents."""
        return [
            {"node": node.id, "host": node.host, **offset._asdict()}
            for node, offset in self._offsets.items()
        ]

    def _start(self) -> dict[int, Any]:
        """Returns the call that runs each agent."""
        job, seconds = self._job, START_SECONDS + len(self._job.agents)
        self._spawn(LiveMonitor, LiveActor)
        code, plants = shipped(job.classes), None
        if job.plan.plants is not None and job.plan.plants.has_own_error:
            plants = wire.encode(job.system.plants)
        arguments = wire.encode(job.plan), plants, code, self._listens_on(MONITOR), job.key
        preparing = {MONITOR: self._actors[MONITOR].prepare.remote(*arguments)}
        prepared = self._await(preparing, seconds)
        monitor, _ = prepared[MONITOR]
        preparing = {
            i: self._actors[i].prepare.remote(
                agent.to_bytes(), code, self._listens_on(i), monitor, job.key
            )
            for i, agent in enumerate(job.agents)
        }
        prepared |= self._await(preparing, seconds)
        self._pid = {address: pid for address, (_, pid) in prepared.items()}

        on_each_node = {self._node[i]: i for i in range(len(job.agents))}
        self._offsets = {
            node: ClockOffset(0.0, 0.0) if node.id == this_node() else self._clock_offset(i)
            for node, i in on_each_node.items()
        }
        self.start = time.monotonic() + 0.5 + 0.01 * len(job.agents)
        return {
            i: self._actors[i].run.remote(
                self._schedule(i), [prepared[listener][0] for listener in agent.listeners]
            )
            for i, agent in enumerate(job.agents)
        }

    def _schedule(self, agent: int) -> Schedule:
        job = self._job
        kills = [
            fault.start
            for fault in job.plan.faults
            if isinstance(fault, Kill) and agent in (fault.agents or ())
        ]
        start = self.start + self._offsets[self._node[agent]].offset
        return Schedule(start, job.period, job.plan.ticks, min(kills, default=None), job.deadline)

    def _listens_on(self, address: int) -> str:
        return self._node[address].host if self._job.is_cluster else "127.0.0.1"

    def _clock_offset(self, agent: int) -> ClockOffset:
        """From the quickest of several round trips, taking its two ways to be equally long."""
        readings = []
        for _ in range(_CLOCK_READINGS):
            asked = time.monotonic()
            theirs = self._await({agent: self._actors[agent].clock.remote()}, START_SECONDS)[agent]
            half = (time.monotonic() - asked) / 2
            readings.append(ClockOffset(theirs - asked - half, half))
        return min(readings, key=lambda reading: reading.within)

    def _follow(
        self, runs: dict[int, Any], log: LiveLog, on_progress: Callable[[int], None]
    ) -> None:
        job = self._job
        heard_at, given_up = dict.fromkeys(runs, self.start), list[int]()
        while True:
            asked = time.monotonic()
            asking = {MONITOR: self._actors[MONITOR].news.remote(_NEWS_SECONDS, given_up)}
            news: News = self._await(asking, job.deadline + _NEWS_SECONDS)[MONITOR]
            log.add(news)
            on_progress(max(log.ticks, 0))
            if log.ticks == job.plan.ticks or log.has_overflowed:
                return
            if len(news.crashed) == len(job.agents):
                raise RunFailed(f"every agent had died by tick {log.ticks + 1:,}.")
            self._raise_if_failed(runs)
            now = time.monotonic()
            heard_at |= {report.agent: now for report in news.reports}
            # Silence counts up to the asking, so that a pause of the driver condemns nobody.
            given_up = [i for i in heard_at if asked - heard_at[i] > job.deadline + job.period]
            for agent in given_up:
                ray.kill(self._actors[agent])
                del heard_at[agent]

    def _raise_if_failed(self, runs: dict[int, Any]) -> None:
        """An error in an agent's code ends the run. Its death does not. Ended calls are dropped."""
        answered = wait_for(runs.values(), 0)
        for agent in [agent for agent, call in runs.items() if call in answered]:
            try:
                ray.get(runs.pop(agent), timeout=self._job.deadline)
            except RayTaskError as error:
                raise self._failure(agent, error) from error
            except RayError:
                continue

    def _give_up(self, addresses: list[int], how: str) -> RunFailed:
        return RunFailed(f"{self._who(addresses[0])} died, or gave no answer in time.")

    def _who(self, address: int) -> str:
        return "the monitor" if address == MONITOR else f"agent {self._job.agents[address].label}"

    def _failure(self, address: int, error: RayTaskError) -> RunFailed:
        """Ray's own text has the line of an error that hetsync did not foresee."""
        is_foreseen = isinstance(error.cause, HetsyncError)
        cause = error.cause if is_foreseen else error.traceback_str.rstrip()
        return RunFailed(f"{self._who(address)} failed: {cause}")
