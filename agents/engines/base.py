"""What every engine has: the protocol object, and the layout of its fields and messages."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from agents.check_copy import Perturbation
from agents.engines.arithmetic import Arithmetic
from agents.engines.results import ResultChecker
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Ints, Mask, split
from protocols.declarations import FieldLayout, FieldViews, defines, instantiate
from protocols.interface import Own, Protocol
from protocols.plan import Assignment


class Stretch(NamedTuple):
    """Ticks from `first` in which a block needs nobody else, and faults only lose messages."""

    first: int
    missed: Mask
    """Rounds × links."""
    newest: list[ReceivedMessages]
    """Each round's newest messages, if any are kept. The engine brings the list up to date."""
    max_age: int | None


class Engine(ABC):
    """The arithmetic of one block. `own` includes the check copy, if the plan has one."""

    may_be_silent: ClassVar[bool] = True
    """Whether the protocols that it runs can leave out a message."""
    runs_stretches = False
    """Whether it has `step_stretch`."""

    def __init__(self, arithmetic: Arithmetic, own: Assignment, protocol: type[Protocol]) -> None:
        plan = arithmetic.plan
        self.plan, self.own, self.arithmetic, self.numbers = (
            plan,
            own,
            arithmetic,
            arithmetic.numbers,
        )
        self.protocol = self.numbers.context().run(instantiate, protocol, plan.gains, plan.options)
        self.memory_size = protocol.memory_size
        self.fields = FieldLayout(plan.fields, protocol.memory_size)
        sent = [(name, self.fields.shapes[name]) for name in protocol.sends]
        self.heard_fields = FieldLayout(sent, plan.width)
        self.message_width = self.heard_fields.end
        self.sent_fields = self.fields.indices(protocol.sends)
        self.sent_in_place = self.fields.indices(protocol.sends_in_place)
        """Columns of `Rows.memory`."""
        self.checker = ResultChecker(protocol, self.numbers, self.fields)
        self.steps = 0

    @abstractmethod
    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        """Run one round, and put new arrays in `rows`.

        Agents that are not `awake` keep their memory; the block then overwrites their states.
        """

    def step_stretch(
        self, rows: Rows, stretch: Stretch, perturbation: Perturbation | None
    ) -> tuple[Floats, Floats]:
        """Run a whole stretch in one call. Returns the states after each tick, and its inputs."""
        raise NotImplementedError

    def start(self, tick: int, which: Ints) -> Array:
        """The memory of these rows' agents when they start, from their first states."""
        memory = self.numbers.array(np.zeros((len(which), self.fields.end)))
        if not self.plan.fields:
            return memory
        own, protocol = self.own, type(self.protocol)
        states = read_only(self.numbers.array(own.states[which]))
        with self.checker:
            if defines(protocol, "start"):
                for k, state, row in zip(which.tolist(), states, memory, strict=True):
                    one = self.own_view(k, tick, 0, state, state, state, row)
                    self.checker.write_fields(self.protocol.start(one), row, "start")
            elif defines(protocol, "start_many"):
                many = Own(
                    *(own.agents[which], tick, 0, *split(states, self.plan.p), states, states),
                    memory=memory[:, : self.memory_size],
                    B=np.broadcast_to(own.B, (len(own.agents), *own.B.shape[-2:]))[which],
                    degree=np.diff(own.indptr)[which],
                    fields=FieldViews(self.fields, read_only(memory)),
                )
                self.checker.write_fields(self.protocol.start_many(many), memory, "start_many")
        return self.numbers.array(memory)

    def own_view(
        self, k: int, tick: int, round: int, state: Array, sent: Array, before: Array, memory: Array
    ) -> Own:
        """What the protocol is shown of the block's k-th agent, given its rows."""
        own, p = self.own, self.plan.p
        return Own(
            *(own.agents.item(k), tick, round, state[:p], state[p:].reshape(p, p), sent, before),
            memory=memory[: self.memory_size],
            B=own.B if own.B.ndim == 2 else own.B[k],
            degree=own.indptr.item(k + 1) - own.indptr.item(k),
            fields=FieldViews(self.fields, read_only(memory)),
        )


def read_only(array: Array) -> Array:
    """A view that a protocol cannot write to."""
    view = array.view()
    view.flags.writeable = False
    return view
