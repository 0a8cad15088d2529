"""Sending the user's classes to processes that cannot read the user's files.

A receiver runs the source of the user's modules, and then sets each name in them that the sender
holds otherwise in memory. A class that has no file is pickled by value. So is one whose source
the receiver cannot run, as when that reads a data file which only the sender has.
"""

import dis
import importlib
import io
import pickle
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, chdir, suppress
from functools import _lru_cache_wrapper, cached_property, lru_cache, partial, reduce
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from ray import cloudpickle

from coordinator.runtime.user_modules import Source, import_early, importing, loaded, sources_in_use
from protocols.errors import BadInput

Contents = dict[tuple[str, ...], bytes | None]
"""By the path (module, class, ..., name), each value as pickled; None if it cannot be."""

_unpacking: list[str] = []
"""The module whose source this process is running as a receiver, if any."""


def shipped(classes: Mapping[str, type]) -> bytes:
    """The classes by role, such as "protocol". A receiver gets them by ``pickle.loads(data)()``."""
    if _unpacking:
        raise BadInput('it starts a run on Ray. Put that under `if __name__ == "__main__":`')
    needed: set[str] = set()
    try:
        pickled = _Pickler.dumps(dict(classes), needed, functions_by_value=False)
    except Exception as error:
        raise BadInput(
            f"your {' or '.join(classes)} cannot be sent to other processes: {error}.\n"
            "  Define the class at the top level of a file, and import it from there."
        ) from error
    own_packages = {cls.__module__.partition(".")[0] for cls in classes.values()}
    sources: dict[str, Source] = {}
    contents: Contents = {}
    while (found := sources_in_use(needed, own_packages)).keys() - sources.keys():
        for name in found.keys() - sources.keys():  # A value may need further modules.
            contents.update(_contents(sys.modules[name], (name,), needed))
        sources |= found
    # A module comes after those that it imported, so this order resolves circular imports alike.
    sources = {name: sources[name] for name in reversed(list(sys.modules)) if name in sources}
    from_source = partial(_unpack, sources, Path.cwd(), contents, pickled)
    return pickle.dumps(partial(_receive, from_source, _by_value(classes, sources)))


def _by_value(classes: Mapping[str, type], sources: dict[str, Source]) -> bytes | None:
    """The classes with the user's modules as they are in memory, if all that can be pickled."""
    modules = {name: sys.modules[name] for name in sources}
    with ExitStack() as stack, suppress(Exception):
        for name in modules.keys() - cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(modules[name])
            stack.callback(cloudpickle.unregister_pickle_by_value, modules[name])
        return _Pickler.dumps((dict(classes), modules), set(), functions_by_value=False)
    return None


def _receive(from_source: Callable[[], Any], by_value: bytes | None) -> Any:
    try:
        return from_source()
    except BadInput:
        if by_value is None:
            raise
    classes, modules = pickle.loads(by_value)
    sys.modules.update(modules)
    return classes


def _unpack(sources: dict[str, Source], folder: Path, sent: Contents, pickled: bytes) -> Any:
    for name in sources:
        sys.modules.pop(name, None)
    with importing(sources.get), chdir(folder if folder.is_dir() else "."):
        for name in sources:
            _unpacking.append(name)
            try:
                importlib.import_module(name)
            except Exception as error:
                raise BadInput(f"{sources[name].file} cannot be imported there: {error}") from error
            finally:
                _unpacking.pop()
    here = dict(item for name in sources for item in _contents(sys.modules[name], (name,), set()))
    for module, *classes, name in sorted(here.keys() - sent.keys(), reverse=True):
        with suppress(TypeError):  # The bases of a class that only the file has.
            delattr(reduce(getattr, classes, sys.modules[module]), name)
    for path, value in sent.items():
        if path not in here or here[path] != value:
            _assign(path, value)
    return pickle.loads(pickled)


def _assign(path: tuple[str, ...], value: bytes | None) -> None:
    module, *classes, name = path
    problem = f"{'.'.join(path)} is not what its file makes it, and cannot be sent"
    if value is None:
        raise BadInput(f"{problem}. Set it in the file, and import that again.")
    try:
        setattr(reduce(getattr, classes, sys.modules[module]), name, pickle.loads(value))
    except Exception as error:
        raise BadInput(f"{problem}: {error}. Import the file again.") from error


def _contents(
    owner: Any, path: tuple[str, ...], needed: set[str]
) -> Iterator[tuple[tuple[str, ...], bytes | None]]:
    """The items of `Contents` for a module or a class, and for the classes defined in it."""
    bases = {"__bases__": owner.__bases__} if isinstance(owner, type) else {}
    for name, value in (dict(vars(owner)) | bases).items():
        if name.startswith("__") and name not in bases and not isinstance(value, FunctionType):
            continue
        try:
            yield (*path, name), _Pickler.dumps(value, needed, functions_by_value=True)
        except Exception:  # Such as a lock. The receiver's import makes one of its own.
            yield (*path, name), None
        defined_here = path[0], ".".join((*path[1:], name))
        if isinstance(value, type) and (value.__module__, value.__qualname__) == defined_here:
            yield from _contents(value, (*path, name), needed)


_CloudPickler: Any = cloudpickle.CloudPickler


class _Pickler(_CloudPickler):  # type: ignore[misc]
    """Notes the modules that a pickle needs, and knows some types that cloudpickle does not."""

    needed: set[str]
    functions_by_value: bool

    @classmethod
    def dumps(cls, value: object, needed: set[str], functions_by_value: bool) -> bytes:
        pickler = cls(file := io.BytesIO())
        pickler.needed, pickler.functions_by_value = needed, functions_by_value
        pickler.dump(value)
        return file.getvalue()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self.needed.add(thing.__name__)
        elif isinstance(thing, CodeType):
            steps = [step for step in dis.get_instructions(thing) if step.opname == "IMPORT_NAME"]
            names = [f"{step.argval}.{member}" for step in steps for member in thing.co_names]
            import_early(names)
            self.needed.update(names)
        elif isinstance(thing, cached_property):
            return cached_property, (thing.func,), {"attrname": thing.attrname}
        elif isinstance(thing, _lru_cache_wrapper) and _is_users(thing.__module__):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        elif isinstance(thing, np.ufunc):  # SciPy's do not say which module has them.
            special, name = sys.modules.get("scipy.special"), thing.__name__
            if getattr(special, name, None) is thing:
                return getattr, (special, name)
        elif isinstance(thing, FunctionType) and self.functions_by_value:
            module = sys.modules.get(thing.__globals__.get("__name__", ""))
            if module and vars(module) is thing.__globals__ and loaded(module.__name__):
                slots = {name: getattr(thing, name) for name in ("__defaults__", "__kwdefaults__")}
                return _function, (thing.__code__, module, thing.__closure__), (vars(thing), slots)
        recipe = super().reducer_override(thing)
        if recipe is NotImplemented and isinstance(thing, type | FunctionType):
            self.needed.add(thing.__module__)
        return recipe


def _is_users(module: str) -> bool:
    return module == "__main__" or loaded(module) is not None


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return lru_cache(**parameters)(function)


def _function(code: CodeType, module: ModuleType, closure: Any) -> FunctionType:
    return FunctionType(code, vars(module), closure=closure)
