"""Letting a protocol check the whole network before a run, and showing what it found."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from coordinator.assignment import System
from coordinator.design import unstabilizable_mode
from protocols import html
from protocols.arrays import Floats, Ints
from protocols.errors import NoDesign, located
from protocols.interface import Fact, Protocol
from protocols.registry import name_of
from protocols.wording import counted


@dataclass(frozen=True)
class NetworkCheck:
    """What `design` gives for a protocol that needs no design: the result of its own checks.

    Attributes:
        protocol: the protocol's name.
        agents: N.
        edges: the number of links.
        rounds: exchanges a tick.
        messages_per_tick: if every agent sends in every round.
        facts: what the protocol found, each with a `key`, a `value` and a `text`.

    Example:
        >>> import hetsync
        >>> path = hetsync.Scenario({"kind": "path", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> hetsync.design(path, protocol="elected").to_dict()["agreed_by"]
        10
    """

    protocol: str
    agents: int
    edges: int
    rounds: int
    messages_per_tick: int
    facts: tuple[Fact, ...]

    def to_dict(self) -> dict[str, Any]:
        """The attributes and the facts, as plain JSON values."""
        plain = {name: value for name, value in vars(self).items() if name != "facts"}
        return plain | {fact.key: fact.value for fact in self.facts}

    def rows(self) -> list[tuple[str, str]]:
        """The lines of `explain`, each as a label and a text."""
        return [
            ("Protocol", f"{self.protocol}, which needs no design"),
            ("Graph", f"{self.agents:,} agents, {counted(self.edges, 'link')}"),
            *(fact.row() for fact in self.facts),
            ("Messages", f"{self.messages_per_tick:,} a tick"),
        ]

    def explain(self) -> str:
        """The result in a few lines, for a person."""
        return "\n".join(f"{label:<13} {text}" for label, text in self.rows())

    def _repr_html_(self) -> str:
        return html.table(self.rows(), "Network check")


def check_network(
    protocol: type[Protocol], system: System, labels: Sequence[str], rounds: int
) -> NetworkCheck:
    """Raises NoDesign if the protocol says that it cannot work on this network."""
    facts, links = protocol.check_network(_Network(system, labels)), int(system.adjacency.nnz)
    edges = links if system.directed else links // 2
    return NetworkCheck(name_of(protocol), len(labels), edges, rounds, links * rounds, tuple(facts))


class _Network:
    """The `protocols.interface.Network` of a system."""

    def __init__(self, system: System, labels: Sequence[str]) -> None:
        self._system, self.labels, self.S = system, labels, system.S
        self.B: Floats = np.broadcast_to(system.B, (len(labels), *system.B.shape[-2:]))

    @cached_property
    def sender(self) -> Ints:
        return np.array(self._system.adjacency.indices, np.int64)

    @cached_property
    def receiver(self) -> Ints:
        return np.repeat(np.arange(len(self.labels)), np.diff(self._system.adjacency.indptr))

    def distances_from(self, agent: int) -> Ints:
        from scipy.sparse.csgraph import shortest_path

        hops = shortest_path(self._system.heard_by, unweighted=True, indices=agent)
        return np.where(np.isfinite(hops), hops, -1).astype(np.int64)

    def require_stabilizable(self, S: Floats) -> None:
        is_shared = self._system.B.ndim == 2
        for agent in [0] if is_shared else sorted(np.unique(self.B, True, axis=0)[1]):
            whose = "B" if is_shared else f"the B of agent {self.labels[agent]}"
            with located(whose):
                mode = unstabilizable_mode(S, self.B[agent])
            if mode is not None:
                raise NoDesign(
                    f"{whose} cannot reach the mode {mode if mode.imag else mode.real:.4g} of the "
                    "agreed dynamics, which does not decay.\n"
                    "  Add an input that moves this mode, or change the S_i."
                )
