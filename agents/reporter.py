"""A block's reports to the monitor.

States are reported in batches, and at most `WINDOW` batches go unanswered. That bounds the memory
on either side, and how far a block that hears nobody can run ahead of the others. Nothing learnt
here reaches the control law.
"""

from collections.abc import Generator, Iterator

import numpy as np

from agents.engines.base import Engine
from agents.rows import Rows
from protocols import measures
from protocols.arrays import Array, Floats, ordered_sum
from protocols.messages import MONITOR, Details, Envelope, Receipt, Samples, Totals
from protocols.plan import Assignment, Plan

WINDOW = 2


class Reporter:
    def __init__(self, plan: Plan, own: Assignment, engine: Engine, epoch: int) -> None:
        self._plan, self._own, self._engine, self._epoch = plan, own, engine, epoch
        self._count = len(own.agents) // plan.copies
        self._recorded = np.searchsorted(own.agents[: self._count], own.recorded)
        self.energy: Floats = np.zeros(self._count)
        """Each agent's Σ ‖u‖² over the batches sent so far."""
        self._states: list[Array] = []
        self._inputs: list[Array] = []
        """Of the batch so far, in pieces of one tick or more."""
        self._tallies: list[list[int]] = []
        self._fields: list[Array] = []
        self._last = -1
        self._unanswered: dict[int, Samples] = {}
        self.receipts: dict[int, Receipt] = {}
        self._last_means: Floats = np.zeros((plan.copies, plan.width))

    def add(self, tick: int, rows: Rows, tallies: list[int]) -> bool:
        """Add a tick to the batch, and say whether that completes it."""
        if not self._tallies:
            self._last = self._plan.batch_end(tick)
        self._states.append(rows.state[None])
        self._inputs.append(rows.u[None])
        self._tallies.append(tallies.copy())
        if self._plan.fields:
            self._fields.append(rows.memory[self._recorded, self._engine.memory_size :])
        return tick == self._last

    def add_many(
        self, first: int, states: Floats, inputs: Floats, tallies: list[list[int]]
    ) -> None:
        """Add ticks from `first`, which must not complete the batch."""
        self._last = self._plan.batch_end(first)
        self._states.append(states)
        self._inputs.append(inputs)
        self._tallies += tallies

    def send(self) -> Iterator[Envelope | None]:
        """Send the batch, and wait while the window is full."""
        plan, count, first = self._plan, self._count, self._last + 1 - len(self._tallies)
        both, head = self._joined(self._states), (self._epoch, first, self._own.block)
        agents, gaps = self._own.agents[:count], None
        mask = measures.measured(plan, first, len(both), agents)
        if plan.checked:
            gaps = self._engine.arithmetic.gaps(
                both, mask, plan.width if plan.frame_every else plan.p
            )
        details = self._details(first, np.asarray(self._joined(self._inputs)[:, :count], float))
        # Samples that stay here keep the check copy, which spares copying the rest.
        states = both if plan.summarise else both[:, :count]
        samples = Samples(*head, agents, states, np.array(self._tallies), details, gaps)
        self._states, self._inputs, self._tallies, self._fields = [], [], [], []
        self._unanswered[first] = samples
        if plan.summarise:
            yield MONITOR, Totals(*head, self._engine.arithmetic.terms(states, mask), gaps)
        else:
            yield MONITOR, samples
        while len(self._unanswered) >= WINDOW:
            yield None

    def _details(self, first: int, inputs: Floats) -> Details:
        """`inputs` has those of the tick before each of the batch."""
        plan, count = self._plan, len(inputs)
        squares = inputs * inputs
        each_tick = squares[..., 0] if plan.m == 1 else ordered_sum(squares, -1)
        each_tick[0] += self.energy
        self.energy = each_tick[0] if count == 1 else ordered_sum(each_tick, 0)
        kept = plan.recorded_among(first, count)
        fields = np.empty((len(kept), len(self._recorded), 0))
        if plan.fields:
            fields = np.asarray(np.array(self._fields)[kept], float)
        inputs = inputs[:, self._recorded][plan.recorded_among(first - 1, count)]
        energy = self.energy if self._last == plan.ticks else None
        return Details(self._own.recorded, fields, inputs, energy)

    def wait_for_means(self) -> Generator[None, None, Floats]:
        """Wait for the network's mean row at the tick last reported: one for each copy."""
        while self._unanswered:
            yield None
        return self._last_means

    def receive(self, receipt: Receipt) -> bool:
        samples, means = self._unanswered.get(receipt.tick), receipt.means
        if samples is None or receipt.sender != MONITOR:
            return False
        if not self._plan.summarise:
            del self._unanswered[receipt.tick]
            return True
        states = samples.states
        if means is None or (means.shape, means.dtype) != (states[:, 0].shape, states.dtype):
            return False
        return self.receipts.setdefault(receipt.tick, receipt) is receipt

    def answer(self) -> Envelope | None:
        """The readings of the oldest batch, if its means have come."""
        if (oldest := min(self._unanswered)) not in self.receipts:
            return None
        samples, receipt = self._unanswered.pop(oldest), self.receipts.pop(oldest)
        assert receipt.means is not None
        self._last_means = receipt.means[-1:]
        if receipt.copy_offset is not None:
            self._last_means = np.array(
                [receipt.means[-1], receipt.means[-1] + receipt.copy_offset]
            )
        readings = measures.read(
            self._plan, samples, receipt.means, self._engine.arithmetic.squared_spread
        )
        return MONITOR, readings

    def _joined(self, pieces: list[Array]) -> Array:
        if len(pieces) == 1:
            return pieces[0]
        _, rows, width = pieces[0].shape
        out = self._engine.arithmetic.table(len(self._tallies) * rows, width)
        return np.concatenate(pieces, out=out.reshape(-1, rows, width))
