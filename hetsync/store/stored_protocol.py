"""The record of a user's protocol in a folder, and the check that a class is still that protocol.

A folder is data. It keeps a copy of the protocol's source, but that copy runs only if the user
names it. Unasked, a protocol is loaded again only from its own files, and only if none has changed.
"""

import hashlib
import shlex
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from hetsync.scenario import Scenario
from hetsync.scenario.origins import file_of
from hetsync.store.files import read_json, replace_file, writing
from hetsync.usercode import protocol_code, user_modules
from hetsync.usercode.protocol_code import COPIED_MODULES, COPY, Choice, Place, ProtocolCode
from protocols.errors import BadInput, RunFailed
from protocols.interface import Protocol
from protocols.registry import built_in_name

Entry = dict[str, Any]
"""What a manifest says of a user's protocol. docs/protocol-code.md describes it."""

_VOUCH = "--same-protocol (in Python, same_protocol=True)"
_PYTHON = sys.implementation.cache_tag
_MOST_PARTS = 300


class ProtocolChanged(BadInput, RunFailed):
    """A class is not the one that a folder was run with.

    It is a `RunFailed` too, which programs expect of a trace that is given another protocol.
    """


def keep(code: ProtocolCode, folder: Path) -> Entry | None:
    """Copy the source of a user's protocol into `folder`, and return the manifest's entry."""
    if (place := code.place) is None:
        return None
    entry: Entry = {"module": place.module, "class": place.attribute, "python": _PYTHON}
    entry |= {"digest": code.digest, "unknown": list(code.unknown)}
    entry |= {"parts": dict(list(code.parts.items())[:_MOST_PARTS])}
    entry |= {"roots": [str(root) for root in place.roots], "files": {}}
    for name, (file, source) in code.sources.items():
        entry["files"][str(file)] = _sha256(source)
        is_alone = name == place.module and "." not in name and file.stem != "__init__"
        copies = [] if is_alone else [_copy_of(name, file)]
        if name == place.module:
            entry |= {"file": str(file), "sha256": _sha256(source)}
            copies.append(Path(COPY))
        for copy in (folder / copy for copy in copies):
            with writing(copy):
                copy.parent.mkdir(parents=True, exist_ok=True)
            replace_file(copy, source)
    return entry


def recall(
    entry: Entry | None, folder: Path, choice: Choice, scenario: Scenario, copy: Path | None = None
) -> type[Protocol]:
    """The class to go on with: `choice` if given, or else the one that `entry` describes.

    `copy` is where the folder keeps the source, if not at its top.
    """
    if entry is None:
        stored = protocol_code.resolve(None, scenario)
        if protocol_code.resolve(choice, scenario) is not stored:
            raise BadInput(f"{folder} was run with {built_in_name(stored)}. Leave out --protocol.")
        return stored
    if choice is not None:
        return protocol_code.resolve(choice, scenario)
    name = entry["class"]
    if why := next(_obstacles(entry, folder), None):
        offer = _offer_copy(entry, copy or folder)
        raise BadInput(
            f"{folder} was run with the protocol {name}, which cannot be loaded as it was: {why}."
            f"\n  Name it with --protocol (in Python, protocol=).{offer}"
        )
    return protocol_code.load(_place(entry), f"{entry['file']}:{name}")


def doubt(entry: Entry | None, code: ProtocolCode, folder: Path) -> str | None:
    """None if `code` is the stored protocol, or else why that cannot be told.

    Raises:
        ProtocolChanged: it is known to be another.
    """
    if entry is None and code.place is None:
        return None
    if entry is None or code.place is None:
        raise changed(entry, folder, "it is another class")
    if "digest" not in entry:
        return _doubt_of_format_1(entry, code, folder)
    if entry["python"] != _PYTHON:
        return "it was run under another version of Python"
    if entry["digest"] != code.digest:
        names = [name for name, was in entry["parts"].items() if code.parts.get(name, was) != was]
        named = [name for name in names if name != code.protocol.__name__] or ["the class"]
        raise changed(entry, folder, f"there is a change in {', '.join(named[:3])}")
    return next(iter((*code.unknown, *entry["unknown"])), None)


def require_same(entry: Entry | None, code: ProtocolCode, folder: Path) -> None:
    """Refuse a protocol that is not, or may not be, the one that `folder` was run with."""
    if why := doubt(entry, code, folder):
        raise BadInput(
            f"hetsync cannot tell whether {code.protocol.__name__} is still the protocol that "
            f"{folder} was run with: {why}.\n"
            f"  If it is, say so with {_VOUCH}. If not, start again in another folder."
        )


def reminder(scenario: Scenario, choice: Choice) -> str | None:
    """A notice, if this is the scenario of a folder that used a protocol which is now left out."""
    file = file_of(scenario)
    if choice is None and file is not None and file.name == "scenario.toml":
        for manifest in (file.with_name("run.json"), file.with_name("sweep.json")):
            with suppress(BadInput, KeyError, TypeError):
                entry = read_json(manifest)["protocol"]
                return (
                    f"{file.parent} was run with the protocol {entry['class']}, but a scenario "
                    f"names no code, so this uses {scenario.protocol.name or 'hu_liang'}. Name "
                    f"{entry['class']} with --protocol.{_offer_copy(entry, file.parent)}"
                )
    return None


def _doubt_of_format_1(entry: Entry, code: ProtocolCode, folder: Path) -> str | None:
    """Format 1 recorded the class's name and the hash of its one file."""
    if entry["class"].rpartition(".")[2] != code.protocol.__name__:
        raise changed(entry, folder, "it is another class")
    is_whole = len(code.sources) == 1 and "<locals>" not in code.protocol.__qualname__
    if is_whole and entry["module"] != "__main__" and entry.get("sha256") == _sha256(code.source):
        return next(iter(code.unknown), None)
    return "a folder of format 1 records only the file that has the class"


def _obstacles(entry: Entry, folder: Path) -> Iterator[str]:
    """Why the protocol may not be loaded unasked."""
    if entry["module"] == "__main__" or "file" not in entry or "<locals>" in entry["class"]:
        yield "it was defined in a script, a notebook or a function"
    for name, digest in (entry.get("files", {}) | {entry["file"]: entry["sha256"]}).items():
        if not Path(name).is_file():
            yield f"{name} is gone"
        elif Path(name).resolve().is_relative_to(folder.resolve()):
            yield f"{name} is inside the folder, whose code never runs unasked"
        elif _sha256(Path(name).read_bytes()) != digest:
            yield f"{name} has changed"
    # The list above is the folder's own word. This is what loading would really import.
    place = _place(entry)
    located = user_modules.locate(place.module, place.roots) or Path(entry["file"])
    modules = user_modules.imported_by({place.module: located}, place.roots)
    for path in (*place.roots, *modules.values()):
        if path.resolve().is_relative_to(folder.resolve()):
            yield f"{path} is inside the folder, whose code never runs unasked"


def _place(entry: Entry) -> Place:
    module, file = entry["module"], Path(entry["file"])
    if "." not in module and file.stem != "__init__":
        return protocol_code.place_in_file(file, entry["class"])
    roots = entry.get("roots") or [user_modules.root_of(module, file)]
    return Place(module, entry["class"], file, tuple(map(Path, roots)))


def changed(entry: Entry | None, folder: Path, how: str) -> ProtocolChanged:
    """The refusal of a protocol that has changed, and the ways to go on."""
    return ProtocolChanged(
        f"this protocol departs from the one that {folder} was run with: {how}.\n"
        f"  Restore it, or start again in another folder.{_offer_copy(entry, folder)}\n"
        f"  If the change cannot alter any result, say so with {_VOUCH}."
    )


def _offer_copy(entry: Entry | None, folder: Path) -> str:
    if not entry or "file" not in entry or entry["module"] == "__main__" or "<" in entry["class"]:
        return ""
    in_package = folder / _copy_of(entry["module"], Path(entry["file"]))
    copy = in_package if in_package.is_file() else folder / COPY
    named = shlex.quote(f"{copy}:{entry['class']}")
    return f" If you trust the folder's own copy: --protocol {named}"


def _copy_of(module: str, file: Path) -> Path:
    parts = module.split(".")
    return Path(COPIED_MODULES, *(parts if file.stem == "__init__" else parts[:-1]), file.name)


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
