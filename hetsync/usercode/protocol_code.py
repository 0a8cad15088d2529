"""From the name of a protocol to its class, and from the class to a record of its code."""

import importlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from coordinator.runtime.code_walk import CodeWalk, file_of
from hetsync.scenario import Scenario
from hetsync.usercode import user_modules
from protocols.declarations import steps_many, steps_one
from protocols.errors import BadInput
from protocols.interface import Protocol
from protocols.registry import BUILT_IN, DEFAULT, built_in_name

Choice = type[Protocol] | str | None
"""A class, a built-in name, ``module:Class``, ``file.py:Class``, or None for the scenario's."""

COPY, COPIED_MODULES = "protocol.py", "protocol_modules"
"""Where a folder keeps the protocol's file, and the user's modules that go with it."""

_BY_FILE = "_protocol_"
"""How the name of a module begins that was named by its file."""
_BEFORE_RUNNING: dict[str, str] = {}
"""A class that fills a cache as it runs changes its digest. This leads back to the first one."""


class Place(NamedTuple):
    """Where a class can be loaded from: `attribute` of `module`, imported from `roots`."""

    module: str
    attribute: str
    file: Path | None
    roots: tuple[Path, ...]


_PLACES: WeakKeyDictionary[type, Place] = WeakKeyDictionary()
"""Of the classes that were loaded by name."""


@dataclass(frozen=True)
class ProtocolCode:
    """Which code a protocol is. For a built-in one, all but `protocol` is empty.

    Attributes:
        digest, parts, unknown, imports: as in `CodeWalk`.
        sources: the file and its content for each of the user's modules, the class's own included.
    """

    protocol: type[Protocol]
    place: Place | None = None
    digest: str = ""
    parts: dict[str, str] = field(default_factory=dict)
    unknown: tuple[str, ...] = ()
    imports: dict[str, ModuleType] = field(default_factory=dict)
    sources: dict[str, tuple[Path, bytes]] = field(default_factory=dict)

    @property
    def source(self) -> bytes:
        """The content of the file that has the class; empty if there is none."""
        return self.sources.get(self.place.module if self.place else "", (None, b""))[1]

    def activate(self) -> None:
        """Let the class find its own modules, should another protocol have some of those names."""
        sys.modules.update(self.imports)

    @contextmanager
    def running(self) -> Iterator[None]:
        """What the class changes in itself within this does not make it another version."""
        try:
            yield
        finally:
            if self.place is not None:
                self.activate()
                _BEFORE_RUNNING[CodeWalk(self.protocol).digest] = self.digest


def resolve(choice: Choice, scenario: Scenario) -> type[Protocol]:
    """The class that `choice` names."""
    if choice is None:
        choice = scenario.protocol.name or DEFAULT
    if isinstance(choice, str) and choice not in BUILT_IN:
        return load(_place_named(choice), choice)
    return _checked(BUILT_IN[choice] if isinstance(choice, str) else choice, choice)


def naming(scenario: Scenario, protocol: type[Protocol]) -> Scenario:
    """The scenario, changed if need be to name a built-in protocol that was chosen for it."""
    name = built_in_name(protocol)
    if name is None or name == (scenario.protocol.name or DEFAULT):
        return scenario
    return scenario.replace({"protocol.name": name})


def load(place: Place, name: str) -> type[Protocol]:
    """Load a class from the files as they are now. `name` is what messages call it."""
    try:
        with user_modules.importing_from(place.roots):
            module = _import(place)
    except Exception as error:
        raise BadInput(
            f"protocol {name}: cannot load it. {type(error).__name__}: {error}"
        ) from error
    found: object = module
    for part in place.attribute.split("."):
        if (found := getattr(found, part, None)) is None:
            raise BadInput(f"protocol {name}: its module has no class {place.attribute}.")
    protocol = _checked(found, name)
    if place.file is not None:
        _PLACES[protocol] = place
    return protocol


def identify(protocol: type[Protocol]) -> ProtocolCode:
    """Record a class's code. Modules that it would import later are imported now, and so fixed."""
    if built_in_name(protocol):
        return ProtocolCode(protocol)
    place = _PLACES.get(protocol) or _place_of(protocol)

    def import_early(name: str) -> None:
        if name not in sys.modules and user_modules.locate(name, place.roots):
            # If this fails, the protocol's own import statement will, or may never be reached.
            with suppress(Exception), user_modules.importing_from(place.roots):
                importlib.import_module(name)

    walk = CodeWalk(protocol, import_early)
    files = {name: Path(f).absolute() for name, m in walk.modules.items() if (f := file_of(m))}
    files |= {place.module: place.file} if place.file else {}
    sources = {}
    for name, file in user_modules.imported_by(files, place.roots).items():
        with suppress(OSError):  # The folder of a package, or a file that has gone.
            sources[name] = file, user_modules.source_of(name, file)
    digest = _BEFORE_RUNNING.get(walk.digest, walk.digest)
    unknown = tuple(dict.fromkeys(walk.unknown))
    return ProtocolCode(protocol, place, digest, walk.parts, unknown, walk.imports, sources)


def _import(place: Place) -> ModuleType:
    if place.file is not None:
        modules = user_modules.imported_by({place.module: place.file}, place.roots)
        package, _, name = place.module.rpartition(".")
        if name.startswith(_BY_FILE):  # A file is run anew each time, as under `python`.
            del modules[place.module]
            user_modules.forget_if_outdated(modules)
            if package:
                importlib.import_module(package)
            return user_modules.run_file(place.module, place.file)
        user_modules.forget_if_outdated(modules)
    return importlib.import_module(place.module)


def _checked(found: Any, name: object) -> type[Protocol]:
    if not (isinstance(found, type) and issubclass(found, Protocol)):
        raise BadInput(f"protocol {name}: this must be a subclass of hetsync.Protocol.")
    if inspect.isabstract(found) or not (steps_one(found) or steps_many(found)):
        raise BadInput(f"protocol {name}: the class has no step method.")
    return found


def _place_named(name: str) -> Place:
    where, _, attribute = name.rpartition(":")
    if not where or not attribute:
        raise BadInput(
            f"protocol {name}: write it as module:Class or file.py:Class, "
            f"or as one of {', '.join(BUILT_IN)}."
        )
    if Path(f"{where}.py").is_file():  # By file, in case its name is also a package's.
        where += ".py"
    if where.endswith(".py"):
        return place_in_file(Path(where).absolute(), attribute)
    file = user_modules.locate(where, [Path.cwd()])
    return Place(where, attribute, file if file and file.is_file() else None, (Path.cwd(),))


def place_in_file(file: Path, attribute: str) -> Place:
    """As under `python`, modules beside the file can be imported. So can its package, if any."""
    folder, packages = file.parent, list[str]()
    while (folder / "__init__.py").is_file() and folder.name.isidentifier():
        folder, packages = folder.parent, [folder.name, *packages]
    roots = [file.parent, folder]
    if file.name == COPY and (file.parent / COPIED_MODULES).is_dir():
        roots.insert(0, file.parent / COPIED_MODULES)
    if packages and user_modules.locate(packages[0], [folder]) is None:
        packages = []  # The name is taken, by hetsync or by an installed package.
    module = ".".join([*packages, _BY_FILE + file.stem.replace(".", "_")])
    return Place(module, attribute, file, tuple(dict.fromkeys(roots)))


def _place_of(protocol: type[Protocol]) -> Place:
    name, attribute = protocol.__module__, protocol.__qualname__
    if (file := file_of(sys.modules.get(name))) is None:
        return Place(name, attribute, None, ())
    path = Path(file).absolute()
    return Place(name, attribute, path, (user_modules.root_of(name, path),))
