"""What every engine has: the protocol object, and the layout of its fields and messages."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from agents.engines.arithmetic import Arithmetic
from agents.engines.results import ResultChecker
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.declarations import defines, instantiate
from protocols.frame import Coordinates
from protocols.interface import Own, Protocol
from protocols.layout import FieldViews, Layout, split
from protocols.plan import Assignment


class Engine(ABC):
    """It runs the protocol for the agents of one block."""

    may_be_silent: ClassVar[bool] = True
    """Whether the protocols that it runs can leave out a message."""

    def __init__(
        self, arithmetic: Arithmetic, assignment: Assignment, protocol: type[Protocol]
    ) -> None:
        self.arithmetic, self.assignment = arithmetic, assignment
        self.plan, self.numbers = plan, numbers = arithmetic.plan, arithmetic.numbers
        self.protocol = numbers.context().run(instantiate, protocol, plan.gains, plan.options)
        self.memory_size = protocol.memory_size
        self.fields = Layout(plan.fields, first=protocol.memory_size)
        sent = [(name, self.fields.shapes[name]) for name in protocol.sends]
        self.heard_fields = Layout(sent, first=plan.width)
        self.message_layout = Layout([*plan.layout.shapes.items(), *sent])
        self.sent_fields = self.fields.indices(protocol.sends)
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
                own = self.own(self.members(which), tick, 0, (states,) * 3, memory, fixed)
                self.checker.write_fields(self.protocol.start_many(own), memory, "start_many")
        return self.numbers.array(memory)

    def member(self, k: int) -> tuple[int, Floats, int]:
        """What never changes of the block's k-th agent: its position, its B and its degree."""
        B, indptr = self.assignment.B, self.assignment.indptr
        degree = indptr.item(k + 1) - indptr.item(k)
        return self.assignment.agents.item(k), B if B.ndim == 2 else B[k], degree

    def members(self, which: Ints) -> tuple[Ints, Floats, Ints]:
        """`member` for several agents, with the agents' axis last in memory."""
        B, indptr = self.assignment.B, self.assignment.indptr
        B = B[which] if B.ndim == 3 else np.broadcast_to(B, (len(which), *B.shape))
        B = np.ascontiguousarray(B.transpose(1, 2, 0)).transpose(2, 0, 1)
        degree = indptr[which + 1] - indptr[which]
        return read_only(self.assignment.agents[which]), read_only(B), read_only(degree)

    def own(
        self,
        member: tuple[Any, Floats, Any],
        tick: int,
        round: int,
        rows: tuple[Array, Array, Array],
        memory: Array,
        coordinates: Coordinates,
    ) -> Own:
        """What the protocol sees of one agent or several. `rows` is state, sent, sent before."""
        (agent, B, degree), (state, sent, before) = member, rows
        xi, S = split(state, self.plan.p)
        S, unnamed = coordinates.dynamics(S), memory[..., : self.memory_size]
        fields = FieldViews(self.fields, read_only(memory))
        return Own(agent, tick, round, xi, S, sent, before, unnamed, B, degree, fields)


def read_only(array: Array) -> Array:
    """A view that a protocol cannot write to."""
    view = array.view()
    view.flags.writeable = False
    return view
