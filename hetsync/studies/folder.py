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

from hetsync.store import files, stored_code
from hetsync.store.migration import studies as migration
from hetsync.store.migration.code_records import current_record
from hetsync.studies import identity
from hetsync.studies.grid import Grid
from hetsync.studies.rows import FAILED, Row
from hetsync.usercode.plant_code import PLANT
from hetsync.usercode.protocol_code import ROLE, with_protocol_name
from protocols.errors import BadInput

MANIFEST, JOURNAL = "sweep.json", "journal.jsonl"


def is_study(path: Path) -> bool:
    """Whether this is the folder of a sweep or of a comparison."""
    return (path / MANIFEST).is_file()


def default_path(grid: Grid) -> Path:
    """A folder under the working directory, named so that the same command finds it again."""
    parent, name = Path(f"{grid.kind}s"), files.file_name(grid.base.name)
    earlier = _earlier_identity(grid, grid.codes[0].text) if parent.is_dir() else None
    if earlier and is_study(path := parent / f"{name}-{earlier[:8]}"):
        return path
    texts = [code.text for code in (*grid.codes, grid.plant) if code is not None]
    sources = [hashlib.sha256(text).hexdigest() for text in texts]
    return parent / f"{name}-{identity.digest([_identity(grid), sources])[:8]}"


def read_manifest(path: Path) -> dict[str, Any]:
    return migration.current_manifest(files.read_json(path / MANIFEST))


def protocol_records(path: Path) -> list[tuple[stored_code.Record | None, Path]]:
    """The record of each protocol, and the folder that has the copy of its code."""
    manifest = read_manifest(path)
    with files.reading(path / MANIFEST):
        if manifest["kind"] == "sweep":
            found = [(manifest[ROLE], path)]
        else:
            found = [(r, _code_folder(path, k)) for k, r in enumerate(manifest["protocols"])]
        return [(current_record(record, copies), copies) for record, copies in found]


def plant_record(path: Path) -> stored_code.Record | None:
    """The record of the study's `Plant` class, whose copy is in the folder itself."""
    record: stored_code.Record | None = read_manifest(path).get(PLANT)
    return record


def begin(grid: Grid, path: Path, extras: dict[str, Any], same_protocol: bool) -> None:
    """Start the study's folder, or check that it holds this study, with the same source."""
    if not any(path.iterdir()):
        manifest = {"kind": grid.kind, "identity": _identity(grid)}
        _write_inputs(grid, path, manifest | {"vary": grid.vary, "seeds": grid.seeds} | extras)
        return
    stored = read_manifest(path).get("identity", "") if is_study(path) else ""
    copy = path / f"{ROLE}.py"
    text = copy.read_bytes() if copy.is_file() else grid.codes[0].text
    if stored != _identity(grid) and stored != _earlier_identity(grid, text):
        raise BadInput(
            f"{path} holds something other than this {grid.kind}, or the scenario has changed "
            "since. Give another --out."
        )
    if not same_protocol:
        with files.reading(path / MANIFEST):
            for (record, copies), code in zip(protocol_records(path), grid.codes, strict=False):
                stored_code.check_source(record, code, copies)
            if grid.plant is not None:
                stored_code.check_source(plant_record(path), grid.plant, path)


def read_journal(path: Path) -> dict[int, Row]:
    """The results by row number. A run that failed is left out, so that it is tried again."""
    done, journal = {}, path / JOURNAL
    for line in journal.read_bytes().splitlines() if journal.exists() else ():
        with suppress(ValueError, KeyError, TypeError):  # A line cut short by a crash: run again.
            row = migration.current_row(json.loads(line))
            if row["verdict"] != FAILED:
                done[row.pop("index")] = row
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
        manifest["protocols"] = [stored_code.keep(c, _code_folder(path, k)) for k, c in codes]
    else:  # It has several protocols only if all are built in.
        manifest[ROLE] = stored_code.keep(grid.codes[0], path)
        base = with_protocol_name(base, grid.codes[0].cls)
    if grid.plant is not None:
        manifest[PLANT] = stored_code.keep(grid.plant, path)
    files.write_json(path / MANIFEST, manifest)
    with files.writing(path):
        base.save(path)


def _code_folder(path: Path, k: int) -> Path:
    return path / f"protocol_{k + 1}"


def _identity(grid: Grid) -> str:
    points = [point.fingerprint for point in grid.points]
    return identity.digest([grid.kind, list(grid.vary.items()), grid.seeds, points])


def _earlier_identity(grid: Grid, source: bytes) -> str | None:
    if grid.kind != "sweep" or len(grid.codes) > 1:
        return None
    name, points = grid.codes[0].cls.__name__, map(grid.scenario, grid.points)
    return migration.earlier_identity(grid.vary, grid.seeds, name, source, points)
