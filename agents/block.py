"""The core: a block of agents as a state machine, with no clock, socket or Ray.

The caller hands it messages with `receive`, in any order and as often as it likes, and calls
`poll` for what it has to send. The block steps when its neighbours' rows for the round are in.
What it computes depends on its plan and assignment alone.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from agents.agent_faults import Health
from agents.engines.general import Engine, ReceivedMessages, Rows
from agents.links import Links
from agents.reporter import Probe
from protocols import wire
from protocols.arrays import Array, Ints, Mask
from protocols.faults import Kill
from protocols.frame import Frame
from protocols.messages import (
    DRIVER,
    Envelope,
    Exchange,
    KillRequest,
    Message,
    Receipt,
    Snapshot,
)
from protocols.numbers import numbers_for
from protocols.plan import Assignment, Plan


class Round(NamedTuple):
    """All that decides one round's step."""

    engine: Engine
    tick: int
    round: int
    rows: Rows
    hearing: ReceivedMessages
    awake: Mask | None


class Block:
    """One agent, or a shard of many.

    `snapshot` is the state to go on from, and `killed_at` the ticks whose planned kill this block
    has been through already.
    """

    observer: Callable[[Round], None] | None = None
    """If set, it is shown each round just before the agents step."""

    def __init__(
        self,
        plan: Plan,
        assignment: Assignment,
        engine: Engine,
        epoch: int = 0,
        snapshot: bytes | None = None,
        killed_at: frozenset[int] = frozenset(),
    ) -> None:
        self._plan, self._own, self._engine, self._epoch = plan, assignment, engine, epoch
        self._numbers = numbers = numbers_for(plan.bits)
        self._links = Links(plan, assignment, numbers, engine)
        self._health = Health(plan, assignment, numbers, self._links.tallies)
        self._probe = Probe(plan, assignment, engine, epoch)
        self._context = numbers.context()
        self._shapes = {
            peer: (count, plan.width)
            for peer, count in zip(assignment.peers, assignment.imports, strict=True)
        }
        self._audiences = _audiences(assignment)
        self._inbox: dict[int, dict[int, Array]] = {}
        self._kills = {
            fault.start
            for fault in plan.faults
            if isinstance(fault, Kill) and fault.names(assignment.agents).any()
        } - killed_at

        states = numbers.array(assignment.states)
        memory = numbers.array(np.zeros((len(states), engine.memory_size)))
        frame = None if plan.frame_every is None else Frame.at_rest(plan.p)
        self._rows = Rows(states, states, states, memory, frame)
        first = 0 if snapshot is None else self._restore(snapshot)
        self._exchange = first * plan.gains.rounds
        self._outputs = self._run(first)

    @property
    def work_done(self) -> int:
        """A count that rises as long as the block gets anywhere."""
        return self._engine.steps

    def receive(self, message: Message) -> bool:
        """Take a message in. One that is stale, repeated or of the wrong form changes nothing."""
        if message.epoch != self._epoch:
            return False
        if isinstance(message, Receipt):
            return self._probe.receive(message)
        if not isinstance(message, Exchange):
            return False
        rounds = self._plan.gains.rounds
        exchange = message.tick * rounds + message.round
        # A neighbour cannot finish a round without this block, so it is at most one ahead.
        if not (0 <= message.round < rounds and 0 <= exchange - self._exchange <= 1):
            return False
        try:
            rows = self._numbers.decode(message.rows).reshape(self._shapes[message.sender])
        except (ValueError, KeyError):
            return False
        return self._inbox.setdefault(exchange, {}).setdefault(message.sender, rows) is rows

    def poll(self) -> Envelope | None:
        """Compute up to the next message to send. None means that it must first receive one."""
        return self._context.run(self._advance)

    def _advance(self) -> Envelope | None:
        return self._probe.answer() or next(self._outputs, None)

    def _run(self, first: int) -> Iterator[Envelope | None]:
        plan, rows = self._plan, self._rows
        for tick in range(first, plan.ticks + 1):
            if tick > first and plan.is_checkpoint(tick):
                yield DRIVER, Snapshot(self._epoch, tick, self._own.block, self._save(tick))
            if tick in self._kills:
                yield DRIVER, KillRequest(self._epoch, tick, self._own.block)
                return
            self._health.begin_tick(tick, rows)
            yield from self._probe.report(tick, rows.state, self._links.tallies)
            if tick == plan.ticks:
                return
            if rows.frame is not None and plan.moves_frame(tick):
                mean = yield from self._probe.wait_for_mean()
                rows.frame, rows.state = rows.frame.recentre(rows.state, mean)
                rows.sent = rows.state
            yield from self._tick(tick)

    def _tick(self, tick: int) -> Iterator[Envelope | None]:
        """Each round: send to the neighbours, wait for theirs, let the faults act, and step."""
        own, rows = self._own, self._rows
        start, awake = rows.state, self._health.awake(tick)
        rows.sent_before = rows.sent
        for round in range(self._plan.gains.rounds):
            for wanted, peers in self._audiences:
                payload = self._numbers.encode(
                    rows.sent if wanted is None else rows.sent.take(wanted, 0)
                )
                message = Exchange(self._epoch, tick, own.block, round, payload)
                for peer in peers:
                    yield peer, message
            arrived = self._inbox.setdefault(self._exchange, {})
            while len(arrived) < len(own.peers):
                yield None
            del self._inbox[self._exchange]
            self._exchange += 1

            table = rows.sent
            if arrived:
                table = np.concatenate([table, *map(arrived.__getitem__, own.peers)])
            hearing = self._links.hear(tick, round, table)
            if self.observer is not None:
                self.observer(Round(self._engine, tick, round, rows, hearing, awake))
            self._engine.step(tick, round, rows, hearing, awake)
        self._health.end_tick(tick, rows, start, awake)
        if rows.frame is not None:
            rows.frame = rows.frame.advance()

    def _save(self, tick: int) -> bytes:
        rows = self._rows
        return wire.encode(
            {
                "tick": tick,
                "state": rows.state,
                "sent": None if rows.sent is rows.state else rows.sent,
                "memory": rows.memory,
                "frame": rows.frame,
                "links": self._links.save(),
            }
        )

    def _restore(self, snapshot: bytes) -> int:
        saved: dict[str, Any] = wire.decode(snapshot, dict)
        state = saved["state"].copy()
        sent = state if saved["sent"] is None else saved["sent"].copy()
        self._rows = Rows(state, sent, sent, saved["memory"].copy(), saved["frame"])
        self._links.restore(saved["links"])
        return int(saved["tick"])


def _audiences(own: Assignment) -> list[tuple[Ints | None, list[int]]]:
    """The rows to send, and to whom. Peers that need every row (None) share one message."""
    exports = list(zip(own.exports, own.peers, strict=True))
    whole = [peer for rows, peer in exports if len(rows) == len(own.agents)]
    audiences: list[tuple[Ints | None, list[int]]] = [(None, whole)] if whole else []
    return audiences + [(rows, [peer]) for rows, peer in exports if peer not in whole]
