"""Which engine runs a job's blocks. All give the same bits, so this is a matter of speed alone."""

import os
import sys
from collections import defaultdict

import numpy as np

from coordinator.assignment import System
from protocols.declarations import steps_many, steps_one
from protocols.hu_liang import HuLiang
from protocols.interface import Protocol
from protocols.plan import Plan

_MOST_STATES = 16
"""The kernels are unrolled over a row, and longer rows take minutes to compile."""
_LOADING_SECONDS = 0.6
"""To import Numba and read the kernels from their cache."""
_FEW_AGENTS = 8
_MOST_UNROLLED = 240
"""Numbers, for an agent and its neighbours together. Past this NumPy is as fast."""

_possible_savings: defaultdict[tuple[int, int, bool], float] = defaultdict(float)
"""For each set of kernels, the seconds that it would save on all runs of this process so far."""


def choose_engine(
    plan: Plan, system: System, protocol: type[Protocol], blocks: int, asked: str, local: bool
) -> tuple[str, bool]:
    """The engine, and whether to use the kernels.

    `asked` is the scenario's `run.engine`, and `local` whether the blocks run in this process.
    Runs that are each too short to pay for loading the kernels get them once they add up.
    """
    if asked == "general":
        return "general" if steps_one(protocol) else "array", False
    is_papers_law = protocol is HuLiang  # A subclass may change the law in any way.
    rows = plan.copies * plan.agents / blocks
    if steps_many(protocol) and plan.bits is None and plan.p <= _MOST_STATES and _numba_is_on():
        numbers = plan.copies * system.adjacency.nnz / blocks * plan.width
        saving = plan.ticks * plan.rounds * (min(rows / _FEW_AGENTS, 1) * 1e-4 + numbers * 1e-8)
        if local:
            _possible_savings[plan.p, plan.m, is_papers_law] += saving
            saving = _possible_savings[plan.p, plan.m, is_papers_law]
        if saving >= _LOADING_SECONDS and (local or rows >= _FEW_AGENTS):
            return "compiled" if is_papers_law else "array", True
    if is_papers_law and plan.frame_every is None and rows <= _FEW_AGENTS:
        degree = int(np.diff(system.adjacency.indptr).max())
        if plan.width * (1 + degree) <= _MOST_UNROLLED:
            return "unrolled", False
    return "array" if steps_many(protocol) else "general", False


def _numba_is_on() -> bool:
    """The kernels cannot run as plain Python, which NUMBA_DISABLE_JIT asks for."""
    if "numba" in sys.modules:
        return not sys.modules["numba"].config.DISABLE_JIT
    return os.environ.get("NUMBA_DISABLE_JIT", "0").strip() in ("", "0")
