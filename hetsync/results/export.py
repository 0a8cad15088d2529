"""A run's data as one .mat, .npz or .csv file. docs/results.md lists what each holds.

Large arrays are written a piece at a time, into a draft that replaces the file only when complete.
"""

import math
import os
import secrets
import struct
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hetsync.results.recorded import ALL, PIECE, Recording
from hetsync.store.files import writing
from hetsync.store.run_folder import RunFolder
from protocols.errors import BadInput

_MAT_BYTES = 2**31 - 1024
"""The largest variable that MATLAB reads from a file of version 5."""
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6
"""That format's codes."""


def check_target(path: Path, folder: RunFolder) -> None:
    """Refuse a path that cannot be written, or that is one of the run's own files."""
    if path.suffix.lower() not in _WRITERS:
        raise BadInput(f"{path}: the name must end in .mat, .npz or .csv, which sets the format.")
    if path.is_dir() or not path.parent.is_dir():
        problem = "is a folder" if path.is_dir() else "is in a folder that does not exist"
        raise BadInput(f"{path} {problem}. Give another file.")
    for own in vars(folder).values():
        if isinstance(own, Path) and (
            path.resolve() == own.resolve()
            or (path.exists() and own.exists() and path.samefile(own))
        ):
            raise BadInput(f"{path} is one of the run's own files. Give another name.")


def write(path: Path, recording: Recording, names: Sequence[str], small: Mapping[str, Any]) -> None:
    """Write the quantities `names`; and, except to a table, the `small` arrays and texts."""
    target = path.resolve()
    draft = target.with_name(f".hetsync-{secrets.token_hex(6)}.part")
    with writing(path):
        try:
            with draft.open("xb") as file:
                _WRITERS[path.suffix.lower()](file, recording, names, small)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _write_csv(
    file: BinaryIO, recording: Recording, names: Sequence[str], small: Mapping[str, Any]
) -> None:
    options = {"index": False, "lineterminator": "\n", "encoding": "utf-8"}
    recording.table(names, slice(0)).to_csv(file, **options)
    for rows, columns in recording.pieces(recording.width(names)):
        table = recording.table(names, rows, columns).astype({"rounding_noise": int})
        # A spreadsheet would take such a label for a formula.
        table["label"] = table["label"].str.replace(r"^(\s*[=+\-@])", r"'\1", regex=True)
        table.to_csv(file, header=False, **options)


def _write_npz(
    file: BinaryIO, recording: Recording, names: Sequence[str], small: Mapping[str, Any]
) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for name, value in small.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                array = np.array(value, str) if isinstance(value, list) else np.asarray(value)
                np.lib.format.write_array(member, array, allow_pickle=False)
        for name in names:
            with archive.open(
                f"{recording.export_names[name]}.npy", "w", force_zip64=True
            ) as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": recording.shape(name)}
                np.lib.format.write_array_header_1_0(member, header)
                for piece in recording.pieces(recording.width([name])):
                    member.write(recording.read(name, *piece).astype("<f8").tobytes())


def _write_mat(
    file: BinaryIO, recording: Recording, names: Sequence[str], small: Mapping[str, Any]
) -> None:
    from scipy.io import savemat

    for name in names:
        if (size := 8 * math.prod(recording.shape(name))) > _MAT_BYTES:
            raise BadInput(
                f"{name} takes {size / 1e9:.1f} GB, and a .mat file holds at most 2 GB in one "
                "variable. Export to .npz, or record fewer agents or ticks."
            )

    def for_matlab(value: Any) -> Any:
        """Lists of texts become cell arrays, and integers doubles, as MATLAB's arithmetic needs."""
        if isinstance(value, list):
            return np.array(value, object)
        return value if isinstance(value, str) or value.dtype == bool else value.astype(float)

    savemat(file, {name: for_matlab(value) for name, value in small.items()}, oned_as="column")
    for name in names:
        _append_mat_array(file, recording, name)


def _append_mat_array(file: BinaryIO, recording: Recording, name: str) -> None:
    """One variable of a version 5 file, first index fastest. SciPy would need it all in memory."""

    def element(code: int, data: bytes) -> bytes:
        return struct.pack("=II", code, len(data)) + data + bytes(-len(data) % 8)

    shape = ticks, agents, *_ = recording.shape(name)
    size, width = 8 * math.prod(shape), recording.width([name])
    head = (
        element(_UINT32, struct.pack("=II", _DOUBLE_CLASS, 0))
        + element(_INT32, np.array(shape, np.int32).tobytes())
        + element(_INT8, recording.export_names[name].encode())
        + struct.pack("=II", _DOUBLE, size)
    )
    file.write(struct.pack("=II", _MATRIX, len(head) + size) + head)
    start, step = file.tell(), max(1, PIECE // (ticks * width))
    for first in range(0, agents, step):
        piece = recording.read(name, ALL, slice(first, first + step))
        for entry, values in enumerate(piece.T.reshape(width, -1)):
            file.seek(start + 8 * ticks * (entry * agents + first))
            file.write(values.tobytes())
    file.seek(start + size)


_WRITERS: dict[str, Callable[[BinaryIO, Recording, Sequence[str], Mapping[str, Any]], None]] = {
    ".mat": _write_mat,
    ".npz": _write_npz,
    ".csv": _write_csv,
}
