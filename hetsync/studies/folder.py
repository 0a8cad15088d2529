"""The folder of a sweep or a comparison, while it is being filled.

Each finished run is appended to a journal, and the results are written from it in the grid's
order. So a study can be stopped at any moment, and started again gives the same files.
"""

import hashlib
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from hetsync.store import files, stored_protocol
from hetsync.studies import identity
from hetsync.studies.grid import Grid
from hetsync.studies.rows import COLUMNS, CURVES, FAILED, Row, upgraded
from hetsync.usercode import protocol_code
from protocols.errors import BadInput

MANIFEST, JOURNAL = "sweep.json", "journal.jsonl"


def is_study(path: Path) -> bool:
    """Whether this is the folder of a sweep or of a comparison."""
    return (path / MANIFEST).is_file()


def default_path(grid: Grid) -> Path:
    """A folder under the working directory, named so that the same command finds it again."""
    parent, name = Path(f"{grid.kind}s"), files.file_name(grid.base.name)
    earlier = parent.is_dir() and _identity_in_format_1(grid, grid.codes[0].source)
    if earlier and is_study(path := parent / f"{name}-{earlier[:8]}"):
        return path
    sources = [hashlib.sha256(code.source).hexdigest() for code in grid.codes]
    return parent / f"{name}-{identity.digest([_identity(grid), sources])[:8]}"


def protocol_entries(path: Path, manifest: dict[str, Any]) -> list[tuple[Any, Path]]:
    """The manifest's entry for each protocol, and the folder that has the copy of its code."""
    if "protocols" in manifest:
        return [(entry, _code_folder(path, k)) for k, entry in enumerate(manifest["protocols"])]
    return [(manifest["protocol"], path)]


def begin(grid: Grid, path: Path, extras: dict[str, Any], same_protocol: bool) -> bool:
    """Start the study's folder, or check that it holds this study.

    Returns:
        Whether its runs are known to be of the same code. Only in format 1 may they not be.
    """
    if not any(path.iterdir()):
        manifest = {"kind": grid.kind, "identity": _identity(grid)}
        _write_inputs(grid, path, manifest | {"vary": grid.vary, "seeds": grid.seeds} | extras)
        return True
    stored = files.read_json(path / MANIFEST) if is_study(path) else {}
    expected: str | None = _identity(grid)
    if stored.get("format") == 1:
        copy = path / protocol_code.COPY
        source = copy.read_bytes() if copy.is_file() else grid.codes[0].source
        expected = _identity_in_format_1(grid, source)
    if expected is None or stored.get("identity") != expected:
        raise BadInput(
            f"{path} holds something other than this {grid.kind}, or the scenario has changed "
            "since. Give another --out."
        )
    if same_protocol:
        return True
    with files.reading(path / MANIFEST):
        if stored["format"] == 1:
            return not stored_protocol.doubt(stored["protocol"], grid.codes[0], path)
        for (entry, folder), code in zip(protocol_entries(path, stored), grid.codes, strict=False):
            stored_protocol.require_same(entry, code, folder)
    return True


def read_journal(path: Path) -> dict[int, Row]:
    """The results by row number. A run that failed is left out, so that it is tried again."""
    done, journal = {}, path / JOURNAL
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        with suppress(ValueError, KeyError, TypeError):  # A line cut short by a crash: run again.
            entry = json.loads(line)
            entry = entry if "findings" in entry else upgraded(entry)
            if entry["verdict"] != FAILED:
                curves = {CURVES: entry[CURVES]} if CURVES in entry else {}
                done[entry["index"]] = {column: entry[column] for column in COLUMNS} | curves
    return done


@contextmanager
def journal(path: Path) -> Iterator[Callable[[int, Row], None]]:
    """The function that appends a run to the journal."""
    with files.writing(path / JOURNAL):
        file = (path / JOURNAL).open("ab", buffering=0)

    def append(number: int, row: Row) -> None:
        line = f"\n{json.dumps({'index': number} | row)}".encode()
        with files.writing(path / JOURNAL):
            while line:
                line = line[file.write(line) :]

    with file:
        yield append


def _write_inputs(grid: Grid, path: Path, manifest: dict[str, Any]) -> None:
    base = grid.base
    if grid.kind == "comparison":
        codes = enumerate(grid.codes)
        manifest["protocols"] = [stored_protocol.keep(c, _code_folder(path, k)) for k, c in codes]
    else:  # It has several protocols only if all are built in.
        manifest["protocol"] = stored_protocol.keep(grid.codes[0], path)
        base = protocol_code.naming(base, grid.codes[0].protocol)
    files.write_json(path / MANIFEST, manifest)
    with files.writing(path):
        base.save(path)


def _code_folder(path: Path, k: int) -> Path:
    return path / f"protocol_{k + 1}"


def _identity(grid: Grid) -> str:
    points = [point.fingerprint for point in grid.points]
    return identity.digest([grid.kind, list(grid.vary.items()), grid.seeds, points])


def _identity_in_format_1(grid: Grid, source: bytes) -> str | None:
    if grid.kind != "sweep" or len(grid.codes) > 1:
        return None
    name, points = grid.codes[0].protocol.__name__, map(grid.scenario, grid.points)
    return identity.of_format_1(grid.vary, grid.seeds, name, source, points)
