"""What a control law is given each round, and what it must give back.

A protocol object is shared by all agents of a block, and is built anew after a recovery. Whatever
an agent must remember therefore goes in ``own.memory``, which checkpoints keep.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from protocols.arrays import Array, Floats, Ints, split


@dataclass(frozen=True, slots=True, eq=False)
class Gains:
    """The part of the design that every agent is told."""

    B: Floats
    P: Floats
    G: Floats
    """(BᵀPB)⁻¹ BᵀP."""
    coupling: float
    """2/(λ2 + λN), the factor in K_i."""
    c: float
    """The factor in the update of S_i: `coupling`, unless the user chose another."""
    lambda_2: float
    lambda_N: float
    eigenratio: float
    rounds: int


@dataclass(slots=True, eq=False)
class Own:
    """One agent, as it stands in one round. Only `memory` may be written to."""

    agent: int
    tick: int
    round: int
    xi: Array
    S: Array
    sent: Array
    """The message that it sent this round: a row (ξ, S) of p + p² numbers."""
    sent_before: Array
    """The message that it sent in the round before; `sent` again in round 0."""
    memory: Array


@dataclass(slots=True, eq=False)
class Heard:
    """The neighbours that count this round, in order of index, once `on_missing` is applied."""

    p: int
    agents: Ints
    weights: Floats
    messages: Array
    """One row (ξ_j, S_j) for each neighbour. There may be none."""
    age: Ints
    """How many ticks ago each message was sent."""

    @property
    def xi(self) -> Array:
        return split(self.messages, self.p)[0]

    @property
    def S(self) -> Array:
        return split(self.messages, self.p)[1]


@dataclass(slots=True, eq=False)
class Step:
    """The end of a tick: the input applied, the next ξ and S, and the next message."""

    u: Array
    xi: Array
    S: Array
    message: Array | None = None
    """A row (ξ, S) to send in place of the true state."""


class Protocol(ABC):
    """A control law. Subclass it and write `step`.

    In a many-bit run the arrays hold gmpy2 numbers. Arithmetic, ``@``, comparison and sorting
    work on them as on floats; converting them to float would lose the bits, and is refused.
    """

    memory_size: ClassVar[int] = 0
    """How many numbers each agent has in ``own.memory``. They start at zero."""

    def __init__(self, gains: Gains) -> None:
        self.gains = gains

    @abstractmethod
    def step(self, own: Own, heard: Heard) -> Step:
        """Finish the tick, from the messages of its last round."""

    def relay(self, own: Own, heard: Heard) -> Array:
        """The message for the next round. Needed only if a tick has several rounds."""
        raise NotImplementedError(
            f"{type(self).__name__} has no relay method, and the design has {self.gains.rounds} "
            "rounds a tick. Write one, or set design.rounds = 1."
        )
