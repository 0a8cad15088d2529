"""What every engine has: the protocol object, and the layout of its fields and messages."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from agents.engines.arithmetic import Arithmetic
from agents.engines.results import ResultChecker
from agents.plants import BlockPlants
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.declarations import defines, instantiate, sent_shapes
from protocols.frame import Coordinates
from protocols.interface import Own, Protocol
from protocols.layout import FieldViews, Layout, split
from protocols.plan import Assignment


class Member(NamedTuple):
    """What never changes of one agent of the block, or of several."""

    row: Any
    agent: Any
    B: Floats
    degree: Any
    plant_inputs: int | None


class Engine(ABC):
    """It runs the protocol for the agents of one block."""

    may_be_silent: ClassVar[bool] = True
    """Whether the protocols that it runs can leave out a message."""
    plants: BlockPlants | None = None

    def __init__(
        self, arithmetic: Arithmetic, assignment: Assignment, protocol: type[Protocol]
    ) -> None:
        self.arithmetic, self.assignment = arithmetic, assignment
        self.plan, self.numbers = plan, numbers = arithmetic.plan, arithmetic.numbers
        self.protocol = numbers.context().run(instantiate, protocol, plan.gains, plan.options)
        self.memory_size = protocol.memory_size
        self.fields = Layout(plan.fields, first=protocol.memory_size)
        sent = sent_shapes(protocol, self.fields.shapes, plan.plants)
        self.heard_fields = Layout(sent.items(), first=plan.width)
        self.message_layout = Layout((plan.layout.shapes | sent).items())
        self.sent_of_plant = [name for name in sent if name not in self.fields.shapes]
        self.sent_fields = self.fields.indices(name for name in sent if name in self.fields.shapes)
        self.sent_in_place = self.fields.indices(protocol.sends_in_place)
        """Columns of `Rows.memory`."""
        self.checker = ResultChecker(protocol, numbers, self.fields)
        self.steps = 0

    @abstractmethod
    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        """Run one round, and put new arrays in `rows`.

        Agents that are not `awake` keep their memory; the block then overwrites their states.
        """

    def start(self, tick: int, which: Ints) -> Array:
        """The memory of these rows' agents when they start, from their first states."""
        memory = self.numbers.array(np.zeros((len(which), self.fields.width)))
        if not self.plan.fields:
            return memory
        states = read_only(self.numbers.array(self.assignment.states[which]))
        fixed, protocol = Coordinates(self.plan.p), type(self.protocol)
        with self.checker:
            if defines(protocol, "start"):
                for k, state, row in zip(which.tolist(), states, memory, strict=True):
                    own = self.own(self.member(k), tick, 0, (state, state, state), row, fixed)
                    self.checker.write_fields(self.protocol.start(own), row, "start")
            elif defines(protocol, "start_many"):
                for some in self.by_plant_size(which):
                    members, part = self.members(which[some]), memory[some]
                    own = self.own(members, tick, 0, (read_only(states[some]),) * 3, part, fixed)
                    self.checker.write_fields(self.protocol.start_many(own), part, "start_many")
                    memory[some] = part
        return self.numbers.array(memory)

    def by_plant_size(self, rows: Ints) -> list[Ints]:
        """Positions in `rows`, in groups whose plants are of one size."""
        plants = self.assignment.plants
        return [np.arange(len(rows))] if plants is None else plants.take(rows).by_size()

    def member(self, k: int) -> Member:
        assignment = self.assignment
        B = assignment.B if assignment.B.ndim == 2 else assignment.B[k]
        degree = assignment.indptr.item(k + 1) - assignment.indptr.item(k)
        return Member(k, assignment.agents.item(k), B, degree, self._plant_inputs(k))

    def members(self, rows: Ints) -> Member:
        """`member` for several agents, with the agents' axis last in memory."""
        B, indptr = self.assignment.B, self.assignment.indptr
        B = B[rows] if B.ndim == 3 else np.broadcast_to(B, (len(rows), *B.shape))
        B = np.ascontiguousarray(B.transpose(1, 2, 0)).transpose(2, 0, 1)
        agents, degree = self.assignment.agents[rows], indptr[rows + 1] - indptr[rows]
        inputs = self._plant_inputs(rows[0])
        return Member(rows, read_only(agents), read_only(B), read_only(degree), inputs)

    def _plant_inputs(self, row: int) -> int | None:
        plants = self.assignment.plants
        return None if plants is None else plants.inputs.item(row)

    def own(
        self,
        member: Member,
        tick: int,
        round: int,
        rows: tuple[Array, Array, Array],
        memory: Array,
        coordinates: Coordinates,
    ) -> Own:
        """What the protocol sees of one agent or several. `rows` is state, sent, sent before."""
        (row, agent, B, degree, _), (state, sent, before) = member, rows
        xi, S = split(state, self.plan.p)
        S, unnamed = coordinates.dynamics(S), memory[..., : self.memory_size]
        fields = FieldViews(self.fields, read_only(memory))
        own = Own(agent, tick, round, xi, S, sent, before, unnamed, B, degree, fields)
        own._seed = self.plan.seed
        if self.plants is not None:
            self.plants.show(own, row)
        return own


def read_only(array: Array) -> Array:
    """A view that a protocol cannot write to."""
    view = array.view()
    view.flags.writeable = False
    return view
