"""What every fault has, and the traffic that it acts on.

Faults act where a message is received. The wire always carries the true message, so nobody waits
on a clock; the receiver then works out, from the random draws alone, what the network did to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, Self, TypeAlias

import numpy as np

from protocols.arrays import Array, Floats, Ints, Mask
from protocols.draws import Draws, Words, subject
from protocols.frame import Coordinates
from protocols.layout import Layout
from protocols.numbers import Numbers

Link: TypeAlias = tuple[int, int]
Target: TypeAlias = str
"""A part of a message: "xi", "S", "both" of those, or something else that the protocol sends."""
Effect: TypeAlias = Literal["lost", "absent", "delay", "repeated", "altered"]


@dataclass(slots=True)
class Traffic:
    """One round's messages into a block, for the faults that alter them.

    Link k carries ``rows[source[k]]``. Altering a message adds a row and points the link at it, so
    links that carry the same message share one copy. Faults deal in the true values, whatever the
    coordinates in which the rows are stored.
    """

    numbers: Numbers
    layout: Layout
    rows: Array
    source: Ints
    coordinates: Coordinates
    skew: Any
    """Each link's, as ``protocols.frame`` explains it."""

    def size(self, target: Target) -> int:
        """How many numbers `target` has."""
        columns = self._columns(target)
        return int(columns.stop - columns.start)

    def read(self, links: Ints, target: Target) -> Array:
        """The `target` part of the messages on `links`."""
        columns = self._columns(target)
        return self.coordinates.absolute(self.rows[self.source[links], columns], columns)

    def write(self, links: Ints, target: Target, values: Array) -> None:
        """Replace the `target` part of the messages on `links`."""
        columns = self._columns(target)
        stored = self.coordinates.relative(values, self.skew[links], columns)
        self._store(links, columns, self.numbers.array(stored))

    def add(self, links: Ints, target: Target, values: Floats) -> None:
        """Add to the `target` part of the messages on `links`."""
        columns = self._columns(target)
        change = self.coordinates.stored_change(values, columns)
        self._store(links, columns, self.rows[self.source[links], columns] + change)

    def _columns(self, target: Target) -> slice:
        columns = self.layout.columns
        return (
            slice(columns["xi"].start, columns["S"].stop) if target == "both" else columns[target]
        )

    def _store(self, links: Ints, columns: slice, values: Array) -> None:
        altered = self.rows[self.source[links]]
        altered[:, columns] = values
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
    """A fault that is active while start <= tick < stop.

    A kind of fault says which links it `touches` and what its `effect` on a message is. If that is
    "altered" it writes `alter`, and otherwise `draw`. One with several effects writes `effects`.
    """

    kind: ClassVar[str]
    effect: ClassVar[Effect | None] = None
    needs_absolute_state: ClassVar[bool] = False
    """Whether it depends on the last digits of ξ and S, which the moving frame does not keep."""

    start: int = 0
    stop: int | None = None

    @property
    def is_random(self) -> bool:
        """Whether the seed has any bearing on what it does to the error curve."""
        return False

    @property
    def edges(self) -> tuple[int | None, ...]:
        """The ticks at which it begins and ends."""
        return self.start, self.stop

    def is_active(self, tick: int) -> bool:
        return self.start <= tick and (self.stop is None or tick < self.stop)

    def scope(self, sender: Ints, receiver: Ints) -> Scope:
        """Pick, from a block's incoming links, those that this fault can touch."""
        links = np.flatnonzero(self.touches(sender, receiver))
        sender, receiver = sender[links], receiver[links]
        return Scope(links, sender, receiver, subject(sender, receiver))

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        return np.zeros(len(sender), bool)

    def blocks(self, sender: Ints, receiver: Ints) -> Mask:
        """The links on which no message at all gets through while the fault is active."""
        return np.zeros(len(sender), bool)

    def blocked_from(self, sender: Ints, receiver: Ints, tick: int) -> Ints:
        """For each link, since when the fault has blocked it, up to `tick`; or else `tick`."""
        return np.where(self.blocks(sender, receiver), self.start, tick)

    def draw(self, scope: Scope, draws: Draws) -> Array:
        """Rounds × links of `scope`: whether each message is hit, or for a delay by how much."""
        return np.ones((len(draws.tick), len(scope.links)), bool)

    def effects(self, scope: Scope, draws: Draws) -> dict[Effect | None, Array]:
        """What `draw` gives, for each effect that the fault has."""
        return {self.effect: self.draw(scope, draws)}

    def for_links(self, sender: Ints, receiver: Ints) -> Self:
        """The same fault on these links, without the data that only other links need."""
        return self

    def alter(self, traffic: Traffic, scope: Scope, draws: Draws) -> None:
        """Change one round's messages on the links of `scope`."""

    def to_table(self) -> dict[str, Any]:
        """The fault as a scenario file and a summary state it."""
        return self.parts()

    def parts(self) -> dict[str, Any]:
        """Its kind, and the fields that are set."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        return {"kind": self.kind} | {key: v for key, v in values.items() if v is not None}


class Outage(Fault):
    """A fault that loses every message that it touches."""

    effect = "lost"

    def blocks(self, sender: Ints, receiver: Ints) -> Mask:
        return self.touches(sender, receiver)


class RandomLoss(Fault):
    """A fault that loses the messages that it touches by chance, with a `probability`."""

    effect = "lost"
    probability: float

    @property
    def is_random(self) -> bool:
        return 0 < self.probability < 1

    def blocks(self, sender: Ints, receiver: Ints) -> Mask:
        return self.touches(sender, receiver) & (self.probability == 1)


def among(links: Sequence[Link], sender: Ints, receiver: Ints, *, one_way: bool = False) -> Mask:
    """Which of the links sender → receiver are listed, in either direction unless `one_way`."""
    first, second = np.array(links, np.int64).reshape(-1, 2).T
    listed = subject(first, second)
    if not one_way:
        listed = np.concatenate((listed, subject(second, first)))
    return np.isin(subject(sender, receiver), listed)
