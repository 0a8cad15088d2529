"""The array engine: it calls `Protocol.step_many` for groups of agents, in any number format.

An agent's links fill the first of its slots, and the rest stay empty. The number of slots depends
on the agent's own degree alone, so it is shown the same arrays on every partition, and those with
equally many are stepped together. In memory the agents' axis comes last, since NumPy is fast only
when its innermost loop is long.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.engines.base import Engine, read_only
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Ints, Mask, join, matvec, split
from protocols.declarations import FieldViews
from protocols.errors import RunFailed
from protocols.interface import Heard, Own, Protocol
from protocols.plan import Assignment, Plan

_LEAST_SLOTS = 8
_NUMBERS_AT_ONCE = 1 << 17
"""Of one group's messages, so that its arrays stay in the processor's cache."""
_VERIFIED_TICKS = (0, 1, 7)


class Group(NamedTuple):
    """Agents that are stepped together. The last four arrays are slots × agents."""

    rows: Ints
    B: Floats
    degree: Ints
    links: Ints
    is_link: Mask
    sender: Ints
    weight: Floats


class Results(NamedTuple):
    """What a group returned: `row` is its next state, or before the last round its next message."""

    row: Array
    memory: Array
    u: Array | None = None
    message: Array | None = None
    send: Mask | None = None


class ArrayEngine(Engine):
    def __init__(self, plan: Plan, own: Assignment, protocol: type[Protocol]) -> None:
        super().__init__(plan, own, protocol)
        degree = np.diff(own.indptr)
        # An empty slot costs next to nothing in float64, and as much as a full one in many bits.
        slots = np.maximum(degree, 1)
        if plan.bits is None:
            slots = np.maximum(_LEAST_SLOTS, 1 << np.frexp(slots - 1)[1])
        self._groups = []
        for size in np.unique(slots).tolist():
            rows = np.flatnonzero(slots == size)
            pieces = -(-len(rows) * size * self.message_width // _NUMBERS_AT_ONCE)
            self._groups += [
                self._group(some, size) for some in np.array_split(rows, min(pieces, len(rows)))
            ]

    def _group(self, rows: Ints, slots: int) -> Group:
        own = self.own
        degree = own.indptr[rows + 1] - own.indptr[rows]
        is_link = np.arange(slots)[:, None] < degree
        links = np.where(is_link, own.indptr[rows] + np.arange(slots)[:, None], 0)
        sender, weight = np.full(links.shape, -1), np.zeros(links.shape)
        sender[is_link], weight[is_link] = own.sender[links[is_link]], own.weight[links[is_link]]
        B = own.B[rows] if own.B.ndim == 3 else np.broadcast_to(own.B, (len(rows), *own.B.shape))
        B = np.ascontiguousarray(B.transpose(1, 2, 0)).transpose(2, 0, 1)
        return Group(rows, read_only(B), read_only(degree), links, is_link, sender, weight)

    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        columns = np.ascontiguousarray(received.rows.T)
        with self.checker:
            parts = [self._run(g, tick, round, rows, received, columns) for g in self._groups]
            if tick in _VERIFIED_TICKS and not self.protocol.supports:
                self._verify(parts[0], tick, round, rows, received, columns)
        new = Results(*map(self._in_order, zip(*parts, strict=True)))
        row = self.numbers.array(new.row)
        if self.fields.end:
            memory = (
                new.memory if awake is None else np.where(awake[:, None], new.memory, rows.memory)
            )
            rows.memory = self.numbers.array(memory)
        rows.sent_before, rows.sent = rows.sent, row
        if new.u is None or new.send is None:
            return
        if rows.frame is not None:
            row[:, : self.plan.p] += matvec(split(rows.state, self.plan.p)[1], rows.frame.x)
        rows.state, rows.u = row, self.numbers.array(new.u)
        if new.message is not None:
            rows.sent = self.numbers.array(new.message)
        silent = ~new.send if awake is None else awake & ~new.send
        rows.silent = silent if silent.any() else None

    def _in_order(self, parts: tuple[Any, ...]) -> Any:
        """The groups' arrays as one, in the block's order."""
        if parts[0] is None:
            return None
        if len(parts) == 1:
            return np.ascontiguousarray(parts[0])
        whole = np.empty((len(self.own.agents), *parts[0].shape[1:]), parts[0].dtype)
        for group, part in zip(self._groups, parts, strict=True):
            whole[group.rows] = part
        return whole

    def _run(
        self,
        group: Group,
        tick: int,
        round: int,
        rows: Rows,
        received: ReceivedMessages,
        columns: Array,
    ) -> Results:
        self.steps += 1
        check, count, p = self.checker, len(group.rows), self.plan.p
        memory = _agents_last(rows.memory, group.rows)
        own = self._own(group, tick, round, rows, memory)
        heard = self._heard(group, tick, received, columns)
        if round < self.plan.rounds - 1:
            message = self.protocol.relay_many(own, heard)
            return Results(check.array("message", message, own.sent.shape), memory)
        step = check.step(self.protocol.step_many(own, heard))
        row = join(check.array("xi", step.xi, (count, p)), check.array("S", step.S, (count, p, p)))
        u, send = np.empty((count, self.plan.m), row.dtype), np.empty(count, bool)
        sent = (
            None if step.message is None else check.array("message", step.message, row.shape).copy()
        )
        check.write_input(step.u, u)
        send[:] = step.send
        check.write_fields(step.fields, memory, "step_many")
        return Results(row, memory, u, sent, send)

    def _own(self, group: Group, tick: int, round: int, rows: Rows, memory: Array) -> Own:
        state = sent = before = read_only(_agents_last(rows.state, group.rows))
        if rows.sent is not rows.state:
            sent = before = read_only(_agents_last(rows.sent, group.rows))
        if rows.sent_before is not rows.sent:
            before = read_only(_agents_last(rows.sent_before, group.rows))
        xi, S = split(state, self.plan.p)
        if rows.frame is not None:
            S = rows.frame.S + S * rows.frame.unit
        fields = FieldViews(self.fields, read_only(memory))
        head = self.own.agents[group.rows], tick, round, xi, S, sent, before
        return Own(*head, memory[:, : self.memory_size], group.B, group.degree, fields)

    def _heard(self, group: Group, tick: int, received: ReceivedMessages, columns: Array) -> Heard:
        source, age = group.sender, np.zeros(group.links.shape, np.int32)
        if len(received.source):
            source = received.source[group.links]
        present = group.is_link & (source >= 0)
        if received.sent_at is not None and len(received.source):
            age = (tick - received.sent_at[group.links]) * present
        # The table begins with the block's own messages, which fill the empty slots.
        messages = columns.take(np.where(present, source, group.rows), 1).T
        neighbours = np.where(present, group.sender, -1).T, (group.weight * present).T
        fields = FieldViews(self.heard_fields, messages, "sends")
        return Heard(self.plan.p, *neighbours, messages[..., : self.plan.width], age.T, fields)

    def _verify(
        self,
        together: Results,
        tick: int,
        round: int,
        rows: Rows,
        received: ReceivedMessages,
        columns: Array,
    ) -> None:
        """Step one agent of the first group alone: it must get the same bits."""
        group = self._groups[0]
        k = (len(group.rows) // self.plan.copies - 1) * tick // max(_VERIFIED_TICKS)
        alone = self._group(group.rows[k:][:1], len(group.links))
        for ours, theirs in zip(
            self._run(alone, tick, round, rows, received, columns), together, strict=True
        ):
            if ours is None or theirs is None:
                continue
            if ((ours[0] != theirs[k]) & (ours[0] == ours[0])).any():  # NaN differs from itself.
                raise RunFailed(
                    f"{type(self.protocol).__name__}.step_many gives agent "
                    f"{self.own.agents[alone.rows[0]]} other numbers alone than among others, at "
                    f"tick {tick}, so the result would depend on --actors.\n"
                    "  Treat each agent by itself. In place of @, einsum and sum, use "
                    "hetsync.matvec, hetsync.matmul, heard.sum and heard.weighted_sum."
                )


def _agents_last(rows: Array, which: Ints) -> Array:
    """A copy of these rows that has the agents' axis last in memory."""
    return np.asfortranarray(rows.take(which, 0))
