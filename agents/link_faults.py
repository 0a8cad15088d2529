"""What the faults do to the messages on a block's incoming links, and the counts of it.

Whether a message is lost, late, repeated or absent does not depend on any state. So that is drawn
for many rounds at once, which on a small block costs little more than drawing it for one.
"""

from collections.abc import Callable
from operator import add
from typing import Any, NamedTuple

import numpy as np

from agents.check_copy import SKEW
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.draws import Draws, Words
from protocols.faults import Scope, Traffic, changes
from protocols.frame import Frame
from protocols.messages import TALLIES
from protocols.numbers import Numbers
from protocols.plan import Assignment, Plan

_DRAWS_AT_ONCE = 1 << 16


class Fate(NamedTuple):
    """What became of the message on each link in one round. None means: on no link."""

    missed: Array | None = None
    """It did not arrive in this round, for any reason."""
    absent: Array | None = None
    lost: Array | None = None
    delay: Array | None = None
    """In ticks. The others are true or false."""
    repeated: Array | None = None


class LinkFaults:
    """`tallies` holds running totals, as ``protocols.messages.TALLIES`` describes them.

    The check copy's links meet the same fate as the run's, and are not counted.
    """

    def __init__(
        self, plan: Plan, own: Assignment, numbers: Numbers, stream: Callable[[Any, Words], Floats]
    ) -> None:
        self._plan, self._numbers, self._stream = plan, numbers, stream
        self._links = links = len(own.sender) // plan.copies
        self.tallies = [0] * (len(TALLIES) + len(plan.faults) + 1)
        self.scopes: dict[int, Scope] = {}
        if plan.faults:
            receiver = np.repeat(own.agents, np.diff(own.indptr))
            for index, fault in enumerate(plan.faults):
                end = None if fault.effect == "altered" else links
                if len((scope := fault.scope(own.sender[:end], receiver[:end])).links):
                    self.scopes[index] = scope
        self._altering = [index for index in self.scopes if plan.faults[index].effect == "altered"]
        self._skew = None
        if self._altering and plan.frame_every is not None:
            self._skew = np.repeat([0.0, SKEW][: plan.copies], links)[:, None]
        self._changes = changes(plan.faults, plan.ticks)
        self._drawn = range(0)
        self._fates = Fate()
        self._counts: Ints = np.empty((0, 0), np.int64)
        self._hits: dict[int, Mask] = {}

    def fate(self, tick: int, round: int, silent: Mask | None) -> Fate:
        """Count a round's messages, and say what became of them. None was sent where `silent`."""
        if not self.scopes and silent is None:
            self.tallies[0] += self._links
            return _ALL_ON_TIME
        k = self._row(tick * self._plan.rounds + round)
        fate = Fate._make([None if part is None else part[k] for part in self._fates])
        counts = self._counts[k].tolist()
        if silent is not None:
            fate, counts = self._without(silent, fate, k)
        self.tallies[:] = map(add, self.tallies, counts)
        return fate

    def losses(self, first: int, most: int) -> tuple[Mask, list[list[int]]] | None:
        """Count up to `most` ticks from `first`, if the faults do nothing then but lose messages.

        Returns which messages are missed, as rounds × links, and the tallies after each tick.
        """
        rounds, k = self._plan.rounds, self._row(first * self._plan.rounds)
        end = k + rounds * min(most, (len(self._drawn) - k) // rounds)
        effects = {self._plan.faults[index].effect for index in self._hits}
        if end == k or not effects <= {"lost", "repeated"}:
            return None
        totals = (self._counts[k:end].cumsum(0)[rounds - 1 :: rounds] + self.tallies).tolist()
        self.tallies[:] = totals[-1]
        if self._fates.missed is None:
            return np.zeros((end - k, self._links * self._plan.copies), bool), totals
        return self._fates.missed[k:end], totals

    def _row(self, exchange: int) -> int:
        """Where a round, counted from the start of the run, is among those drawn."""
        if exchange not in self._drawn:
            self._draw_from(exchange)
        return exchange - self._drawn.start

    def alter(
        self, tick: int, round: int, table: Array, source: Ints, frame: Frame | None
    ) -> tuple[Array, Ints]:
        """The round's rows and each link's place among them, after noise, rounding and lies."""
        plan, traffic = self._plan, None
        for index in self._altering:
            if plan.faults[index].is_active(tick):
                traffic = traffic or Traffic(
                    self._numbers, plan.p, table, source.copy(), frame, self._skew
                )
                draws = Draws(plan.seed, plan.stream_of(index), tick, round, self._stream)
                plan.faults[index].alter(traffic, self.scopes[index], draws)
        return (table, source) if traffic is None else (traffic.rows, traffic.source)

    def _draw_from(self, first: int) -> None:
        """Draw some rounds ahead: not past a checkpoint, nor past the start or end of a fault."""
        plan, links = self._plan, self._links
        tick = first // plan.rounds
        checkpoint = tick + plan.checkpoint_every - tick % plan.checkpoint_every
        last = min([plan.ticks, checkpoint, *(edge for edge in self._changes if edge > tick)])
        end = min(last * plan.rounds, first + _at_once(links, plan.rounds))
        self._drawn, count = range(first, end), end - first
        ticks, rounds = np.divmod(np.arange(first, end, dtype=np.uint64)[:, None], plan.rounds)
        effects: dict[str | None, Array] = {}
        self._hits = {}
        for index, scope in self.scopes.items():
            if not (fault := plan.faults[index]).is_active(tick):
                continue
            drawn = fault.draw(
                scope, Draws(plan.seed, plan.stream_of(index), ticks, rounds, self._stream)
            )
            if len(scope.links) != links or fault.effect == "altered":
                drawn, partial = np.zeros((count, links), drawn.dtype), drawn
                counted = scope.links < links
                drawn[:, scope.links[counted]] = partial[:, counted]
            self._hits[index] = drawn.astype(bool, copy=False)
            # Delays add up; for the other effects + is "or".
            effects[fault.effect] = (
                effects[fault.effect] + drawn if fault.effect in effects else drawn
            )
        fate = _combined(*map(effects.get, ("absent", "lost", "delay", "repeated")))
        self._counts = self._count(fate, self._hits, count)
        if plan.checked:
            fate = Fate._make(part if part is None else np.hstack((part, part)) for part in fate)
        self._fates = fate

    def _count(self, fate: Fate, hits: dict[int, Mask], rounds: int) -> Ints:
        counts = np.zeros((rounds, len(self.tallies)), np.int64)
        parts = {0: fate.absent, 1: fate.lost, 2: fate.delay, 3: fate.repeated}
        for column, part in (parts | {len(TALLIES) + k: hit for k, hit in hits.items()}).items():
            if part is not None:
                counts[:, column] = np.count_nonzero(part, axis=None if rounds == 1 else 1)
        counts[:, 0] = self._links - counts[:, 0]
        return counts

    def _without(self, silent: Mask, drawn: Fate, k: int) -> tuple[Fate, list[int]]:
        """A drawn round's fate and counts, given that nothing was sent on the `silent` links."""
        missed, absent, *effects = drawn
        lost, delay, repeated = (None if part is None else part * ~silent for part in effects)
        fate = Fate(silent if missed is None else missed | silent, absent, lost, delay, repeated)
        links = self._links
        own = Fate(*(None if part is None else part[None, :links] for part in fate))
        hits = {index: hit[k, None] & ~silent[:links] for index, hit in self._hits.items()}
        counts: list[int] = self._count(own, hits, 1)[0].tolist()
        counts[-1] = int(np.count_nonzero((silent if absent is None else silent & ~absent)[:links]))
        counts[0] -= counts[-1]
        return fate, counts


_ALL_ON_TIME = Fate()


def _at_once(links: int, rounds: int) -> int:
    """How many rounds to draw: whole ticks, if one fits."""
    most = max(1, _DRAWS_AT_ONCE // max(links, 64))
    return most if most < rounds else most - most % rounds


def _combined(
    absent: Array | None, lost: Array | None, delay: Array | None, repeated: Array | None
) -> Fate:
    """Only a message that was sent can be lost, and only one that arrives is late or repeated."""
    if absent is not None and lost is not None:
        lost = lost & ~absent
    missed = lost if absent is None else absent if lost is None else absent | lost
    if missed is not None:
        delay, repeated = (None if part is None else part * ~missed for part in (delay, repeated))
    if delay is not None:
        missed = delay > 0 if missed is None else missed | (delay > 0)
    return Fate(missed, absent, lost, delay, repeated)
