"""A finished sweep."""

import math
from collections.abc import Iterable
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np

from hetsync.studies.rows import (
    UNKNOWN,
    Row,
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

_COLLAPSED = "A run has collapsed if its agents agree only because every state decays to zero."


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

    def synchronized(self) -> Ints:
        """How many of each point's `seeds` rows have that verdict: one axis for each varied key.

        Rows that collapsed or that repeat a run are among them. ``to_pandas("points")`` has the
        shares without either.
        """
        return self._count(row["verdict"] == "synchronized" for row in self.rows)

    def collapsed(self) -> Ints:
        """How many of `synchronized` agree only because every state decays to zero."""
        return self._count(outcome(row) == "collapsed" for row in self.rows)

    def to_pandas(self, table: str = "runs") -> "pd.DataFrame":
        """The results as a data frame.

        Args:
            table: "runs" for results.csv. "points" for a row a point: its different `runs`, how
                many `synchronized` and how many only `collapsed`, and the `share` of the first
                with its 95% interval, `low` to `high`.
        """
        import pandas as pd

        if table == "runs":
            return pd.DataFrame(self.rows)
        if table != "points":
            raise BadInput(f'a sweep has the tables "runs" and "points", not {table!r}.')
        shares = ((values, Share.of(rows)) for values, rows in self._groups(len(self.vary)))
        return pd.DataFrame(
            dict(zip(self.vary, values, strict=True))
            | share._asdict()
            | {"share": share.synchronized / share.runs}
            for values, share in shares
        )

    def plot(self, kind: str | None = None, *, ax: "AxesArgument" = None) -> "Figure":
        """The share of runs that synchronized, with those that only collapsed shown apart.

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
        values = [
            [self.vary[key][at[0]] for at in places.values()]
            for key, places in zip(keys, self._places(), strict=False)
        ]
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
        lines, any_collapsed = [], False
        for values, rows in self._groups(len(self.vary)):
            share = Share.of(rows)
            any_collapsed |= share.collapsed > 0
            interval = "" if math.isnan(share.low) else f" ({share.low:.0%}–{share.high:.0%})"
            ran = sorted(filter(has_run, rows), key=lambda row: row["final_error"])
            error = ran[len(ran) // 2]["final_error_text"] if ran else "–"
            if any(row["verdict"] == UNKNOWN for row in ran):  # It may lie on either side.
                error = "unknown (rounding noise)"
            counts = f"{share.synchronized}/{share.runs}{interval}"
            lines.append([*map(str, values), counts, outcomes_text(rows), error])
            lines[-1].append(findings_text(rows))
        heading = [*self.labels.values(), "synchronized (95%)", "verdicts", "median final error"]
        return Table([*heading, "findings"], lines, [_COLLAPSED] * any_collapsed)
