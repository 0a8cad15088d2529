"""The paper's law for small agents, as straight-line Python.

On rows of a dozen numbers NumPy spends its time on calls, not on arithmetic. So `HuLiang` is run
once on symbols, which write down each operation in the order it happens, and that listing is what
runs every tick. There is no second copy of the law, and the bits are the same by construction.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, Self

import numpy as np

from agents.engines.general import Engine, ReceivedMessages, Rows
from protocols.arrays import Array, Mask, join, split
from protocols.hu_liang import HuLiang
from protocols.interface import Heard, Own
from protocols.plan import Assignment, Plan

_MOST_NUMBERS = 240
"""For an agent and its neighbours together. Past this NumPy is as fast."""


def can_unroll(plan: Plan, assignment: Assignment) -> bool:
    numbers = plan.width * (1 + int(np.diff(assignment.indptr).max()))
    return plan.frame_every is None and numbers <= _MOST_NUMBERS


class UnrolledEngine(Engine):
    def __init__(self, plan: Plan, assignment: Assignment) -> None:
        super().__init__(plan, assignment, HuLiang)
        self._links = [range(*ends) for ends in pairwise(assignment.indptr.tolist())]
        self._weights = assignment.weight.tolist()
        self._listing = cache(self._unroll)

    def step(
        self, tick: int, round: int, rows: Rows, hearing: ReceivedMessages, awake: Mask | None
    ) -> None:
        """Step every agent, awake or not: the block overwrites the rows of the others."""
        table, source, weights = hearing.rows.tolist(), hearing.source.tolist(), self._weights
        # The table begins with the block's own rows, which in round 0 are its states.
        state, before = (
            (rows.state.tolist(), rows.sent_before.tolist()) if round else (table, table)
        )
        out = []
        for k, links in enumerate(self._links):
            heard = [(weights[j], table[source[j]]) for j in links if source[j] >= 0]
            out.append(self._listing(round, len(heard))(state[k], table[k], before[k], heard))
            self.steps += 1
        rows.sent_before, rows.sent = rows.sent, np.array(out, rows.sent.dtype)
        if round == self.plan.gains.rounds - 1:
            rows.state = rows.sent

    def _unroll(self, round: int, degree: int) -> Callable[..., Any]:
        """The function from (state, sent, sent before, [(weight, message)]) to the next row."""
        lines, plan = ["def listing(state, sent, before, heard):"], self.plan

        def row(name: str, size: int) -> Array:
            return np.array([_Symbol(f"{name}_{k}", lines) for k in range(size)], object)

        state, sent, before = (row(name, plan.width) for name in ("state", "sent", "before"))
        weights = row("weight", degree)
        messages = row("message", degree * plan.width).reshape(degree, plan.width)
        heard = list(zip(weights, messages.tolist(), strict=True))
        lines += [f"{state.tolist()} = state", f"{sent.tolist()} = sent", f"{heard} = heard"]
        lines += [f"{before.tolist()} = before"] * (round > 0)

        unused = np.zeros(degree, int)
        own = Own(0, 0, round, *split(state, plan.p), sent, before, unused)
        view = own, Heard(plan.p, unused, weights, messages, unused)
        if round < plan.gains.rounds - 1:
            result = self.protocol.relay(*view)
        else:
            step = self.protocol.step(*view)
            result = join(step.xi, step.S)
        scope: dict[str, Callable[..., Any]] = {}
        exec("\n ".join([*lines, f"return {result.tolist()}"]), scope)
        return scope["listing"]


class _Symbol:
    """A variable of the listing. Arithmetic on it adds a line."""

    def __init__(self, name: str, lines: list[str]) -> None:
        self._name, self._lines = name, lines

    def __repr__(self) -> str:
        return self._name

    def _emit(self, expression: str) -> Self:
        name = f"v{len(self._lines)}"
        self._lines.append(f"{name} = {expression}")
        return type(self)(name, self._lines)

    def __add__(self, other: Self | float) -> Self:
        return self._emit(f"{self!r} + {other!r}")

    def __sub__(self, other: Self | float) -> Self:
        return self._emit(f"{self!r} - {other!r}")

    def __mul__(self, other: Self | float) -> Self:
        return self._emit(f"{self!r} * {other!r}")

    __rmul__ = __mul__
