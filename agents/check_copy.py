"""The check copy: a second copy of the network, which shows what rounding does to the first.

It has the same agents, links and faults, but after every tick each of its numbers is moved by
several units in the last place. Whatever magnifies rounding magnifies these moves too, so the gap
between the two copies measures how far the run may be from exact arithmetic. A block holds the
copy of its agents as further rows, after its own, and sends both in the same messages.
"""

from dataclasses import replace

import numpy as np

from protocols.arrays import Array, Ints
from protocols.draws import splitmix
from protocols.numbers import Numbers
from protocols.plan import Assignment

UNITS = 16
"""The largest move, as a multiple of the largest relative error of one rounding."""
SKEW = UNITS * 2.0**-53

_PATTERNS = 257
_UNDERFLOW = 1e-304
"""float64 rounds to zero not far below this, where a relative move would no longer show."""


def with_copy(own: Assignment) -> Assignment:
    """The block's agents and links twice over. Each peer's rows come twice too."""
    count, links = len(own.agents), len(own.sender)
    sizes = np.array([count, *own.imports])
    starts = np.cumsum(sizes) - sizes
    part = np.searchsorted(starts, own.source, side="right") - 1
    source = own.source + starts[part]
    return replace(
        own,
        agents=np.tile(own.agents, 2),
        states=np.tile(own.states, (2, 1)),
        B=own.B if own.B.ndim == 2 else np.tile(own.B, (2, 1, 1)),
        indptr=np.concatenate((own.indptr, own.indptr[1:] + links)),
        sender=np.tile(own.sender, 2),
        weight=np.tile(own.weight, 2),
        source=np.concatenate((source, source + sizes[part])).astype(own.source.dtype),
        imports=tuple(2 * size for size in own.imports),
        exports=tuple(np.concatenate((rows, rows + count)) for rows in own.exports),
    )


class Perturbation:
    """The moves of the check copy's states. They depend on the agent and the tick alone."""

    def __init__(self, numbers: Numbers, agents: Ints, p: int) -> None:
        width = p + p * p
        positions = np.arange(_PATTERNS * width, dtype=np.uint64).reshape(_PATTERNS, width)
        signed = 2 * splitmix(np.uint64(1), positions) - 1
        unit = numbers.array(2.0) ** -numbers.bits
        factors = np.tile(1 + UNITS * unit * signed, (2, 1))
        pattern = agents.astype(np.int64) * 37 % _PATTERNS
        self.tables = factors, pattern, _UNDERFLOW * signed[pattern, :p]
        """Rows of factors, each agent's first one, and what is added to its ξ now and then."""

    def apply(self, tick: int, states: Array) -> None:
        """Move the copy's rows (ξ, S), in place. ``law_kernels.stretch`` does the same."""
        (factors, pattern, least), shift = self.tables, tick % _PATTERNS
        states *= factors[shift:].take(pattern, 0)
        if shift % 8 == 0 and not states.dtype.hasobject:
            states[:, : least.shape[1]] += least
