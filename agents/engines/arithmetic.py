"""A block's arithmetic apart from the protocol's, in NumPy. Kernels mirror its costliest parts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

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
        self, tick: int, sent: ReceivedMessages, missed: Mask, before: ReceivedMessages, oldest: int
    ) -> tuple[ReceivedMessages, Ints]:
        """Each link's newest message: the one `sent`, or where `missed` a copy of that `before`.

        The copies follow the rows that were sent, in order of link. The second result is like the
        first's `source`, but `NO_ROW` where the message is from before tick `oldest`.
        """
        (links,), source = missed.nonzero(), sent.source.copy()
        rows = np.concatenate((sent.rows, before.rows.take(before.source[links], 0)))
        source[links] = np.arange(len(sent.rows), len(rows), dtype=source.dtype)
        sent_at = np.full(len(source), tick, np.int32)
        sent_at[links] = tick - 1 if before.sent_at is None else before.sent_at[links]
        return ReceivedMessages(rows, source, sent_at), np.where(sent_at < oldest, NO_ROW, source)

    def coast(self, rows: Array, coordinates: Coordinates) -> None:
        coordinates.coast(rows)

    def disagreement(self, received: ReceivedMessages, slots: Slots) -> Array | None:
        """`Heard.disagreement` as one row for each agent, if there is a faster way than its own."""
        return None

    def splitmix(self, key: Any, subjects: draws.Words) -> Floats:
        uniform: Floats = draws.splitmix(key, subjects)
        return uniform

    def terms(self, states: Array, mask: Mask) -> Array:
        """Here and below, `states` has all of a block's rows, and `mask` those of the run."""
        return measures.terms(self.numbers, states[:, : mask.shape[1]], mask)

    def squared_spreads(
        self, states: Array, mask: Mask, means: Array, parts: Sequence[slice], scale: float
    ) -> Floats:
        return measures.squared_spreads(states, mask, means, parts, scale)
