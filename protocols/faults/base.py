"""What every fault has, and the traffic that it acts on.

Faults act where a message is received. The wire always carries the true message, so nobody waits
on a clock; the receiver then works out, from the draws alone, what the network did to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

from protocols.arrays import Array, Ints, Mask
from protocols.draws import Draws, Words, subject
from protocols.numbers import Numbers

Link: TypeAlias = tuple[int, int]
Target: TypeAlias = Literal["xi", "S", "both"]


@dataclass(slots=True)
class Traffic:
    """One round's messages into a block, one entry for each incoming link.

    Link k carries ``rows[source[k]]``. A fault that alters a message adds a row and points the
    link at it, so links that carry the same message share one copy.
    """

    numbers: Numbers
    p: int
    rows: Array
    source: Ints
    absent: Mask
    lost: Mask
    repeated: Mask
    delay: Ints

    def columns(self, target: Target) -> slice:
        """Where `target` lies in a row."""
        return {"xi": slice(self.p), "S": slice(self.p, None), "both": slice(None)}[target]

    def read(self, links: Ints, target: Target) -> Array:
        """The `target` part of the messages on `links`."""
        return self.rows[self.source[links], self.columns(target)]

    def write(self, links: Ints, target: Target, values: Array) -> None:
        """Replace the `target` part of the messages on `links`."""
        altered = self.rows[self.source[links]]
        altered[:, self.columns(target)] = self.numbers.array(values)
        self.source[links] = np.arange(len(self.rows), len(self.rows) + len(links))
        self.rows = np.concatenate((self.rows, altered))


@dataclass(slots=True)
class Scope:
    """The incoming links of a block that one fault can touch."""

    links: Ints
    sender: Ints
    receiver: Ints
    subjects: Words
    bad: Mask = field(default_factory=lambda: np.zeros(0, bool))
    """The state of each link's Gilbert–Elliott chain: the one thing a fault remembers."""
    phases: list[Mask] = field(default_factory=list)
    """For each graph of a schedule, the links that it leaves out."""


@dataclass(frozen=True, kw_only=True)
class Fault:
    """Active while start <= tick < stop."""

    kind: ClassVar[str]
    start: int = 0
    stop: int | None = None

    def is_active(self, tick: int) -> bool:
        return self.start <= tick and (self.stop is None or tick < self.stop)

    def scope(self, sender: Ints, receiver: Ints) -> Scope:
        """Pick, from a block's incoming links, those that this fault can touch."""
        links = np.flatnonzero(self.touches(sender, receiver))
        sender, receiver = sender[links], receiver[links]
        return Scope(links, sender, receiver, subject(sender, receiver))

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        return np.zeros(len(sender), bool)

    def strike(self, traffic: Traffic, scope: Scope, draws: Draws) -> Ints:
        """Act on one round's traffic, and return the links that were hit."""
        return scope.links

    def to_table(self) -> dict[str, Any]:
        """The fault as a scenario file states it; unset keys are left out."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {"kind": self.kind} | {key: v for key, v in values.items() if v is not None}


class Outage(Fault):
    """A fault that loses every message that it touches."""

    def strike(self, traffic: Traffic, scope: Scope, draws: Draws) -> Ints:
        traffic.lost[scope.links] = True
        return scope.links


def among(links: Sequence[Link], sender: Ints, receiver: Ints, *, one_way: bool = False) -> Mask:
    """Which of the links sender → receiver are listed, in either direction unless `one_way`."""
    first, second = np.array(links, np.int64).reshape(-1, 2).T
    listed = subject(first, second)
    if not one_way:
        listed = np.concatenate((listed, subject(second, first)))
    return np.isin(subject(sender, receiver), listed)
