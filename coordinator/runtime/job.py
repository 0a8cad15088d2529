"""A job: one attempt at a run. Its fleet is the set of cores (blocks and monitor) that do it."""

import typing
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scipy.sparse import csr_array

from agents.assembly import Orders
from coordinator.assignment import System, assign
from coordinator.partition import quotient
from protocols import wire
from protocols.arrays import Ints
from protocols.errors import RunFailed
from protocols.interface import Protocol
from protocols.messages import MONITOR, Message
from protocols.plan import Assignment, Plan
from protocols.plant import Plant, Plants


@dataclass(frozen=True, eq=False)
class Job:
    plan: Plan
    system: System
    owner: Ints
    """The block of each agent."""
    recorded: Ints
    protocol: type[Protocol]
    engine: str
    compiled: bool
    """As in an `Assignment`."""
    plant: type[Plant] | None = None

    @cached_property
    def blocks(self) -> int:
        return int(self.owner.max()) + 1

    @cached_property
    def block_graph(self) -> csr_array:
        return quotient(self.system.adjacency, self.owner)

    @property
    def addresses(self) -> list[int]:
        return [MONITOR, *range(self.blocks)]

    def contacts(self, address: int) -> list[int]:
        """Whom a core sends to: a block to its peers and the monitor, the monitor to all."""
        if address == MONITOR:
            return list(range(self.blocks))
        first, end = self.block_graph.indptr[address : address + 2]
        return [MONITOR, *self.block_graph.indices[first:end].tolist()]

    def name(self, address: int) -> str:
        if address == MONITOR:
            return "the monitor"
        return f"agent {address}" if self.blocks == self.plan.agents else f"shard {address}"

    def failure(self, address: int, error: RunFailed) -> RunFailed:
        """The error of a core, with its name."""
        return type(error)(f"{self.name(address)} failed: {error}")

    def orders(
        self, address: int, start: "Start", threads: int, position: tuple[int, int] = (0, 1)
    ) -> Orders:
        plan = self.plan
        share: Assignment | Plants | None = None
        if address == MONITOR:
            nobody = self.owner[:0]
            plan = plan.for_links(nobody, nobody)
            if plan.plants is not None and plan.plants.has_own_error:
                share = self.system.plants
        else:
            share = assign(
                address, self.owner, self.system, self.recorded, self.engine, self.compiled
            )
            plan = plan.for_blocks().for_links(share.sender, share.receiver)
        return Orders(
            epoch=start.epoch,
            plan=wire.encode(plan),
            blocks=self.blocks,
            snapshot=start.snapshots.get(address),
            assignment=wire.encode(share),
            killed_at=frozenset(tick for block, tick in start.kills if block == address),
            threads=threads,
            position=position,
        )


@dataclass(frozen=True)
class Start:
    """Where an epoch begins."""

    epoch: int
    snapshots: Mapping[int, bytes]
    """By address. Empty to begin at tick 0."""
    kills: frozenset[tuple[int, int]] = frozenset()
    """The planned kills that are over, as (block, tick)."""


class Death(Exception):
    """A process died or stopped answering. A new epoch may cure it."""


class Fleet(typing.Protocol):
    """The blocks and the monitor of one job, wherever they run."""

    def start(self, start: Start) -> float:
        """Replace the dead, set every core going, and return the time. May raise `Death`."""

    def collect(self) -> list[Message]:
        """Wait briefly for messages to the driver. May raise `Death`."""

    def kill(self, block: int) -> None: ...

    def halt(self) -> list[Message]:
        """End the epoch, and return the messages that had not been collected."""

    def describe(self) -> dict[str, Any]:
        """Where the cores ran, for the summary."""


def classes_by_role(protocol: type[Protocol], plant: type[Plant] | None) -> dict[str, type]:
    """The classes of a run, as they are sent to other processes."""
    return {"protocol": protocol} if plant is None else {"protocol": protocol, "plant": plant}
