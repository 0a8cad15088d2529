"""A finished sweep."""

import math
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hetsync.studies.grid import Grid
from hetsync.studies.rows import (
    UNKNOWN,
    Row,
    applied,
    distinct,
    findings_text,
    has_run,
    outcome,
    outcomes_text,
)
from hetsync.studies.shares import Share
from hetsync.studies.study import Study
from hetsync.studies.tables import Table
from protocols.arrays import Ints
from protocols.errors import BadInput

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hetsync.figures.style import AxesArgument
    from hetsync.figures.sweep_figures import Shares

_NOTES = {
    "collapsed": "A run has collapsed if its agents agree only because every state decays to zero.",
    "runaway": "A run is a runaway if its agents agree, but only with ever growing inputs.",
}


class Sweep(Study):
    """The result of `sweep`. Printed, or in a notebook, it is a table with a line for each point.

    Attributes:
        rows: one dict for each point and seed, with the columns of results.csv.
        vary: the values of each varied key.
        seeds: how many rows each point has.
        labels: each varied key in words, as the figures show it.
        notices: what was said as it ran, such as which rows are the same run.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> result = hetsync.sweep(ring, {"run.ticks": [5, 50]}, seeds=3, backend="local")
        >>> result.to_pandas("points")["share"].tolist()
        [0.0, 1.0]
    """

    kind = "sweep"

    @classmethod
    def from_rows(cls, grid: Grid, rows: list[Row], notices: list[str], path: Path | None) -> Self:
        """Where a protocol overrode a varied key, the row gets the value that applied."""
        for row in rows:
            row.update({key: applied(key, row[key], [row])[0] for key in grid.vary})
        return super().from_rows(grid, rows, notices, path)

    def synchronized(self) -> Ints:
        """How many of each point's `seeds` rows have that verdict: one axis for each varied key.

        Rows that collapsed, ran away or repeat a run are among them. ``to_pandas("points")`` has
        the shares without those.
        """
        return self._count(row["verdict"] == "synchronized" for row in self.rows)

    def collapsed(self) -> Ints:
        """How many of `synchronized` agree only because every state decays to zero."""
        return self._count(outcome(row) == "collapsed" for row in self.rows)

    def to_pandas(self, table: str = "runs") -> "pd.DataFrame":
        """The results as a data frame.

        Args:
            table: "runs" for results.csv. "points" for a row a point: its different `runs`, how
                many `synchronized` and how many only `collapsed` or are `runaway`, and the `share`
                of the first with its 95% interval, `low` to `high`.
        """
        return self._data_frame(table)

    def plot(self, kind: str | None = None, *, ax: "AxesArgument" = None) -> "Figure":
        """The share of runs that synchronized, with those that collapsed or ran away shown apart.

        Args:
            kind: "share", for curves over the first key with 95% intervals, one for each value of
                the second; or "heat_map". By default curves for one key, and the map for more.
                Keys after the second are pooled.
            ax: Matplotlib axes to draw on. By default a new figure, one column wide.
        """
        from hetsync.figures.sweep_figures import heat_map, share_curves

        kinds = {"share": share_curves} | ({"heat_map": heat_map} if len(self.vary) > 1 else {})
        if kind is not None and kind not in kinds:
            raise BadInput(f"this sweep has no figure {kind!r}. Choose from {', '.join(kinds)}.")
        return kinds[kind or list(kinds)[-1]](self._shares(), ax)

    def _data_tables(self) -> dict[str, list[Row]]:
        points = []
        for values, rows in self._groups(len(self.vary)):
            share = Share.of(rows)
            keys = {k: applied(k, v, rows)[0] for k, v in zip(self.vary, values, strict=True)}
            points.append(keys | share._asdict() | {"share": share.synchronized / share.runs})
        return {"runs": self.rows, "points": points}

    def _count(self, hits: Iterable[bool]) -> Ints:
        counts: Ints = np.array(list(hits)).reshape(*map(len, self.vary.values()), -1).sum(-1)
        return counts

    def _places(self) -> list[dict[str, list[int]]]:
        """For each key, the places of each of its values. One that is given twice has two."""
        found: list[dict[str, list[int]]] = [{} for _ in self.vary]
        for places, values in zip(found, self.vary.values(), strict=True):
            for k, value in enumerate(values):
                is_whole = type(value) is float and value.is_integer()
                places.setdefault(repr(int(value) if is_whole else value), []).append(k)
        return found

    def _groups(self, keys: int) -> list[tuple[list[Any], list[Row]]]:
        """The different runs for each combination of values of the first `keys` keys."""
        values = list(self.vary.values())[:keys]
        numbers = np.arange(len(self.rows)).reshape(*map(len, values), -1)
        return [
            (
                [column[at[0]] for column, at in zip(values, places, strict=True)],
                distinct(self.rows, numbers[np.ix_(*places)].ravel().tolist()),
            )
            for places in product(*(places.values() for places in self._places()[:keys]))
        ]

    def _shares(self) -> "Shares":
        from hetsync.figures.sweep_figures import Shares

        keys = list(self.vary)[:2]
        numbers = np.arange(len(self.rows)).reshape(*map(len, self.vary.values()), -1)
        values: list[list[Any]] = [[] for _ in keys]
        for axis, (key, places) in enumerate(zip(keys, self._places(), strict=False)):
            for at in places.values():
                rows = [self.rows[k] for k in numbers.take(at, axis).flat]
                values[axis].append(_shown(key, self.vary[key][at[0]], rows))
        shares = np.array([Share.of(rows) for _, rows in self._groups(len(keys))], float)
        columns = shares.T.reshape(len(Share._fields), len(values[0]), -1)
        return Shares([self.labels[key] for key in keys], values, *columns)

    def _figures(self) -> dict[str, tuple["Figure", str]]:
        pooled = ", ".join(self.labels[key] for key in list(self.vary)[2:])
        note = f" Runs are pooled over: {pooled}." if pooled else ""
        captions = {"share": "The share of runs that synchronized, with 95% Wilson intervals."}
        if len(self.vary) > 1:
            captions["heat_map"] = "The same shares, as a map."
        return {kind: (self.plot(kind), text + note) for kind, text in captions.items()}

    def _table(self) -> Table:
        lines = []
        for values, rows in self._groups(len(self.vary)):
            share = Share.of(rows)
            interval = "" if math.isnan(share.low) else f" ({share.low:.0%}–{share.high:.0%})"
            ran = sorted(filter(has_run, rows), key=lambda row: row["final_error"])
            error = ran[len(ran) // 2]["final_error_text"] if ran else "–"
            if any(row["verdict"] == UNKNOWN for row in ran):  # It may lie on either side.
                error = "unknown (rounding noise)"
            counts = f"{share.synchronized}/{share.runs}{interval}"
            keys = [str(_shown(k, v, rows)) for k, v in zip(self.vary, values, strict=True)]
            lines.append([*keys, counts, outcomes_text(rows), error, findings_text(rows)])
        heading = [*self.labels.values(), "synchronized (95%)", "verdicts", "median final error"]
        outcomes = set(map(outcome, self.rows))
        notes = [note for kind, note in _NOTES.items() if kind in outcomes]
        return Table([*heading, "findings"], lines, notes)


def _shown(key: str, asked: Any, rows: list[Row]) -> Any:
    """The value that labels these runs: the one asked for, or else a text with what applied."""
    values = applied(key, asked, rows)
    if values == [asked]:
        return asked
    text = " or ".join(map(str, values))
    return text if asked in values else f"{text} (not {asked})"
