"""The compiled engine: the paper's law in float64, from Numba kernels that run in threads."""

import numpy as np

from agents.check_copy import Perturbation
from agents.engines.base import Engine, Stretch
from agents.engines.kernels import law_kernels
from agents.engines.kernels.arithmetic import CompiledArithmetic
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Floats, Mask
from protocols.hu_liang import HuLiang
from protocols.interface import Protocol
from protocols.plan import Assignment

_MOST_LINKS = 1 << 13
"""Past this many, a tick's own work outweighs that of calling its kernels one by one."""


class CompiledEngine(Engine):
    may_be_silent = False

    def __init__(
        self, arithmetic: CompiledArithmetic, own: Assignment, protocol: type[Protocol]
    ) -> None:
        super().__init__(arithmetic, own, protocol)
        self._arithmetic, plan = arithmetic, arithmetic.plan
        assert plan.gains is not None
        law = HuLiang(plan.gains)
        self._omega = [0.0, *law.omega[1:]]
        self._gains = np.zeros((3, max(plan.width, plan.p * plan.m)))
        for row, values in zip(self._gains, (law.factors, plan.gains.B, plan.gains.G), strict=True):
            row[: values.size] = values.ravel()
        self._sizes = tuple((0,) * size for size in (plan.p, plan.m, plan.width))
        is_alone = not (own.peers or own.listeners or plan.frame_every)
        self.runs_stretches = is_alone and len(own.source) * plan.rounds <= _MOST_LINKS
        none = np.empty((0, plan.width))  # Compile now, so that no tick is mistaken for a hang.
        rows = Rows(none, none, none, none, np.empty((0, plan.m)))
        self.step(0, 0, rows, ReceivedMessages(none, own.source), None)
        if self.runs_stretches:
            self.step_stretch(rows, Stretch(0, np.empty((0, 0), bool), [], None), None)

    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        own, count, last = self.own, len(rows.state), round == self.plan.rounds - 1
        out, u = self._arithmetic.table(*rows.state.shape), self._arithmetic.table(*rows.u.shape)
        arguments = (
            *(out, u, rows.state, rows.sent, rows.sent_before, received.rows),
            *(own.indptr, received.source, own.weight, self._gains, self._omega[round], last),
            *self._arithmetic.parts(rows.frame),
            *self._sizes,
        )
        self._arithmetic.share(law_kernels.step, count, arguments)
        self.steps += 1
        rows.sent_before, rows.sent = rows.sent, out
        if last:
            rows.state, rows.u = out, u

    def step_stretch(
        self, rows: Rows, stretch: Stretch, perturbation: Perturbation | None
    ) -> tuple[Floats, Floats]:
        plan, own, count, links = self.plan, self.own, len(rows.state), len(self.own.source)
        ticks = len(stretch.missed) // plan.rounds
        # For each round: the agents' rows, then a place for each link's stored message.
        stored = np.zeros((plan.rounds, count + links, plan.width))
        source = np.tile(np.arange(count, count + links, dtype=np.int32), (plan.rounds, 1))
        sent_at = np.full(source.shape, stretch.first - 1, np.int32)
        for round, newest in enumerate(stretch.newest):
            stored[round, count:] = newest.rows.take(newest.source, 0)
            if newest.sent_at is not None:
                sent_at[round] = newest.sent_at
        states, inputs = np.empty((ticks + 1, count, plan.width)), np.empty((ticks, *rows.u.shape))
        states[0] = rows.state
        moves = (np.empty((0, 0)), np.empty(0, np.int64), np.empty((0, 0)))
        law_kernels.stretch(
            *(stretch.first, states, inputs, stored, source, sent_at, stretch.missed),
            *(
                plan.on_missing == "predict",
                plan.ticks if stretch.max_age is None else stretch.max_age,
            ),
            *(own.indptr, own.source, own.weight, self._gains, np.array(self._omega)),
            *(moves if perturbation is None else perturbation.tables),
            *self._sizes,
        )
        stretch.newest[:] = map(ReceivedMessages, stored[: len(stretch.newest)], source, sent_at)
        self.steps += ticks
        return states[1:], inputs
