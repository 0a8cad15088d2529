"""A block's arithmetic apart from the protocol's, in float64, from Numba kernels.

Numba compiles a kernel again for each mix of read-only and writable arrays that it is given. So all
are writable, and C-ordered: a block copies whatever it decodes.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import Any

import numpy as np

from agents.engines.arithmetic import Arithmetic, Slots
from agents.engines.kernels import link_kernels, measure_kernels
from agents.rows import ReceivedMessages
from protocols import measures
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.draws import Words
from protocols.frame import Coordinates, Frame
from protocols.plan import Plan

_SHARED_FROM = 8192
"""Under this many rows, waking another thread costs more than it saves."""


class CompiledArithmetic(Arithmetic):
    def __init__(self, plan: Plan, threads: int) -> None:
        super().__init__(plan)
        self._threads, self._pool = threads, ThreadPoolExecutor(max(1, threads - 1))
        self._P, self._W = (0,) * plan.p, (0,) * plan.width
        self._no_frame = np.zeros(plan.p), np.zeros((plan.p, plan.p)), link_kernels.NO_FRAME

    def keep_newest(
        self, tick: int, sent: ReceivedMessages, missed: Mask, before: ReceivedMessages, oldest: int
    ) -> tuple[ReceivedMessages, Ints]:
        first_copy, width = sent.rows.shape
        rows = np.empty((first_copy + np.count_nonzero(missed), width))
        rows[:first_copy] = sent.rows
        source, sent_at, used = np.empty((3, len(missed)), np.int32)
        old_sent_at = sent_at[:0] if before.sent_at is None else before.sent_at
        old, new = (before.rows, before.source, old_sent_at), (rows, source, sent_at, used)
        arguments = tick, oldest, first_copy, sent.source, missed, *old, *new, self._W
        self.share(link_kernels.keep_newest, len(missed), arguments)
        return ReceivedMessages(rows, source, sent_at), used

    def coast(self, rows: Array, coordinates: Coordinates) -> None:
        self.share(link_kernels.coast, len(rows), (rows, *self.frame_parts(coordinates), self._P))

    def disagreement(self, received: ReceivedMessages, slots: Slots) -> Array:
        sums = link_kernels.disagreement(received.rows, received.source, *slots, self._W)
        return np.asfortranarray(sums)

    def splitmix(self, key: Any, subjects: Words) -> Floats:
        keys = np.array(key, np.uint64).reshape(-1)
        out = np.empty((len(keys), len(subjects)))
        self.share(link_kernels.splitmix, len(subjects), (out, keys, subjects))
        return out if np.ndim(key) else out[0]

    def terms(self, states: Array, mask: Mask) -> Array:
        pieces, width = math.ceil(mask.shape[1] / measure_kernels.PIECE), states.shape[2]
        sums = np.empty((len(mask), pieces, 3, width))
        arguments = sums.reshape(len(mask), 3 * pieces, width), states, mask, (0,) * width
        self.share(measure_kernels.exact_sums, pieces, arguments, measure_kernels.PIECE)
        if sums[:, :, 2].any():
            return super().terms(states, mask)
        return sums[:, :, :2].reshape(len(mask), 2 * pieces, width)

    def squared_spreads(
        self, states: Array, mask: Mask, means: Array, parts: Sequence[slice], scale: float
    ) -> Floats:
        ends = tuple(((0,) * columns.start, (0,) * columns.stop) for columns in parts)
        arguments = states, mask, means.copy(), ends, scale
        spreads: Floats = np.max(
            self.share(measure_kernels.squared_spreads, mask.shape[1], arguments), 0
        )
        return spreads

    def frame_parts(self, coordinates: Coordinates) -> tuple[Floats, Floats, float]:
        """x̄, S̄ and the unit, as the kernels take them."""
        if isinstance(coordinates, Frame):
            return coordinates.x.copy(), coordinates.S.copy(), coordinates.unit
        return self._no_frame

    def share(
        self, kernel: Callable[..., Any], count: int, arguments: tuple[Any, ...], rows_each: int = 1
    ) -> list[Any]:
        """Run `kernel` over 0:count, in one piece for each thread."""
        if count * rows_each < 2 * _SHARED_FROM:
            return [kernel(0, count, *arguments)]
        pieces = min(self._threads, count, count * rows_each // _SHARED_FROM)
        mine, *others = pairwise(count * piece // pieces for piece in range(pieces + 1))
        futures = [self._pool.submit(kernel, *piece, *arguments) for piece in others]
        return [kernel(*mine, *arguments), *(future.result() for future in futures)]

    def compile(self, message_width: int) -> None:
        """Compile what every block needs, by calling it for no agents."""
        plan, nobody, width = self.plan, np.empty((1, 0), bool), self.plan.measured.width
        states, messages = np.empty((1, 0, width)), np.empty((0, message_width))
        parts = [spread.columns for spread in measures.spreads(plan)]
        self.terms(states, nobody)
        self.squared_spreads(states, nobody, np.zeros((1, width)), parts, 1.0)
        if plan.faults:
            none = ReceivedMessages(messages, np.empty(0, np.int32))
            self.keep_newest(0, none, nobody[0], none, 0)
            self.coast(messages, Coordinates(plan.p))
            self.splitmix(0, np.empty(0, np.uint64))

    def compile_for_slots(self, message_width: int) -> None:
        """Compile what the array engine needs besides."""
        received = ReceivedMessages(np.empty((0, message_width)), np.empty(0, np.int32))
        empty = np.empty((1, 0), np.int64)
        nobody = Slots(empty[0], empty, empty, np.empty((1, 0)))
        self.disagreement(received, nobody)
