"""Every message of a run.

Blocks are addressed by number from 0. A message names its epoch, the number of recoveries so far,
and is ignored in any other. A message and its arrays are never changed once made; they are not
frozen only because that costs time in every round.

    block → block      Exchange
    block → monitor    Samples; or, if the plan summarises, Totals and then Readings
    monitor → block    Receipt
    block → driver     Snapshot, KillRequest
    monitor → driver   Records, Snapshot, Outcome
"""

from dataclasses import dataclass
from typing import TypeAlias

from protocols.arrays import Array, Floats, Ints

MONITOR = -1
DRIVER = -2

TALLIES = ("sent", "lost", "late", "repeated")
"""The first running totals in `tallies`. Each fault's hits follow, and then the silent messages."""


@dataclass(slots=True, eq=False)
class Message:
    epoch: int
    tick: int
    """For a batch of ticks, the first."""
    sender: int


Envelope: TypeAlias = tuple[int, Message]
"""An address, and the message for it."""


@dataclass(slots=True, eq=False)
class Exchange(Message):
    """One round's messages, from those agents of the sending block that the receiving one hears.

    A row is ξ, S, and the fields that the protocol sends.
    """

    round: int
    rows: bytes
    """In the form of `Numbers.encode`."""
    silent: bytes = b""
    """One byte for each row, 1 where the agent sent nothing; empty if all sent."""


@dataclass(slots=True, eq=False)
class Inputs:
    """A batch's inputs u, or v. An input is known a tick later, so these are a tick behind."""

    recorded: Floats
    """Recorded ticks × recorded agents × numbers."""
    largest: Floats
    """For each tick, the largest norm of any agent's input."""
    gap: Floats
    """For each tick, the largest difference of an input from the check copy's."""


@dataclass(slots=True, eq=False)
class PlantDetails:
    """A batch's plants."""

    states: Floats
    """Recorded ticks × recorded agents × the row (x, y)."""
    inputs: Inputs
    largest: Floats
    """Ticks × 2: the largest entry of any x, and of any y."""
    agents: Ints | None
    outputs: Array | None
    """For a user's `Plant.error`: all agents of the block, and ticks × copies × agents × q."""


@dataclass(slots=True, eq=False)
class Details:
    """What the run keeps of a block's recorded agents besides their states, for a batch."""

    agents: Ints
    fields: Floats
    """Recorded ticks × agents × numbers."""
    inputs: Inputs
    energy: Floats | None
    """In the run's last batch, every agent's Σ_t ‖u‖²; with plants, Σ_t ‖v‖²."""
    plants: PlantDetails | None


@dataclass(slots=True, eq=False)
class Samples(Message):
    """A block's states over a batch of ticks: ticks × agents × width."""

    agents: Ints
    states: Array
    tallies: Ints
    details: Details
    gaps: Floats | None
    """Ticks × 2 × columns: the least and the greatest of (check copy − run), if there is a copy."""


@dataclass(slots=True, eq=False)
class Totals(Message):
    """For each tick of a batch, a few rows whose exact sum is that of the block's states."""

    terms: Array
    gaps: Floats | None = None
    """As in `Samples`."""


@dataclass(slots=True, eq=False)
class Receipt(Message):
    """The monitor has a batch, so the block may go on. It answers Totals with the mean rows."""

    means: Array | None
    centres: Floats | None = None
    """In the moving frame, the mean row of each copy of the network at the batch's last tick."""


@dataclass(slots=True, eq=False)
class Readings(Message):
    """How far some agents were from the mean, over a batch of ticks."""

    spread: Floats
    """Ticks × `measures.spreads`."""
    deviations: Floats
    """Recorded ticks × recorded agents × width."""
    tallies: Ints
    details: Details


@dataclass(slots=True, eq=False)
class PlantRecords:
    """A batch's results for the plants. Each is laid out like its counterpart in `Records`."""

    state_floor: Floats
    input_floor: Floats
    states: Floats
    inputs: Floats


@dataclass(slots=True, eq=False)
class Records(Message):
    """The results of a batch of ticks. From `means` on, they cover the recorded ticks only."""

    errors: Floats
    """Ticks × `measures.curve_names`."""
    floor: Floats
    """The error below which rounding may hide the truth."""
    input_floor: Floats
    """How far rounding may have moved an input, for the tick before each. Tick 0 has none."""
    tallies: Ints
    means: Floats
    deviations: Floats
    fields: Floats
    inputs: Floats
    plants: PlantRecords | None


@dataclass(slots=True, eq=False)
class Snapshot(Message):
    """The sender's whole state as `tick` begins: its part of a checkpoint."""

    state: bytes


@dataclass(slots=True, eq=False)
class KillRequest(Message):
    """The sender has reached a planned kill, and waits for its death."""
