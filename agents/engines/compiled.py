"""The compiled engine: the paper's law in float64, from Numba kernels that run in threads."""

import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from agents.engines import kernels
from agents.engines.base import Engine
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.draws import Words
from protocols.frame import Frame
from protocols.hu_liang import HuLiang
from protocols.interface import Protocol
from protocols.plan import Assignment, Plan

_SHARED_FROM = 8192
"""Under this many rows, waking another thread costs more than it saves."""
_REUSED_FROM = 1 << 14
"""An array of this many numbers costs more in page faults than in the bookkeeping to reuse it."""


class CompiledEngine(Engine):
    """Numba compiles a kernel again for each mix of read-only and writable arrays that it is given.

    So all are writable, and C-ordered: the block copies whatever it decodes.
    """

    may_be_silent = False

    def __init__(self, plan: Plan, own: Assignment, protocol: type[Protocol], threads: int) -> None:
        super().__init__(plan, own, protocol)
        assert plan.gains is not None
        law = HuLiang(plan.gains)
        self._omega = [0.0, *law.omega[1:]]
        self._gains = np.zeros((3, max(plan.width, plan.p * plan.m)))
        for row, values in zip(self._gains, (law.factors, plan.gains.B, plan.gains.G), strict=True):
            row[: values.size] = values.ravel()
        self._threads, self._pool = threads, ThreadPoolExecutor(max(1, threads - 1))
        self._sizes = self._P, _, self._W = tuple((0,) * n for n in (plan.p, plan.m, plan.width))
        self._no_frame = np.zeros(plan.p), np.zeros((plan.p, plan.p)), -1.0
        self._no_ticks = np.empty(0, np.int32)
        self._free: list[Floats] = []
        self._warm_up()

    def step(
        self, tick: int, round: int, rows: Rows, received: ReceivedMessages, awake: Mask | None
    ) -> None:
        own, count, last = self.own, len(rows.state), round == self.plan.rounds - 1
        out, u = self._table(count), np.empty(rows.u.shape) if last else rows.u[:0].copy()
        arguments = (
            *(out, u, rows.state, rows.sent, rows.sent_before, received.rows),
            *(own.indptr, received.source, own.weight, self._gains, self._omega[round], last),
            *self._parts(rows.frame),
            *self._sizes,
        )
        self._share(kernels.step, count, arguments)
        self.steps += 1
        rows.sent_before, rows.sent = rows.sent, out
        if last:
            rows.state, rows.u = out, u

    def keep_newest(
        self,
        tick: int,
        before: ReceivedMessages,
        table: Array,
        source: Ints,
        missed: Mask,
        oldest: int,
    ) -> tuple[ReceivedMessages, Ints]:
        rows = self._table(len(table) + int(np.count_nonzero(missed)))
        numbers = np.empty((3, len(source)), np.int32)
        old = (
            before.rows,
            before.source,
            self._no_ticks if before.sent_at is None else before.sent_at,
        )
        kernels.keep_newest(tick, rows, numbers, table, source, missed, *old, oldest, self._W)
        return ReceivedMessages(rows, numbers[0], numbers[1]), numbers[2]

    def predict(self, rows: Array, ticks: int, frame: Frame | None) -> None:
        self._share(kernels.predict, len(rows), (rows, ticks, *self._parts(frame), self._P))

    def splitmix(self, key: Any, subjects: Words) -> Floats:
        keys = np.array(key, np.uint64).reshape(-1)
        out = np.empty((len(keys), len(subjects)))
        self._share(kernels.splitmix, len(subjects), (out, keys, subjects))
        return out if np.ndim(key) else out[0]

    def terms(self, states: Array, mask: Mask) -> Array:
        count, width = -(-mask.shape[1] // kernels.STRETCH), self.plan.width
        sums = np.empty((len(mask), count, 3, width))
        arguments = sums.reshape(len(mask), 3 * count, width), np.ascontiguousarray(states), mask
        self._share(kernels.exact_sums, count, (*arguments, self._W), kernels.STRETCH)
        if sums[:, :, 2].any():
            return super().terms(states, mask)
        return sums[:, :, :2].reshape(len(mask), 2 * count, width)

    def gaps(self, both: Array, mask: Mask, columns: int) -> Floats:
        parts = np.array(self._share(kernels.gaps, mask.shape[1], (both, mask, columns)))
        return np.stack((parts[:, :, 0].min(0), parts[:, :, 1].max(0)), 1)

    def squared_spread(
        self, states: Array, mask: Mask, means: Array, p: int, scale: float
    ) -> Floats:
        arguments = np.ascontiguousarray(states), mask, means.copy(), scale, self._P
        spread: Floats = np.max(self._share(kernels.squared_spread, mask.shape[1], arguments), 0)
        return spread

    def _parts(self, frame: Frame | None) -> tuple[Floats, Floats, float]:
        if frame is None:
            return self._no_frame
        return frame.x.copy(), frame.S.copy(), frame.unit

    def _share(
        self, kernel: Callable[..., Any], count: int, arguments: tuple[Any, ...], rows_each: int = 1
    ) -> list[Any]:
        """Run `kernel` over 0:count, in one piece for each thread."""
        if (pieces := min(self._threads, count * rows_each // _SHARED_FROM)) <= 1:
            return [kernel(0, count, *arguments)]
        mine, *others = pairwise(count * piece // pieces for piece in range(pieces + 1))
        futures = [self._pool.submit(kernel, *piece, *arguments) for piece in others]
        return [kernel(*mine, *arguments), *(future.result() for future in futures)]

    def _table(self, count: int) -> Floats:
        """An empty table. A large one starts on a cache line, and is reused once it is dropped."""
        size, free = count * self.plan.width, self._free
        if size < _REUSED_FROM:
            return np.empty((count, self.plan.width))
        fitting = [k for k, memory in enumerate(free) if size + 8 <= len(memory) <= 1.25 * size]
        memory = free.pop(fitting[-1]) if fitting else np.empty(size + size // 16)
        del free[:-8]
        # Views keep `lease` alive, and not just `memory`, because its base is not an array.
        lease = np.frombuffer(memory.data)
        weakref.finalize(lease, free.append, memory)
        start = -memory.ctypes.data % 64 // 8
        return lease[start : start + size].reshape(count, self.plan.width)

    def _warm_up(self) -> None:
        """Compile now, on no agents, so that no tick is mistaken for a hang."""
        plan = self.plan
        none, nobody = np.empty((0, plan.width)), np.empty((1, 0), bool)
        received = ReceivedMessages(none, self._no_ticks)
        self.step(0, 0, Rows(none, none, none, none, np.empty((0, plan.m))), received, None)
        self.terms(none[None], nobody)
        self.squared_spread(none[None], nobody, np.zeros((1, plan.width)), plan.p, 1.0)
        if plan.checked:
            self.gaps(none[None], nobody, plan.p)
        if plan.faults:
            self.keep_newest(0, received, none, self._no_ticks, nobody[0], 0)
            self.predict(none, 1, None)
            self.splitmix(0, np.empty(0, np.uint64))
