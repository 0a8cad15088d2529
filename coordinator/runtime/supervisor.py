"""The driver's loop: store what comes, and after a death go back to the last checkpoint.

It relays nothing between agents and does not pace them. A planned kill is recovered by the same
steps as any other death, but does not count as a failure.
"""

import time
import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from coordinator.runtime.job import Death, Fleet, Start
from protocols.errors import RunFailed
from protocols.messages import KillRequest, Message, Records, Snapshot
from protocols.outcome import Outcome


class Store(typing.Protocol):
    """Where results and checkpoints are kept, beyond the reach of any node."""

    def rewind(self) -> tuple[int, Mapping[int, bytes]]:
        """Forget all that came after the last good checkpoint, and return its tick and parts."""

    def append(self, records: Records) -> None: ...

    def add_snapshot(self, snapshot: Snapshot) -> None: ...


@dataclass(frozen=True)
class Recovery:
    cause: str
    planned: bool
    back_to: int


class Supervisor:
    def __init__(
        self,
        fleet: Fleet,
        store: Store,
        max_recoveries: int,
        on_progress: Callable[[int], None],
        on_recovery: Callable[[Recovery], None],
    ) -> None:
        self._fleet, self._store, self._max_recoveries = fleet, store, max_recoveries
        self._on_progress, self._on_recovery = on_progress, on_recovery
        self._kills: set[tuple[int, int]] = set()
        self._planned = False
        self._began: float | None = None

    def run(self) -> tuple[Outcome, tuple[float, float]]:
        """The outcome, and the `perf_counter` of the first tick and of the last."""
        tick, snapshots = self._store.rewind()
        epoch = failures = 0
        while True:
            try:
                return self._epoch(Start(epoch, snapshots, frozenset(self._kills)))
            except Death as death:
                cause = str(death)
            self._keep(self._fleet.halt())
            began_at = tick
            tick, snapshots = self._store.rewind()
            failures = (0 if tick > began_at else failures) + (not self._planned)
            if failures > self._max_recoveries:
                raise RunFailed(
                    f"{cause}, and run.max_recoveries = {self._max_recoveries} recoveries in a row "
                    f"have not got past the checkpoint at tick {tick}."
                )
            self._on_recovery(Recovery(cause, self._planned, tick))
            epoch += 1

    def _epoch(self, start: Start) -> tuple[Outcome, tuple[float, float]]:
        self._planned = False
        began = self._fleet.start(start)
        self._began = self._began or began
        while True:
            messages = self._fleet.collect()
            self._keep(messages)
            for message in messages:
                if isinstance(message, Outcome):
                    ended = time.perf_counter()
                    self._keep(self._fleet.halt())
                    return message, (self._began, ended)
                if isinstance(message, KillRequest) and not self._planned:
                    self._planned = True
                    self._kills.add((message.sender, message.tick))
                    self._fleet.kill(message.sender)

    def _keep(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Records):
                self._store.append(message)
                self._on_progress(message.tick + len(message.errors) - 1)
            elif isinstance(message, Snapshot):
                self._store.add_snapshot(message)
