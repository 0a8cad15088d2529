"""What crashes, sleep and disturbances do to the agents' own states.

Rows are copied before they are changed, since the reporter and the links may still hold them. An
agent whose state a fault has set next sends that state, in place of any `Step.message`.
"""

import numpy as np

from agents.check_copy import SKEW
from agents.engines.base import Engine
from agents.rows import Rows
from protocols.arrays import Array, Mask, join
from protocols.draws import Draws
from protocols.faults import Crash, Disturb, Sleep
from protocols.messages import TALLIES
from protocols.plan import Assignment, Plan


class AgentFaults:
    def __init__(self, plan: Plan, own: Assignment, engine: Engine, tallies: list[int]) -> None:
        self._plan, self._own, self._engine, self._tallies = plan, own, engine, tallies
        self._faults = [
            (index, fault, named)
            for index, fault in enumerate(plan.faults)
            if isinstance(fault, Crash | Sleep | Disturb)
            and (named := fault.names(own.agents)).any()
        ]

    def are_idle(self, tick: int) -> bool:
        """Whether no fault acts on these agents in this tick."""
        return not any(fault.is_active(tick) for _, fault, _ in self._faults)

    def begin_tick(self, tick: int, rows: Rows) -> None:
        """Restart agents whose crash ends now, and apply jumps, before the tick is measured."""
        for _, fault, named in self._faults:
            if isinstance(fault, Crash) and fault.restart == "initial" and tick == fault.stop:
                first = self._engine.numbers.array(self._own.states[named])
                rows.memory[named] = self._engine.start(tick, np.flatnonzero(named))
                if rows.frame is not None:
                    first = rows.frame.relative(first, self._skew(named))
                _overwrite(rows, named, first)
        for index, fault, named in self._faults:
            if isinstance(fault, Disturb) and fault.is_active(tick):
                p = self._plan.p
                jump = join(np.array(fault.xi or np.zeros(p)), np.array(fault.S or np.zeros(p * p)))
                if rows.frame is not None:
                    jump = rows.frame.change(jump)
                _overwrite(rows, named, rows.state[named] + jump)
                self._tallies[len(TALLIES) + index] += int(named.sum()) // self._plan.copies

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

    def end_tick(self, tick: int, rows: Rows, start: Array, awake: Mask) -> None:
        """From their rows at the `start` of the tick: crashed agents stay, sleepers coast."""
        crashed = self._crashed(tick)
        asleep = ~awake & ~crashed
        frozen, coasting = start[crashed], start[asleep]
        self._engine.arithmetic.predict(coasting, 1, rows.frame)
        if rows.frame is not None:
            rows.frame.stand_still(frozen, self._skew(crashed))
        _overwrite(rows, crashed, frozen)
        _overwrite(rows, asleep, coasting)
        rows.u[~awake] = self._engine.numbers.array(0.0)

    def _crashed(self, tick: int) -> Mask:
        crashed = np.zeros(len(self._own.agents), bool)
        for _, fault, named in self._faults:
            if isinstance(fault, Crash) and fault.is_active(tick):
                crashed |= named
        return crashed

    def _skew(self, which: Mask) -> Array:
        """The frame's skew for each of these rows: none, except in the check copy."""
        return SKEW * (np.flatnonzero(which)[:, None] >= len(which) // self._plan.copies)


def _overwrite(rows: Rows, which: Mask, values: Array) -> None:
    if len(values):
        state = rows.state.copy()
        sent = state if rows.sent is rows.state else rows.sent.copy()
        state[which] = sent[which] = values
        rows.state, rows.sent = state, sent
