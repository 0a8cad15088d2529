"""A block's side of the talk with the monitor.

States are reported in batches, and at most `WINDOW` batches go unanswered, which bounds both how
far a block runs ahead and the memory on either side. Nothing learnt here reaches the control law.
"""

from collections.abc import Generator, Iterator

import numpy as np

from agents.engines.general import Engine
from protocols import measures
from protocols.arrays import Array
from protocols.messages import MONITOR, Envelope, Receipt, Samples, Totals
from protocols.plan import Assignment, Plan

WINDOW = 2


class Probe:
    def __init__(self, plan: Plan, assignment: Assignment, engine: Engine, epoch: int) -> None:
        self._plan, self._own, self._engine, self._epoch = plan, assignment, engine, epoch
        self._states: list[Array] = []
        self._tallies: list[list[int]] = []
        self._unanswered: dict[int, Samples] = {}
        self._means: dict[int, Array] = {}
        self._last_mean: Array = np.zeros(plan.width)

    def report(self, tick: int, state: Array, tallies: list[int]) -> Iterator[Envelope | None]:
        """Add a tick to the batch. If that ends it, send it, and wait while the window is full."""
        self._states.append(state)
        self._tallies.append(tallies.copy())
        if not self._plan.ends_batch(tick):
            return
        head = self._epoch, tick + 1 - len(self._states), self._own.block
        states = state[None] if len(self._states) == 1 else np.array(self._states)
        samples = Samples(*head, self._own.agents, states, np.array(self._tallies))
        self._states, self._tallies = [], []
        self._unanswered[samples.tick] = samples
        if self._plan.summarise:
            mask = measures.counted(self._plan, samples)
            yield MONITOR, Totals(*head, self._engine.terms(states, mask))
        else:
            yield MONITOR, samples
        while len(self._unanswered) >= WINDOW:
            yield None

    def wait_for_mean(self) -> Generator[None, None, Array]:
        """Wait for the network's mean row at the tick last reported."""
        while self._unanswered:
            yield None
        return self._last_mean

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
        return self._means.setdefault(receipt.tick, means) is means

    def answer(self) -> Envelope | None:
        """The readings of the oldest batch, if its means have come."""
        if not self._means or (oldest := min(self._unanswered)) not in self._means:
            return None
        samples, means = self._unanswered.pop(oldest), self._means.pop(oldest)
        self._last_mean = means[-1]
        squared = self._engine.squared_spread
        return MONITOR, measures.read(self._plan, samples, means, self._own.recorded, squared)
