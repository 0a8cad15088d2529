"""A folder's record of a user's class, and the check that a class still has the recorded source.

A folder is data. It keeps a copy of the source, but that copy runs only if the user names it.
Unasked, a class is loaded again only from its own files, and only if none has changed.
"""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar

from hetsync.store.files import replace_file, writing
from hetsync.usercode import classes
from hetsync.usercode.classes import Code, Place
from hetsync.usercode.plant_code import PLANT, PlantChoice, choose_plant
from hetsync.usercode.syntax import syntax_hash
from protocols.errors import BadInput, RunFailed
from protocols.plant import Plant

T = TypeVar("T")

Record = dict[str, Any]
"""What a manifest says of a user's class. docs/code-internals.md describes it."""


class CodeChanged(BadInput, RunFailed):
    """A class is not the one that a folder was run with. Programs catch this as either kind."""

    def __init__(self, role: str, record: Record | None, folder: Path, how: str) -> None:
        super().__init__(
            f"this {role} departs from the one that {folder} was run with: {how}.\n"
            f"  Restore it, or start again in another folder.{offer_copy(role, record, folder)}\n"
            "  If the change cannot alter any result, say so with --same-protocol (in Python, "
            "same_protocol=True)."
        )


def keep(code: Code[Any], folder: Path) -> Record | None:
    """Copy the source of a user's class into `folder`, and return the record of it."""
    if (place := code.place) is None:
        return None
    modules = {}
    for name, (file, text) in code.sources.items():
        if file.suffix != ".py":
            continue
        copies = {folder / _copy_of(code.role, place.module, name, file)}
        if name == place.module:
            copies.add(folder / f"{code.role}.py")
        for copy in copies:
            with writing(copy):
                copy.parent.mkdir(parents=True, exist_ok=True)
            replace_file(copy, text)
        if place.has_file or name != place.module:
            modules[name] = {"file": str(file), "syntax": syntax_hash(text)}
    return {
        "module": place.module,
        "class": place.attribute,
        "roots": [str(root) for root in place.roots],
        "modules": modules,
    }


def recall(role: str, base: type[T], record: Record, folder: Path, copies: Path) -> Code[T]:
    """Load the recorded class from its own files. `copies` is where in `folder` its copy lies."""
    if obstacle := next(_obstacles(role, record, folder), None):
        raise BadInput(
            f"{folder} was run with the {role} {record['class']}, which cannot be loaded as it "
            f"was: {obstacle}.\n"
            f"  Name it with --{role} (in Python, {role}=).{offer_copy(role, record, copies)}"
        )
    place = _place(role, record)
    return classes.load(place, role, base, f"{place.file}:{place.attribute}")


def recall_plant(choice: PlantChoice, record: Record | None, folder: Path) -> Code[Plant] | None:
    """The `Plant` class of a folder that has one: the user's `choice`, or else the recorded one."""
    if record is not None:
        return choose_plant(choice) or recall(PLANT, Plant, record, folder, folder)
    if choice is not None:
        raise BadInput(f"{folder} was run with no Plant class. Leave out --plant.")
    return None


def check_source(record: Record | None, code: Code[Any], folder: Path) -> None:
    """Refuse a class whose name or source is not the recorded one. `folder` has the copy."""
    place = code.place
    if record is None and place is None:
        return
    names = () if place is None else (code.cls.__name__, place.attribute)
    if record is None or place is None or record["class"].split(".")[-1] not in names:
        raise CodeChanged(code.role, record, folder, "it is another class")
    allowed = {name: [module["syntax"]] for name, module in record["modules"].items()}
    if place.has_file and record["module"] in allowed:
        # A copy of the class's file has another name, so it may be any of the recorded files.
        allowed.setdefault(place.module, [each["syntax"] for each in record["modules"].values()])
    for name, (file, text) in code.sources.items():
        if name in allowed and syntax_hash(text) not in allowed[name]:
            raise CodeChanged(code.role, record, folder, f"there is a change in {file.name}")


def offer_copy(role: str, record: Record | None, folder: Path) -> str:
    """A sentence that says how to run the folder's copy of the class, if it has one."""
    if not record or not (own := record["modules"].get(record["module"])):
        return ""
    copy = folder / _copy_of(role, record["module"], record["module"], Path(own["file"]))
    named = f"{copy if copy.is_file() else folder / f'{role}.py'}:{record['class']}"
    return f" If you trust the folder's own copy: --{role} {shlex.quote(named)}"


def _obstacles(role: str, record: Record, folder: Path) -> Iterator[str]:
    """Why the class may not be loaded unasked."""
    if record["module"] not in record["modules"]:
        yield "it was defined in a script, a notebook or a function"
    for was in record["modules"].values():
        if not (file := Path(was["file"])).is_file():
            yield f"{file} is gone"
        elif syntax_hash(file.read_bytes()) != was["syntax"]:
            yield f"{file} has changed"
    # The record is only the folder's own word, so find what loading would really import.
    place = _place(role, record)
    with classes.searching(place.roots):
        files = [source.file for source in classes.sources_on_disk(place, role).values()]
    for path in (*files, *place.roots):
        if path.resolve().is_relative_to(folder.resolve()):
            yield f"{path} is inside the folder, whose code never runs unasked"


def _place(role: str, record: Record) -> Place:
    module = record["module"]
    file = Path(record["modules"][module]["file"]).absolute()
    if not _is_in_package(module, file):
        return classes.place_named(str(file), record["class"], role)
    return Place(module, record["class"], file, tuple(map(Path, record["roots"])))


def _is_in_package(module: str, file: Path) -> bool:
    return "." in module or file.stem == "__init__"


def _copy_of(role: str, own_module: str, module: str, file: Path) -> Path:
    """Where a folder keeps a module's file."""
    if module == own_module and not _is_in_package(module, file):
        return Path(f"{role}.py")
    packages = module.split(".") if file.stem == "__init__" else module.split(".")[:-1]
    return Path(f"{role}_modules", *packages, file.name)
