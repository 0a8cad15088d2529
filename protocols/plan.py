"""What the coordinator tells a block: the plan that all share, and the block's own assignment."""

from dataclasses import dataclass

from protocols.arrays import Floats, Ints
from protocols.faults import Fault, modelled
from protocols.interface import Gains


@dataclass(frozen=True, slots=True, eq=False)
class Plan:
    """The broadcast. It holds no agent's state and no link, and does not depend on the layout."""

    gains: Gains
    S_inf: Floats
    agents: int
    ticks: int
    seed: int
    on_missing: str
    faults: tuple[Fault, ...]

    bits: int | None
    """None for float64."""
    frame_every: int | None
    """Ticks between moves of the mean into the moving frame; None for fixed coordinates."""
    amplification: float
    """How many times the closed loop can magnify one rounding error."""
    tolerance: float
    exact_down_to: float | None
    """If set, the monitor stops the run once rounding could spoil an error above this."""

    batch: int
    """The most ticks in one report to the monitor."""
    summarise: bool
    """Whether blocks measure their own agents, or send every state to the monitor."""
    checkpoint_every: int
    record_every: int

    @property
    def p(self) -> int:
        return len(self.S_inf)

    @property
    def width(self) -> int:
        """How many numbers a row (ξ, S) has."""
        return self.p * (self.p + 1)

    def stream_of(self, fault: int) -> int:
        """The number of a fault's random stream. Kills have none, so adding one changes no draw."""
        return len(modelled(self.faults[:fault]))

    def is_checkpoint(self, tick: int) -> bool:
        return 0 < tick < self.ticks and tick % self.checkpoint_every == 0

    def moves_frame(self, tick: int) -> bool:
        return self.frame_every is not None and tick % self.frame_every == 0

    def ends_batch(self, tick: int) -> bool:
        return (
            (tick + 1) % self.batch == 0
            or tick == self.ticks
            or self.is_checkpoint(tick + 1)
            or self.moves_frame(tick)
        )

    def is_recorded(self, tick: int) -> bool:
        return tick % self.record_every == 0 or tick == self.ticks


@dataclass(frozen=True, slots=True, eq=False)
class Assignment:
    """All that one block is given: its own agents' first states, and their links.

    Each round the block stacks its own rows and then each peer's, in the order of `peers`.
    Agent k hears links indptr[k]:indptr[k + 1], sorted by sender, and finds each at `source`.
    """

    block: int
    agents: Ints
    states: Floats
    recorded: Ints
    """The agents of this block whose states the run keeps."""
    indptr: Ints
    sender: Ints
    weight: Floats
    source: Ints
    peers: tuple[int, ...]
    """The blocks that hold a neighbour."""
    exports: tuple[Ints, ...]
    """For each peer, which own rows it needs."""
    imports: tuple[int, ...]
    """For each peer, how many rows it sends."""
    compiled: bool
