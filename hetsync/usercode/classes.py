"""A user's class in some role, such as "protocol": loading it by name, and fixing its source."""

import importlib
import sys
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Generic, NamedTuple, TypeVar

import psutil

from coordinator.runtime import user_modules
from coordinator.runtime.user_modules import Source
from protocols.errors import BadInput

T = TypeVar("T")

_BY_FILE = "_{role}_"
"""How a module's name begins if it was named by its file, and so is run anew each time."""


class Place(NamedTuple):
    """Where a class is: `attribute` of `module`, which imports from the folders `roots`."""

    module: str
    attribute: str
    file: Path | None
    roots: tuple[Path, ...]

    @property
    def has_file(self) -> bool:
        """Whether importing a file gives the class: not so for a script, notebook or factory."""
        return self.file is not None and self.module != "__main__" and "<" not in self.attribute


@dataclass(frozen=True)
class Code(Generic[T]):
    """A class, with the user's modules that go with it. A built-in one has no place."""

    role: str
    cls: type[T]
    place: Place | None = None
    sources: dict[str, Source] = field(default_factory=dict)
    modules: dict[str, ModuleType] = field(default_factory=dict)

    @property
    def text(self) -> bytes:
        """The content of the file that has the class; empty if there is none."""
        own = self.sources.get(self.place.module) if self.place else None
        return own.text if own else b""

    def activate(self) -> None:
        """Let the class find its own modules, should another class have some of those names."""
        sys.modules.update(self.modules)


def chosen(choice: object, role: str, base: type[T], built_in: Collection[str] = ()) -> Code[T]:
    """The code of a subclass of `base`: given itself, as ``module:Class`` or ``file.py:Class``.

    `built_in` are the names that a refusal also offers.
    """
    if not isinstance(choice, str):
        cls = _subclass(choice, role, base, choice)
        return _with_sources(cls, role, _place_in_memory(cls))
    where, _, attribute = choice.rpartition(":")
    if not where or not attribute:
        others = f", or as one of {', '.join(built_in)}" if built_in else ""
        raise BadInput(f"{role} {choice}: write it as module:Class or file.py:Class{others}.")
    return load(place_named(where, attribute, role), role, base, choice)


def _place_in_memory(cls: type) -> Place:
    name = cls.__module__
    file = Path(getattr(sys.modules.get(name), "__file__", None) or "").absolute()
    if file.suffix != ".py":
        return Place(name, cls.__qualname__, None, ())
    return Place(name, cls.__qualname__, file, (root_of(name, file),))


def load(place: Place, role: str, base: type[T], name: str) -> Code[T]:
    """Load a subclass of `base` from the files as they are now. Messages call it `name`."""
    try:
        with searching(place.roots):
            sources = sources_on_disk(place, role)
            _forget_if_outdated(sources)
            with user_modules.importing(sources.get):
                found: Any = importlib.import_module(place.module)
    except Exception as error:
        raise BadInput(f"{role} {name}: cannot load it. {type(error).__name__}: {error}") from error
    for part in place.attribute.split("."):
        if (found := getattr(found, part, None)) is None:
            raise BadInput(f"{role} {name}: its module has no class {place.attribute}.")
    own = user_modules.loaded(place.module, [place.module.partition(".")[0]])
    place = place._replace(file=own.file if own else None)
    return _with_sources(_subclass(found, role, base, name), role, place)


def _subclass(found: Any, role: str, base: type[T], name: object) -> type[T]:
    if not (isinstance(found, type) and issubclass(found, base)):
        raise BadInput(f"{role} {name}: this must be a subclass of hetsync.{base.__name__}.")
    return found


def place_named(where: str, attribute: str, role: str) -> Place:
    """`where` is a module or a file. As under `python`, what lies beside a file can be imported."""
    if Path(f"{where}.py").is_file():  # By file, in case its name is also a package's.
        where += ".py"
    if not where.endswith(".py"):
        return Place(where, attribute, None, (Path.cwd(),))
    file = Path(where).absolute()
    folder, packages = file.parent, list[str]()
    while (folder / "__init__.py").is_file() and folder.name.isidentifier():
        folder, packages = folder.parent, [folder.name, *packages]
    with searching([folder]):
        if packages and user_modules.on_disk(packages[0]) is None:
            packages = []  # The name is taken, by hetsync or by an installed package.
    roots = [file.parent, folder]
    if file.name == f"{role}.py" and (copies := file.with_name(f"{role}_modules")).is_dir():
        roots.insert(0, copies)
    module = ".".join([*packages, _BY_FILE.format(role=role) + file.stem.replace(".", "_")])
    return Place(module, attribute, file, tuple(dict.fromkeys(roots)))


def root_of(name: str, file: Path) -> Path:
    """The folder from which the module `name` is imported, if it is in this file."""
    depth = name.count(".") + (file.stem == "__init__")
    return file.parents[min(depth, len(file.parents) - 1)]


@contextmanager
def searching(roots: Sequence[Path]) -> Iterator[None]:
    """Within this, imports look in these folders first."""
    importlib.invalidate_caches()
    sys.path[:0] = map(str, roots)
    try:
        yield
    finally:
        for root in roots:
            with suppress(ValueError):
                sys.path.remove(str(root))


def sources_on_disk(place: Place, role: str) -> dict[str, Source]:
    """What loading from `place` reads. Call it while `searching` the place's roots."""

    def find(name: str) -> Source | None:
        if name == place.module and place.file:
            return Source.read(place.file)
        return user_modules.on_disk(name)

    if place.module.rpartition(".")[2].startswith(_BY_FILE.format(role=role)):
        sys.modules.pop(place.module, None)
    return user_modules.with_imports([place.module], find)


def _with_sources(cls: type[T], role: str, place: Place) -> Code[T]:
    names, script = [place.module], {}
    if place.module == "__main__" and place.file and place.file.is_file():
        script = {place.module: Source.read(place.file)}
        names = user_modules.imports_of(place.module, script[place.module])
    with searching(place.roots), user_modules.importing(user_modules.on_disk):
        sources = user_modules.sources_in_use(names, [place.module.partition(".")[0]])
    return Code(role, cls, place, script | sources, {name: sys.modules[name] for name in sources})


def _forget_if_outdated(sources: dict[str, Source]) -> None:
    """If one of these modules was imported from another file or an older version, forget them all.

    All go, because one that is unchanged may hold values that it took from one that is not.
    """
    imported = {name: old for name in sources if (old := user_modules.loaded(name))}
    by_user = [
        name
        for name, old in imported.items()
        if old.text and not isinstance(sys.modules[name].__loader__, user_modules.KeptSourceLoader)
    ]
    started = psutil.Process().create_time()
    is_edited = any(sources[name].file.stat().st_ctime > started for name in by_user)
    if is_edited or any(old != sources[name] for name, old in imported.items()):
        for name in imported:
            del sys.modules[name]
        if by_user:
            warnings.warn(
                f"your files may have changed since they were imported, so hetsync reads "
                f"{', '.join(by_user)} again. To run what is in memory, pass the class itself.",
                stacklevel=2,
            )
