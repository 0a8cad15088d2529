"""Bounds on the extreme eigenvalues of a symmetric operator, on the vectors that sum to zero.

Ritz values lie inside the spectrum, which is the unsafe side. The outer bounds come from the
Lanczos polynomials: an eigenvector at t holds at most 1/Σ_j p_j(t)² of the start vector's square.
A random start is unlikely to hold very little of any eigenvector, so no eigenvalue lies where
that sum is huge. This needs no gap in the spectrum, and only a few vectors of memory.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from protocols.arrays import Floats

RISK = 1e-6
"""The share of start vectors for which a given outer bound would be wrong."""
_OFFSETS = np.geomspace(1e-13, 1e3, 200)


@dataclass(frozen=True)
class Enclosure:
    """below ≤ least eigenvalue ≤ least, and greatest ≤ greatest eigenvalue ≤ above."""

    below: float
    least: float
    greatest: float
    above: float


def dot(x: Floats, y: Floats) -> float:
    """xᵀy. Unlike BLAS, the result does not depend on the number of threads."""
    return float(np.einsum("i,i", x, y))


def enclosures(apply: Callable[[Floats], Floats], N: int, steps: int) -> Iterator[Enclosure]:
    """Ever tighter enclosures, from at most `steps` products with the operator."""
    v = np.random.default_rng(0).standard_normal(N)
    v -= v.mean()
    v /= math.sqrt(dot(v, v))
    previous, beta, report_at = np.zeros(N), 0.0, 8
    alphas: list[float] = []
    betas: list[float] = []
    for step in range(1, steps + 1):
        w = apply(v)
        w -= beta * previous
        alpha = dot(w, v)
        w -= alpha * v
        w -= w.mean()
        beta = math.sqrt(dot(w, w))
        exhausted = beta <= 1e-40 * abs(alpha)
        alphas.append(alpha)
        betas.append(max(beta, 1e-40 * abs(alpha)))
        if exhausted or step in (report_at, steps):
            yield _enclose(np.array(alphas), np.array(betas), N)
            report_at += 2 + step // 8
        if exhausted:
            return
        w /= beta
        previous, v = v, w


def _enclose(alphas: Floats, betas: Floats, N: int) -> Enclosure:
    least, greatest = (
        float(scipy.linalg.eigvalsh_tridiagonal(alphas, betas[:-1], "i", (i, i))[0])
        for i in (0, len(alphas) - 1)
    )
    points = np.array([least - greatest * _OFFSETS, greatest + greatest * _OFFSETS])
    empty = ~(_sum_of_squares(alphas, betas, points) < N / RISK**2)
    below = points[0][empty[0]].max(initial=-math.inf)
    above = points[1][empty[1]].min(initial=math.inf)
    return Enclosure(float(below), least, greatest, float(above))


def _sum_of_squares(alphas: Floats, betas: Floats, t: Floats) -> Floats:
    """Σ_j p_j(t)², with β_j p_{j+1} = (t − α_j) p_j − β_{j−1} p_{j−1}. Overflow may give NaN."""
    older, p, total, last_beta = np.zeros_like(t), np.ones_like(t), np.ones_like(t), 0.0
    with np.errstate(over="ignore", invalid="ignore"):
        for alpha, beta in zip(alphas, betas, strict=True):
            older, p, last_beta = p, ((t - alpha) * p - last_beta * older) / beta, beta
            total += p * p
    return total
