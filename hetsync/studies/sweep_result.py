"""A finished sweep."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hetsync.studies.aggregates import (
    Quartiles,
    Share,
    applied,
    distinct,
    findings_text,
    outcomes_text,
)
from hetsync.studies.grid import Grid
from hetsync.studies.rows import UNKNOWN, Row, has_run, outcome
from hetsync.studies.study import Study
from hetsync.studies.tables import Table
from protocols.arrays import Floats, Ints
from protocols.errors import BadInput
from protocols.wording import counted, listed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hetsync.figures.style import AxesArgument

_NUMERIC_COLUMNS = {
    "final_error": "final error",
    "rms_error": "RMS error",
    "peak_error": "peak error",
    "measured_rate": "measured rate",
    "rate_bound": "rate bound",
    "settled_at": "ticks to settle",
    "hidden_from": "tick from which rounding hides the error",
    "dynamics_error": "dynamics error",
    "drift": "drift",
    "input_energy": "input energy",
    "messages": "messages sent",
    "rounds": "rounds per tick",
    "ticks": "ticks",
}
"""The columns that can be plotted, in words."""
_NOTES = {
    "collapsed": "A run has collapsed if it would have agreed unaided, or its state was erased.",
    "runaway": "A run is a runaway if its agents agree, but inputs or plants grow unseen.",
}


class Sweep(Study):
    """The result of `sweep`. Printed, or in a notebook, it is a table with a line for each point.

    Attributes:
        rows: one dict for each point and seed, with the columns of results.csv.
        vary: the values of each varied key.
        seeds: how many rows each point has.
        labels: each varied key in words, as the figures show it.
        measures: the names of your measures, each a column of `rows`.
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
        """How many of `synchronized` would have agreed with no input, or had their state erased."""
        return self._count(outcome(row) == "collapsed" for row in self.rows)

    def to_pandas(self, table: str = "runs") -> "pd.DataFrame":
        """The results as a data frame.

        Args:
            table: "runs" for results.csv. "points" for a row a point: its different `runs`, how
                many `synchronized` and how many only `collapsed` or are `runaway`, and the `share`
                of the first with its 95% interval, `low` to `high`; then each measure's median.
        """
        return self._data_frame(table)

    def plot(
        self, kind: str | None = None, *, against: str | None = None, ax: "AxesArgument" = None
    ) -> "Figure":
        """The share of runs that synchronized, or any numeric column, against a varied key.

        There is a curve for each value of the first other key. Any further keys are pooled.

        Args:
            kind: "share", with 95% intervals, and with the runs that collapsed or ran away shown
                apart; "heat_map", for the same over two keys; or a numeric column or a measure,
                such as "settled_at", for its median and quartiles. By default "share" for one
                key, and the map for more.
            against: the varied key on the horizontal axis. By default the first.
            ax: Matplotlib axes to draw on. By default a new figure, one column wide.
        """
        from hetsync.figures import sweep_figures as draw

        if against not in (None, *self.vary):
            raise BadInput(f"this sweep does not vary {against!r}. It varies {listed(self.vary)}.")
        shares = ["share", "heat_map"] if len(self.vary) > 1 else ["share"]
        columns = _NUMERIC_COLUMNS | {name: name for name in self.measures}
        if kind is None:
            kind = shares[-1]
        if kind not in (*shares, *columns):
            choice = ", ".join([*shares, *columns])
            raise BadInput(f"this sweep has no figure {kind!r}. Choose from {choice}.")
        keys = sorted(self.vary, key=lambda key: key != against)[:2]
        labels, values = [self.labels[key] for key in keys], list(map(self._axis_values, keys))
        if kind in columns:
            quartiles = self._by_point(keys, lambda rows: Quartiles.of(rows, kind))
            return draw.column_curves(draw.Spreads(columns[kind], labels, values, *quartiles), ax)
        figure_of = draw.heat_map if kind == "heat_map" else draw.share_curves
        return figure_of(draw.Shares(labels, values, *self._by_point(keys, Share.of)), ax)

    def _data_tables(self) -> dict[str, list[Row]]:
        points = []
        for values, rows in self._groups(list(self.vary)):
            share = Share.of(rows)
            keys = {key: applied(key, value, rows)[0] for key, value in values.items()}
            counts = share._asdict() | {"share": share.synchronized / share.runs}
            medians = {name: Quartiles.of(rows, name).median for name in self.measures}
            points.append(keys | counts | medians)
        return {"runs": self.rows, "points": points}

    def _count(self, hits: Iterable[bool]) -> Ints:
        counts: Ints = np.array(list(hits)).reshape(*map(len, self.vary.values()), -1).sum(-1)
        return counts

    def _places(self, key: str) -> list[list[int]]:
        """The places of each of a key's values. One that is given twice has two."""
        places: dict[str, list[int]] = {}
        for k, value in enumerate(self.vary[key]):
            is_whole = type(value) is float and value.is_integer()
            places.setdefault(repr(int(value) if is_whole else value), []).append(k)
        return list(places.values())

    def _row_numbers(self, keys: list[str]) -> Ints:
        """The rows' numbers, with these keys along the first axes."""
        numbers = np.arange(len(self.rows)).reshape(*map(len, self.vary.values()), -1)
        return np.moveaxis(numbers, [list(self.vary).index(key) for key in keys], range(len(keys)))

    def _groups(self, keys: list[str]) -> Iterator[tuple[dict[str, Any], list[Row]]]:
        """Each combination of values of these keys, with its different runs."""
        numbers = self._row_numbers(keys)
        for places in product(*map(self._places, keys)):
            values = {key: self.vary[key][at[0]] for key, at in zip(keys, places, strict=True)}
            own = numbers[np.ix_(*places)].ravel().tolist()
            yield values, distinct(self.rows, own, self.measures)

    def _axis_values(self, key: str) -> list[Any]:
        numbers = self._row_numbers([key])
        return [
            _shown(key, self.vary[key][at[0]], [self.rows[k] for k in numbers[at].flat])
            for at in self._places(key)
        ]

    def _by_point(self, keys: list[str], statistic: Callable[[list[Row]], Any]) -> Floats:
        """Each number that `statistic` gives, by the first key and the second."""
        numbers = np.array([statistic(rows) for _, rows in self._groups(keys)], float)
        return numbers.T.reshape(numbers.shape[1], len(self._places(keys[0])), -1)

    def _figures(self) -> dict[str, tuple["Figure", str]]:
        pooled = ", ".join(self.labels[key] for key in list(self.vary)[2:])
        note = f" Runs are pooled over: {pooled}." if pooled else ""
        captions = {"share": "The share of runs that synchronized, with 95% Wilson intervals."}
        if len(self.vary) > 1:
            captions["heat_map"] = "The same shares, as a map."
        figures = {kind: (self.plot(kind), text + note) for kind, text in captions.items()}
        for k, name in enumerate(self.measures, 1):
            caption = f"{name}: the median, on a bar that spans the middle half of the runs."
            figures[f"measure_{k}"] = self.plot(name), caption + note
        return figures

    def _table(self) -> Table:
        lines, missing = [], dict.fromkeys(self.measures, 0)
        for values, rows in self._groups(list(self.vary)):
            share = Share.of(rows)
            interval = "" if math.isnan(share.low) else f" ({share.low:.0%}–{share.high:.0%})"
            error = _median_error(rows)
            counts = f"{share.synchronized}/{share.runs}{interval}"
            keys = [str(_shown(key, value, rows)) for key, value in values.items()]
            medians = []
            for name in self.measures:
                quartiles = Quartiles.of(rows, name)
                medians.append(quartiles.text())
                missing[name] += quartiles.missing
            lines.append([*keys, counts, outcomes_text(rows), error, *medians, findings_text(rows)])
        heading = [*self.labels.values(), "synchronized (95%)", "verdicts", "median final error"]
        outcomes = set(map(outcome, self.rows))
        notes = [note for kind, note in _NOTES.items() if kind in outcomes]
        for name, count in missing.items():
            heading.append(f"median {name}")
            if count:
                notes.append(
                    f"{name} has no value in {counted(count, 'run')}, left out of its median."
                )
        return Table([*heading, "findings"], lines, notes)


def _median_error(rows: list[Row]) -> str:
    """The median as it is plotted; or if it may be rounding noise, the upper middle run's text."""
    ran = sorted(filter(has_run, rows), key=lambda row: row["final_error"])
    if not ran:
        return "–"
    if any(row["verdict"] == UNKNOWN for row in ran):  # It may lie on either side.
        return "unknown (rounding noise)"
    lower, upper = ran[(len(ran) - 1) // 2], ran[len(ran) // 2]
    if lower is not upper and lower["rounding_noise"] is upper["rounding_noise"] is False:
        return f"{lower['final_error'] / 2 + upper['final_error'] / 2:.4g}"
    return str(upper["final_error_text"])


def _shown(key: str, asked: Any, rows: list[Row]) -> Any:
    """The value that labels these runs: the one asked for, or else a text with what applied."""
    values = applied(key, asked, rows)
    if values == [asked]:
        return asked
    text = " or ".join(map(str, values))
    return text if asked in values else f"{text} (not {asked})"
