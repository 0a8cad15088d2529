"""Writing files so that a crash or a full disk never spoils what is already there."""

import csv
import hashlib
import io
import json
import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from protocols.errors import BadInput, RunFailed

FORMAT = 3
"""Of run folders, sweep folders and JSON output. Every earlier format can still be read."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the disk into an error that names the file."""
    try:
        yield
    except OSError as error:
        raise RunFailed(
            f"cannot write {path}: {error.strerror or error}. What was written before is intact."
        ) from error


@contextmanager
def replacing(path: Path, draft: Path, durable: bool = True) -> Iterator[BinaryIO]:
    """The file `draft`, which takes the place of `path` if the block ends without an error.

    Afterwards `path` has all of the new content or all of the old: if `durable`, even after a
    power cut.
    """
    try:
        with draft.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def replace_file(path: Path, *parts: bytes, durable: bool = True) -> None:
    with writing(path), replacing(path, path.with_name(path.name + ".part"), durable) as file:
        file.writelines(parts)


def to_json(document: object) -> str:
    return json.dumps(document, indent=2, allow_nan=False)


def write_json(path: Path, document: dict[str, Any]) -> None:
    replace_file(path, to_json({"format": FORMAT} | document).encode(), b"\n")


def read_json(path: Path) -> dict[str, Any]:
    with reading(path):
        return parse_json(path.read_bytes(), path)


def parse_json(content: bytes, path: Path) -> dict[str, Any]:
    """Call it while `reading` the file, which words the errors of a damaged one."""
    document: dict[str, Any] = json.loads(content)
    version = document["format"]
    if version not in range(1, FORMAT + 1):
        raise BadInput(
            f"{path} has format {version}; this hetsync reads up to {FORMAT}. Upgrade hetsync."
        )
    return document


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except BadInput:
        raise
    except (OSError, ValueError, KeyError, TypeError, EOFError) as error:
        raise BadInput(
            f"{path} is missing or damaged ({error}).\n"
            "  Restore it, or repeat the run from the scenario.toml in its folder."
        ) from error


def cell(value: object) -> object:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if is_formula else value


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(cell, row) for row in rows)
    replace_file(path, text.getvalue().encode())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep every other hetsync from writing in `folder`.

    The lock ends with the process, however that ends, and puts no file in the folder.
    """
    in_use = BadInput(f"{folder} is in use by a hetsync that is still running.")
    try:
        import fcntl
    except ImportError:
        with _locked_without_flock(folder, in_use):
            yield
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise in_use from None
        except OSError:
            pass  # Some network file systems have no locks; that is no reason to refuse a run.
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _locked_without_flock(folder: Path, in_use: BadInput) -> Iterator[None]:
    """Windows cannot lock a folder, so lock a temporary file that is named after it.

    The file is an empty SQLite database: that is the standard library's one portable file lock.
    """
    import sqlite3

    name = hashlib.sha256(os.fsencode(os.path.normcase(folder.resolve()))).hexdigest()[:32]
    path = Path(tempfile.gettempdir(), f"hetsync-{name}.lock")
    with closing(sqlite3.connect(path, timeout=0)) as database:
        try:
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise in_use from None
        try:
            yield
        finally:
            database.close()
            with suppress(OSError):  # Windows refuses if another process has opened it since.
                path.unlink()


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise BadInput(
            f"cannot make the folder {path}: {error.strerror}. Give another --out."
        ) from error


def file_name(text: str) -> str:
    """`text` with only such characters as need no quoting in a path or a command."""
    return "".join(c if c.isalnum() or c in "_-" else "_" for c in text).lstrip("-")[:60] or "run"
