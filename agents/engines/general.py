"""The general engine: it calls `Protocol.step` agent by agent, in any number format."""

import numpy as np

from agents.engines.base import Engine, read_only
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Ints, Mask, matvec, split
from protocols.declarations import FieldViews
from protocols.interface import Heard, Own


class GeneralEngine(Engine):
    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        count = len(rows.state)
        agents = range(count) if awake is None else np.flatnonzero(awake).tolist()
        shown = read_only(rows.state), read_only(rows.sent), read_only(rows.sent_before)
        views = ((k, *self._view(k, tick, round, shown, rows, received)) for k in agents)
        check, p, out = self.checker, self.plan.p, rows.sent.copy()
        if round < self.plan.rounds - 1:
            with check:
                for k, own, heard in views:
                    out[k] = check.array("message", self.protocol.relay(own, heard), out[k].shape)
            rows.sent_before, rows.sent = rows.sent, self.numbers.array(out)
        else:
            messages: dict[int, Array] = {}
            u, silent = np.zeros((count, self.plan.m), out.dtype), np.zeros(count, bool)
            xi, S = split(out, p)
            with check:
                for k, own, heard in views:
                    step = check.step(self.protocol.step(own, heard))
                    xi[k], S[k] = check.array("xi", step.xi, (p,)), check.array("S", step.S, (p, p))
                    if step.message is not None:
                        messages[k] = check.array("message", step.message, out[k].shape).copy()
                    check.write_input(step.u, u[k])
                    check.write_fields(step.fields, rows.memory[k], "step")
                    silent[k] = not step.send
            if rows.frame is not None:
                xi += matvec(split(rows.state, p)[1], rows.frame.x)
            rows.state = rows.sent = self.numbers.array(out)
            if messages:
                rows.sent = rows.state.copy()
                rows.sent[list(messages)] = self.numbers.array(list(messages.values()))
            rows.u, rows.silent = self.numbers.array(u), silent if silent.any() else None
        rows.memory = self.numbers.array(rows.memory)

    def _view(
        self,
        k: int,
        tick: int,
        round: int,
        shown: tuple[Array, Array, Array],
        rows: Rows,
        received: ReceivedMessages,
    ) -> tuple[Own, Heard]:
        """What the protocol is shown of the block's k-th agent: its own rows, and its own links."""
        self.steps += 1
        state, sent, before = shown
        own = self.own_view(k, tick, round, state[k], sent[k], before[k], rows.memory[k])
        if rows.frame is not None:
            own.S = rows.frame.S + own.S * rows.frame.unit
        first, end = self.own.indptr[k : k + 2].tolist()
        links: Ints = (received.source[first:end] >= 0).nonzero()[0] + first
        age = np.zeros(len(links), np.int32)
        if received.sent_at is not None:
            age = tick - received.sent_at[links]
        messages = received.rows.take(received.source[links], 0)
        fields = FieldViews(self.heard_fields, messages, "sends")
        neighbours = self.own.sender[links], self.own.weight[links]
        return own, Heard(self.plan.p, *neighbours, messages[:, : self.plan.width], age, fields)
