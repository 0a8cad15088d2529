"""Finding and importing the user's own Python files, as they are on the disk now.

Python keeps a module for the life of a process, and trusts compiled files by their size and
second. Either can run an old version of an edited file, so these modules are compiled here, from
bytes that are then kept as the record of what ran.
"""

import ast
import importlib
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import lru_cache
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from weakref import WeakKeyDictionary

import psutil

from coordinator.runtime.code_walk import OUR_PACKAGES, file_of, is_installed

_SOURCES: WeakKeyDictionary[ModuleType, bytes] = WeakKeyDictionary()
"""What each module that was loaded here was compiled from."""


def source_of(name: str, file: Path) -> bytes:
    """The bytes that a module was compiled from if they are known; else those of its file."""
    module = sys.modules.get(name)
    if module is not None and module in _SOURCES and file_of(module) == str(file):
        return _SOURCES[module]
    return file.read_bytes()


def root_of(name: str, file: Path) -> Path:
    """The folder from which the module `name` is imported, if it is in this file."""
    return file.parents[min(name.count(".") + (file.stem == "__init__"), len(file.parents) - 1)]


def locate(name: str, roots: Sequence[Path]) -> Path | None:
    """The file of a user's module, or the folder of a package with none. Nothing is run."""
    top, *inner = name.split(".")
    known = sys.modules.get(top)
    if top in OUR_PACKAGES or top in sys.builtin_module_names or top == "__main__":
        return None
    if (file := getattr(known, "__file__", None)) and is_installed(file):
        return None
    homes = [*roots, *(Path(entry).absolute() for entry in sys.path)]
    homes += [root_of(top, Path(file))] if file else []
    for part in (top, *inner):
        forms = (Path(part, "__init__.py"), f"{part}.py")
        found = next((home / f for home in homes for f in forms if (home / f).is_file()), None)
        if found is None:
            homes = [home / part for home in homes if (home / part).is_dir()]
            if not homes or top in sys.stdlib_module_names:
                return None
        else:
            homes = [found.parent] if found.stem == "__init__" else []
    place = found or homes[0]
    return None if is_installed(str(place)) else place


def imported_by(modules: dict[str, Path], roots: Sequence[Path]) -> dict[str, Path]:
    """These modules, and the user's that their import statements name, directly or in turn."""
    found, waiting = dict(modules), list(modules)
    asked = set(found)
    while waiting:
        name = waiting.pop()
        for other in _with_packages([name, *_import_statements(name, found[name])]):
            if other not in asked and (place := locate(other, roots)):
                found[other] = place
                waiting.append(other)
            asked.add(other)
    return found


def _with_packages(names: Iterable[str]) -> Iterator[str]:
    for name in names:
        yield from (name.rsplit(".", cut)[0] for cut in range(name.count("."), -1, -1))


def _import_statements(name: str, file: Path) -> tuple[str, ...]:
    package = name if file.stem == "__init__" else name.rpartition(".")[0]
    try:
        return _imports_in(file.read_bytes(), package)
    except (OSError, SyntaxError, ValueError):  # Importing it will say what is wrong.
        return ()


@lru_cache(256)
def _imports_in(source: bytes, package: str) -> tuple[str, ...]:
    names: list[str] = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                parent = resolve_name("." * node.level + (node.module or ""), package)
                names += (f"{parent}.{alias.name}" for alias in node.names)
    return tuple(names)


def forget_if_outdated(modules: dict[str, Path]) -> None:
    """If any of these was imported from another file or an older version, forget them all.

    All go, because one that is unchanged may hold values that it took from one that is not.
    """
    loaded = {name: sys.modules[name] for name in modules if name in sys.modules}
    if not any(_is_outdated(module, modules[name]) for name, module in loaded.items()):
        return
    for name in loaded:
        del sys.modules[name]
    if foreign := [name for name, m in loaded.items() if m not in _SOURCES and file_of(m)]:
        warnings.warn(
            f"the protocol's files may have changed since they were imported, so hetsync reads "
            f"{', '.join(foreign)} again. To run what is in memory, pass the class, not its name.",
            stacklevel=2,
        )


def _is_outdated(module: ModuleType, place: Path) -> bool:
    file = file_of(module)
    if file is None:
        return place.is_file()
    if Path(file).resolve() != place.resolve():
        return True
    if module in _SOURCES:
        return _SOURCES[module] != place.read_bytes()
    status = place.stat()
    return max(status.st_mtime, status.st_ctime) > psutil.Process().create_time()


@contextmanager
def importing_from(roots: Sequence[Path]) -> Iterator[None]:
    """Within this, modules in `roots` can be imported, and the user's are compiled afresh."""
    finder, entries = _Finder(roots), [str(root) for root in roots]
    importlib.invalidate_caches()
    sys.meta_path.insert(0, finder)
    sys.path[:0] = entries
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
        for entry in entries:
            with suppress(ValueError):
                sys.path.remove(entry)


def run_file(name: str, file: Path) -> ModuleType:
    """Run a file as the module `name`."""
    module = sys.modules[name] = ModuleType(name)
    module.__file__, module.__package__ = str(file), name.rpartition(".")[0]
    _Loader(name, str(file)).exec_module(module)
    return module


class _Loader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        self._source = _SOURCES[module] = Path(self.path).read_bytes()
        super().exec_module(module)

    def get_code(self, fullname: str) -> CodeType:
        return compile(self._source, self.path, "exec", dont_inherit=True)


class _Finder:
    def __init__(self, roots: Sequence[Path]) -> None:
        self._roots = roots

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        place = locate(name, self._roots)
        if place is None or place.is_dir():
            return None
        return spec_from_file_location(name, place, loader=_Loader(name, str(place)))
