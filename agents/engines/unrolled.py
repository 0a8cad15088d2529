"""The unrolled engine: the paper's law as straight-line Python, for small agents.

On rows of a dozen numbers NumPy spends its time on calls, not on arithmetic. So the law is run
once on symbols, which write down each operation in the order it happens, and that listing is what
runs every tick. There is no second copy of the law, and the bits are the same by construction.

That works since it has no fields, uses only +, − and ×, and reads no tick, id or age.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, Self

import numpy as np

from agents.engines.arithmetic import Arithmetic
from agents.engines.base import Engine
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Mask
from protocols.interface import Heard, Own, Protocol
from protocols.layout import join, split
from protocols.plan import Assignment


class UnrolledEngine(Engine):
    may_be_silent = False

    def __init__(
        self, arithmetic: Arithmetic, assignment: Assignment, protocol: type[Protocol]
    ) -> None:
        super().__init__(arithmetic, assignment, protocol)
        self._links = [range(*ends) for ends in pairwise(assignment.indptr.tolist())]
        self._weights = assignment.weight.tolist()
        self._listing = cache(self._unroll)

    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        table, source, weights = received.rows.tolist(), received.source.tolist(), self._weights
        # The table begins with the block's own rows, which in round 0 are its states.
        state, before = (
            (rows.state.tolist(), rows.sent_before.tolist()) if round else (table, table)
        )
        out, inputs = [], []
        for k, links in enumerate(self._links):
            heard = [(weights[j], table[source[j]]) for j in links if source[j] >= 0]
            row, u = self._listing(round, len(heard))(state[k], table[k], before[k], heard)
            out.append(row)
            inputs.append(u)
            self.steps += 1
        rows.sent_before, rows.sent = rows.sent, np.array(out, rows.sent.dtype)
        if round == self.plan.rounds - 1:
            rows.state, rows.u = rows.sent, np.array(inputs, rows.sent.dtype)

    def _unroll(self, round: int, degree: int) -> Callable[..., Any]:
        """The function from (state, sent, sent before, [(weight, message)]) to (next row, u)."""
        lines, plan = ["def listing(state, sent, before, heard):"], self.plan

        def row(name: str, size: int) -> Array:
            return np.array([_Symbol(f"{name}_{k}", lines) for k in range(size)], object)

        state, sent, before = (row(name, plan.width) for name in ("state", "sent", "before"))
        weights = row("weight", degree)
        messages = row("message", degree * plan.width).reshape(degree, plan.width)
        heard = list(zip(weights, messages.tolist(), strict=True))
        lines += [f"{state.tolist()} = state", f"{sent.tolist()} = sent", f"{heard} = heard"]
        if round > 0:
            lines.append(f"{before.tolist()} = before")

        unused = np.zeros(degree, int)
        own = Own(0, 0, round, *split(state, plan.p), sent, before, unused)
        view = own, Heard(plan.p, unused, weights, messages, unused)
        if round < plan.rounds - 1:
            result = self.protocol.relay(*view).tolist(), None
        else:
            step = self.protocol.step(*view)
            assert step.xi is not None and step.S is not None
            result = join(step.xi, step.S).tolist(), step.u.tolist()
        scope: dict[str, Callable[..., Any]] = {}
        exec("\n ".join([*lines, f"return {result}"]), scope)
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
