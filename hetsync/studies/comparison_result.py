"""A finished comparison."""

import math
from collections.abc import Iterable
from pathlib import Path
from statistics import median, mode
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from coordinator.monitor.floor import CLEAR, NO_DRIFT
from hetsync.store import files
from hetsync.studies.aggregates import (
    Quartiles,
    Share,
    applied,
    distinct,
    findings_text,
    outcomes_text,
)
from hetsync.studies.candidates import numbered_apart
from hetsync.studies.grid import Grid, Point
from hetsync.studies.rows import CURVES, UNKNOWN, Row, curve_ticks, curves_of, has_run, outcome
from hetsync.studies.study import Study, write_table
from hetsync.studies.tables import Table
from protocols.arrays import Floats, Ints
from protocols.errors import BadInput
from protocols.wording import counted

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hetsync.figures.style import AxesArgument

_MEDIANS = {
    "settled_at": ("ticks to settle", ",.10g"),
    "rate": ("rate", ".3f"),
    "messages": ("messages", ",.0f"),
    "peak_error": ("peak error", ".3g"),
    "input_energy": ("input energy", ".3g"),
    "drift": ("drift", ".2g"),
}
_CURVE_COLUMNS = ("tick", "messages", "low", "median", "high")
_CANNOT_RUN = {
    "no_design": "no design for this scenario",
    "solver_failed": "no design was found",
    "bad_input": "cannot run this scenario",
    "failed": "failed",
}


class Comparison(Study):
    """The result of `compare`. Printed, or in a notebook, it is a table with a line a protocol.

    Attributes:
        rows: one dict for each protocol and seed, with the columns of results.csv.
        seeds: how many rows each protocol has.
        measures: the names of your measures, each a column of `rows` and of the table.
        notices: what was said as it ran, such as which rows are the same run.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> both = hetsync.compare(ring, ["hu_liang", "elected"], seeds=2, backend="local")
        >>> both.to_pandas()["share"].tolist()
        [1.0, 1.0]
    """

    kind = "comparison"

    @classmethod
    def from_rows(cls, grid: Grid, rows: list[Row], notices: list[str], path: Path | None) -> Self:
        """Add the table and the curves. Each run's own curves are taken out of its row."""
        result = super().from_rows(grid, rows, notices, path)
        groups = result._runs_by_protocol()
        points = zip(grid.points, groups, strict=True)
        labels = numbered_apart([_true_label(grid, point, runs) for point, runs in points])
        table, curves = [], []
        for label, runs in zip(labels, groups, strict=True):
            table.append({"protocol": label} | _line(runs, result.measures))
            each = [curves_of(row) for row in runs if has_run(row)]
            curves.append(_band(curve_ticks(grid.base.run.ticks), each) if each else None)
        for k, row in enumerate(rows):
            row["protocol"] = labels[k // grid.seeds]
            row.pop(CURVES, None)
        result.vary = {"protocol": labels}
        result._details |= {"table": table, "curves": curves, "has_agents": grid.base.has_agents}
        return result

    def to_pandas(self, table: str = "protocols") -> "pd.DataFrame":
        """The results as a data frame.

        Args:
            table: "protocols" for table.csv, with a row a protocol; "runs" for results.csv; or
                "curves" for curves.csv, which is what the figure draws.
        """
        return self._data_frame(table)

    def to_latex(self) -> str:
        """The table as a LaTeX `tabular`, which needs no package."""
        return self._table().as_latex()

    def plot(self, kind: str | None = None, *, ax: "AxesArgument" = None) -> "Figure":
        """Each protocol's median error, in a band that holds the middle half of its runs.

        A curve is left out wherever rounding noise would decide it.

        Args:
            kind: against "ticks", or against "messages" sent. By default both, one above the other;
                or against ticks, if `ax` is a single one.
            ax: Matplotlib axes to draw on, one for each panel. By default a new figure, one column
                wide.
        """
        from hetsync.figures.comparison_figure import Band, comparison_figure

        if kind not in (None, "ticks", "messages"):
            raise BadInput(f'a comparison has no figure {kind!r}. Choose "ticks" or "messages".')
        bands = []
        for line, curve in zip(self._details["table"], self._details["curves"], strict=True):
            label = line["protocol"] + (_set_apart(line) if curve else " (not run)")
            columns = (np.array(curve[name] if curve else [], float) for name in _CURVE_COLUMNS)
            bands.append(Band(label, *columns))
        return comparison_figure(bands, kind, ax)

    def write_tables(self) -> None:
        """Write table.csv, table.tex, curves.csv, results.csv and summary.json into the folder."""
        write_table(self.path / "table.csv", self._details["table"])
        files.replace_file(self.path / "table.tex", self.to_latex().encode(errors="replace"))
        heading, curves = ("protocol", *_CURVE_COLUMNS), self._curves()
        files.write_csv(self.path / "curves.csv", [heading, *(line.values() for line in curves)])
        super().write_tables()

    def _data_tables(self) -> dict[str, list[Row]]:
        return {"protocols": self._details["table"], "runs": self.rows, "curves": self._curves()}

    def _runs_by_protocol(self) -> list[list[Row]]:
        starts = range(0, len(self.rows), self.seeds)
        return [distinct(self.rows, range(k, k + self.seeds), self.measures) for k in starts]

    def _curves(self) -> list[Row]:
        return [
            {"protocol": line["protocol"]} | {name: curve[name][k] for name in _CURVE_COLUMNS}
            for line, curve in zip(self._details["table"], self._details["curves"], strict=True)
            if curve
            for k in range(len(curve["tick"]))
        ]

    def _figures(self) -> dict[str, tuple["Figure", str]]:
        caption = (
            "The median error over the seeds, in a band that holds the middle half of the runs. "
            "A curve is left out where rounding noise would decide it."
        )
        return {"comparison": (self.plot(), caption)}

    def _table(self) -> Table:
        lines = []
        notes = ["Medians over the runs; for ticks to settle, over those that synchronized."]
        columns = dict(_MEDIANS)
        if not self._details.get("has_agents", True):
            del columns["drift"]
        further = {"rms_error": "RMS error"} | {name: name for name in self.measures}
        for line, own in zip(self._details["table"], self._runs_by_protocol(), strict=True):
            label, runs = line["protocol"], line["runs"]
            if line["share"] is None:
                lines.append([label, _CANNOT_RUN[mode(map(outcome, own))]])
                notes.append(f"{label}: {line['note']}")
                continue
            cells = {
                name: "–" if line[name] is None else format(line[name], form)
                for name, (_, form) in columns.items()
            }
            if "drift" in columns and line["drift"] == 0:
                cells["drift"] = f"< {NO_DRIFT:g}"
            for name, words in further.items():
                quartiles = Quartiles.of(own, name)
                cells[name] = quartiles.text()
                if quartiles.missing:
                    notes.append(
                        f"{label}: {words} has no value in {counted(quartiles.missing, 'run')}."
                    )
            if line["noisy_energies"]:
                noisy = counted(line["noisy_energies"], "run")
                notes.append(f"{label}: the input energy is rounding noise in {noisy}.")
            lines.append(
                [label, f"{line['synchronized']}/{runs}{_set_apart(line)}", *cells.values()]
            )
            if line["synchronized"] < runs or line["findings"]:
                findings = f" Findings: {line['findings']}." if line["findings"] else ""
                notes.append(f"{label}: {line['verdicts']}.{findings} {line['note']}".strip())
        heading = ["protocol", "synchronized", *(words for words, _ in columns.values())]
        return Table([*heading, *further.values()], lines, notes)


def _true_label(grid: Grid, point: Point, runs: list[Row]) -> str:
    """A protocol's label, with the settings that applied in place of those asked for."""
    label: str = point.keys["protocol"]
    if grid.codes[point.protocol].cls.keeps_messages:
        label = label.replace(f"max_age = {point.changes.get('protocol.max_age')}", "no max_age")
    asked = point.changes.get("protocol.on_missing")
    used = applied("protocol.on_missing", asked, runs)[0]
    return label.replace(f"on_missing = {asked}", f"on_missing = {used}")


def _line(runs: list[Row], measures: list[str]) -> Row:
    """A protocol's line of table.csv."""
    share, ran = Share.of(runs), [row for row in runs if has_run(row)]
    settled = [row["settled_at"] for row in ran if outcome(row) == "synchronized"]
    energies = [row["input_energy"] for row in ran]
    drift = _median(row["drift"] for row in ran)
    return {
        "runs": share.runs,
        "synchronized": share.synchronized,
        "collapsed": share.collapsed,
        "precision_limited": sum(row["verdict"] == UNKNOWN for row in ran),
        "share": share.synchronized / share.runs if ran else None,
        "low": _finite(share.low),
        "high": _finite(share.high),
        "settled_at": _median(settled),
        "rate": _median(row["measured_rate"] for row in ran),
        "messages": _median(row["messages"] for row in ran),
        "peak_error": _median(row["peak_error"] for row in ran),
        "input_energy": None if None in energies else _median(energies),
        "drift": 0.0 if drift is not None and drift < NO_DRIFT else drift,
        "verdicts": outcomes_text(runs),
        "findings": findings_text(runs),
        "note": next((row["note"] for row in runs if row["note"]), ""),
        "runaway": share.runaway,
        "noisy_energies": sum(bool(row["input_energy_is_noise"]) for row in ran),
        **{name: _finite(Quartiles.of(runs, name).median) for name in ("rms_error", *measures)},
    }


def _set_apart(line: Row) -> str:
    """The runs that neither synchronized nor failed to, in brackets."""
    counts = {
        "collapsed": line["collapsed"],
        "runaway": line["runaway"],
        "hidden by rounding": line["precision_limited"],
    }
    text = ", ".join(f"{count} {words}" for words, count in counts.items() if count)
    return f" ({text})" if text else ""


def _median(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return _finite(median(known)) if known else None


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _band(ticks: Ints, curves: list[Floats]) -> dict[str, list[Any]]:
    """The quartiles of the error, and the median of the messages sent, at each tick.

    An error that is rounding noise is known only to lie between 0 and a bound. A quartile is given
    only if it is the same at both extremes. It is None otherwise, and where runs have overflowed.
    """
    error, floor, sent = np.stack(curves, 1)
    with np.errstate(over="ignore", invalid="ignore"):
        is_noise = error < CLEAR * floor
        least = _quartiles(np.where(is_noise, 0, error))
        most = _quartiles(np.where(is_noise, (CLEAR + 1) * floor, error))
    known = np.where(least == most, least, np.nan).tolist()
    quartiles = [list(map(_finite, by_tick)) for by_tick in known]
    columns = ticks.tolist(), np.median(sent, 0).tolist(), *quartiles
    return dict(zip(_CURVE_COLUMNS, columns, strict=True))


def _quartiles(errors: Floats) -> Floats:
    """As NumPy interpolates them by default; NaN where an overflowed run would enter."""
    shares, finite = [0.25, 0.5, 0.75], np.minimum(errors, np.finfo(float).max)
    has_overflow = np.isinf(np.quantile(errors, shares, 0, method="higher"))
    return np.where(has_overflow, np.nan, np.quantile(finite, shares, 0))
