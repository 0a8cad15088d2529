"""A block's arithmetic apart from the protocol's, in NumPy. Kernels mirror its costliest parts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents import check_copy
from agents.rows import NO_ROW, ReceivedMessages
from protocols import draws, measures
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.frame import Coordinates
from protocols.numbers import numbers_for
from protocols.plan import Plan


class Slots(NamedTuple):
    """The links of some agents, as slots × agents. In an empty slot, `sender` is −1."""

    rows: Ints
    """The agents' rows in the block."""
    links: Ints
    sender: Ints
    weight: Floats


class Arithmetic:
    def __init__(self, plan: Plan) -> None:
        self.plan, self.numbers = plan, numbers_for(plan.bits)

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

        The copies follow the table, in order of link. The second result is like `source`, but
        `NO_ROW` where the message is from before tick `oldest`.
        """
        links = np.flatnonzero(missed)
        sent_at = np.full(len(source), tick, np.int32)
        sent_at[links] = tick - 1 if before.sent_at is None else before.sent_at.take(links)
        rows = np.empty((len(table) + len(links), table.shape[1]), table.dtype)
        rows[: len(table)] = table
        # Any mode but the default lets `take` write in place, without a buffer.
        before.rows.take(before.source.take(links), 0, out=rows[len(table) :], mode="wrap")
        source = source.copy()
        source[links] = np.arange(len(table), len(rows), dtype=source.dtype)
        used = source.copy()
        used[sent_at < oldest] = NO_ROW
        return ReceivedMessages(rows, source, sent_at), used

    def coast(self, rows: Array, coordinates: Coordinates) -> None:
        coordinates.coast(rows)

    def gather(
        self, tick: int, received: ReceivedMessages, slots: Slots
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

    def disagreement(self, received: ReceivedMessages, slots: Slots) -> Array | None:
        """`Heard.disagreement` as one row for each agent, if there is a faster way than its own."""
        return None

    def table(self, count: int, width: int) -> Array:
        """An empty table."""
        return np.empty((count, width), self.numbers.dtype)

    def splitmix(self, key: Any, subjects: draws.Words) -> Floats:
        uniform: Floats = draws.splitmix(key, subjects)
        return uniform

    def terms(self, states: Array, mask: Mask) -> Array:
        """Here and below, `states` has all of a block's rows, and `mask` those of the run."""
        return measures.terms(self.numbers, states[:, : mask.shape[1]], mask)

    def gaps(self, states: Array, mask: Mask, columns: slice) -> Floats | None:
        return check_copy.gaps(states, mask, columns)

    def squared_spreads(
        self, states: Array, mask: Mask, means: Array, parts: Sequence[slice], scale: float
    ) -> Floats:
        return measures.squared_spreads(states, mask, means, parts, scale)
