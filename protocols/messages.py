"""Every message of a run.

Blocks are addressed by number from 0. A message names its epoch, the number of recoveries so far,
and is ignored in any other. An array is never written to once it is in a message.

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
"""The first columns of `tallies`. One column for each fault follows. All are running totals."""


@dataclass(frozen=True, slots=True, eq=False)
class Message:
    epoch: int
    tick: int
    """For a batch of ticks, the first."""
    sender: int


Envelope: TypeAlias = tuple[int, Message]
"""An address, and the message for it."""


@dataclass(frozen=True, slots=True, eq=False)
class Exchange(Message):
    """One round's rows (ξ, S), from those agents of the sender that neighbour the receiver."""

    round: int
    rows: bytes
    """In the form of `Numbers.encode`."""


@dataclass(frozen=True, slots=True, eq=False)
class Samples(Message):
    """A block's states over a batch of ticks: ticks × agents × width."""

    agents: Ints
    states: Array
    tallies: Ints


@dataclass(frozen=True, slots=True, eq=False)
class Totals(Message):
    """For each tick of a batch, a few rows whose exact sum is that of the block's states."""

    terms: Array


@dataclass(frozen=True, slots=True, eq=False)
class Receipt(Message):
    """Leave to run further ahead. It answers Totals with each tick's mean row."""

    means: Array | None


@dataclass(frozen=True, slots=True, eq=False)
class Readings(Message):
    """How far some agents were from the mean, over a batch of ticks."""

    spread: Floats
    """Ticks × 2: the largest distance in ξ, and in S."""
    recorded: Ints
    deviations: Floats
    """Recorded ticks × recorded agents × width."""
    tallies: Ints


@dataclass(frozen=True, slots=True, eq=False)
class Records(Message):
    """The results of a batch of ticks. `means` and `deviations` cover the recorded ticks only."""

    errors: Floats
    """Ticks × 3: error, dynamics_error, drift."""
    floor: Floats
    """The error below which rounding may hide the truth."""
    tallies: Ints
    means: Floats
    deviations: Floats


@dataclass(frozen=True, slots=True, eq=False)
class Snapshot(Message):
    """The sender's whole state as `tick` begins: its part of a checkpoint."""

    state: bytes


@dataclass(frozen=True, slots=True, eq=False)
class KillRequest(Message):
    """The sender has reached a planned kill, and waits for its death."""


@dataclass(frozen=True, slots=True, eq=False)
class Outcome(Message):
    """The monitor's last word. `tick` is the last one measured."""

    verdict: str
    final_error: float
    settled_at: int | None
    measured_rate: float | None
    floor: float
    hidden_from: int | None
    """The tick from which the errors are lost in rounding."""
    overflowed: bool
    needs_bits: bool
    """Whether the run was stopped so that it can be repeated more precisely."""
