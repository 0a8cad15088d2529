"""What every engine has: the protocol, and the NumPy form of the block's other arithmetic."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from agents.engines.results import ResultChecker
from agents.rows import ReceivedMessages, Rows
from protocols import draws, measures
from protocols.arrays import Array, Floats, Ints, Mask, matvec, split
from protocols.declarations import FieldLayout, FieldViews, defines, instantiate
from protocols.frame import Frame
from protocols.interface import Own, Protocol
from protocols.numbers import numbers_for
from protocols.plan import Assignment, Plan


class Engine(ABC):
    """The arithmetic of one block. `own` includes the check copy, if the plan has one."""

    may_be_silent: ClassVar[bool] = True
    """Whether the protocols that it runs can leave out a message."""

    def __init__(self, plan: Plan, own: Assignment, protocol: type[Protocol]) -> None:
        self.plan, self.own, self.numbers = plan, own, numbers_for(plan.bits)
        self.protocol = self.numbers.context().run(instantiate, protocol, plan.gains, plan.options)
        self.memory_size = protocol.memory_size
        self.fields = FieldLayout(plan.fields, protocol.memory_size)
        sent = [(name, self.fields.shapes[name]) for name in protocol.sends]
        self.heard_fields = FieldLayout(sent, plan.width)
        self.message_width = self.heard_fields.end
        self.sent_fields = self.fields.indices(protocol.sends)
        self.sent_in_place = self.fields.indices(protocol.sends_in_place)
        """Columns of `Rows.memory`."""
        self.checker = ResultChecker(protocol, self.numbers, self.fields, plan.m)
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
        memory = self.numbers.array(np.zeros((len(which), self.fields.end)))
        if not (self.plan.fields and defines(type(self.protocol), "start")):
            return memory
        states = self.numbers.array(self.own.states[which])
        with self.checker:
            for k, state, row in zip(which.tolist(), read_only(states), memory, strict=True):
                own = self.own_view(k, tick, 0, state, state, state, row)
                self.checker.write_fields(self.protocol.start(own), row, "start")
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

    def keep_newest(
        self,
        tick: int,
        before: ReceivedMessages,
        table: Array,
        source: Ints,
        missed: Mask,
        oldest: int,
    ) -> tuple[ReceivedMessages, Ints]:
        """Each link's newest message: from `table`, or where `missed` a copy of that `before`.

        The copies follow the table, in order of link. The second result is like `source`, but −1
        where the message is from before tick `oldest`.
        """
        links = np.flatnonzero(missed)
        sent_at = np.full(len(source), tick, np.int32)
        sent_at[links] = tick - 1 if before.sent_at is None else before.sent_at[links]
        rows = np.concatenate((table, before.rows.take(before.source[links], 0)))
        source = source.copy()
        source[links] = np.arange(len(table), len(rows))
        return ReceivedMessages(rows, source, sent_at), np.where(sent_at >= oldest, source, -1)

    def predict(self, rows: Array, ticks: int, frame: Frame | None) -> None:
        """ξ ← S^ticks ξ in each row, in place. In a frame, `ticks` is 1."""
        if frame is not None:
            frame.coast(rows)
            return
        xi, S = split(rows, self.plan.p)
        for _ in range(ticks):
            xi[:] = matvec(S, xi)

    def splitmix(self, key: Any, subjects: draws.Words) -> Floats:
        uniform: Floats = draws.splitmix(key, subjects)
        return uniform

    def terms(self, states: Array, mask: Mask) -> Array:
        return measures.terms(self.numbers, states, mask)

    def gaps(self, both: Array, mask: Mask, columns: int) -> Floats:
        """`measures.gaps`, of the run's states and the check copy's after them."""
        count = mask.shape[1]
        return measures.gaps(both[:, :count, :columns], both[:, count:, :columns], mask)

    def squared_spread(
        self, states: Array, mask: Mask, means: Array, p: int, scale: float
    ) -> Floats:
        return measures.squared_spread(states, mask, means, p, scale)


def read_only(array: Array) -> Array:
    """A view that a protocol cannot write to."""
    view = array.view()
    view.flags.writeable = False
    return view
