"""Finding a user's protocol class: by the name they give, and again for a stored run.

A run folder is data. It keeps a copy of the protocol's source, but that copy runs only if the user
names it. Unasked, a protocol is loaded again only from its own file, and only if that is unchanged.
"""

import hashlib
import importlib
import inspect
import sys
from pathlib import Path
from types import ModuleType
from typing import Any

from hetsync.runs.folder.files import file_name, replace_file
from hetsync.scenario import Scenario
from protocols.declarations import steps_many, steps_one
from protocols.errors import BadInput
from protocols.interface import Protocol
from protocols.registry import BUILT_IN, DEFAULT, built_in_name

Choice = type[Protocol] | str | None
"""A class, a built-in name, ``module:Class``, ``file.py:Class``, or None for the scenario's."""


def resolve(choice: Choice, scenario: Scenario) -> type[Protocol]:
    if choice is None:
        choice = scenario.protocol.name or DEFAULT
    found: Any = (BUILT_IN.get(choice) or _load(choice)) if isinstance(choice, str) else choice
    if not (isinstance(found, type) and issubclass(found, Protocol)):
        raise BadInput(f"protocol {choice}: this must be a subclass of hetsync.Protocol.")
    if inspect.isabstract(found) or not (steps_one(found) or steps_many(found)):
        raise BadInput(f"protocol {choice}: the class has no step method.")
    return found


def naming(scenario: Scenario, protocol: type[Protocol]) -> Scenario:
    """The scenario, changed if need be to name a built-in protocol that was chosen for it."""
    name = built_in_name(protocol)
    if name is None or name == (scenario.protocol.name or DEFAULT):
        return scenario
    return scenario.replace({"protocol.name": name})


def _load(name: str) -> object:
    place, _, attribute = name.rpartition(":")
    if not place or not attribute:
        raise BadInput(
            f"protocol {name}: write it as module:Class or file.py:Class, "
            f"or as one of {', '.join(BUILT_IN)}."
        )
    if Path(f"{place}.py").is_file():  # By file, in case its name is also a package's.
        place += ".py"
    is_file = place.endswith(".py")
    # As under `python`, modules beside the file, or in the working directory, can be imported.
    beside = str(Path(place).absolute().parent if is_file else Path.cwd())
    sys.path.insert(0, beside)
    try:
        module = _run_file(Path(place)) if is_file else importlib.import_module(place)
    except Exception as error:
        raise BadInput(
            f"protocol {name}: cannot load it. {type(error).__name__}: {error}"
        ) from error
    finally:
        sys.path.remove(beside)
    if not hasattr(module, attribute):
        raise BadInput(f"protocol {name}: {place} has no class {attribute}.")
    return getattr(module, attribute)


def _run_file(path: Path) -> ModuleType:
    name = f"_protocol_{file_name(path.stem)}"
    module = sys.modules[name] = ModuleType(name)
    module.__file__ = str(path.absolute())
    exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    return module


def source_of(protocol: type[Protocol]) -> bytes | None:
    """The content of the file that defines a user's protocol, if there is one."""
    file = _file_of(protocol)
    return file.read_bytes() if not built_in_name(protocol) and file.is_file() else None


def _file_of(protocol: type[Protocol]) -> Path:
    return Path(getattr(sys.modules.get(protocol.__module__), "__file__", None) or "").absolute()


def keep(protocol: type[Protocol], copy: Path) -> dict[str, Any] | None:
    """The manifest's entry for a protocol. Its source, if it has a file, goes to `copy`."""
    if built_in_name(protocol):
        return None
    entry = {"module": protocol.__module__, "class": protocol.__qualname__}
    if (source := source_of(protocol)) is None:
        return entry
    replace_file(copy, source)
    return entry | {"file": str(_file_of(protocol)), "sha256": hashlib.sha256(source).hexdigest()}


def recall(
    entry: dict[str, Any] | None, folder: Path, choice: Choice, scenario: Scenario
) -> type[Protocol]:
    """The protocol of a stored run: `choice` if given, or else the one that `entry` describes."""
    if entry is None:
        stored = resolve(None, scenario)
        if resolve(choice, scenario) is not stored:
            raise BadInput(f"{folder} was run with {built_in_name(stored)}. Leave out --protocol.")
        return stored
    if choice is not None:
        return resolve(choice, scenario)
    module, name, file = entry["module"], entry["class"], Path(entry.get("file", ""))
    if (
        module != "__main__"
        and file.is_file()
        and not file.resolve().is_relative_to(folder.resolve())
        and hashlib.sha256(file.read_bytes()).hexdigest() == entry["sha256"]
    ):
        return resolve(f"{module if '.' in module else file}:{name}", scenario)
    raise BadInput(
        f"{folder} was run with the protocol {name}, which cannot be loaded as it was.\n"
        f"  Name it with --protocol. If you trust the run's own copy: {folder}/protocol.py:{name}"
    )
