"""What crashes, sleep, disturbances and noise do to the agents' own states."""

import numpy as np

from agents.check_copy import Copies, skew
from agents.engines.base import Engine
from agents.rows import Rows
from protocols.arrays import Array, Floats, Mask
from protocols.faults import Crash, Disturb, Sleep
from protocols.faults.agent import AgentNoise
from protocols.layout import join
from protocols.messages import TALLIES


class AgentFaults:
    def __init__(self, engine: Engine, copies: Copies, tallies: list[int]) -> None:
        self._engine, self._copies, self._tallies = engine, copies, tallies
        self._plan, self._agents = engine.plan, engine.assignment.agents
        self._faults = [
            (index, fault, named)
            for index, fault in enumerate(self._plan.faults)
            if isinstance(fault, Crash | Sleep | Disturb | AgentNoise)
            and (named := fault.names(self._agents)).any()
        ]

    def are_idle(self, tick: int) -> bool:
        """Whether no fault acts on these agents in this tick."""
        return not self._faults or not any(fault.is_active(tick) for _, fault, _ in self._faults)

    def begin_tick(self, tick: int, rows: Rows) -> None:
        """Restart agents whose crash ends now, and apply jumps, before the tick is measured."""
        for _, fault, named in self._faults:
            if isinstance(fault, Crash) and fault.restart == "initial" and tick == fault.stop:
                self._restart(tick, rows, named)
        for index, fault, named in self._faults:
            if isinstance(fault, Disturb) and fault.is_active(tick):
                p = self._plan.p
                jump = join(np.array(fault.xi or np.zeros(p)), np.array(fault.S or np.zeros(p * p)))
                rows.overwrite(named, rows.state[named] + rows.coordinates.stored_change(jump))
                self._tallies[len(TALLIES) + index] += int(named[: self._copies.agents].sum())

    def awake(self, tick: int) -> Mask | None:
        """Who runs the protocol this tick; None for everyone."""
        if not self._faults:
            return None
        down = self.crashed(tick)
        for index, fault, _ in self._faults:
            if isinstance(fault, Sleep) and fault.is_active(tick):
                down |= fault.is_asleep(self._agents, self._plan.draws(index, tick, 0))
        return ~down if down.any() else None

    def crashed(self, tick: int) -> Mask:
        crashed = np.zeros(len(self._agents), bool)
        for _, fault, named in self._faults:
            if isinstance(fault, Crash) and fault.is_active(tick):
                crashed |= named
        return crashed

    def end_tick(self, tick: int, rows: Rows, start: Array, awake: Mask) -> None:
        """From their rows at the `start` of the tick: crashed agents stay, sleepers coast."""
        crashed = self.crashed(tick)
        asleep = ~awake & ~crashed
        frozen, coasting = start[crashed], start[asleep]
        rows.coordinates.stand_still(frozen, skew(self._copies.of_row[crashed]))
        self._engine.arithmetic.coast(coasting, rows.coordinates)
        rows.overwrite(crashed, frozen)
        rows.overwrite(asleep, coasting)
        rows.u[~awake] = self._engine.numbers.array(0.0)

    def noise(self, kind: type[AgentNoise], tick: int, width: int) -> Floats | None:
        """`width` numbers for each row: the sum of the active faults of a kind, if there is one."""
        total = None
        for index, fault, named in self._faults:
            if isinstance(fault, kind) and fault.is_active(tick):
                total = np.zeros((len(named), width)) if total is None else total
                total[named] += fault.noise(
                    self._agents[named], self._plan.draws(index, tick, 0), width
                )
        return total

    def count_noise(self, tick: int) -> None:
        """A hit of noise is one agent in one tick, unless it has crashed."""
        for index, fault, named in self._faults:
            if isinstance(fault, AgentNoise) and fault.is_active(tick):
                struck = named & ~self.crashed(tick)
                self._tallies[len(TALLIES) + index] += int(struck[: self._copies.agents].sum())

    def _restart(self, tick: int, rows: Rows, which: Mask) -> None:
        first = self._engine.numbers.array(self._engine.assignment.states[which])
        rows.memory[which] = self._engine.start(tick, np.flatnonzero(which))
        rows.overwrite(which, rows.coordinates.relative(first, skew(self._copies.of_row[which])))
