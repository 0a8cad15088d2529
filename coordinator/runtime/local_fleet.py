"""The `local` backend: the same cores, joined in memory in this process."""

import time
from typing import Any

from agents.actor import Core
from agents.assembly import build_block
from agents.block import Block
from coordinator.monitor.monitor import build_monitor
from coordinator.runtime.job import Death, Job, Start
from protocols.errors import RunFailed, as_failure
from protocols.messages import DRIVER, MONITOR, Message


class LocalFleet:
    def __init__(self, job: Job, threads: int) -> None:
        self._job, self._threads = job, threads
        self.blocks: list[Block] = []
        self._cores: dict[int, Core] = {}
        self._killed: int | None = None

    def start(self, start: Start) -> float:
        self.blocks, self._cores, self._killed = [], {}, None
        job = self._job
        for address in job.addresses:
            orders = job.orders(address, start, self._threads)
            try:
                if address == MONITOR:
                    self._cores[address] = build_monitor(orders, job.plant)
                else:
                    self.blocks.append(build_block(orders, job.protocol, job.plant))
                    self._cores[address] = self.blocks[-1]
            except Exception as error:
                raise self._job.failure(address, as_failure(error)) from error
        return time.perf_counter()

    def collect(self) -> list[Message]:
        if self._killed is not None:
            raise Death(f"{self._job.name(self._killed)} was discarded, in place of a kill")
        messages: list[Message] = []
        while not messages:
            if not sum(self._drain(address, messages) for address in self._cores):
                raise RunFailed("every core waits for a message that none will send.")
        return messages

    def _drain(self, address: int, messages: list[Message]) -> int:
        """Run one core until it must wait, and count what it sent."""
        sent = 0
        try:
            while (envelope := self._cores[address].poll()) is not None:
                sent += 1
                if envelope[0] == DRIVER:
                    messages.append(envelope[1])
                else:
                    self._cores[envelope[0]].receive(envelope[1])
        except Exception as error:
            raise self._job.failure(address, as_failure(error)) from error
        return sent

    def kill(self, block: int) -> None:
        self._killed = block

    def halt(self) -> list[Message]:
        return []

    def describe(self) -> dict[str, Any]:
        return {"transport": None, "placement": []}
