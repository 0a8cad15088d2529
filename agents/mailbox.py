"""The exchange of rows between a block and its peers, one round after the other."""

from collections.abc import Generator

import numpy as np

from agents.engines.base import Engine
from agents.reporter import WINDOW
from protocols.arrays import Array, Ints, Mask
from protocols.messages import Envelope, Exchange


class Mailbox:
    def __init__(self, engine: Engine, epoch: int, first_tick: int) -> None:
        plan, assignment = engine.plan, engine.assignment
        self._numbers, self._epoch, self._rounds = engine.numbers, epoch, plan.rounds
        self._block, self._peers = assignment.block, assignment.peers
        self._shapes = {
            peer: (count, engine.message_layout.width)
            for peer, count in zip(assignment.peers, assignment.imports, strict=True)
        }
        # Listeners that need every row (None) share one message.
        exports = list(zip(assignment.exports, assignment.listeners, strict=True))
        whole = [listener for rows, listener in exports if len(rows) == len(assignment.agents)]
        self._audiences: list[tuple[Ints | None, list[int]]] = [(None, whole)] if whole else []
        self._audiences += [(rows, [to]) for rows, to in exports if to not in whole]
        self.is_needed = bool(assignment.peers or assignment.listeners)

        self._awaited = first_tick * plan.rounds
        """The present round, counted from the start of the run."""
        self._inbox: dict[int, dict[int, Array]] = {}
        self._silences: dict[int, dict[int, bytes]] = {}
        """Both by that count, and then by sending block."""
        # A peer that hears this block is at most one round ahead. The monitor holds back the rest.
        self._most_ahead = (WINDOW + 1) * plan.batch * plan.rounds

    def receive(self, message: Exchange) -> bool:
        """Keep a peer's rows. A message that is stale, repeated or misshapen changes nothing."""
        number = message.tick * self._rounds + message.round
        is_due = 0 <= number - self._awaited <= self._most_ahead
        if not (is_due and 0 <= message.round < self._rounds):
            return False
        try:
            rows = self._numbers.decode(message.rows).reshape(self._shapes[message.sender])
        except (ValueError, KeyError):
            return False
        arrived = self._inbox.setdefault(number, {})
        if message.sender in arrived or len(message.silent) not in (0, len(rows)):
            return False
        arrived[message.sender] = rows
        if message.silent:
            self._silences.setdefault(number, {})[message.sender] = message.silent
        return True

    def exchange(
        self, tick: int, round: int, rows: Array, silent: Mask | None
    ) -> Generator[Envelope | None, None, tuple[Array, Mask | None]]:
        """Send `rows` to the blocks that hear them, and return them with the peers' rows below."""
        for wanted, listeners in self._audiences:
            payload = self._numbers.encode(rows if wanted is None else rows.take(wanted, 0))
            message = Exchange(self._epoch, tick, self._block, round, payload)
            if silent is not None:
                message.silent = (silent if wanted is None else silent[wanted]).tobytes()
            for listener in listeners:
                yield listener, message
        arrived = self._inbox.setdefault(self._awaited, {})
        while len(arrived) < len(self._peers):
            yield None
        del self._inbox[self._awaited]
        silences = self._silences.pop(self._awaited, {})
        self._awaited += 1
        if silences or silent is not None:
            ours = bytes(len(rows)) if silent is None else silent.tobytes()
            theirs = [silences.get(peer, bytes(len(arrived[peer]))) for peer in self._peers]
            silent = np.frombuffer(b"".join([ours, *theirs]), np.uint8) != 0
        return np.concatenate([rows, *[arrived[peer] for peer in self._peers]]), silent
