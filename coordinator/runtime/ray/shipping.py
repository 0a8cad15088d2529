"""Sending the user's classes to processes that cannot read the user's files.

A receiver runs the source of the user's modules. If that fails, or does not give what the sender
holds in memory, it takes a pickle of those modules instead. A class with no file is always pickled.
"""

import dis
import hashlib
import importlib
import io
import marshal
import pickle
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, chdir, suppress
from functools import _lru_cache_wrapper, cached_property, lru_cache, partial
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from ray import cloudpickle

from coordinator.runtime import user_modules
from coordinator.runtime.user_modules import Source, is_library, loaded
from protocols.errors import BadInput

Digests = dict[str, bytes]
"""For each dotted name in some modules and their classes, a hash of its value."""

_unpacking: list[str] = []
"""The module whose source this process is running as a receiver, if any."""


def shipped(classes: Mapping[str, type]) -> bytes:
    """The classes by role, such as "protocol". A receiver gets them by ``pickle.loads(data)()``."""
    if _unpacking:
        raise BadInput('it starts a run on Ray. Put that under `if __name__ == "__main__":`')
    needed: set[str] = set()
    try:
        by_name = _Pickler(needed).dumps(dict(classes))
    except Exception as error:
        raise BadInput(
            f"your {' or '.join(classes)} cannot be sent to other processes: {error}.\n"
            "  Define the class at the top level of a file, and import it from there."
        ) from error
    own_packages = {cls.__module__.partition(".")[0] for cls in classes.values()}
    sources: dict[str, Source] = {}
    digests: Digests = {}
    while (found := user_modules.sources_in_use(needed, own_packages)).keys() - sources.keys():
        for name in found.keys() - sources.keys():  # A value may need further modules.
            digests.update(_digests(sys.modules[name], name, needed))
        sources |= found
    # A module comes after those that it imported, so this order resolves circular imports alike.
    sources = {name: sources[name] for name in reversed(list(sys.modules)) if name in sources}
    by_value = _by_value(classes, sources)
    return pickle.dumps(partial(_receive, sources, Path.cwd(), digests, by_name, by_value))


def _by_value(classes: Mapping[str, type], names: Iterable[str]) -> bytes | None:
    """The classes with these modules as they are in memory; None if that cannot be pickled."""
    modules = {name: sys.modules[name] for name in names}
    with ExitStack() as stack, suppress(Exception):
        for name in modules.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, modules[name])
        return _ModulePickler(set(), modules).dumps((modules, dict(classes)))
    return None


def _receive(
    sources: dict[str, Source], folder: Path, sent: Digests, by_name: bytes, by_value: bytes | None
) -> Any:
    try:
        _run_sources(sources, folder)
        here = dict(item for name in sources for item in _digests(sys.modules[name], name, set()))
        if differing := here.items() ^ sent.items():
            raise BadInput(
                f"{min(differing)[0]} is not what its file makes it, and its module cannot be "
                "sent. Set it in the file, and import that again"
            )
        return pickle.loads(by_name)
    except BadInput:
        if by_value is None:
            raise
    modules, classes = pickle.loads(by_value)
    sys.modules.update(modules)
    return classes


def _run_sources(sources: dict[str, Source], folder: Path) -> None:
    for name in sources:
        sys.modules.pop(name, None)
    with user_modules.importing(sources.get), chdir(folder if folder.is_dir() else "."):
        for name in sources:
            _unpacking.append(name)
            try:
                importlib.import_module(name)
            except (Exception, SystemExit) as error:  # argparse exits on a worker's arguments.
                raise BadInput(f"{sources[name].file} cannot be imported there: {error}") from error
            finally:
                _unpacking.pop()


def _digests(owner: Any, path: str, needed: set[str]) -> Iterator[tuple[str, bytes]]:
    """The items of `Digests` for a module or a class, and for the classes defined in it."""
    bases = {"__bases__": owner.__bases__} if isinstance(owner, type) else {}
    for name, value in (dict(vars(owner)) | bases).items():
        if name.startswith("__") and name not in bases and not isinstance(value, FunctionType):
            continue
        dotted = f"{path}.{name}"
        with suppress(Exception):
            yield dotted, hashlib.sha256(_DigestPickler(needed).dumps(value)).digest()
        if isinstance(value, type) and f"{value.__module__}.{value.__qualname__}" == dotted:
            yield from _digests(value, dotted, needed)


_CloudPickler: Any = cloudpickle.CloudPickler


class _Pickler(_CloudPickler):  # type: ignore[misc]
    """Notes the modules that a pickle needs, and knows some types that cloudpickle does not."""

    def __init__(self, needed: set[str]) -> None:
        self._needed, self._file = needed, io.BytesIO()
        super().__init__(self._file)

    def dumps(self, value: object) -> bytes:
        self.dump(value)
        return self._file.getvalue()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self._needed.add(thing.__name__)
        elif isinstance(thing, CodeType):
            steps = [step for step in dis.get_instructions(thing) if step.opname == "IMPORT_NAME"]
            names = [f"{step.argval}.{member}" for step in steps for member in thing.co_names]
            user_modules.import_early(names)
            self._needed.update(names)
        elif isinstance(thing, cached_property):
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        elif isinstance(thing, _lru_cache_wrapper) and not is_library(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        elif isinstance(thing, np.ufunc):  # SciPy's do not say which module has them.
            special, name = sys.modules.get("scipy.special"), thing.__name__
            if getattr(special, name, None) is thing:
                return getattr, (special, name)
        recipe = super().reducer_override(thing)
        if recipe is NotImplemented and isinstance(thing, type | FunctionType):
            self._needed.add(thing.__module__)
        return recipe


class _ModulePickler(_Pickler):
    """Pickles `modules` whole, circles included, and a stand-in for what cannot be pickled."""

    def __init__(self, needed: set[str], modules: Mapping[str, ModuleType] = {}) -> None:
        super().__init__(needed)
        self._modules = modules
        self._places = {
            id(value): (module, name)
            for module in modules
            for name, value in vars(modules[module]).items()
        }

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType) and thing.__name__ in self._modules:
            local = "__builtins__", "__loader__", "__spec__"
            content = {name: value for name, value in vars(thing).items() if name not in local}
            return ModuleType, (thing.__name__,), content
        recipe = super().reducer_override(thing)
        if recipe is not NotImplemented or isinstance(thing, type | FunctionType):
            return recipe
        try:
            reducer = self.dispatch_table.get(type(thing))
            recipe = reducer(thing) if reducer else thing.__reduce_ex__(pickle.HIGHEST_PROTOCOL)
            if isinstance(recipe, str):  # It goes by that name, which may lead nowhere.
                pickle.dumps(thing)
        except Exception:
            return _stand_in, (type(thing).__name__, *self._places.get(id(thing), ("", "")))
        return recipe


class _DigestPickler(_ModulePickler):
    """Its pickles are compared and never loaded. They have the code of the user's functions."""

    def persistent_id(self, thing: Any) -> list[str] | None:
        """A set of texts has another order in each process."""
        is_texts = type(thing) in (set, frozenset) and all(type(item) is str for item in thing)
        return sorted(thing) if is_texts else None

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType) and loaded(thing.__globals__.get("__name__", "")):
            self._needed.add(thing.__globals__["__name__"])
            code = marshal.dumps(thing.__code__, 2)  # Later versions tell shared strings apart.
            defaults = thing.__defaults__, thing.__kwdefaults__
            return object, (), (code, defaults, thing.__closure__, vars(thing))
        return super().reducer_override(thing)


def _stand_in(kind: str, module: str, name: str) -> Any:
    """What the module's source has made here; or else an object whose every use says why not."""
    made = getattr(sys.modules.get(module), name, None)
    if type(made).__name__ == kind:
        return made
    return type(f"{kind} that cannot be sent to another process", (), {})()


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)
