"""Continuous-time agents and plants, sampled with a zero-order hold."""

import hashlib

import numpy as np

from hetsync.scenario.entry import Entry
from hetsync.scenario.sources import Sources
from protocols.arrays import Floats

_NUMBERS_AT_ONCE = 1 << 20


def sampled(S: Floats, B: Floats, dt: Entry, sources: Sources) -> tuple[Floats, Floats]:
    """The discrete-time S and B of dξ/dt = Sξ + Bu, with u held constant for `dt`.

    S and B are each one matrix, or one for each agent.
    """
    period = dt.positive()
    digests = [(x.shape, hashlib.sha256(np.ascontiguousarray(x).data).digest()) for x in (S, B)]
    S, B = sources.once((period, *digests), lambda: _zero_order_hold(S, B, period))
    if not (np.isfinite(S).all() and np.isfinite(B).all()):
        problem = f"is {period:g}, so long that the matrix exponential overflows"
        raise dt.error(problem, "Sample more often.")
    return S, B


def _zero_order_hold(S: Floats, B: Floats, dt: float) -> tuple[Floats, Floats]:
    """The first p rows of exp([[S, B], [0, 0]]·dt) hold both sampled matrices."""
    from scipy.linalg import expm

    p, m = B.shape[-2:]
    agents = np.broadcast_shapes(S.shape[:-2], B.shape[:-2])
    rows = np.empty((*agents, p, p + m))
    rows[..., :p], rows[..., p:] = S, B
    stack, step = rows.reshape(-1, p, p + m), max(1, _NUMBERS_AT_ONCE // (p + m) ** 2)
    with np.errstate(all="ignore"):
        for start in range(0, len(stack), step):
            part = stack[start : start + step]
            part[:] = expm(np.pad(part * dt, ((0, 0), (0, m), (0, 0))))[:, :p]
    sampled_S = stack[0, :, :p] if S.ndim == 2 else rows[..., :p]
    return np.ascontiguousarray(sampled_S), np.ascontiguousarray(rows[..., p:])
