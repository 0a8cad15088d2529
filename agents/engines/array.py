"""The array engine: it calls `Protocol.step_many` for groups of agents, in any number format.

An agent's links fill the first of its slots, and the rest stay empty. The number of slots depends
on the agent's own degree alone, so it is shown the same arrays on every partition, and those with
equally many are stepped together. In memory the agents' axis comes last, since NumPy is fast only
when its innermost loop is long.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.engines.arithmetic import Arithmetic, Slots
from agents.engines.base import Engine, read_only
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Ints, Mask, matvec, split
from protocols.declarations import FieldViews
from protocols.errors import RunFailed
from protocols.interface import Heard, Own, Protocol
from protocols.plan import Assignment

_LEAST_SLOTS = 8
_NUMBERS_AT_ONCE = 1 << 17
"""Of one group's messages, so that its arrays stay in the processor's cache."""
_VERIFIED_TICKS = (0, 1, 7)


class Group(NamedTuple):
    """Agents that are stepped together."""

    slots: Slots
    rows: Ints | slice
    """Their rows in the block: a slice if they follow each other, which is faster."""
    agents: Ints
    B: Floats
    degree: Ints


class Results(NamedTuple):
    """What a group returned: `row` is its next state, or before the last round its next message."""

    row: Array
    memory: Array
    u: Array | None = None
    message: Array | None = None
    silent: Mask | None = None


class ArrayEngine(Engine):
    def __init__(self, arithmetic: Arithmetic, own: Assignment, protocol: type[Protocol]) -> None:
        super().__init__(arithmetic, own, protocol)
        degree = np.diff(own.indptr)
        # An empty slot costs next to nothing in float64, and as much as a full one in many bits.
        slots = np.maximum(degree, 1)
        if self.plan.bits is None:
            slots = np.maximum(_LEAST_SLOTS, 1 << np.frexp(slots - 1)[1])
        self._groups: list[Group] = []
        for size in np.unique(slots).tolist():
            rows = np.flatnonzero(slots == size)
            pieces = -(-len(rows) * size * self.message_width // _NUMBERS_AT_ONCE)
            self._groups += [
                self._group(some, size) for some in np.array_split(rows, min(pieces, len(rows)))
            ]

        if self.plan.bits is None:  # Compile now, so that no tick is mistaken for a hang.
            nothing = ReceivedMessages(np.empty((0, self.message_width)), own.source)
            nobody = self._group(np.empty(0, np.intp), 1).slots
            arithmetic.gather(0, nothing, nobody)
            arithmetic.disagreement(nothing, nobody)

    def _group(self, rows: Ints, slots: int) -> Group:
        own = self.own
        degree = own.indptr[rows + 1] - own.indptr[rows]
        is_link = np.arange(slots)[:, None] < degree
        links = np.where(is_link, own.indptr[rows] + np.arange(slots)[:, None], 0)
        sender, weight = np.full(links.shape, -1), np.zeros(links.shape)
        sender[is_link], weight[is_link] = own.sender[links[is_link]], own.weight[links[is_link]]
        B = own.B[rows] if own.B.ndim == 3 else np.broadcast_to(own.B, (len(rows), *own.B.shape))
        B = np.ascontiguousarray(B.transpose(1, 2, 0)).transpose(2, 0, 1)
        constants = map(read_only, (own.agents[rows], B, degree))
        is_run = len(rows) and rows[-1] - rows[0] == len(rows) - 1
        which = slice(rows[0], rows[-1] + 1) if is_run else rows
        return Group(Slots(rows, links, sender, weight), which, *constants)

    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        with self.checker:
            parts = [self._run(group, tick, round, rows, received) for group in self._groups]
            if tick in _VERIFIED_TICKS and not self.protocol.supports:
                self._verify(parts[0], tick, round, rows, received)
        new = (
            parts[0] if len(parts) == 1 else Results(*map(self._in_order, zip(*parts, strict=True)))
        )
        row = self.numbers.array(new.row)
        if self.fields.end:
            memory = (
                new.memory if awake is None else np.where(awake[:, None], new.memory, rows.memory)
            )
            rows.memory = self.numbers.array(memory)
        rows.sent_before, rows.sent = rows.sent, row
        if new.u is None:
            return
        if rows.frame is not None:
            row[:, : self.plan.p] += matvec(split(rows.state, self.plan.p)[1], rows.frame.x)
        rows.state, rows.u, rows.silent = row, self.numbers.array(new.u), None
        if new.message is not None:
            rows.sent = self.numbers.array(new.message)
        if new.silent is not None:
            silent = new.silent if awake is None else awake & new.silent
            rows.silent = silent if silent.any() else None

    def _in_order(self, parts: tuple[Any, ...]) -> Any:
        """The groups' arrays as one, in the block's order."""
        if (given := next((part for part in parts if part is not None), None)) is None:
            return None
        whole = np.zeros((len(self.own.agents), *given.shape[1:]), given.dtype)
        for group, part in zip(self._groups, parts, strict=True):
            if part is not None and part.size:
                whole[group.rows] = part
        return whole

    def _run(
        self, group: Group, tick: int, round: int, rows: Rows, received: ReceivedMessages
    ) -> Results:
        self.steps += 1
        check, count, p = self.checker, len(group.agents), self.plan.p
        memory = _agents_last(rows.memory, group.rows)
        own = self._own(group, tick, round, rows, memory)
        heard = _HeardOnDemand(self, tick, received, group.slots, own.sent)
        row = np.empty(own.sent.shape, own.sent.dtype)
        if round < self.plan.rounds - 1:
            row[:] = check.array("message", self.protocol.relay_many(own, heard), row.shape)
            return Results(row, memory)
        step = check.step(self.protocol.step_many(own, heard))
        xi, S = split(row, p)
        xi[:], S[:] = check.array("xi", step.xi, xi.shape), check.array("S", step.S, S.shape)
        u, sent, silent = np.empty((count, self.plan.m), row.dtype), None, None
        check.write_input(step.u, u)
        if step.message is not None:
            sent = check.array("message", step.message, row.shape).copy()
        if step.send is not True:
            silent = np.logical_not(np.broadcast_to(step.send, count))
        check.write_fields(step.fields, memory, "step_many")
        return Results(row, memory, u, sent, silent)

    def _own(self, group: Group, tick: int, round: int, rows: Rows, memory: Array) -> Own:
        which = group.rows
        state = sent = before = read_only(_agents_last(rows.state, which))
        if rows.sent is not rows.state:
            sent = before = read_only(_agents_last(rows.sent, which))
        if rows.sent_before is not rows.sent:
            before = read_only(_agents_last(rows.sent_before, which))
        xi, S = split(state, self.plan.p)
        if rows.frame is not None:
            S = rows.frame.S + S * rows.frame.unit
        fields = FieldViews(self.fields, read_only(memory))
        head = group.agents, tick, round, xi, S, sent, before
        return Own(*head, memory[:, : self.memory_size], group.B, group.degree, fields)

    def _verify(
        self, together: Results, tick: int, round: int, rows: Rows, received: ReceivedMessages
    ) -> None:
        """Step one agent of the first group alone: it must get the same bits."""
        slots = self._groups[0].slots
        k = (len(slots.rows) - 1) * tick // max(_VERIFIED_TICKS)
        alone = self._group(slots.rows[k : k + 1], len(slots.links))
        for ours, theirs in zip(
            self._run(alone, tick, round, rows, received), together, strict=True
        ):
            if ours is None or theirs is None:
                continue
            if ((ours[0] != theirs[k]) & (ours[0] == ours[0])).any():  # NaN differs from itself.
                raise RunFailed(
                    f"{type(self.protocol).__name__}.step_many gives agent {alone.agents[0]} other "
                    f"numbers alone than among others, at tick {tick}, so the result would depend "
                    "on --actors.\n  Treat each agent by itself. In place of @, einsum and sum, "
                    "use hetsync.matvec, hetsync.matmul, heard.sum and heard.weighted_sum."
                )


class _HeardOnDemand(Heard):
    """Copying the messages into slots is most of a step, so it waits until they are read."""

    def __init__(
        self, engine: Engine, tick: int, received: ReceivedMessages, slots: Slots, sent: Array
    ) -> None:
        self.p, self._engine, self._sent = engine.plan.p, engine, sent
        self._round = tick, received, slots

    def __getattr__(self, name: str) -> Any:
        if name not in Heard.__slots__:
            raise AttributeError(f"heard has no attribute {name!r}")
        sender, weight, messages, age = self._engine.arithmetic.gather(*self._round)
        self.agents, self.weights, self.age = sender.T, read_only(weight.T), age.T
        self.messages = read_only(messages[: self._engine.plan.width].T)
        self.fields = FieldViews(self._engine.heard_fields, messages.T, "sends")
        return getattr(self, name)

    def disagreement(self, own: Own) -> tuple[Array, Array]:
        sums = (
            self._engine.arithmetic.disagreement(*self._round[1:])
            if own.sent is self._sent
            else None
        )
        return super().disagreement(own) if sums is None else split(sums, self.p)


def _agents_last(rows: Array, which: Ints | slice) -> Array:
    """A copy of these rows that has the agents' axis last in memory."""
    return np.array(rows[which], order="F")
