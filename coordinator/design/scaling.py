"""Other units for the states of a badly scaled plant.

Multiplying the states by D = diag(d) turns (S, B) into (D S D⁻¹, D B). That is the same plant, but
float64 may then resolve an input that was lost in the rounding of much larger entries.
"""

import numpy as np

from protocols.arrays import Floats, Ints

_LEAST_SPREAD = 3
"""Units that differ by fewer powers of ten than this are not called badly scaled."""
_LARGEST_SPREAD = 150


def candidate_exponents(S: Floats, B: Floats) -> list[Ints]:
    """Choices of log₁₀ d that even out the entries of S and B; none if they are even already."""
    found: dict[bytes, Ints] = {}
    for logs in (_by_strongest_path(S, B), _by_least_squares(S, B)):
        exponents = np.round(logs - np.sort(logs)[(len(logs) - 1) // 2]).astype(np.int64)
        if _LEAST_SPREAD <= np.ptp(exponents) <= _LARGEST_SPREAD:
            found[exponents.tobytes()] = exponents
    return list(found.values())


def rescaled(S: Floats, B: Floats, exponents: Ints) -> tuple[Floats, Floats]:
    """(D S D⁻¹, D B)."""
    d = 10.0**exponents
    return d[:, None] * S / d, d[:, None] * B


def advice(exponents: Ints) -> str:
    """What to multiply by, and what that means for the scenario."""
    changes = [f"state {k} by 1e{e}" for k, e in enumerate(exponents.tolist()) if e]
    listed = " and ".join(filter(None, (", ".join(changes[:-1]), changes[-1])))
    diagonal = ", ".join(f"1e{e}" if e else "1" for e in exponents.tolist())
    return (
        f"  Rescale the states: multiply {listed}, counting from 0.\n"
        f"  That is, with D = diag({diagonal}), use D·S_i·D⁻¹, D·B and D·ξ_i."
    )


def _log_sizes(X: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log10(np.abs(X))


def _by_strongest_path(S: Floats, B: Floats) -> Floats:
    """Units in which the strongest chain of entries from an input to each state has product 1.

    A state to which no chain leads keeps its unit. S is first divided by the spectral radius of
    |S|, if that is above 1, so that going round a cycle never strengthens a chain.
    """
    radius = max(float(np.abs(np.linalg.eigvals(np.abs(S))).max()), 1.0)
    steps, reach = _log_sizes(S / radius), _log_sizes(B).max(axis=1)
    for _ in range(len(S)):
        reach = np.maximum(reach, (steps + reach).max(axis=1))
    return np.where(np.isfinite(reach), -reach, 0)


def _by_least_squares(S: Floats, B: Floats) -> Floats:
    """Units for states and inputs that bring the logs of all nonzero entries nearest to 0."""
    both = np.hstack([S, B])
    rows, columns = np.nonzero(both)
    unknowns = np.eye(both.shape[1])
    equations = unknowns[rows] - unknowns[columns]
    logs = np.linalg.lstsq(equations, -_log_sizes(both[rows, columns]))[0]
    return np.asarray(logs[: len(S)], np.float64)
