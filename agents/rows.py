"""The arrays that pass between a block, its links and its engine."""

from dataclasses import dataclass
from typing import NamedTuple

from protocols.arrays import Array, Ints, Mask
from protocols.frame import Coordinates

NEVER = -1
"""The `sent_at` of a link on which nothing has come yet."""
NO_ROW = -1
"""The `source` of a link that does not count."""


@dataclass(slots=True)
class Rows:
    """All that a block's agents hold, one row each. Only `memory` is ever written in place."""

    state: Array
    sent: Array
    """The (ξ, S) of the next message."""
    sent_before: Array
    memory: Array
    """The protocol's unnamed memory, then its fields."""
    u: Array
    """The inputs of the last tick."""
    coordinates: Coordinates
    silent: Mask | None = None
    """Who sends nothing this tick; None if all send."""

    def overwrite(self, which: Mask, values: Array) -> None:
        """Set these agents' states. They next send those, in place of any `Step.message`.

        The arrays are copied first, since the reporter and the links may still hold them.
        """
        if len(values):
            state = self.state.copy()
            sent = state if self.sent is self.state else self.sent.copy()
            state[which] = sent[which] = values
            self.state, self.sent = state, sent


class ReceivedMessages(NamedTuple):
    """A round's messages: link k counts as ``rows[source[k]]``, unless that is `NO_ROW`."""

    rows: Array
    source: Ints
    sent_at: Ints | None = None
    """The tick at which each was sent; None if all that count are fresh."""
