"""What the coordinator tells a block: the plan that all share, and the block's own assignment.

A block is the set of agents that one process holds: one agent, or a shard of many.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from protocols.arrays import Floats, Ints
from protocols.draws import Draws, Stream, splitmix
from protocols.faults import Byzantine, Crash, Fault, modelled
from protocols.interface import Gains
from protocols.layout import Layout, measured_layout, state_layout
from protocols.plant import PlantPlan, Plants


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """The broadcast. It holds no agent's state and no link, and does not depend on the partition.

    The exception is the log of a recorded fault, of which each block gets its part: `for_links`.

    Run folders store it, so a new field goes at the end, with a default that is right for the
    plans stored before it.
    """

    gains: Gains | None
    """None for a protocol that needs no design."""
    S_inf: Floats
    network_size: int | None
    """N. None in the plan of a block that has no need to know it."""
    ticks: int
    seed: int
    on_missing: str
    faults: tuple[Fault, ...]

    bits: int | None
    """None for float64."""
    frame_every: int | None
    """Ticks between recentrings of the moving frame; None for fixed coordinates."""
    amplification: float
    """How many times the closed loop is thought to magnify one rounding error."""
    tolerance: float
    exact_down_to: float | None
    """If set, the monitor stops the run once rounding could spoil an error above this."""

    batch: int
    """The most ticks in one report to the monitor."""
    summarise: bool
    """Whether blocks measure their own agents, or send every state to the monitor."""
    checkpoint_every: int
    record_every: int

    format: int = 1
    """Of the run's result files."""
    rounds: int = 0
    m: int = 0
    """The number of inputs."""
    options: dict[str, Any] = field(default_factory=dict)
    """The scenario's values for the protocol's options."""
    fields: tuple[tuple[str, tuple[int, ...]], ...] = ()
    """The name and the shape of each of the protocol's fields."""
    max_age: int | None = None
    rate_bound: float | None = None
    """The design's bound, if it holds for this protocol while no fault acts."""
    checked: bool = False
    """Whether a check copy of the network runs alongside, to measure rounding."""
    hears_absent_links: bool = False
    """Whether a link that is switched off still counts as its newest message."""
    input_limit: float | None = None
    plants: PlantPlan | None = None

    @property
    def agents(self) -> int:
        """N, for the monitor and the driver."""
        assert self.network_size is not None
        return self.network_size

    @property
    def p(self) -> int:
        return len(self.S_inf)

    @property
    def layout(self) -> Layout:
        """Of an agent's row (ξ, S)."""
        return state_layout(len(self.S_inf))

    @property
    def width(self) -> int:
        return self.layout.width

    @property
    def measured(self) -> Layout:
        """Of the row that is reported and recorded."""
        return measured_layout(self.p, None if self.plants is None else self.plants.outputs)

    @property
    def copies(self) -> int:
        """How many copies of the network run: the run itself, and perhaps its check copy."""
        return 1 + self.checked

    def for_blocks(self) -> Self:
        """The plan without S∞ and N, which only the monitor needs.

        N stays if the faults name every agent anyway, since blocks must know when all are faulty.
        """
        faulty = [f.agents or () for f in self.faults if isinstance(f, Crash | Byzantine)]
        size = self.agents if len(set().union(*faulty)) == self.agents else None
        return replace(self, S_inf=np.zeros_like(self.S_inf), network_size=size)

    def for_links(self, sender: Ints, receiver: Ints) -> Self:
        """The plan with only these links' part of each recorded log."""
        return replace(self, faults=tuple(f.for_links(sender, receiver) for f in self.faults))

    def draws(self, fault: int, tick: Any, round: Any, stream: Stream = splitmix) -> Draws:
        """The random numbers of the fault with this index. Adding a kill changes none."""
        return Draws(self.seed, len(modelled(self.faults[:fault])), tick, round, stream)

    def is_checkpoint(self, tick: int) -> bool:
        return 0 < tick < self.ticks and tick % self.checkpoint_every == 0

    def moves_frame(self, tick: int) -> bool:
        return self.frame_every is not None and tick % self.frame_every == 0

    @property
    def has_agents(self) -> bool:
        """Whether ξ, S and u are more than placeholders, as they are with no [agents] table."""
        return self.plants is None or self.plants.has_agents

    def batch_end(self, first: int) -> int:
        """The last tick of the report to the monitor that begins at tick `first`."""
        ends = [first + (-first - 1) % every for every in (self.batch, self.checkpoint_every)]
        if self.frame_every is not None:
            ends.append(first + -first % self.frame_every)
        return min(self.ticks, *ends)

    def recorded_among(self, first: int, count: int) -> Ints:
        """Which of `count` ticks from `first` are recorded, as offsets from `first`."""
        ticks = np.arange(first, first + count)
        is_kept = (ticks % self.record_every == 0) | (ticks == self.ticks)
        return np.flatnonzero(is_kept & (ticks >= 0))


@dataclass(frozen=True, slots=True, eq=False)
class Assignment:
    """All that one block is given: its own agents' first states, and their links.

    Each round the block stacks its own rows and then each peer's, in the order of `peers`.
    Agent k hears links indptr[k]:indptr[k + 1], sorted by sender, and finds each at `source`.
    """

    block: int
    agents: Ints
    states: Floats
    B: Floats
    """p×m, or one such matrix for each of the block's agents."""
    recorded: Ints
    """The agents of this block whose states the run keeps."""
    indptr: Ints
    sender: Ints
    weight: Floats
    source: Ints
    peers: tuple[int, ...]
    """The blocks that this one hears."""
    imports: tuple[int, ...]
    """For each peer, how many rows it sends."""
    listeners: tuple[int, ...]
    """The blocks that hear this one. On an undirected graph they are the peers."""
    exports: tuple[Ints, ...]
    """For each listener, which own rows it needs."""
    engine: str
    compiled: bool
    """Whether the arithmetic apart from the protocol's runs in Numba kernels."""
    plants: Plants | None = None

    @property
    def receiver(self) -> Ints:
        """The agent at the end of each link."""
        return np.repeat(self.agents, np.diff(self.indptr))
