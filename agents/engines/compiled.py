"""The paper's law in float64 for large blocks: the plain engine's bits, from threaded kernels."""

import weakref
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from agents.engines import kernels
from agents.engines.general import Engine, ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Mask
from protocols.draws import Words
from protocols.frame import Frame
from protocols.hu_liang import HuLiang
from protocols.plan import Assignment, Plan

_SHARED_FROM = 8192
"""Under this many rows, waking another thread costs more than it saves."""


class CompiledEngine(Engine):
    def __init__(self, plan: Plan, assignment: Assignment, threads: int) -> None:
        super().__init__(plan, assignment, HuLiang)
        self._law = HuLiang(plan.gains)
        self._threads, self._pool = threads, ThreadPoolExecutor(max(1, threads - 1))
        self._P, self._M, self._W = ((0,) * size for size in (*plan.gains.B.shape, plan.width))
        self._rest = Frame.at_rest(plan.p)
        self._tables = _Tables()
        self._warm_up()

    def step(
        self, tick: int, round: int, rows: Rows, hearing: ReceivedMessages, awake: Mask | None
    ) -> None:
        """Step every agent, awake or not: the block overwrites the rows of the others."""
        gains, out = self.plan.gains, self._tables.take(*rows.sent.shape)
        last, frame = round == gains.rounds - 1, rows.frame or self._rest
        relay = _frozen(
            *(rows.sent, rows.sent_before, hearing.rows),
            *(self.own.indptr, hearing.source, self.own.weight, self._law.factors[None]),
        )
        state, B, G, x_bar, S_bar = _frozen(rows.state, gains.B, gains.G, frame.x, frame.S)
        control = state, B, G, rows.frame is not None, x_bar, S_bar, frame.unit, self._P, self._M

        def run(first: int, end: int) -> None:
            kernels.relay(
                first, end, out, *relay, self._law.omega[round] if round else 0.0, self._W
            )
            if last:
                kernels.control(first, end, out, *control)

        self._share(run, len(out))
        self.steps += 1
        rows.sent_before, rows.sent = rows.sent, out
        if last:
            rows.state = out

    def predict(self, rows: Array, ticks: int) -> None:
        self._share(kernels.predict, len(rows), (rows, ticks, self._P))

    def splitmix(self, key: np.uint64, subjects: Words) -> Floats:
        out = np.empty(len(subjects))
        self._share(kernels.splitmix, len(out), (out, key, subjects))
        return out

    def terms(self, states: Array, mask: Mask) -> Array:
        ticks = [self._terms(*_frozen(*tick)) for tick in zip(states, mask, strict=True)]
        padded = np.zeros((len(ticks), max(map(len, ticks)), self.plan.width))
        for row, terms in zip(padded, ticks, strict=True):
            row[: len(terms)] = terms
        return padded

    def _terms(self, rows: Floats, mask: Mask) -> Floats:
        count, width = -(-len(rows) // kernels.STRETCH), self.plan.width
        sums = np.empty((count, 3, width))
        arguments = sums.reshape(-1, width), rows, mask, self._W
        self._share(kernels.exact_sums, count, arguments, kernels.STRETCH)
        exact = ~sums[:, 2].any(axis=1)
        terms = sums[exact, :2].reshape(-1, width)
        if exact.all():
            return terms
        return np.concatenate((terms, rows[mask & ~exact.repeat(kernels.STRETCH)[: len(rows)]]))

    def squared_spread(
        self, states: Array, mask: Mask, means: Array, p: int, scale: float
    ) -> Floats:
        parts = [
            self._share(kernels.squared_spread, len(tick[0]), (*_frozen(*tick), scale, self._P))
            for tick in zip(states, mask, means, strict=True)
        ]
        spread: Floats = np.max(parts, axis=1)
        return spread

    def _share(
        self,
        kernel: Callable[..., Any],
        count: int,
        arguments: tuple[Any, ...] = (),
        rows_each: int = 1,
    ) -> list[Any]:
        """Run `kernel` over 0:count, in one piece for each thread."""
        pieces = max(1, min(self._threads, count * rows_each // _SHARED_FROM))
        mine, *others = pairwise(count * piece // pieces for piece in range(pieces + 1))
        futures = [self._pool.submit(kernel, *piece, *arguments) for piece in others]
        return [kernel(*mine, *arguments), *(future.result() for future in futures)]

    def _warm_up(self) -> None:
        """Compile now, on no agents, so that no tick is mistaken for a hang."""
        none = np.empty((0, self.plan.width))
        rows, nobody = Rows(none, none, none, none, None), np.empty((1, 0), bool)
        self.step(
            0, self.plan.gains.rounds - 1, rows, ReceivedMessages(none, self.own.source), None
        )
        self.terms(none[None], nobody)
        self.squared_spread(none[None], nobody, np.zeros((1, self.plan.width)), self.plan.p, 1.0)
        if self.plan.faults:
            self.predict(none, 1)
            self.splitmix(np.uint64(0), np.empty(0, np.uint64))


class _Tables:
    """Arrays for the rows of each round, which start on a cache line and are used again.

    A large new array costs a page fault for every page. One comes back when its last view is gone.
    """

    def __init__(self) -> None:
        self._free: defaultdict[int, list[Floats]] = defaultdict(list)

    def take(self, count: int, width: int) -> Floats:
        free, size = self._free[count], count * width
        memory = free.pop() if free else np.empty(size + 8)
        # Views keep `lease` alive, and not just `memory`, because its base is not an array.
        lease = np.frombuffer(memory.data)
        weakref.finalize(lease, free.append, memory)
        start = -memory.ctypes.data % 64 // 8
        return lease[start : start + size].reshape(count, width)


def _frozen(*arrays: Array) -> list[Array]:
    """Read-only, C-ordered views: Numba would compile again for every other mix of flags."""
    views = [np.ascontiguousarray(array).view() for array in arrays]
    for view in views:
        view.flags.writeable = False
    return views
