"""The median and the quartiles of one column, over some runs."""

import math
from typing import NamedTuple

import numpy as np

from hetsync.studies.rows import UNKNOWN, Row, has_run, is_noise

_SHARES = (0.25, 0.5, 0.75)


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
        noisy = [row for row in ran if is_noise(row, column)]
        known = [row[column] for row in ran if not is_noise(row, column)]
        values = [value for value in known if value is not None]
        missing = len(known) - len(values)
        may_be_large = any(column == "input_energy" or row["verdict"] == UNKNOWN for row in noisy)
        if may_be_large or not values:
            return cls(math.nan, math.nan, math.nan, missing, len(noisy))
        ranked = [min(values)] * len(noisy) + values
        is_known = np.multiply(_SHARES, len(ranked) - 1) >= len(noisy)
        low, median, high = np.where(is_known, np.quantile(ranked, _SHARES), np.nan).tolist()
        return cls(low, median, high, missing, len(noisy))

    def text(self) -> str:
        """The median, for a table."""
        if math.isnan(self.median):
            return "rounding noise" if self.noisy else "–"
        return f"{self.median:.4g}"
