"""Which engine runs a job's blocks. All give the same bits, so this is a matter of speed alone."""

from collections import defaultdict

import numpy as np

from coordinator.assignment import System
from protocols.declarations import steps_many, steps_one
from protocols.interface import Protocol
from protocols.plan import Plan

_MOST_STATES = 16
"""The kernels are unrolled over a row, and longer rows take minutes to compile."""
_LOADING_SECONDS = 0.6
"""To import Numba and read the kernels from their cache."""
_FEW_AGENTS = 8
_MOST_UNROLLED = 240
"""Numbers, for an agent and its neighbours together. Past this NumPy is as fast."""

_forgone: defaultdict[tuple[int, int, bool], float] = defaultdict(float)
"""For each set of kernels, the seconds that it would have saved in this process so far."""


def choose_engine(
    plan: Plan, system: System, protocol: type[Protocol], blocks: int, asked: str, local: bool
) -> tuple[str, bool]:
    """The engine, and whether to use the kernels.

    `asked` is the scenario's `run.engine`, and `local` whether the blocks run in this process.
    Runs that are each too short to pay for loading the kernels get them once they add up.
    """
    if asked == "general":
        return "general" if steps_one(protocol) else "array", False
    rows, is_compiled = plan.copies * plan.agents / blocks, "compiled" in protocol.supports
    if (is_compiled or steps_many(protocol)) and plan.bits is None and plan.p <= _MOST_STATES:
        numbers = plan.copies * system.adjacency.nnz / blocks * plan.width
        saving = plan.ticks * plan.rounds * (min(rows / _FEW_AGENTS, 1) * 1e-4 + numbers * 1e-8)
        if local:
            _forgone[plan.p, plan.m, is_compiled] += saving
            saving = _forgone[plan.p, plan.m, is_compiled]
        if saving >= _LOADING_SECONDS and (local or rows >= _FEW_AGENTS):
            return "compiled" if is_compiled else "array", True
    if "unrolled" in protocol.supports and plan.frame_every is None and rows <= _FEW_AGENTS:
        degree = int(np.diff(system.adjacency.indptr).max())
        if plan.width * (1 + degree) <= _MOST_UNROLLED:
            return "unrolled", False
    return "array" if steps_many(protocol) else "general", False
