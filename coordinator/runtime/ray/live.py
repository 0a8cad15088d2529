"""A live run's actors: placing them, starting them at one moment, and following them to the end.

Nothing is recovered. An agent whose actor dies, or is silent for the deadline, counts as crashed.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from agents.live.actor import LiveActor, Schedule
from agents.standalone import Agent
from coordinator.assignment import System
from coordinator.live.log import LiveLog
from coordinator.live.monitor import LiveMonitor, News
from coordinator.partition import partition
from coordinator.runtime.ray.calls import (
    START_SECONDS,
    actor_on,
    live_nodes,
    node_addresses,
    wait_for,
)
from coordinator.runtime.ray.shipping import shipped
from protocols import wire
from protocols.errors import HetsyncError, RunFailed
from protocols.faults import Kill
from protocols.messages import MONITOR
from protocols.plan import Plan

_NEWS_SECONDS = 0.1
_LAST_REPORTS_SECONDS = 1.0
"""How long after an actor's end its last reports may still be on their way."""
_CLOCK_READINGS = 20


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


class LiveFleet:
    def __init__(self, job: LiveJob) -> None:
        self._job = job
        self._actors: dict[int, Any] = {}
        self._node: dict[int, str] = {}
        self._host: dict[str, str] = {}
        self._pid: dict[int, int] = {}
        self.clock_offsets: dict[str, tuple[float, float]] = {}
        """For each node's address, its clock less the driver's, and how far off that may be."""
        self.rejected: dict[str, int] = {}
        self.seconds = {"setup": 0.0, "ticking": 0.0}

    def run(self, log: LiveLog, on_progress: Callable[[int], None]) -> None:
        """Fill `log`. It is good as far as it goes, also if this raises."""
        began = start = time.monotonic()
        try:
            runs, start = self._start()
            self._follow(runs, start, log, on_progress)
        finally:
            self.seconds = {"setup": start - began, "ticking": time.monotonic() - start}
            for actor in self._actors.values():
                ray.kill(actor)

    def placement(self) -> list[dict[str, Any]]:
        """As in a summary: the monitor, then each agent."""
        return [
            {
                "actor": self._name(address),
                "node": node,
                "host": self._host[node],
                "pid": self._pid[address],
                "heard_from": []
                if address == MONITOR
                else sorted(self._job.agents[address].neighbours),
            }
            for address, node in sorted(self._node.items())
        ]

    def _start(self) -> tuple[dict[int, Any], float]:
        """The call that runs each agent, and the moment of tick 0."""
        job, nodes = self._job, [node.id for node in live_nodes()]
        here = ray.get_runtime_context().get_node_id()
        groups = partition(job.system.adjacency, min(len(nodes), len(job.agents)))
        self._node = {agent: nodes[group] for agent, group in enumerate(groups)}
        self._node[MONITOR] = here if here in nodes else nodes[-1]
        self._host = node_addresses()
        for address, node in self._node.items():
            self._actors[address] = actor_on(node, LiveMonitor if address == MONITOR else LiveActor)

        code, plants = shipped(job.classes), None
        if job.plan.plants is not None and job.plan.plants.has_own_error:
            plants = wire.encode(job.system.plants)
        arguments = wire.encode(job.plan), plants, code, self._listens_on(MONITOR), job.key
        prepared = self._results({MONITOR: self._actors[MONITOR].prepare.remote(*arguments)})
        monitor = prepared[MONITOR][0]
        prepared |= self._results(
            {
                i: self._actors[i].prepare.remote(
                    agent.to_bytes(), code, self._listens_on(i), monitor, job.key
                )
                for i, agent in enumerate(job.agents)
            }
        )
        self._pid = {address: pid for address, (_, pid) in prepared.items()}

        on_each_node = {self._node[i]: i for i in range(len(job.agents))}
        offsets = {
            node: (0.0, 0.0) if node == here else self._clock_offset(i)
            for node, i in on_each_node.items()
        }
        self.clock_offsets = {self._host[node]: offset for node, offset in offsets.items()}
        start, runs = time.monotonic() + 0.5 + 0.01 * len(job.agents), {}
        for i, agent in enumerate(job.agents):
            kills = [
                f.start for f in job.plan.faults if isinstance(f, Kill) and i in (f.agents or ())
            ]
            own_start = start + offsets[self._node[i]][0]
            schedule = Schedule(
                own_start, job.period, job.plan.ticks, min(kills, default=None), job.deadline
            )
            listeners = [prepared[listener][0] for listener in agent.listeners]
            runs[i] = self._actors[i].run.remote(schedule, listeners)
        return runs, start

    def _listens_on(self, address: int) -> str:
        return self._host[self._node[address]] if self._job.is_cluster else "127.0.0.1"

    def _clock_offset(self, agent: int) -> tuple[float, float]:
        """From the quickest of several round trips, taking its two ways to be equally long."""
        readings = []
        for _ in range(_CLOCK_READINGS):
            asked = time.monotonic()
            theirs = self._results({agent: self._actors[agent].clock.remote()})[agent]
            half = (time.monotonic() - asked) / 2
            readings.append((theirs - asked - half, half))
        return min(readings, key=lambda reading: reading[1])

    def _follow(
        self, runs: dict[int, Any], start: float, log: LiveLog, on_progress: Callable[[int], None]
    ) -> None:
        job = self._job
        heard_at, ended_at = dict.fromkeys(runs, start), dict[int, float]()
        while log.ticks < job.plan.ticks or runs:
            now = time.monotonic()
            ended = [agent for agent, at in ended_at.items() if now - at > _LAST_REPORTS_SECONDS]
            asking = {MONITOR: self._actors[MONITOR].news.remote(_NEWS_SECONDS, ended)}
            news: News = self._results(asking, job.deadline + _NEWS_SECONDS)[MONITOR]
            log.add(news)
            on_progress(max(log.ticks, 0))
            if len(ended) == len(job.agents) and log.ticks < job.plan.ticks:
                raise RunFailed(f"every agent had died by tick {log.ticks + 1}.")
            now = time.monotonic()
            heard_at |= {report.agent: now for report in news.reports}
            answered = wait_for(runs.values(), 0)
            for agent, call in list(runs.items()):
                if call in answered:
                    self._note_result(agent, call)
                elif now - heard_at[agent] > job.deadline + job.period:
                    ray.kill(self._actors[agent])
                else:
                    continue
                ended_at[agent] = now
                del runs[agent]

    def _note_result(self, agent: int, call: Any) -> None:
        """An error in the agent's code ends the run. Its death does not."""
        try:
            counts = ray.get(call, timeout=self._job.deadline)
        except RayTaskError as error:
            raise RunFailed(f"{self._name(agent)} failed: {_cause(error)}") from error
        except RayError:
            return
        for reason, count in counts.items():
            self.rejected[reason] = self.rejected.get(reason, 0) + count

    def _results(self, calls: Mapping[int, Any], seconds: float | None = None) -> dict[int, Any]:
        wait_for(calls.values(), seconds or START_SECONDS + len(calls))
        results = {}
        for address, call in calls.items():
            try:
                results[address] = ray.get(call, timeout=0.1)
            except RayTaskError as error:
                raise RunFailed(f"{self._name(address)} failed: {_cause(error)}") from error
            except RayError as error:
                raise RunFailed(
                    f"{self._name(address)} died, or gave no answer in time."
                ) from error
        return results

    def _name(self, address: int) -> str:
        return "the monitor" if address == MONITOR else f"agent {address}"


def _cause(error: RayTaskError) -> object:
    """Ray's own text has the line of an error that hetsync did not foresee."""
    return error.cause if isinstance(error.cause, HetsyncError) else error.traceback_str.rstrip()
