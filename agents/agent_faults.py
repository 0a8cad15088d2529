"""What crashes, sleep and disturbances do to the agents' own states.

Rows are copied before they are changed, since the probe and the links may still hold them. An
agent whose state a fault has set next sends that state, whatever its protocol had prepared.
"""

import numpy as np

from agents.engines.general import Rows
from protocols.arrays import Array, Mask, join, matvec, split
from protocols.draws import Draws
from protocols.faults import Crash, Disturb, Sleep
from protocols.messages import TALLIES
from protocols.numbers import Numbers
from protocols.plan import Assignment, Plan


class Health:
    def __init__(
        self, plan: Plan, assignment: Assignment, numbers: Numbers, tallies: list[int]
    ) -> None:
        self._plan, self._own, self._numbers, self._tallies = plan, assignment, numbers, tallies
        self._faults = [
            (index, fault, named)
            for index, fault in enumerate(plan.faults)
            if isinstance(fault, Crash | Sleep | Disturb)
            and (named := fault.names(assignment.agents)).any()
        ]

    def begin_tick(self, tick: int, rows: Rows) -> None:
        """Restart agents whose crash ends now, and apply jumps, before the tick is measured."""
        for _, fault, named in self._faults:
            if isinstance(fault, Crash) and fault.restart == "initial" and tick == fault.stop:
                _overwrite(rows, named, self._numbers.array(self._own.states[named]))
                rows.memory[named] = self._numbers.array(0.0)
        for index, fault, named in self._faults:
            if isinstance(fault, Disturb) and fault.is_active(tick):
                p = self._plan.p
                jump = join(np.array(fault.xi or np.zeros(p)), np.array(fault.S or np.zeros(p * p)))
                _overwrite(rows, named, rows.state[named] + jump)
                self._tallies[len(TALLIES) + index] += int(named.sum())

    def awake(self, tick: int) -> Mask | None:
        """Who runs the protocol this tick; None for everyone."""
        if not self._faults:
            return None
        down = self._crashed(tick)
        for index, fault, _ in self._faults:
            if isinstance(fault, Sleep) and fault.is_active(tick):
                draws = Draws(self._plan.seed, self._plan.stream_of(index), tick, 0)
                down |= fault.is_asleep(self._own.agents, draws)
        return ~down if down.any() else None

    def end_tick(self, tick: int, rows: Rows, start: Array, awake: Mask | None) -> None:
        """From their rows at the `start` of the tick: crashed agents stay, sleepers coast."""
        if awake is None:
            return
        idle = start[~awake]
        coasts = ~self._crashed(tick)[~awake]
        xi, S = split(idle[coasts], self._plan.p)
        idle[coasts, : self._plan.p] = matvec(S, xi)
        _overwrite(rows, ~awake, idle)

    def _crashed(self, tick: int) -> Mask:
        crashed = np.zeros(len(self._own.agents), bool)
        for _, fault, named in self._faults:
            if isinstance(fault, Crash) and fault.is_active(tick):
                crashed |= named
        return crashed


def _overwrite(rows: Rows, which: Mask, values: Array) -> None:
    state = rows.state.copy()
    sent = state if rows.sent is rows.state else rows.sent.copy()
    state[which] = sent[which] = values
    rows.state, rows.sent = state, sent
