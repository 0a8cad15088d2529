"""A block's reports to the monitor.

States are reported in batches, and at most `WINDOW` batches go unanswered. That bounds the memory
on either side, and how far a block that hears nobody can run ahead of the others. Nothing learnt
here reaches the control law.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from agents import check_copy
from agents.check_copy import Copies, compared_columns
from agents.engines.base import Engine
from agents.stepper import Stepper
from protocols import measures
from protocols.arrays import Array, Floats, ordered_sum
from protocols.messages import (
    MONITOR,
    Details,
    Envelope,
    Inputs,
    PlantDetails,
    Receipt,
    Samples,
    Totals,
)

WINDOW = 2


@dataclass(slots=True)
class Batch:
    """Some ticks that are reported together. The lists have an entry for each tick so far."""

    ticks: range
    states: Array
    """The measured rows as each tick begins."""
    inputs: Array
    """Of the tick before each."""
    tallies: list[list[int]] = field(default_factory=list)
    fields: list[Array] = field(default_factory=list)
    plants: list[tuple[Array, Array, Array]] = field(default_factory=list)
    """x, y and v."""


class Reporter:
    def __init__(self, engine: Engine, copies: Copies, epoch: int) -> None:
        self._plan, self._assignment = engine.plan, engine.assignment
        self._engine, self._copies, self._epoch = engine, copies, epoch
        self._agents = engine.assignment.agents[: copies.agents]
        self._recorded = np.searchsorted(self._agents, engine.assignment.recorded)
        self.energy: Floats = np.zeros(copies.agents)
        """Each agent's Σ ‖u‖², or with plants Σ ‖v‖², over the batches sent so far."""
        self._batch: Batch | None = None
        self._unanswered: dict[int, Samples] = {}
        self._receipts: dict[int, Receipt] = {}
        self._centres: Floats | None = None

    def add(self, tick: int, stepper: Stepper) -> bool:
        """Add a tick to the batch, and say whether that completes it."""
        rows, plants, states = stepper.rows, stepper.plants, stepper.measured()
        if self._batch is None and self._plan.batch_end(tick) == tick:
            # A large block reports each tick by itself, and a copy would be much of its work.
            self._batch = Batch(range(tick, tick + 1), states[None], rows.u[None])
        else:
            self._batch = self.batch_with(tick, states, rows.u)
            position = len(self._batch.tallies)
            self._batch.states[position], self._batch.inputs[position] = states, rows.u
        batch = self._batch
        batch.tallies.append(stepper.tallies.copy())
        if self._plan.fields:
            batch.fields.append(rows.memory[self._recorded, self._engine.memory_size :])
        if plants is not None:
            batch.plants.append((plants.x, plants.y, plants.v))
        return tick == batch.ticks[-1]

    def batch_with(self, tick: int, states: Array, inputs: Array) -> Batch:
        """The batch whose next tick this is. A new one has room for arrays like these."""
        if self._batch is None:
            ticks = range(tick, self._plan.batch_end(tick) + 1)
            self._batch = Batch(
                ticks,
                np.empty((len(ticks), *states.shape), states.dtype),
                np.empty((len(ticks), *inputs.shape), inputs.dtype),
            )
        return self._batch

    def send(self) -> Iterator[Envelope | None]:
        """Send the batch, and wait while the window is full."""
        assert self._batch is not None
        plan, arithmetic = self._plan, self._engine.arithmetic
        first, states, tallies = self._batch.ticks.start, self._batch.states, self._batch.tallies
        head, details = (self._epoch, first, self._assignment.block), self._details(self._batch)
        mask = measures.measured(plan, first, len(states), self._agents)
        gaps = check_copy.gaps(states, mask, compared_columns(plan)) if plan.checked else None
        if not plan.summarise:  # Samples that stay here keep all rows, which spares a copy.
            states = states[:, : len(self._agents)]
        samples = Samples(*head, self._agents, states, np.array(tallies), details, gaps)
        self._batch, self._unanswered[first] = None, samples
        if plan.summarise:
            yield MONITOR, Totals(*head, arithmetic.terms(states, mask), gaps)
        else:
            yield MONITOR, samples
        while len(self._unanswered) >= WINDOW:
            yield None

    def _details(self, batch: Batch) -> Details:
        plan, first = self._plan, batch.ticks.start
        kept = plan.recorded_among(first, len(batch.ticks))
        inputs, squares = self._inputs_of(first, batch.inputs)
        fields, plants = np.empty((len(kept), len(self._recorded), 0)), None
        if plan.fields:
            fields = np.asarray(np.array(batch.fields)[kept], float)
        if plan.plants is not None:
            x, y, v = map(np.array, zip(*batch.plants, strict=True))
            states = np.concatenate([part[kept][:, self._recorded] for part in (x, y)], 2)
            plant_inputs, squares = self._inputs_of(first, v)
            sizes = [np.abs(part[:, : len(self._agents)]).max(axis=(1, 2)) for part in (x, y)]
            largest = np.asarray(np.stack(sizes, 1), float)
            plants = PlantDetails(np.asarray(states, float), plant_inputs, largest, None, None)
            if plan.plants.has_own_error:
                plants.agents, plants.outputs = self._agents, self._copies.by_copy(y)
        squares[0] += self.energy
        self.energy = squares[0] if len(squares) == 1 else ordered_sum(squares, 0)
        energy = self.energy if plan.ticks in batch.ticks else None
        return Details(self._assignment.recorded, fields, inputs, energy, plants)

    def _inputs_of(self, first: int, of_all_rows: Array) -> tuple[Inputs, Floats]:
        """What is reported of some inputs, and their squared norms as ticks × agents."""
        inputs = np.asarray(of_all_rows[:, : len(self._agents)], float)
        squares = inputs * inputs
        squares = squares[..., 0] if inputs.shape[2] == 1 else ordered_sum(squares, -1)
        recorded = inputs[:, self._recorded][self._plan.recorded_among(first - 1, len(inputs))]
        largest = np.sqrt(squares.max(axis=1))
        return Inputs(recorded, largest, self._copies.largest_gap(of_all_rows)), squares

    def wait_for_means(self) -> Generator[None, None, Floats]:
        """Wait for the mean row of each copy of the network, at the tick last reported."""
        while self._unanswered:
            yield None
        assert self._centres is not None
        return self._centres

    def receive(self, receipt: Receipt) -> bool:
        samples, means = self._unanswered.get(receipt.tick), receipt.means
        if samples is None or receipt.sender != MONITOR or receipt.tick in self._receipts:
            return False
        if not self._plan.summarise:
            del self._unanswered[receipt.tick]
            return True
        states = samples.states
        if means is None or (means.shape, means.dtype) != (states[:, 0].shape, states.dtype):
            return False
        self._receipts[receipt.tick] = receipt
        return True

    def can_answer(self) -> bool:
        """Whether the means of the oldest unanswered batch have come."""
        return bool(self._receipts) and min(self._unanswered) in self._receipts

    def answer(self) -> Envelope:
        """The readings of that batch."""
        oldest = min(self._unanswered)
        samples, receipt = self._unanswered.pop(oldest), self._receipts.pop(oldest)
        assert receipt.means is not None
        self._centres = receipt.centres
        squared_spreads = self._engine.arithmetic.squared_spreads
        return MONITOR, measures.read(self._plan, samples, receipt.means, squared_spreads)
