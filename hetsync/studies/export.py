"""The tables of a sweep or a comparison as one .mat, .npz or .csv file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hetsync.results.export import write_variables
from hetsync.store import files
from hetsync.studies.rows import Row
from protocols.errors import BadInput

_OWN_FILES = ("results.csv", "table.csv", "curves.csv", "inputs.npz")


def write_table(path: Path, rows: list[Row]) -> None:
    files.write_csv(path, [rows[0], *(row.values() for row in rows)])


def write(
    path: Path, tables: Mapping[str, list[Row]], notices: list[str], folder: Path | None
) -> None:
    """A CSV file gets the table of runs, and the others every column of every table."""
    if path.suffix.lower() not in (".mat", ".npz", ".csv"):
        raise BadInput(f"{path}: the name must end in .mat, .npz or .csv, which sets the format.")
    if folder and path.resolve() in [(folder / name).resolve() for name in _OWN_FILES]:
        raise BadInput(f"{path} is one of the study's own files. Give another name.")
    if path.suffix.lower() == ".csv":
        write_table(path, tables["runs"])
        return
    variables: dict[str, Any] = {"notices": notices}
    for table, rows in tables.items():
        for column in rows[0] if rows else ():
            variables[f"{table}_{column}"] = _variable([row[column] for row in rows])

    write_variables(path, variables)


def _variable(values: list[Any]) -> Any:
    """Numbers as an array, with NaN for those that are missing; anything else as texts."""
    if all(value is None or isinstance(value, int | float) for value in values):
        return np.array(values, float)
    return ["" if value is None else str(value) for value in values]
