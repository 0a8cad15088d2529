"""The array engine: it calls `Protocol.step_many` for groups of agents, in any number format.

An agent's links fill the first of its *slots*, and the rest stay empty. The number of slots depends
on the agent's own degree alone, so it is shown the same arrays on every partition, and those with
equally many are stepped together. In memory the agents' axis comes last, since NumPy is fast only
when its innermost loop is long.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from agents.engines.arithmetic import Arithmetic, Slots
from agents.engines.base import Engine, Member, read_only
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.errors import RunFailed
from protocols.interface import Heard, Own, Protocol
from protocols.layout import FieldViews, split
from protocols.plan import Assignment
from protocols.registry import built_in_name

_LEAST_SLOTS = 8
_NUMBERS_AT_ONCE = 1 << 18
"""Of one group's messages, so that its arrays stay in the processor's caches."""


class Group(NamedTuple):
    """Agents that are stepped together."""

    slots: Slots
    rows: Ints | slice
    """Their rows in the block: a slice if they follow each other, which is faster."""
    members: Member


class Results(NamedTuple):
    """What a group returned: `row` is its next state, or before the last round its next message."""

    row: Array
    memory: Array
    u: Array | None = None
    message: Array | None = None
    silent: Mask | None = None
    v: Array | None = None


class ArrayEngine(Engine):
    def __init__(
        self, arithmetic: Arithmetic, assignment: Assignment, protocol: type[Protocol]
    ) -> None:
        super().__init__(arithmetic, assignment, protocol)
        self._is_users = built_in_name(protocol) is None
        slots = np.maximum(np.diff(assignment.indptr), 1)
        # An empty slot costs next to nothing in float64, and as much as a full one in many bits.
        if self.plan.bits is None:
            next_power_of_two = 1 << np.frexp(slots - 1)[1]
            slots = np.maximum(_LEAST_SLOTS, next_power_of_two)
        self._groups: list[Group] = []
        for size in np.unique(slots).tolist():
            with_size = np.flatnonzero(slots == size)
            for alike in self.by_plant_size(with_size):
                numbers = len(alike) * size * self.message_layout.width
                pieces = min(math.ceil(numbers / _NUMBERS_AT_ONCE), len(alike))
                self._groups += [
                    self._group(rows, size) for rows in np.array_split(with_size[alike], pieces)
                ]

    def _group(self, rows: Ints, slots: int) -> Group:
        assignment, members = self.assignment, self.members(rows)
        is_link = np.arange(slots)[:, None] < members.degree
        links = np.where(is_link, assignment.indptr[rows] + np.arange(slots)[:, None], 0)
        sender, weight = np.full(links.shape, -1), np.zeros(links.shape)
        sender[is_link] = assignment.sender[links[is_link]]
        weight[is_link] = assignment.weight[links[is_link]]
        are_consecutive = rows[-1] - rows[0] == len(rows) - 1
        which = slice(rows[0], rows[-1] + 1) if are_consecutive else rows
        return Group(Slots(rows, links, sender, weight), which, members)

    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        with self.checker:
            parts = [self._run(group, tick, round, rows, received) for group in self._groups]
            if self._is_users and (tick.bit_count() <= 1 or tick == self.plan.ticks - 1):
                self._check_independence(parts, tick, round, rows, received)
        if self.plants is not None:
            for group, part in zip(self._groups, parts, strict=True):
                if part.v is not None:
                    self.plants.command(group.slots.rows, part.v)
        new = parts[0]
        if len(parts) > 1:
            without_v = [part._replace(v=None) for part in parts]  # Its width differs by group.
            new = Results(*map(self._in_order, zip(*without_v, strict=True)))
        if self.fields.width:
            memory = new.memory
            if awake is not None:
                memory = np.where(awake[:, None], memory, rows.memory)
            rows.memory = self.numbers.array(memory)
        rows.sent_before, rows.sent = rows.sent, self.numbers.array(new.row)
        if new.u is None:  # The tick has more rounds.
            return
        rows.coordinates.complete_step(rows.state, rows.sent)
        rows.state, rows.u, rows.silent = rows.sent, self.numbers.array(new.u), None
        if new.message is not None:
            rows.sent = self.numbers.array(new.message)
        if new.silent is not None:
            silent = new.silent if awake is None else awake & new.silent
            rows.silent = silent if silent.any() else None

    def _in_order(self, parts: tuple[Any, ...]) -> Any:
        """The groups' arrays as one, in the block's order."""
        given = next((part for part in parts if part is not None), None)
        if given is None:
            return None
        whole = np.zeros((len(self.assignment.agents), *given.shape[1:]), given.dtype)
        for group, part in zip(self._groups, parts, strict=True):
            if part is not None and part.size:
                whole[group.rows] = part
        return whole

    def _run(
        self, group: Group, tick: int, round: int, rows: Rows, received: ReceivedMessages
    ) -> Results:
        self.steps += 1
        check, count = self.checker, len(group.slots.rows)
        memory = _agents_last(rows.memory, group.rows)
        shown = _shown(rows, group)
        own = self.own(group.members, tick, round, shown, memory, rows.coordinates)
        heard = _HeardOnDemand(self, tick, received, group.slots, own.sent)
        row = np.empty(own.sent.shape, own.sent.dtype)
        if round < self.plan.rounds - 1:
            row[:] = check.array("message", self.protocol.relay_many(own, heard), row.shape)
            return Results(row, memory)
        step = check.step(self.protocol.step_many(own, heard))
        u, message, silent, v = np.empty((count, self.plan.m), row.dtype), None, None, None
        check.write_state(step, own, shown[0], row, u)
        if step.v is not None:
            v = check.plant_input(step.v, own, group.members.plant_inputs)
        if step.message is not None:
            message = check.array("message", step.message, row.shape).copy()
        if step.send is not True:
            silent = np.logical_not(np.broadcast_to(step.send, count))
        check.write_fields(step.fields, memory, "step_many")
        return Results(row, memory, u, message, silent, v)

    def _check_independence(
        self, parts: list[Results], tick: int, round: int, rows: Rows, received: ReceivedMessages
    ) -> None:
        """Step two agents alone, other ones each time: they must get the same bits.

        It is done at ticks 0, 1, 2, 4, 8, ... and at the last. One agent would not do, since it
        might be the one that sets a maximum.
        """
        turn = tick.bit_length()
        group, together = self._groups[turn % len(parts)], parts[turn % len(parts)]
        count = len(group.slots.rows)
        for k in {turn % count, (turn + count // 2) % count}:
            alone = self._group(group.slots.rows[k : k + 1], len(group.slots.links))
            results = self._run(alone, tick, round, rows, received)
            for ours, theirs in zip(results, together, strict=True):
                if ours is None or theirs is None:
                    continue
                is_number = ours[0] == ours[0]  # NaN differs from itself.
                if ((ours[0] != theirs[k]) & is_number).any():
                    raise RunFailed(
                        f"{type(self.protocol).__name__}.step_many gives agent "
                        f"{alone.members.agent[0]} other numbers alone than among others, at tick "
                        f"{tick}, so the result would depend on --actors.\n  Treat each agent by "
                        "itself. In place of @, einsum and sum, use hetsync.matvec, "
                        "hetsync.matmul, heard.sum and heard.weighted_sum."
                    )


class _HeardOnDemand(Heard):
    """Copying the messages into slots is most of a step, so it waits until they are read."""

    def __init__(
        self, engine: Engine, tick: int, received: ReceivedMessages, slots: Slots, sent: Array
    ) -> None:
        self.p, self._engine, self._sent = engine.plan.p, engine, sent
        self._tick, self._received, self._slots = tick, received, slots

    def __getattr__(self, name: str) -> Any:
        if name not in Heard.__slots__:
            raise AttributeError(f"heard has no attribute {name!r}")
        engine = self._engine
        sender, weight, messages, age = _gather(self._tick, self._received, self._slots)
        self.agents, self.weights, self.age = sender.T, read_only(weight.T), age.T
        self.messages = read_only(messages[: engine.plan.width].T)
        self.fields = FieldViews(engine.heard_fields, messages.T, "sends")
        return getattr(self, name)

    def disagreement(self, own: Own) -> tuple[Array, Array]:
        if own.sent is self._sent:
            sums = self._engine.arithmetic.disagreement(self._received, self._slots)
            if sums is not None:
                return split(sums, self.p)
        return super().disagreement(own)


def _shown(rows: Rows, group: Group) -> tuple[Array, Array, Array]:
    """A group's state, sent and sent before. Those that are one array are copied once."""
    state = sent = before = read_only(_agents_last(rows.state, group.rows))
    if rows.sent is not rows.state:
        sent = before = read_only(_agents_last(rows.sent, group.rows))
    if rows.sent_before is not rows.sent:
        before = read_only(_agents_last(rows.sent_before, group.rows))
    return state, sent, before


def _agents_last(rows: Array, which: Ints | slice) -> Array:
    """A copy of these rows that has the agents' axis last in memory."""
    return np.array(rows[which], order="F")


def _gather(
    tick: int, received: ReceivedMessages, slots: Slots
) -> tuple[Ints, Floats, Array, Ints]:
    """The sender, weight, message and age in each slot, with the agents' axis last.

    The rows begin with the block's own messages, which fill the slots that count as empty.
    """
    source, age = slots.sender, np.zeros(slots.links.shape, np.int32)
    if len(received.source):
        source = received.source[slots.links]
    present = (slots.sender >= 0) & (source >= 0)
    if received.sent_at is not None and len(received.source):
        age = (tick - received.sent_at[slots.links]) * present
    messages = received.rows.take(np.where(present, source, slots.rows), 0).transpose(2, 0, 1)
    sender, weight = np.where(present, slots.sender, -1), slots.weight * present
    return sender, weight, np.ascontiguousarray(messages), age
