"""What the faults do to the messages on a block's incoming links, and the counts of it.

Whether a message is lost, late, repeated or absent does not depend on any state. So that is drawn
for many rounds at once, which on a small block costs little more than drawing it for one.
"""

from operator import add
from typing import Any, NamedTuple

import numpy as np

from agents.check_copy import Copies, skew
from agents.engines.base import Engine
from protocols.arrays import Array, Ints, Mask
from protocols.draws import Draws
from protocols.faults import Scope, Traffic, changes
from protocols.frame import Coordinates
from protocols.messages import TALLIES

_DRAWS_AT_ONCE = 1 << 16
_SENT, _SILENT = 0, -1
"""Positions in the tallies."""


class Fate(NamedTuple):
    """What became of the message on each link, in one round or in several. None: on no link."""

    missed: Array | None = None
    """It did not arrive in this round, for any reason."""
    absent: Array | None = None
    lost: Array | None = None
    delay: Array | None = None
    """In ticks. The others are true or false."""
    repeated: Array | None = None

    def at(self, index: Any) -> "Fate":
        return Fate._make([None if part is None else part[index] for part in self])


_ALL_ON_TIME = Fate()


class Drawn(NamedTuple):
    """Some rounds, in all of which the same faults are active."""

    rounds: range
    """Counted from the start of the run."""
    fates: Fate
    hits: dict[int, Mask]
    """For each active fault, rounds × the run's links."""
    counts: Ints
    """What each round adds to the tallies, if every agent sends."""


class LinkFaults:
    """`tallies` holds running totals, as ``protocols.messages.TALLIES`` describes them."""

    def __init__(self, engine: Engine, copies: Copies) -> None:
        plan, assignment = engine.plan, engine.assignment
        self._plan, self._engine, self._copies = plan, engine, copies
        self.tallies = [0] * (len(TALLIES) + len(plan.faults) + 1)
        self.scopes: dict[int, Scope] = {}
        for index, fault in enumerate(plan.faults):
            if getattr(fault, "target", "both") not in ("both", *engine.message_layout.shapes):
                continue  # The protocol does not send it, and the run has said so.
            # Each copy's message is altered by itself, but all copies share a message's fate.
            links = slice(None if fault.effect == "altered" else copies.links)
            scope = fault.scope(assignment.sender[links], assignment.receiver[links])
            if len(scope.links):
                self.scopes[index] = scope
        self._altering = [index for index in self.scopes if plan.faults[index].effect == "altered"]
        self._skew = skew(copies.of_link) if self._altering else None
        self._changes = changes(plan.faults, plan.ticks)
        self._drawn = Drawn(range(0), _ALL_ON_TIME, {}, np.empty(0, np.int64))

    def fate(self, tick: int, round: int, silent: Mask | None) -> Fate:
        """Count a round's messages, and say what became of them. None was sent where `silent`."""
        if not self.scopes and silent is None:
            self.tallies[_SENT] += self._copies.links
            return _ALL_ON_TIME
        number = tick * self._plan.rounds + round
        drawn = self.drawn_with(number)
        k = number - drawn.rounds.start
        fate, counts = drawn.fates.at(k), drawn.counts[k].tolist()
        if silent is not None:
            fate, counts = self._without(silent, fate, {i: hit[k] for i, hit in drawn.hits.items()})
        self.tallies[:] = map(add, self.tallies, counts)
        return fate

    def alter(
        self, tick: int, round: int, table: Array, source: Ints, coordinates: Coordinates
    ) -> tuple[Array, Ints]:
        """The round's rows and each link's place among them, after noise, rounding and lies."""
        plan, engine = self._plan, self._engine
        active = [index for index in self._altering if plan.faults[index].is_active(tick)]
        if not active:
            return table, source
        traffic = Traffic(
            engine.numbers, engine.message_layout, table, source.copy(), coordinates, self._skew
        )
        for index in active:
            plan.faults[index].alter(traffic, self.scopes[index], self._draws(index, tick, round))
        return traffic.rows, traffic.source

    def drawn_with(self, number: int) -> Drawn:
        """The drawn rounds that include this one, counted from the start of the run."""
        if number not in self._drawn.rounds:
            self._drawn = self._draw(self._rounds_from(number))
        return self._drawn

    def _rounds_from(self, first: int) -> range:
        """The rounds to draw at once: not past a checkpoint, nor the start or end of a fault."""
        plan, tick = self._plan, first // self._plan.rounds
        checkpoint = tick + plan.checkpoint_every - tick % plan.checkpoint_every
        last = min([plan.ticks, checkpoint, *(edge for edge in self._changes if edge > tick)])
        most = max(1, _DRAWS_AT_ONCE // max(self._copies.links, 64))
        if most > plan.rounds:
            most -= most % plan.rounds
        return range(first, min(last * plan.rounds, first + most))

    def _draw(self, rounds: range) -> Drawn:
        plan, links = self._plan, self._copies.links
        numbers = np.arange(rounds.start, rounds.stop, dtype=np.uint64)[:, None]
        tick, round = np.divmod(numbers, plan.rounds)
        effects: dict[str | None, Array] = {}
        hits: dict[int, Mask] = {}
        for index, scope in self.scopes.items():
            fault = plan.faults[index]
            if not fault.is_active(rounds.start // plan.rounds):
                continue
            for effect, on_scope in fault.effects(scope, self._draws(index, tick, round)).items():
                drawn = on_scope
                if len(scope.links) != links or effect == "altered":
                    drawn = np.zeros((len(rounds), links), on_scope.dtype)
                    is_counted = scope.links < links
                    drawn[:, scope.links[is_counted]] = on_scope[:, is_counted]
                hit = drawn.astype(bool, copy=False)
                hits[index] = hits[index] | hit if index in hits else hit
                # Delays add up; for the other effects + is "or".
                effects[effect] = effects[effect] + drawn if effect in effects else drawn
        fates = _combined(*map(effects.get, ("absent", "lost", "delay", "repeated")))
        counts = self._count(fates, hits, len(rounds))
        return Drawn(rounds, Fate._make(map(self._copies.on_all_links, fates)), hits, counts)

    def _draws(self, fault: int, tick: Any, round: Any) -> Draws:
        return self._plan.draws(fault, tick, round, self._engine.arithmetic.splitmix)

    def _count(self, fates: Fate, hits: dict[int, Mask], rounds: int) -> Ints:
        """Rounds × tallies."""

        def count(struck: Array | None) -> Any:
            if struck is None:
                return 0
            return np.count_nonzero(struck, axis=None if rounds == 1 else 1)  # None is faster.

        counts = np.zeros((rounds, len(self.tallies)), np.int64)
        counts[:, _SENT] = self._copies.links - count(fates.absent)
        for name, struck in (
            ("lost", fates.lost),
            ("late", fates.delay),
            ("repeated", fates.repeated),
        ):
            counts[:, TALLIES.index(name)] = count(struck)
        for index, struck in hits.items():
            counts[:, len(TALLIES) + index] = count(struck)
        return counts

    def _without(self, silent: Mask, drawn: Fate, hits: dict[int, Mask]) -> tuple[Fate, list[int]]:
        """A drawn round's fate and counts, given that nothing was sent on the `silent` links."""
        lost, delay, repeated = (
            _except(part, silent) for part in (drawn.lost, drawn.delay, drawn.repeated)
        )
        fate = Fate(_either(drawn.missed, silent), drawn.absent, lost, delay, repeated)
        counted = slice(self._copies.links)
        hits = {index: hit & ~silent[counted] for index, hit in hits.items()}
        counts: list[int] = self._count(fate.at(counted), hits, 1)[0].tolist()
        unsent = silent if drawn.absent is None else silent & ~drawn.absent
        counts[_SILENT] = int(np.count_nonzero(unsent[counted]))
        counts[_SENT] -= counts[_SILENT]
        return fate, counts


def _combined(
    absent: Array | None, lost: Array | None, delay: Array | None, repeated: Array | None
) -> Fate:
    """Only a message that was sent can be lost, and only one that arrives is late or repeated."""
    lost = _except(lost, absent)
    gone = _either(absent, lost)
    delay, repeated = _except(delay, gone), _except(repeated, gone)
    return Fate(_either(gone, None if delay is None else delay > 0), absent, lost, delay, repeated)


def _either(first: Mask | None, second: Mask | None) -> Mask | None:
    if first is None or second is None:
        return second if first is None else first
    return first | second


def _except(values: Array | None, where: Mask | None) -> Array | None:
    """`values`, with zero or false `where`."""
    return values if values is None or where is None else values * ~where
