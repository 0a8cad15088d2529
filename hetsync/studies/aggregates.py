"""What is said of some runs together: the share that synchronized, quartiles, and tallies."""

import math
from collections import Counter
from collections.abc import Iterable
from operator import itemgetter
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from coordinator.monitor.floor import NO_DRIFT
from hetsync.studies.rows import NO_SUCCESS, RESULTS, UNKNOWN, Row, has_run, outcome

_Z = NormalDist().inv_cdf(0.975)
_QUARTERS = (0.25, 0.5, 0.75)
_APPLIED = {"protocol.on_missing": "on_missing", "design.rounds": "rounds"}
"""The keys that a protocol may override, and the column that says what applied."""


def distinct(rows: list[Row], numbers: Iterable[int], measures: Iterable[str]) -> list[Row]:
    """The rows with these numbers, each run once.

    Besides those known beforehand, rows are the same run if one seed gave them the same results to
    the last bit, as when the protocol ignores the key in which they differ.
    """
    results_of, runs = itemgetter("seed", *RESULTS, *measures), {}
    for k in numbers:
        first = k if rows[k]["repeat_of"] is None else rows[k]["repeat_of"]
        row = rows[first]
        runs[results_of(row) if has_run(row) else first] = row
    return list(runs.values())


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


class Quartiles(NamedTuple):
    """They are of the runs that have a value. One that rounding noise would decide is NaN.

    `missing` counts the runs that were made but have no value, and `noisy` those with only noise.
    """

    low: float
    median: float
    high: float
    missing: int
    noisy: int

    @classmethod
    def of(cls, rows: list[Row], column: str) -> "Quartiles":
        """A value that is noise ranks lowest, if it is at least known to be small."""
        ran = [row for row in rows if has_run(row)]
        noisy = [row for row in ran if _is_noise(row, column)]
        known = [row[column] for row in ran if not _is_noise(row, column)]
        values = [value for value in known if value is not None]
        missing = len(known) - len(values)
        may_be_large = any(column == "input_energy" or row["verdict"] == UNKNOWN for row in noisy)
        if may_be_large or not values:
            return cls(math.nan, math.nan, math.nan, missing, len(noisy))
        ranked = [min(values)] * len(noisy) + values
        is_known = np.multiply(_QUARTERS, len(ranked) - 1) >= len(noisy)
        low, median, high = np.where(is_known, np.quantile(ranked, _QUARTERS), np.nan).tolist()
        return cls(low, median, high, missing, len(noisy))

    def text(self) -> str:
        """The median, for a table."""
        if math.isnan(self.median):
            return "rounding noise" if self.noisy else "–"
        return f"{self.median:.4g}"


def _is_noise(row: Row, column: str) -> bool:
    """Whether a run's value in a numeric column is rounding noise."""
    match column:
        case "final_error":
            return bool(row["rounding_noise"]) or row["verdict"] == UNKNOWN
        case "input_energy" | "rms_error":
            return bool(row[f"{column}_is_noise"])
        case "drift":
            return row["drift"] is not None and row["drift"] < NO_DRIFT
    return False


def applied(key: str, asked: Any, rows: Iterable[Row]) -> list[Any]:
    """The values that a key had in these runs. A protocol may override the one `asked` for."""
    if key not in _APPLIED or asked == "auto":
        return [asked]
    values = dict.fromkeys(row[_APPLIED[key]] for row in rows)
    return [value for value in values if value is not None] or [asked]


def outcomes_text(rows: list[Row]) -> str:
    return _tally(map(outcome, rows))


def findings_text(rows: list[Row]) -> str:
    """How many runs had each kind of finding, apart from those that are outcomes."""
    kinds = (kind for row in rows for kind in row["findings"].split())
    return _tally(kind for kind in kinds if kind not in NO_SUCCESS)


def _tally(words: Iterable[str]) -> str:
    return ", ".join(f"{count} {word}" for word, count in Counter(words).most_common())
