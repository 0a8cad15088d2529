"""The result of `find_margin`."""

import math
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hetsync.robustness import wording
from hetsync.robustness.crossing import LEAST_SEEDS, Crossing, Point, crossings, last_safe
from hetsync.studies.aggregates import wilson
from hetsync.studies.rows import UNKNOWN, Row, has_run, outcome
from protocols import html
from protocols.wording import counted, listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from hetsync.figures.style import AxesArgument

SUCCESSES = ("synchronized", "converging")


class FoundMargin:
    """Where half the runs stop succeeding, as a key of the scenario changes.

    `hetsync.find_margin` returns one. A run succeeds if its verdict is `synchronized` or
    `converging`, unless it has the finding `collapsed` or `runaway`.

    Attributes:
        key: The key that was varied.
        value: Where half the runs succeed. For a key of whole numbers, the nearest value at
            which fewer than half do. None if the range has no such crossing, or several.
        interval: The 95% confidence interval of `value`, or None likewise. An end that the range
            or the seeds did not suffice for is infinite.
        last_safe: The last value that was tried up to which every run succeeded, from the end of
            the range at which they do. None if some failed at that very end.
        crossings: Every crossing, each with `value`, `interval` and `succeeds_below`.
        points: Each `value` that was tried, in order, with its `runs` and `successes`.
        rows: Every different run, as in `Sweep.rows`.
        path: The folder, or None if none was given.

    Example:
        >>> import hetsync
        >>> late = [{"kind": "delay", "ticks": 0}]
        >>> pair = hetsync.Scenario([[0, 1], [1, 0]], S=1.2, B=1, xi=[0, 1], faults=late)
        >>> found = hetsync.find_margin(pair, "faults.0.ticks", 0, 4, backend="local", quiet=True)
        >>> found.last_safe, found.value
        (1, 2)
    """

    def __init__(
        self,
        name: str,
        key: str,
        label: str,
        points: Sequence[Point],
        rows: Sequence[Row],
        path: Path | None,
    ) -> None:
        self.key, self.points, self.rows, self.path = key, list(points), list(rows), path
        self._name, self._label = name, label
        self._is_whole = isinstance(points[0].value, int)
        self.crossings = crossings(points, self._is_whole)
        self.last_safe = last_safe(points, self.crossings)
        only = self.crossings[0] if len(self.crossings) == 1 else None
        self.value = None if only is None else only.value
        self.interval = None if only is None else only.interval

    def to_dict(self) -> dict[str, Any]:
        """The results, as plain JSON values.

        Returns:
            What `hetsync margins --find --json` prints. An infinite end of an interval is None.
        """
        found = [each._asdict() | {"interval": _finite(each.interval)} for each in self.crossings]
        return {
            "scenario": self._name,
            "key": self.key,
            "value": self.value,
            "interval": None if self.interval is None else _finite(self.interval),
            "last_safe": self.last_safe,
            "crossings": found,
            "points": [point._asdict() for point in self.points],
            "outcomes": dict(Counter(map(outcome, self.rows)).most_common()),
        }

    def explain(self) -> str:
        """Describe the result for a person.

        Returns:
            The labelled lines that `hetsync margins --find` prints.
        """
        return wording.as_text(self._title, self._lines())

    def plot(self, *, ax: "AxesArgument" = None) -> "Figure":
        """The share of runs that succeeded against the key, with each crossing and its interval.

        Args:
            ax: Matplotlib axes to draw on, in place of a new figure.

        Returns:
            The figure.
        """
        from hetsync.figures.margin_figures import Success, success_figure

        shares = []
        for point in self.points:
            share = point.successes / point.runs
            low, high = (share, share) if point.certain else wilson(point.successes, point.runs)
            shares.append(Success(point.value, share, low, high))
        marks = [(crossing.value, crossing.interval) for crossing in self.crossings]
        return success_figure(self._label, shares, marks, ax)

    def __repr__(self) -> str:
        return f"<FoundMargin {self._name!r}: {self.key} = {self.value}>"

    def __str__(self) -> str:
        return self.explain()

    def _repr_html_(self) -> str:
        return html.table(self._lines(), self._title)

    @property
    def _title(self) -> str:
        low, high = self.points[0].value, self.points[-1].value
        return f"{self._name}: {self.key} from {low:.12g} to {high:.12g}, by simulation"

    def _lines(self) -> wording.Rows:
        if not self.crossings:
            lines = [("No crossing", self._no_crossing())]
        elif len(self.crossings) == 1:
            lines = [("Margin", self._described(self.crossings[0]))]
        else:
            several = f"The share that succeeds crosses a half {len(self.crossings)} times."
            lines = [("No one margin", f"{several} Narrow the range to one of these.")]
            lines += [("Crossing", self._described(crossing)) for crossing in self.crossings]
        if self.last_safe is not None and self.crossings:
            side = "up" if self.crossings[0].succeeds_below else "down"
            safe = f"at every value tried {side} to {self.last_safe:.12g}."
            lines.append(("All succeeded", safe))
        tally = listed(f"{n:,} {kind}" for kind, n in self.to_dict()["outcomes"].items())
        lines.append(
            ("Runs", f"{len(self.rows):,} at {counted(len(self.points), 'value')}: {tally}.")
        )
        lines.append(("Success", "is synchronized or converging, and not collapsed or runaway."))
        unjudged = [row for row in self.rows if not has_run(row) or row["verdict"] == UNKNOWN]
        if unjudged:
            why = unjudged[0]["note"] or "rounding hid its error."
            count = counted(len(unjudged), "run")
            lines.append(("Caution", f"{count} with no result counted as failed. The first: {why}"))
        return lines

    def _described(self, crossing: Crossing) -> str:
        low, high = crossing.interval
        value, ends = self._rounded(crossing.value), f"{low:.12g} to {high:.12g}"
        side, first = ("below", "first") if crossing.succeeds_below else ("above", "last")
        if all(point.certain for point in self.points if low <= point.value <= high):
            if self._is_whole:
                return f"{value} is the {first} value at which the run fails."
            between = f"it changes between {low:.12g} and {high:.12g}"
            return f"{value}: the run succeeds {side} it. Nothing is random, and {between}."
        text = f"{value}: half the runs succeed there, and more {side} it."
        if self._is_whole:
            text = f"{value} is the {first} value at which most runs fail."
        if math.isfinite(low) and math.isfinite(high):
            return f"{text} The 95% interval is {ends}."
        if max(point.runs for point in self.points) < LEAST_SEEDS:
            return f"{text} A confidence interval needs at least {LEAST_SEEDS} seeds."
        return f"{text} The 95% interval, {ends}, is open. Use more seeds, or a wider range."

    def _rounded(self, value: float) -> str:
        """To four digits, or to more if the range is narrow."""
        if self._is_whole:
            return str(value)
        span = self.points[-1].value - self.points[0].value
        return f"{value:.{4 + int(math.log10(max(abs(value) / span, 1)))}g}"

    def _no_crossing(self) -> str:
        side = self.points[0].mostly_succeeds
        if all(point.successes == point.runs for point in self.points):
            return "Every run succeeded. Widen the range."
        if not any(point.successes for point in self.points):
            return "No run succeeded. Move the range, or see why one run fails."
        text = f"Most runs {'succeed' if side else 'fail'} at both ends of the range."
        if unclear := [f"{p.value:.12g}" for p in self.points if p.mostly_succeeds != side]:
            text += f" At {listed(unclear)} they do not, but there are too few seeds to be sure."
        if self.last_safe is not None:
            text += f" All succeeded up to {self.last_safe:.12g}."
        return text


def _finite(interval: tuple[float, float]) -> list[float | None]:
    return [end if math.isfinite(end) else None for end in interval]
