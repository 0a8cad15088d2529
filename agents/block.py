"""The core: a block of agents as a state machine, with no clock, socket or Ray.

The caller hands it messages with `receive`, in any order and as often as it likes, and calls
`poll` for what it has to send. The block steps when its neighbours' rows for the round are in.
What it computes depends on its plan and assignment alone.
"""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.agent_faults import AgentFaults
from agents.check_copy import Perturbation
from agents.engines.base import Engine
from agents.links import Links
from agents.reporter import WINDOW, Reporter
from agents.rows import ReceivedMessages, Rows
from protocols import wire
from protocols.arrays import Array, Ints, Mask
from protocols.faults import Kill
from protocols.frame import Frame, Recentring
from protocols.messages import (
    DRIVER,
    Envelope,
    Exchange,
    KillRequest,
    Message,
    Receipt,
    Snapshot,
)
from protocols.plan import Assignment


class Round(NamedTuple):
    """The inputs and the result of Engine.step for one round. A trace records them."""

    engine: Engine
    links: Links
    tick: int
    round: int
    before: Rows
    received: ReceivedMessages
    awake: Mask | None
    after: Rows


class Block:
    """One agent, or a shard of many.

    `snapshot` is the state to go on from, and `killed_at` the ticks whose planned kill this block
    has been through already.
    """

    observer: Callable[[Round], None] | None = None
    """If set, it is shown each round just after the agents step."""

    def __init__(
        self,
        engine: Engine,
        epoch: int = 0,
        snapshot: bytes | None = None,
        killed_at: frozenset[int] = frozenset(),
    ) -> None:
        plan, own, numbers = engine.plan, engine.own, engine.numbers
        self._plan, self._own, self._numbers = plan, own, numbers
        self._engine, self._epoch, self._context = engine, epoch, numbers.context()
        self._links = Links(plan, own, numbers, engine)
        self._agent_faults = AgentFaults(plan, own, engine, self._links.faults.tallies)
        self._reporter = Reporter(plan, own, engine, epoch)
        self._copy_from = len(own.agents) // plan.copies
        self._shapes = {
            peer: (count, engine.message_width)
            for peer, count in zip(own.peers, own.imports, strict=True)
        }
        self._audiences = _audiences(own)
        self._inbox: dict[int, dict[int, Array]] = {}
        self._silences: dict[int, dict[int, bytes]] = {}
        """Both by round, counted from the start of the run, and then by sending block."""
        self._most_ahead = (WINDOW + 1) * plan.batch * plan.rounds
        self._kills = {
            fault.start
            for fault in plan.faults
            if isinstance(fault, Kill) and fault.names(own.agents).any()
        } - killed_at
        self._perturbation = None
        if plan.checked:
            agents = own.agents[self._copy_from :]
            self._perturbation = self._context.run(Perturbation, numbers, agents, plan.p)
        first, self._rows = self._context.run(self._first_rows, snapshot)
        self._exchange = first * plan.rounds
        self._outputs = self._run(first)

    @property
    def work_done(self) -> int:
        """A count that rises as long as the block gets anywhere."""
        return self._engine.steps

    def receive(self, message: Message) -> bool:
        """Take a message in. One that is stale, repeated or of the wrong form changes nothing."""
        if message.epoch != self._epoch:
            return False
        if not isinstance(message, Exchange):
            return isinstance(message, Receipt) and self._reporter.receive(message)
        rounds = self._plan.rounds
        exchange = message.tick * rounds + message.round
        # A peer that hears this block is at most one round ahead. The monitor holds back the rest.
        if not (0 <= message.round < rounds and 0 <= exchange - self._exchange <= self._most_ahead):
            return False
        try:
            rows = self._numbers.decode(message.rows).reshape(self._shapes[message.sender])
        except (ValueError, KeyError):
            return False
        if len(message.silent) not in (0, len(rows)):
            return False
        if self._inbox.setdefault(exchange, {}).setdefault(message.sender, rows) is not rows:
            return False
        if message.silent:
            self._silences.setdefault(exchange, {})[message.sender] = message.silent
        return True

    def poll(self) -> Envelope | None:
        """Compute up to the next message to send. None means that it must first receive one."""
        if self._reporter.receipts and (answer := self._context.run(self._reporter.answer)):
            return answer
        return self._context.run(next, self._outputs, None)

    def _run(self, first: int) -> Iterator[Envelope | None]:
        plan, rows, tick = self._plan, self._rows, first
        while True:
            if tick > first and plan.is_checkpoint(tick):
                yield DRIVER, Snapshot(self._epoch, tick, self._own.block, self._save(tick))
            if tick in self._kills:
                yield DRIVER, KillRequest(self._epoch, tick, self._own.block)
                return
            self._agent_faults.begin_tick(tick, rows)
            if self._reporter.add(tick, rows, self._links.faults.tallies):
                yield from self._reporter.send()
            if tick == plan.ticks:
                return
            if rows.frame is not None and plan.moves_frame(tick):
                yield from self._recentre(tick, rows.frame)
            if self._engine.runs_stretches and (count := self._stretch(tick)):
                tick += count
            else:
                yield from self._tick(tick)
                tick += 1

    def _stretch(self, tick: int) -> int:
        """Let the engine run the ticks up to the next event in one call, and count them."""
        plan, rows = self._plan, self._rows
        if self.observer or not self._agent_faults.are_idle(tick):
            return 0
        end = tick + 1 if plan.is_checkpoint(tick + 1) else plan.batch_end(tick + 1)
        end = min([end, *(kill for kill in self._kills if kill > tick)])
        if (found := self._links.stretch(tick, end - tick)) is None:
            return 0
        stretch, tallies = found
        states, inputs = self._engine.step_stretch(rows, stretch, self._perturbation)
        self._reporter.add_many(tick + 1, states[:-1], inputs[:-1], tallies[:-1])
        rows.state = rows.sent = states[-1]
        rows.u = inputs[-1]
        return len(states)

    def _recentre(self, tick: int, frame: Frame) -> Iterator[None]:
        """Add the network's mean to the moving frame, and subtract it from every row."""
        rows, means = self._rows, (yield from self._reporter.wait_for_means())
        rows.frame = frame.absorb(means[0])
        recentring = Recentring(means, rows.frame.exponent - frame.exponent)
        rows.state = rows.sent = rows.state.copy()
        recentring.apply(rows.state, self._plan.p, self._copy_from)
        self._links.recentre(tick, recentring)

    def _tick(self, tick: int) -> Iterator[Envelope | None]:
        """Each round: send to the neighbours, wait for theirs, let the faults act, and step."""
        engine, rows = self._engine, self._rows
        start, awake = rows.state, self._agent_faults.awake(tick)
        if engine.sent_in_place:
            rows.sent = rows.memory.take(engine.sent_in_place, 1)
        rows.sent_before = rows.sent
        for round in range(self._plan.rounds):
            table, silent = rows.sent, rows.silent
            if engine.sent_fields:
                table = np.concatenate((table, rows.memory.take(engine.sent_fields, 1)), 1)
            if self._audiences or self._shapes:
                table, silent = yield from self._exchange_rows(tick, round, table, silent)
            received = self._links.receive(tick, round, table, silent, rows.frame)
            before = self.observer and replace(rows, memory=rows.memory.copy())
            engine.step(tick, round, rows, received, awake)
            if self.observer and before:
                self.observer(
                    Round(engine, self._links, tick, round, before, received, awake, rows)
                )
        if awake is not None:
            self._agent_faults.end_tick(tick, rows, start, awake)
        if self._perturbation is not None:
            self._perturbation.apply(tick, rows.state[self._copy_from :])
        if rows.frame is not None:
            rows.frame = rows.frame.advance()

    def _exchange_rows(
        self, tick: int, round: int, rows: Array, silent: Mask | None
    ) -> Generator[Envelope | None, None, tuple[Array, Mask | None]]:
        """Send own rows to the blocks that hear them, and stack the peers' rows under them."""
        own = self._own
        for wanted, listeners in self._audiences:
            payload = self._numbers.encode(rows if wanted is None else rows.take(wanted, 0))
            flags = (
                b"" if silent is None else (silent if wanted is None else silent[wanted]).tobytes()
            )
            message = Exchange(self._epoch, tick, own.block, round, payload, flags)
            for listener in listeners:
                yield listener, message
        arrived = self._inbox.setdefault(self._exchange, {})
        while len(arrived) < len(own.peers):
            yield None
        del self._inbox[self._exchange]
        marks = self._silences.pop(self._exchange, None)
        self._exchange += 1
        if marks or silent is not None:
            theirs = [(marks or {}).get(peer) or bytes(len(arrived[peer])) for peer in own.peers]
            ours = bytes(len(rows)) if silent is None else silent.tobytes()
            silent = np.frombuffer(b"".join([ours, *theirs]), np.uint8) != 0
        return np.concatenate((rows, *map(arrived.__getitem__, own.peers))), silent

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
                "u": rows.u,
                "silent": rows.silent,
                "energy": self._reporter.energy,
            }
        )

    def _first_rows(self, snapshot: bytes | None) -> tuple[int, Rows]:
        """The tick to begin at, and the rows then. A snapshot of format 1 lacks some entries."""
        plan, count = self._plan, len(self._own.agents)
        no_input = self._numbers.array(np.zeros((count, plan.m)))
        if snapshot is None:
            state = self._numbers.array(self._own.states).copy()
            frame = None if plan.frame_every is None else Frame.at_rest(plan.p)
            memory = self._engine.start(0, np.arange(count))
            return 0, Rows(state, state, state, memory, no_input, frame)
        saved: dict[str, Any] = wire.decode(snapshot, dict)
        self._links.restore(saved["links"])
        self._reporter.energy = saved.get("energy", self._reporter.energy)
        state = saved["state"].copy()
        sent = state if saved["sent"] is None else saved["sent"].copy()
        rest = saved["memory"].copy(), saved.get("u", no_input), saved["frame"], saved.get("silent")
        return int(saved["tick"]), Rows(state, sent, sent, *rest)


def _audiences(own: Assignment) -> list[tuple[Ints | None, list[int]]]:
    """The rows to send, and to whom. Listeners that need every row (None) share one message."""
    exports = list(zip(own.exports, own.listeners, strict=True))
    whole = [listener for rows, listener in exports if len(rows) == len(own.agents)]
    audiences: list[tuple[Ints | None, list[int]]] = [(None, whole)] if whole else []
    return audiences + [(rows, [listener]) for rows, listener in exports if listener not in whole]
