"""Results as a tidy table, or as one .mat, .npz or .csv file. docs/results.md lists their contents.

Large arrays are written a piece at a time, into a draft that replaces the file only when complete.
"""

import math
import os
import secrets
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from hetsync.results import mat_file
from hetsync.results.export_names import export_names, valid_names
from hetsync.results.recorded import ALL, DEVIATIONS, INPUTS, PIECE, Recording
from hetsync.store.files import cell, replacing, writing
from hetsync.store.migration.runs import is_kept
from hetsync.store.run_folder import RunFolder
from protocols.errors import BadInput, HetsyncError
from protocols.layout import split
from protocols.wording import listed

if TYPE_CHECKING:
    import pandas as pd

_MOST_CELLS = 100_000_000


def quantities(recording: Recording) -> tuple[list[str], list[str]]:
    """The names of the recorded quantities that can be had, and a note if u cannot."""
    names = list(recording.shapes)
    if not is_kept(recording.plan, recording.folder.u.name):
        try:
            recording.stored("u")  # It takes a replay.
        except HetsyncError as error:
            return [name for name in names if name != "u"], [f"u is left out: {error}"]
    return names, []


def small_variables(recording: Recording) -> tuple[dict[str, Any], list[str]]:
    """What an export has besides the recorded quantities, and a note if B cannot be had."""
    plants, missing = recording.scenario.plants, []
    small: dict[str, Any] = {
        "labels": recording.labels,
        "recorded_ticks": recording.ticks,
        "tick": np.arange(recording.last_tick + 1),
        "floor": recording.error.floor,
        "agents": recording.agents,
        **recording.curves,
        **recording.noise_marks,
    }
    if recording.has_agents:
        small["input_floor"] = recording.input_floors["u"]
        small["mean_xi"], _ = split(recording.means, recording.plan.p)
        try:
            small["B"] = recording.input_matrices
        except HetsyncError as error:
            missing.append(f"B is left out: {error}")
    if plants is not None:
        small |= {"orders": recording.lengths("x"), "input_counts": recording.lengths("v")}
        if plants.offset is None:
            small["offset"] = np.zeros(recording.shape("y")[1:])
        else:
            small["offset"] = plants.offset[recording.agents]
        small["v_floor"] = recording.input_floors["v"]
        if recording.has_agents:
            small["state_floor"] = recording.state_error.floor
    return small, missing


def table(
    recording: Recording, names: Sequence[str], rows: slice = ALL, columns: slice = ALL
) -> "pd.DataFrame":
    """One row for each tick and agent, and one column for each number of these quantities."""
    import pandas as pd

    ticks, agents = recording.ticks[rows], recording.agents[columns]
    if (cells := len(ticks) * len(agents) * recording.width(names)) > _MOST_CELLS:
        raise BadInput(
            f"this table would have {cells:,} numbers, and the limit is {_MOST_CELLS:,}.\n"
            "  Use run.xi, run.S and run.u, or write it to a file with run.export()."
        )
    by_name: dict[str, Any] = {
        "tick": np.repeat(ticks, len(agents)),
        "agent": np.tile(agents, len(ticks)),
        "label": np.tile(np.array(recording.labels[columns], object), len(ticks)),
    }
    exported = export_names(recording.shapes)
    for name in names:
        values = recording.read(name, rows, columns)
        if name in INPUTS:  # An input that was not applied at all stays zero.
            values[recording.is_input_noise(name, values, rows) & (values != 0)] = np.nan
        stem = name.removesuffix("s") if name in DEVIATIONS else exported[name]
        for index in np.ndindex(recording.shapes[name]):
            by_name["_".join((stem, *map(str, index)))] = values[:, :, *index].ravel()
    for name, is_noise in recording.noise_marks.items():
        by_name[name] = np.repeat(is_noise[ticks], len(agents))
    return pd.DataFrame(by_name)


def check_target(path: Path, folder: RunFolder) -> None:
    """Refuse a path that cannot be written, or that is one of the run's own files."""
    _check_path(path, (".mat", ".npz", ".csv"))
    for own in folder.own_paths():
        is_linked = path.exists() and own.exists() and path.samefile(own)
        if is_linked or path.resolve() == own.resolve():
            raise BadInput(f"{path} is one of the run's own files. Give another name.")


def write(path: Path, recording: Recording, names: Sequence[str], small: Mapping[str, Any]) -> None:
    """Write the quantities `names`; and, except to a table, the `small` arrays and texts."""
    suffix = path.suffix.lower()
    with _replacing(path) as file:
        if suffix == ".csv":
            _write_csv(file, recording, names)
        elif suffix == ".npz":
            with zipfile.ZipFile(file, "w") as archive:
                _write_npz(archive, small)
                _append_to_npz(archive, recording, names)
        else:
            for name in names:
                mat_file.check_size(name, recording.shape(name))
            _write_mat(file, small)
            _append_to_mat(file, recording, names)


def write_variables(path: str | os.PathLike[str], variables: Mapping[str, Any]) -> None:
    """Write numbers, arrays, texts and lists of texts to a .mat or .npz file.

    Each gets the name that `valid_names` gives it. None becomes NaN among numbers, and
    "" among texts. An empty list counts as one of texts.
    """
    path = Path(path).expanduser()
    _check_path(path, (".mat", ".npz"))
    names = valid_names(variables)
    named = {names[name]: value for name, value in variables.items()}
    with _replacing(path) as file:
        if path.suffix.lower() == ".npz":
            with zipfile.ZipFile(file, "w") as archive:
                _write_npz(archive, named)
        else:
            _write_mat(file, named)


def _check_path(path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        choice = listed(suffixes, "or")
        raise BadInput(f"{path}: the name must end in {choice}, which sets the format.")
    if path.is_dir():
        raise BadInput(f"{path} is a folder. Give another file.")
    if not path.parent.is_dir():
        raise BadInput(f"{path} is in a folder that does not exist. Give another file.")


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """The user chose the place, so links are followed, and the draft's name is no other file's."""
    target = path.resolve()
    draft = target.with_name(f".hetsync-{secrets.token_hex(6)}.part")
    with writing(path), replacing(target, draft) as file:
        yield file


def _array(value: Any) -> np.ndarray[Any, Any]:
    """An array of numbers, truth values or texts: never of objects, which would need pickle."""
    if isinstance(value, list | tuple) and not value:
        return np.array(value, str)
    array = np.asarray(value)
    if array.dtype != object:
        return array
    if not any(isinstance(entry, str) for entry in array.flat):
        return array.astype(float)
    texts = ["" if entry is None else str(entry) for entry in array.flat]
    return np.array(texts).reshape(array.shape)


def _write_csv(file: BinaryIO, recording: Recording, names: Sequence[str]) -> None:
    options = {"index": False, "lineterminator": "\n", "encoding": "utf-8"}
    marks = dict.fromkeys(recording.noise_marks, int)
    table(recording, names, slice(0)).to_csv(file, **options)
    for rows, columns in recording.pieces(names):
        piece = table(recording, names, rows, columns).astype(marks)
        piece["label"] = piece["label"].map(cell)
        piece.to_csv(file, header=False, **options)


def _write_npz(archive: zipfile.ZipFile, variables: Mapping[str, Any]) -> None:
    # np.savez would take a variable named "file" for its own argument.
    for name, value in variables.items():
        with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
            np.lib.format.write_array(member, _array(value), allow_pickle=False)


def _append_to_npz(archive: zipfile.ZipFile, recording: Recording, names: Sequence[str]) -> None:
    exported = export_names(recording.shapes)
    for name in names:
        with archive.open(f"{exported[name]}.npy", "w", force_zip64=True) as member:
            header = {"descr": "<f8", "fortran_order": False, "shape": recording.shape(name)}
            np.lib.format.write_array_header_1_0(member, header)
            for piece in recording.pieces([name]):
                member.write(recording.read(name, *piece).astype("<f8").tobytes())


def _write_mat(file: BinaryIO, variables: Mapping[str, Any]) -> None:
    file.write(mat_file.HEADER)
    for name, value in variables.items():
        file.write(mat_file.variable(name, _array(value)))


def _append_to_mat(file: BinaryIO, recording: Recording, names: Sequence[str]) -> None:
    """Ticks run fastest in the file, then agents: so one entry of some agents is one stretch."""
    exported = export_names(recording.shapes)
    for name in names:
        shape, width = recording.shape(name), recording.width([name])
        ticks, agents = shape[:2]
        mat_file.begin_doubles(file, exported[name], shape)
        start = file.tell()
        step = max(1, PIECE // (ticks * width))
        for first in range(0, agents, step):
            piece = recording.read(name, ALL, slice(first, first + step))
            for entry, values in enumerate(piece.T.reshape(width, -1)):
                file.seek(start + 8 * ticks * (entry * agents + first))
                file.write(values.astype("<f8").tobytes())
        file.seek(start + 8 * math.prod(shape))
