"""The user's own modules: their source, what they import, and importing them from that source.

A module's source is read once and kept in its spec, so a later edit of the file changes nothing.
"""

import ast
import importlib
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import resolve_name, spec_from_file_location
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

OUR_PACKAGES = ("protocols", "agents", "coordinator", "hetsync")


class Source(NamedTuple):
    """A module's file and content. A package with no `__init__.py` is its folder, with no text."""

    file: Path
    text: bytes

    @classmethod
    def read(cls, file: Path) -> "Source":
        return cls(file, file.read_bytes() if file.suffix == ".py" else b"")


@cache
def is_installed(file: Path) -> bool:
    """Whether a file is part of Python, or of a package that was installed into it."""
    in_library = file.resolve().is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    return in_library or not {"site-packages", "dist-packages"}.isdisjoint(file.parts)


def _file_of(spec: ModuleSpec | None) -> Path | None:
    if spec is None or spec.name.partition(".")[0] in OUR_PACKAGES:
        return None
    files = [spec.origin] if spec.has_location else spec.submodule_search_locations or ()
    return next((Path(str(file)).absolute() for file in files), None)


def on_disk(name: str) -> Source | None:
    """What `import name` would read now, if that is one of the user's modules. Nothing is run."""
    top = name.partition(".")[0]
    if top in sys.modules and loaded(top) is None:  # The name is taken by a library.
        return None
    folders, spec = sys.path, None
    for part in name.split("."):
        if (spec := PathFinder.find_spec(part, folders)) is None:
            return None
        folders = list(spec.submodule_search_locations or ())
    file = None if top in OUR_PACKAGES else _file_of(spec)
    return None if file is None or is_installed(file) else Source.read(file)


def loaded(name: str, own_packages: Iterable[str] = ()) -> Source | None:
    """The source of an imported module, if it is not installed or is in one of `own_packages`."""
    spec = None if name == "__main__" else getattr(sys.modules.get(name), "__spec__", None)
    file = _file_of(spec)
    if spec is None or file is None or not (file.suffix == ".py" or file.is_dir()):
        return None
    if is_installed(file) and name.partition(".")[0] not in own_packages:
        return None
    if spec.loader_state is None:
        with suppress(OSError):
            spec.loader_state = Source.read(file)
    return spec.loader_state if isinstance(spec.loader_state, Source) else None


def is_library(name: str) -> bool:
    """Whether this is an imported module, and neither one of the user's nor their script."""
    return name != "__main__" and name in sys.modules and loaded(name) is None


@cache
def imports_of(name: str, source: Source, within: type[ast.AST] = ast.Module) -> list[str]:
    """All that may be a module, in the import statements that lie `within` that kind of node."""
    package = name if source.file.stem == "__init__" else name.rpartition(".")[0]
    found: list[str] = []
    with suppress(SyntaxError, ValueError):  # Importing the module will say what is wrong.
        scopes = [node for node in ast.walk(ast.parse(source.text)) if isinstance(node, within)]
        for node in (node for scope in scopes for node in ast.walk(scope)):
            if isinstance(node, ast.Import):
                found += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    parent = resolve_name("." * node.level + (node.module or ""), package)
                    found += [f"{parent}.{alias.name}" for alias in node.names]
    return found


def with_imports(names: Iterable[str], find: Callable[[str], Source | None]) -> dict[str, Source]:
    """Those that `find` knows of these modules, their packages, and all they import in turn."""
    found: dict[str, Source | None] = {"": None}  # "" is the package of a top-level module.
    waiting = list(names)
    while waiting:
        if (name := waiting.pop()) not in found:
            source = found[name] = find(name)
            waiting += [name.rpartition(".")[0], *(imports_of(name, source) if source else ())]
    return {name: source for name, source in found.items() if source}


def sources_in_use(names: Iterable[str], own_packages: Iterable[str]) -> dict[str, Source]:
    """As `with_imports`, of imported modules. What their functions will import is imported now."""

    def find(name: str) -> Source | None:
        if source := loaded(name, own_packages):
            import_early(imports_of(name, source, ast.FunctionDef))
        return source

    return with_imports(names, find)


def import_early(names: Iterable[str]) -> None:
    """Import the user's modules among these. A failure is left for their own import to report."""
    for name in names:
        if name not in sys.modules and on_disk(name):
            with suppress(Exception):
                importlib.import_module(name)
        elif "." in name:
            import_early([name.rpartition(".")[0]])


class KeptSourceLoader(SourceFileLoader):
    """Compiles the kept text. Python would trust a .pyc file by the source's size and second."""

    def exec_module(self, module: Any) -> None:
        text = module.__spec__.loader_state.text
        exec(compile(text, self.path, "exec", dont_inherit=True), vars(module))


@contextmanager
def importing(find: Callable[[str], Source | None]) -> Iterator[None]:
    """Within this, a module that `find` knows is imported from the source that it gives."""

    def find_spec(name: str, *_: object) -> ModuleSpec | None:
        source = find(name)
        if source is None or source.file.suffix not in ("", ".py"):
            return None
        file = source.file if source.file.suffix else source.file / "__init__.py"
        spec = spec_from_file_location(name, file, loader=KeptSourceLoader(name, str(file)))
        assert spec is not None
        spec.loader_state = source
        return spec

    finder = SimpleNamespace(find_spec=find_spec)
    sys.meta_path.insert(0, finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
