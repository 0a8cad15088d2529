"""A block's reports to the monitor.

States are reported in batches, and at most `WINDOW` batches go unanswered. That bounds the memory
on either side, and how far a block that hears nobody can run ahead of the others. Nothing learnt
here reaches the control law.
"""

from collections.abc import Generator, Iterator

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


class Reporter:
    def __init__(self, engine: Engine, copies: Copies, epoch: int) -> None:
        self._plan, self._assignment = engine.plan, engine.assignment
        self._engine, self._copies, self._epoch = engine, copies, epoch
        self._agents = engine.assignment.agents[: copies.agents]
        self._recorded = np.searchsorted(self._agents, engine.assignment.recorded)
        self.energy: Floats = np.zeros(copies.agents)
        """Each agent's Σ ‖u‖², or with plants Σ ‖v‖², over the batches sent so far."""
        self._states: list[Array] = []
        self._inputs: list[Array] = []
        """Of the batch so far, in pieces of one tick or more."""
        self._tallies: list[list[int]] = []
        self._fields: list[Array] = []
        self._plants: list[tuple[Array, Array, Array]] = []
        """Each tick's x, y and v."""
        self._batch_end = 0
        self._unanswered: dict[int, Samples] = {}
        self._receipts: dict[int, Receipt] = {}
        self._centres: Floats | None = None

    def add(self, tick: int, stepper: Stepper) -> bool:
        """Add a tick to the batch, and say whether that completes it."""
        rows, plants = stepper.rows, stepper.plants
        self.add_many(tick, stepper.measured()[None], rows.u[None], [stepper.tallies.copy()])
        if self._plan.fields:
            self._fields.append(rows.memory[self._recorded, self._engine.memory_size :])
        if plants is not None:
            self._plants.append((plants.x, plants.y, plants.v))
        return tick == self._batch_end

    def add_many(self, first: int, states: Array, inputs: Array, tallies: list[list[int]]) -> None:
        """Add ticks from `first`: the states as each began, and the inputs of the one before."""
        if not self._tallies:
            self._batch_end = self._plan.batch_end(first)
        self._states.append(states)
        self._inputs.append(inputs)
        self._tallies += tallies

    def send(self) -> Iterator[Envelope | None]:
        """Send the batch, and wait while the window is full."""
        plan, arithmetic = self._plan, self._engine.arithmetic
        first = self._batch_end + 1 - len(self._tallies)
        head = self._epoch, first, self._assignment.block
        states, details = _joined(self._states), self._details(first)
        mask = measures.measured(plan, first, len(states), self._agents)
        gaps = check_copy.gaps(states, mask, compared_columns(plan)) if plan.checked else None
        if not plan.summarise:  # Samples that stay here keep all rows, which spares a copy.
            states = states[:, : len(self._agents)]
        samples = Samples(*head, self._agents, states, np.array(self._tallies), details, gaps)
        self._states, self._inputs, self._tallies, self._fields, self._plants = [], [], [], [], []
        self._unanswered[first] = samples
        if plan.summarise:
            yield MONITOR, Totals(*head, arithmetic.terms(states, mask), gaps)
        else:
            yield MONITOR, samples
        while len(self._unanswered) >= WINDOW:
            yield None

    def _details(self, first: int) -> Details:
        plan, kept = self._plan, self._plan.recorded_among(first, len(self._tallies))
        inputs, squares = self._inputs_of(first, _joined(self._inputs))
        fields, plants = np.empty((len(kept), len(self._recorded), 0)), None
        if plan.fields:
            fields = np.asarray(np.array(self._fields)[kept], float)
        if plan.plants is not None:
            x, y, v = map(np.array, zip(*self._plants, strict=True))
            states = np.concatenate([part[kept][:, self._recorded] for part in (x, y)], 2)
            plant_inputs, squares = self._inputs_of(first, v)
            sizes = [np.abs(part[:, : len(self._agents)]).max(axis=(1, 2)) for part in (x, y)]
            largest = np.asarray(np.stack(sizes, 1), float)
            plants = PlantDetails(np.asarray(states, float), plant_inputs, largest, None, None)
            if plan.plants.has_own_error:
                plants.agents, plants.outputs = self._agents, self._copies.by_copy(y)
        squares[0] += self.energy
        self.energy = squares[0] if len(squares) == 1 else ordered_sum(squares, 0)
        energy = self.energy if self._batch_end == plan.ticks else None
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


def _joined(pieces: list[Array]) -> Array:
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)
