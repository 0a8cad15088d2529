"""What the results of a sweep and of a comparison have in common."""

import json
import os
import shutil
import tempfile
import weakref
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from hetsync.results.export import write_variables
from hetsync.store import files
from hetsync.studies.grid import Grid
from hetsync.studies.rows import Row
from hetsync.studies.tables import Table
from protocols import html
from protocols.errors import BadInput
from protocols.wording import listed

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SUMMARY = "summary.json"
_OWN_FILES = ("results.csv", "table.csv", "curves.csv", "inputs.npz")


class Study(ABC):
    """The finished runs of a sweep or a comparison.

    Attributes:
        rows: one dict for each point and seed, with the columns of results.csv.
        vary: the values of each varied key.
        seeds: how many rows each point has.
        labels: each varied key in words.
        measures: the names of the user's measures, each a column of `rows`.
        name: the scenario's.
        notices: what was said as it ran, such as which rows are the same run.
    """

    kind: ClassVar[str]

    def __init__(
        self,
        path: Path | None,
        vary: dict[str, list[Any]],
        seeds: int,
        rows: list[Row],
        details: dict[str, Any] | None = None,
    ) -> None:
        self._path, self.vary, self.seeds, self.rows = path, vary, seeds, rows
        self._details = details or {}
        self.name: str = self._details.get("scenario", self.kind)
        self.labels: dict[str, str] = self._details.get("labels", {key: key for key in vary})
        self.measures: list[str] = self._details.get("measures", [])
        self.notices: list[str] = self._details.get("notices", [])

    @classmethod
    def from_rows(cls, grid: Grid, rows: list[Row], notices: list[str], path: Path | None) -> Self:
        details = {"scenario": grid.base.name, "labels": grid.labels(), "notices": notices}
        details["measures"] = [measure.name for measure in grid.measures]
        return cls(path, grid.vary, grid.seeds, rows, details)

    @property
    def path(self) -> Path:
        """The folder. If none was given, a temporary one is written now, and lasts as this does."""
        if self._path is None:
            self._path = Path(tempfile.mkdtemp(prefix=f"hetsync-{self.kind}-"))
            weakref.finalize(self, shutil.rmtree, self._path, ignore_errors=True)
            self.write_tables()
            self.report()
        return self._path

    @property
    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        grid = {"vary": self.vary, "seeds": self.seeds, "rows": self.rows}
        return {"format": files.FORMAT} | self._details | {"kind": self.kind} | grid

    def write_tables(self) -> None:
        """Write results.csv and summary.json into the folder."""
        write_table(self.path / "results.csv", self.rows)
        files.replace_file(self.path / SUMMARY, json.dumps(self.summary, allow_nan=False).encode())

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the results to one file.

        Args:
            path: a name that ends in .csv, for the table of runs; or in .mat or .npz, for a
                variable TABLE_COLUMN for each column of each table of `to_pandas`.

        Returns:
            The file's path.
        """
        file = Path(path).expanduser()
        if file.suffix.lower() not in (".mat", ".npz", ".csv"):
            raise BadInput(
                f"{file}: the name must end in .mat, .npz or .csv, which sets the format."
            )
        if self._path and file.resolve() in [(self._path / name).resolve() for name in _OWN_FILES]:
            raise BadInput(f"{file} is one of the study's own files. Give another name.")
        if file.suffix.lower() == ".csv":
            write_table(file, self.rows)
            return file
        variables: dict[str, Any] = {"notices": self.notices}
        for table, rows in self._data_tables().items():
            for column in rows[0] if rows else ():
                variables[f"{table}_{column}"] = _variable([row[column] for row in rows])
        write_variables(file, variables)
        return file

    def report(self) -> Path:
        """Draw the figures and report.html into the folder, and return the page's path."""
        from hetsync.figures.study_page import study_page
        from hetsync.figures.style import default_settings, render

        folder, page, shown = self.path / "figures", self.path / "report.html", []
        with files.writing(folder):
            folder.mkdir(exist_ok=True)
        with default_settings():
            for name, (figure, caption) in self._figures().items():
                images = render(figure)
                for suffix, image in images.items():
                    files.replace_file(folder / f"{name}.{suffix}", image)
                shown.append((images["svg"], caption))
        table, title = self._table(), f"{self.name}: {self.kind}"
        text = study_page(title, table.heading, table.rows, self._notes(table), shown)
        files.replace_file(page, text.encode(errors="replace"))
        return page

    def __repr__(self) -> str:
        size = f"{len(self.rows) // self.seeds:,} points × {self.seeds:,} seeds"
        return f"<{type(self).__name__} {self.name!r}: {size}>"

    def __str__(self) -> str:
        return self._table().as_text()

    def _repr_html_(self) -> str:
        table, most = self._table(), 30
        notes = self._notes(table)
        if len(table.rows) > most:
            notes.insert(0, f"These are the first {most} of {len(table.rows):,} points.")
        shown = html.table(table.rows[:most], f"{self.name}: {self.kind}", table.heading)
        return shown + html.table([("", note) for note in notes]) if notes else shown

    def _data_frame(self, name: str) -> "pd.DataFrame":
        import pandas as pd

        tables = self._data_tables()
        if name not in tables:
            raise BadInput(f"a {self.kind} has no table {name!r}. It has {listed(tables)}.")
        return pd.DataFrame(tables[name])

    def _notes(self, table: Table) -> list[str]:
        return [*table.notes, *(f"Notice: {notice}" for notice in self.notices)]

    @abstractmethod
    def _data_tables(self) -> dict[str, list[Row]]:
        """The tables of `to_pandas` and `export`, by name."""

    @abstractmethod
    def _table(self) -> Table:
        """One line for each point, as a person reads it."""

    @abstractmethod
    def _figures(self) -> dict[str, tuple["Figure", str]]:
        """Each figure with its caption, by the name of its file."""


def write_table(path: Path, rows: list[Row]) -> None:
    files.write_csv(path, [rows[0], *(row.values() for row in rows)])


def _variable(values: list[Any]) -> Any:
    """Numbers as an array, with NaN for those that are missing; anything else as texts."""
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, float)
    return ["" if value is None else str(value) for value in values]
