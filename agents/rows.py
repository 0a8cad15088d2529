"""The arrays that pass between a block, its links and its engine."""

from dataclasses import dataclass
from typing import NamedTuple

from protocols.arrays import Array, Ints, Mask
from protocols.frame import Frame

NEVER = -1
"""The `sent_at` of a link on which nothing has come yet."""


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
    frame: Frame | None = None
    silent: Mask | None = None
    """Who sends nothing this tick; None if all send."""


class ReceivedMessages(NamedTuple):
    """A round's messages: link k counts as ``rows[source[k]]``, or not at all if that is −1."""

    rows: Array
    source: Ints
    sent_at: Ints | None = None
    """The tick at which each was sent; None if all that count are fresh."""
