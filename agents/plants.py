"""The plants of a block's agents: their true states, what the agents measure, and their inputs.

A tick is `sense`, then the protocol's step, in which it may `command` inputs, then `steer` and
`move`. Arrays are padded as in `Plants`. Each tick makes new ones, since the reporter keeps them.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.user_plant import UserPlant
from protocols.arrays import Array, Floats, Ints, Mask, matvec
from protocols.errors import RunFailed
from protocols.interface import Own
from protocols.layout import split
from protocols.numbers import Numbers
from protocols.plan import Assignment, Plan
from protocols.plant import Plant, PlantModel, overrides
from protocols.tracker import Tracker


class SameSize(NamedTuple):
    """Plants of one order and number of inputs, which are computed together."""

    rows: Ints
    order: int
    inputs: int
    truth: PlantModel
    tracker: Tracker | None

    def take(self, values: Array, width: int) -> Array:
        """The first columns of these plants' rows, in Fortran order as their matrices are."""
        return np.asfortranarray(values.take(self.rows, 0)[:, :width])


class BlockPlants:
    def __init__(
        self, plan: Plan, assignment: Assignment, numbers: Numbers, plant: type[Plant] | None
    ) -> None:
        assert plan.plants is not None and assignment.plants is not None
        self._p, self._sizes, self._numbers = plan.p, plan.plants, numbers
        self._plants, self._agents = assignment.plants, assignment.agents
        self._groups = [self._group(rows) for rows in self._plants.by_size()]
        self._user_step = self._user_output = None
        if plant is not None:
            user = UserPlant(plant, self._plants, self._agents, numbers)
            self._user_step = user.step if overrides(plant, "step") else None
            self._user_output = user.output if overrides(plant, "output") else None
        offset = self._plants.offset
        self.offset = self._zeros(self._sizes.outputs) if offset is None else numbers.array(offset)
        self.x = numbers.array(self._plants.x)
        self.y = self._zeros(self._sizes.outputs)
        self.v = self._zeros(self._sizes.inputs)
        self.is_tracked = np.zeros(len(self.x), bool)
        """The inputs of the last tick, and which of them the tracker gave."""
        self.measured_x, self.measured_y = self.x, self.y
        self._commands, self._is_commanded = self.v.copy(), np.zeros(len(self.x), bool)

    def sense(self, noise: Floats | None) -> None:
        """Take the outputs as a tick begins. `noise` has a row (x, y) for each agent."""
        self.y = self._zeros(self._sizes.outputs)
        for group in self._groups:
            x = group.take(self.x, group.order)
            if self._user_output is None:
                assert group.truth.C is not None
                self.y[group.rows] = matvec(group.truth.C, x)
                continue
            for k, state in zip(group.rows.tolist(), x, strict=True):
                self.y[k] = self._user_output(self._agents.item(k), state, self._sizes.outputs)
        self.y = self._numbers.array(self.y)
        self.measured_x, self.measured_y = self.x, self.y
        if noise is not None:
            order = self._sizes.order
            self.measured_x, self.measured_y = self.x + noise[:, :order], self.y + noise[:, order:]

    def show(self, own: Own, which: int | Ints) -> None:
        """Give `own` what one agent knows of its plant, or what several of one size do."""
        order = int(np.max(self._plants.orders[which]))
        own.x, own.y = self.measured_x[which, :order].copy(), self.measured_y[which].copy()
        own.offset, own.plant = self.offset[which].copy(), self._plants.model(which)
        for matrix in own.plant:
            if isinstance(matrix, np.ndarray):
                matrix.flags.writeable = False

    def sent(self, name: str) -> Array:
        """A part of every agent's message."""
        return {"x": self.measured_x, "y": self.measured_y, "offset": self.offset}[name]

    def command(self, which: int | Ints, v: Array) -> None:
        """Take the protocol's inputs for this tick."""
        self._commands[which, : v.shape[-1]] = v
        self._is_commanded[which] = True

    def steer(self, states: Array, awake: Mask | None) -> None:
        """Settle the tick's inputs. `states` has the rows (ξ, S) as it began."""
        v, is_tracked = self._commands, ~self._is_commanded
        self._commands, self._is_commanded = self._zeros(v.shape[1]), np.zeros(len(v), bool)
        if awake is not None:
            is_tracked &= awake
        self.is_tracked = is_tracked
        for group in self._groups:
            rows, order, inputs, _, tracker = group
            is_acting = is_tracked[rows]
            if not is_acting.any():
                continue
            if tracker is None:
                raise RunFailed(
                    f"the protocol gave agent {self._agents[rows[is_acting][0]]} no v, and the "
                    f"tracker cannot step in: {self._sizes.why_no_tracker}"
                )
            xi, S = split(group.take(states, states.shape[1]), self._p)
            tracked = tracker.inputs(S, xi, group.take(self.measured_x, order), is_acting)
            v[rows[is_acting], :inputs] = tracked[is_acting]
        if self._plants.limit is not None:
            v = np.clip(v, -self._plants.limit, self._plants.limit)
        if awake is not None:
            v[~awake] = 0.0
        self.v = self._numbers.array(v)

    def move(self, crashed: Mask | None, noise: Floats | None) -> None:
        """x ← A x + B v + noise, except where the agent has crashed."""
        moved = self._zeros(self._sizes.order)
        for group in self._groups:
            rows, order, inputs, truth, _ = group
            x, v = group.take(self.x, order), group.take(self.v, inputs)
            if self._user_step is None:
                assert truth.A is not None and truth.B is not None
                moved[rows, :order] = matvec(truth.A, x) + matvec(truth.B, v)
            else:
                for k, state, given in zip(rows.tolist(), x, v, strict=True):
                    moved[k, :order] = self._user_step(self._agents.item(k), state, given)
            if noise is not None:
                moved[rows, :order] += noise[rows, :order]
        if crashed is not None:
            moved[crashed] = self.x[crashed]
        self.x = self._numbers.array(moved)

    def save(self) -> dict[str, Any]:
        solutions = [group.tracker.solution for group in self._groups if group.tracker is not None]
        return {"x": self.x, "v": self.v, "solutions": [self._numbers.array(s) for s in solutions]}

    def restore(self, saved: dict[str, Any]) -> None:
        self.x, self.v = saved["x"].copy(), saved["v"].copy()
        trackers = [group.tracker for group in self._groups if group.tracker is not None]
        for tracker, solution in zip(trackers, saved["solutions"], strict=True):
            tracker.solution = solution

    def _group(self, rows: Ints) -> SameSize:
        plants, C0, tracker = self._plants, self._sizes.C, None
        order, inputs = plants.orders.item(rows[0]), plants.inputs.item(rows[0])
        if C0 is not None:
            assert plants.K is not None and plants.largest_solution is not None
            K, largest = plants.K[rows, :inputs, :order], plants.largest_solution[rows]
            offset = None if plants.offset is None else plants.offset[rows]
            tracker = Tracker(self._numbers, plants.model(rows), C0, K, largest, offset)
        *matrices, limit = plants.truth(rows)
        A, B, C = (None if M is None else np.asfortranarray(M) for M in matrices)
        return SameSize(rows, order, inputs, PlantModel(A, B, C, limit), tracker)

    def _zeros(self, width: int) -> Array:
        return self._numbers.array(np.zeros((len(self._agents), width)))
