"""The general engine: it calls `Protocol.step` agent by agent, in any number format."""

from collections.abc import Iterator

import numpy as np

from agents.engines.base import Engine, read_only
from agents.rows import NO_ROW, ReceivedMessages, Rows
from protocols.arrays import Array, Mask
from protocols.interface import Heard, Own
from protocols.layout import FieldViews

Views = Iterator[tuple[int, Own, Heard]]
"""For each agent that steps: its row, and what the protocol is shown."""


class GeneralEngine(Engine):
    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        views = self._views(tick, round, rows, received, awake)
        with self.checker:
            if round < self.plan.rounds - 1:
                self._relay(views, rows)
            else:
                self._finish_tick(views, rows)
        rows.memory = self.numbers.array(rows.memory)

    def _relay(self, views: Views, rows: Rows) -> None:
        out = rows.sent.copy()
        for k, own, heard in views:
            out[k] = self.checker.array("message", self.protocol.relay(own, heard), out[k].shape)
        rows.sent_before, rows.sent = rows.sent, self.numbers.array(out)

    def _finish_tick(self, views: Views, rows: Rows) -> None:
        check, out = self.checker, rows.sent.copy()
        u, silent = np.zeros((len(out), self.plan.m), out.dtype), np.zeros(len(out), bool)
        messages: dict[int, Array] = {}
        for k, own, heard in views:
            step = check.step(self.protocol.step(own, heard))
            check.write_state(step, own, rows.state[k], out[k], u[k])
            if step.v is not None:
                v = check.plant_input(step.v, own, self.member(k).plant_inputs)
                assert self.plants is not None
                self.plants.command(k, v)
            if step.message is not None:
                messages[k] = check.array("message", step.message, out[k].shape).copy()
            check.write_fields(step.fields, rows.memory[k], "step")
            silent[k] = not step.send
        rows.coordinates.complete_step(rows.state, out)
        rows.state = rows.sent = self.numbers.array(out)
        if messages:
            rows.sent = rows.state.copy()
            rows.sent[list(messages)] = self.numbers.array(list(messages.values()))
        rows.u = self.numbers.array(u)
        rows.silent = silent if silent.any() else None

    def _views(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> Views:
        state, sent, before = map(read_only, (rows.state, rows.sent, rows.sent_before))
        for k in range(len(state)) if awake is None else np.flatnonzero(awake).tolist():
            self.steps += 1
            shown = state[k], sent[k], before[k]
            own = self.own(self.member(k), tick, round, shown, rows.memory[k], rows.coordinates)
            yield k, own, self._heard(k, tick, received)

    def _heard(self, k: int, tick: int, received: ReceivedMessages) -> Heard:
        assignment = self.assignment
        first, end = assignment.indptr[k : k + 2].tolist()
        links = (received.source[first:end] != NO_ROW).nonzero()[0] + first
        age = np.zeros(len(links), np.int32)
        if received.sent_at is not None:
            age = tick - received.sent_at[links]
        messages = received.rows.take(received.source[links], 0)
        return Heard(
            p=self.plan.p,
            agents=assignment.sender[links],
            weights=assignment.weight[links],
            messages=messages[:, : self.plan.width],
            age=age,
            fields=FieldViews(self.heard_fields, messages, "sends"),
        )
