"""A finished sweep."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hetsync.runs.folder import files
from hetsync.studies.points import Row

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Sweep:
    """`rows` has one dict for each run, with the columns of results.csv."""

    def __init__(self, path: Path, vary: dict[str, list[Any]], seeds: int, rows: list[Row]) -> None:
        self.path, self.vary, self.seeds, self.rows = path, vary, seeds, rows

    @property
    def summary(self) -> dict[str, Any]:
        return {"format": files.FORMAT, "vary": self.vary, "seeds": self.seeds, "rows": self.rows}

    def synchronized(self) -> np.ndarray[Any, Any]:
        """How many seeds synchronized at each point, with one axis for each varied key."""
        hits = np.array([row["verdict"] == "synchronized" for row in self.rows])
        counts: np.ndarray[Any, Any] = hits.reshape(*map(len, self.vary.values()), -1).sum(-1)
        return counts

    def to_pandas(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.rows)

    def plot(self) -> "Figure":
        """The share that synchronized: with 95% intervals for one key, as a heat map for more."""
        from hetsync.figures.sweep_figures import share_figure

        return share_figure(self)

    def __str__(self) -> str:
        table = [[*self.vary, "verdicts"]]
        for first in range(0, len(self.rows), self.seeds):
            rows = self.rows[first : first + self.seeds]
            verdicts = Counter(row["verdict"] for row in rows).most_common()
            cells = [str(rows[0][key]) for key in self.vary]
            table.append([*cells, ", ".join(f"{count} {verdict}" for verdict, count in verdicts)])
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "".join("  ".join(map(str.ljust, row, widths)).rstrip() + "\n" for row in table)
