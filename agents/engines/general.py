"""The arithmetic of a block. This engine runs any protocol, agent by agent, in any number format.

Two faster ones give the same bits for the paper's law: ``agents.engines.unrolled`` for small agents, and
``agents.engines.compiled`` for large blocks in float64.
"""

from dataclasses import dataclass

import numpy as np

from protocols import draws, measures
from protocols.arrays import Array, Floats, Ints, Mask, join, matvec, split
from protocols.errors import RunFailed
from protocols.faults import Traffic
from protocols.frame import Frame
from protocols.hu_liang import HuLiang
from protocols.interface import Heard, Own, Protocol, Step
from protocols.numbers import numbers_for
from protocols.plan import Assignment, Plan


@dataclass(slots=True)
class Rows:
    """All that a block's agents hold, one row each. Only `memory` is ever written in place."""

    state: Array
    sent: Array
    sent_before: Array
    memory: Array
    frame: Frame | None


@dataclass(slots=True)
class ReceivedMessages:
    """A round's messages: link k counts as ``rows[source[k]]``, or not at all if that is −1."""

    rows: Array
    source: Ints
    sent_at: Ints | None = None
    """With `traffic`, None where no fault touches the block, so that every message is fresh."""
    traffic: Traffic | None = None


class Engine:
    def __init__(self, plan: Plan, assignment: Assignment, protocol: type[Protocol]) -> None:
        self.plan, self.own = plan, assignment
        self.protocol = protocol(plan.gains)
        self.memory_size = protocol.memory_size
        self.steps = 0
        self._numbers = numbers_for(plan.bits)
        self._p = plan.p
        self._foreign = protocol is not HuLiang

    def step(
        self, tick: int, round: int, rows: Rows, hearing: ReceivedMessages, awake: Mask | None
    ) -> None:
        """Run one round for every agent, and put the new arrays in `rows`."""
        last = round == self.plan.gains.rounds - 1
        state = sent = rows.sent.copy()
        for k in range(len(sent)) if awake is None else np.flatnonzero(awake).tolist():
            own, heard = self.view(k, tick, round, rows, hearing)
            self.steps += 1
            if not last:
                sent[k] = self._checked("message", self.protocol.relay(own, heard), own.sent)
                continue
            step = self.protocol.step(own, heard)
            if not isinstance(step, Step):
                raise RunFailed(f"{type(self.protocol).__name__}.step must return a Step.")
            xi, S = self._checked("xi", step.xi, own.xi), self._checked("S", step.S, own.S)
            if rows.frame is not None:
                xi = xi + matvec(split(rows.state[k], self._p)[1], rows.frame.x)
            state[k] = sent[k] = join(xi, S)
            if step.message is not None:
                sent = state.copy() if sent is state else sent
                sent[k] = self._checked("message", step.message, own.sent)
        if self.memory_size:
            rows.memory = self._numbers.array(rows.memory)
        rows.sent_before, rows.sent = rows.sent, sent
        if last:
            rows.state = state

    def view(
        self, k: int, tick: int, round: int, rows: Rows, hearing: ReceivedMessages
    ) -> tuple[Own, Heard]:
        """What the protocol is shown of the block's k-th agent: its own row, and its own links."""
        first, end = self.own.indptr[k : k + 2].tolist()
        links: slice | Ints = slice(first, end)
        if hearing.sent_at is None:
            age = np.zeros(end - first, np.int32)
        else:
            links = first + np.flatnonzero(hearing.source[links] >= 0)
            age = tick - hearing.sent_at[links]
        messages = hearing.rows.take(hearing.source[links], 0)
        heard = Heard(self._p, self.own.sender[links], self.own.weight[links], messages, age)
        state, sent, before = rows.state[k], rows.sent[k], rows.sent_before[k]
        if self._foreign:
            for array in (state, sent, before, heard.agents, heard.weights):
                array.flags.writeable = False
        xi, S = split(state, self._p)
        if rows.frame is not None:
            S = rows.frame.S + S * rows.frame.unit
        return Own(self.own.agents.item(k), tick, round, xi, S, sent, before, rows.memory[k]), heard

    def _checked(self, name: str, value: Array, like: Array) -> Array:
        if not self._foreign:
            return value
        value, who = np.asarray(value), type(self.protocol).__name__
        if value.shape != like.shape:
            raise RunFailed(
                f"{who} returned {name} of shape {value.shape}; it must be {like.shape}."
            )
        if like.dtype.hasobject and not value.dtype.hasobject:
            raise RunFailed(
                f"{who} returned {name} as {value.dtype}, which throws away the run's "
                f"{self._numbers.bits} bits. Keep the dtype of own.xi, or set "
                'run.precision = "float64".'
            )
        return self._numbers.array(value)

    def predict(self, rows: Array, ticks: int) -> None:
        """ξ ← S^ticks ξ in each row, in place."""
        xi, S = split(rows, self._p)
        for _ in range(ticks):
            xi[:] = matvec(S, xi)

    def splitmix(self, key: np.uint64, subjects: draws.Words) -> Floats:
        uniform: Floats = draws.splitmix(key, subjects)
        return uniform

    def terms(self, states: Array, mask: Mask) -> Array:
        return measures.terms(self._numbers, states, mask)

    def squared_spread(
        self, states: Array, mask: Mask, means: Array, p: int, scale: float
    ) -> Floats:
        return measures.squared_spread(states, mask, means, p, scale)
