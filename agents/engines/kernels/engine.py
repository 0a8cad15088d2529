"""The compiled engine: the paper's law in float64, from Numba kernels that run in threads."""

import numpy as np

from agents.engines.base import Engine
from agents.engines.kernels import law_kernels
from agents.engines.kernels.arithmetic import CompiledArithmetic
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Mask
from protocols.frame import Coordinates
from protocols.hu_liang import HuLiang
from protocols.interface import Protocol
from protocols.plan import Assignment


class CompiledEngine(Engine):
    may_be_silent = False
    arithmetic: CompiledArithmetic

    def __init__(
        self, arithmetic: CompiledArithmetic, assignment: Assignment, protocol: type[Protocol]
    ) -> None:
        super().__init__(arithmetic, assignment, protocol)
        plan, law = self.plan, self.protocol
        assert type(law) is HuLiang, "The kernels have no other law."
        self.omega = [0.0, *law.omega[1:]]
        self.gains = np.zeros((3, max(plan.width, plan.p * plan.m)))
        """The law's factors, B and G, each at the start of a row."""
        for row, values in zip(self.gains, (law.factors, law.gains.B, law.gains.G), strict=True):
            row[: values.size] = values.ravel()
        self.sizes = tuple((0,) * size for size in (plan.p, plan.m, plan.width))
        none = np.empty((0, plan.width))  # A step of no agents compiles the kernels.
        rows = Rows(none, none, none, none, np.empty((0, plan.m)), Coordinates(plan.p))
        self.step(0, 0, rows, ReceivedMessages(none, assignment.source), None)

    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        arithmetic, is_last = self.arithmetic, round == self.plan.rounds - 1
        out, u = np.empty(rows.state.shape), np.empty(rows.u.shape)
        own = rows.state, rows.sent, rows.sent_before
        heard = received.rows, self.assignment.indptr, received.source, self.assignment.weight
        law = self.gains, self.omega[round], is_last
        frame = arithmetic.frame_parts(rows.coordinates)
        arguments = out, u, *own, *heard, *law, *frame, *self.sizes
        arithmetic.share(law_kernels.step, len(out), arguments)
        self.steps += 1
        rows.sent_before, rows.sent = rows.sent, out
        if is_last:
            rows.state, rows.u = out, u
