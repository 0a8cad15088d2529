"""The error of a live run, from the agents' reports as they come. It does no I/O."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from agents.live.reports import Report
from agents.user_plant import UserPlant
from protocols import measures
from protocols.faults import Crash
from protocols.numbers import numbers_for
from protocols.plan import Plan


class LiveErrors:
    def __init__(self, plan: Plan, plant: UserPlant | None) -> None:
        self._plan, self._plant, self._numbers = plan, plant, numbers_for(plan.bits)
        self._run = self._numbers.context().run
        self._reports: defaultdict[int, dict[int, Report]] = defaultdict(dict)
        self._next_tick = [0] * plan.agents
        self._measured = 0
        self.crashed: dict[int, int] = {}
        """For each agent that has died, the first tick that it did not report."""

    def add(self, report: Report) -> None:
        if report.row is not None:
            tick = report.slot // self._plan.rounds
            self._reports[tick][report.agent], self._next_tick[report.agent] = report, tick + 1

    def note_end(self, agent: int) -> None:
        """The agent will report no more. Unless it had finished, it counts as crashed."""
        tick = self._next_tick[agent]
        if tick <= self._plan.ticks and agent not in self.crashed:
            self.crashed[agent] = tick
            crash = Crash(agents=(agent,), start=tick)
            self._plan = replace(self._plan, faults=(*self._plan.faults, crash))

    def take(self) -> list[float | None]:
        """The errors of the further ticks that every living agent has reported."""
        errors = []
        while reports := self._reports.get(self._measured):
            dead = sum(start <= self._measured for start in self.crashed.values())
            if len(reports) + dead < self._plan.agents:
                break
            errors.append(self._run(self._error, self._reports.pop(self._measured)))
            self._measured += 1
        return errors

    def _error(self, reports: dict[int, Report]) -> float | None:
        """None where it would need the state of an agent that has died."""
        plan, numbers, tick = self._plan, self._numbers, self._measured
        mask = measures.measured(plan, tick, 1, np.arange(plan.agents))
        if len(reports) < plan.agents and (self._plant is not None or mask.all()):
            return None
        if self._plant is not None:
            return self._plant.error(np.array([reports[agent].y for agent in range(plan.agents)]))
        states = numbers.array(np.zeros((1, plan.agents, plan.measured.width)))
        for agent, report in reports.items():
            states[0, agent] = report.row
        means = measures.means(plan, numbers, tick, measures.terms(numbers, states, mask))
        return float(measures.spreads_of(plan, states, mask, means)[0, 0])
