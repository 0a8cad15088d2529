"""The record of a user's protocol in formats 1 and 2, which hashed each file's bytes."""

import hashlib
from pathlib import Path
from typing import Any

from hetsync.usercode.classes import Place, root_of
from hetsync.usercode.syntax import syntax_hash


def current_record(record: dict[str, Any] | None, folder: Path) -> dict[str, Any] | None:
    """A record of any format in the present one. `folder` has the copies of the files.

    Format 1 recorded only the file that has the class, and format 2 also those that it imports.
    """
    if record is None or "modules" in record:
        return record
    name, file = record["module"], Path(record["file"]) if "file" in record else None
    current = {"module": name, "class": record["class"], "roots": [], "modules": {}}
    if file is None or not Place(name, record["class"], file, ()).has_file:
        return current
    modules = {name: _module(file, record["sha256"], folder / "protocol.py")}
    copies = folder / "protocol_modules"
    for copy in sorted(copies.rglob("*.py")):
        relative = copy.relative_to(copies)
        module = ".".join(relative.with_suffix("").parts).removesuffix(".__init__")
        for original, sha256 in record.get("files", {}).items():
            is_copy = Path(original).parts[-len(relative.parts) :] == relative.parts
            if is_copy and original != record["file"] and _has_hash(copy, sha256):
                modules[module] = _module(Path(original), sha256, copy)
    roots = record.get("roots") or [str(root_of(name, file.absolute()))]
    return current | {"roots": roots, "modules": modules}


def _module(file: Path, sha256: str, copy: Path) -> dict[str, str]:
    """If neither the copy nor the file is as it was, no source can match the record."""
    intact = [path for path in (copy, file) if _has_hash(path, sha256)]
    return {"file": str(file), "syntax": syntax_hash(intact[0].read_bytes()) if intact else sha256}


def _has_hash(file: Path, sha256: str) -> bool:
    return file.is_file() and hashlib.sha256(file.read_bytes()).hexdigest() == sha256
