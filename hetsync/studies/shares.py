"""The share of runs that synchronized, and how sure it is."""

import math
from statistics import NormalDist
from typing import NamedTuple

from hetsync.studies.rows import Row, has_run, outcome

_Z = NormalDist().inv_cdf(0.975)


class Share(NamedTuple):
    """Of some different runs: how many synchronized, and how many only collapsed or ran away.

    `low` and `high` are the 95% interval of the first share. One run has none, and they are NaN.
    """

    runs: int
    synchronized: int
    collapsed: int
    not_run: int
    low: float
    high: float
    runaway: int

    @classmethod
    def of(cls, rows: list[Row]) -> "Share":
        outcomes = [outcome(row) for row in rows]
        hits, not_run = outcomes.count("synchronized"), sum(not has_run(row) for row in rows)
        low, high = wilson(hits, len(rows)) if len(rows) > max(1, not_run) else (math.nan, math.nan)
        collapsed, runaway = outcomes.count("collapsed"), outcomes.count("runaway")
        return cls(len(rows), hits, collapsed, not_run, low, high, runaway)


def wilson(hits: int, runs: int) -> tuple[float, float]:
    """Wilson's 95% interval for a share, which stays sensible at 0 and at 1."""
    centre = (hits + _Z**2 / 2) / (runs + _Z**2)
    half = _Z * math.sqrt(hits * (runs - hits) / runs + _Z**2 / 4) / (runs + _Z**2)
    return centre - half if hits else 0.0, centre + half if hits < runs else 1.0
