"""A block's arithmetic apart from the protocol's, in NumPy. Kernels mirror its costliest parts."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from agents.rows import ReceivedMessages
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
