"""Everything that a user's protocol class uses, found by following its references in memory.

The walk goes through base classes, class attributes, functions with their defaults, closures and
globals, and the user's own modules. It stops at installed packages. Its digest leaves out file
names, line numbers, comments and docstrings, so the same definition gives the same digest in any
process, whether it comes from a file, a factory or a notebook.
"""

import dis
import hashlib
import inspect
import site
import sys
import sysconfig
import threading
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib.util import resolve_name
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

OUR_PACKAGES = ("protocols", "agents", "coordinator", "hetsync")

_BOOKKEEPING = {
    *("__module__", "__qualname__", "__doc__", "__dict__", "__weakref__", "__slotnames__"),
    *("__annotations__", "__annotate_func__", "__annotations_cache__", "__orig_bases__"),
    *("__firstlineno__", "__static_attributes__", "__parameters__", "_abc_impl"),
    *("__dataclass_fields__", "__dataclass_params__"),
}
"""What Python itself puts into a class."""
_NO_EFFECT = {"NOP", "EXTENDED_ARG", "PUSH_NULL"}
"""Instructions that come and go with the layout of the source."""
_BY_COMPUTED_NAME = {"getattr", "vars", "__dict__", "attrgetter", "getmembers"}
"""Code with one of these may read any attribute of a module."""
_READS_OUTSIDE = {
    *("import_module", "__import__", "exec", "eval", "globals", "environ", "getenv", "open"),
    *("load", "loadtxt", "genfromtxt", "fromfile", "loadmat"),
    *("read_text", "read_bytes", "read_csv"),
}
"""Code with one of these may depend on what no walk can see."""
_SCALARS = (bool, int, float, complex, str, bytes, type(None), type(...), type(NotImplemented))
_LOCKS = (type(threading.Lock()), type(threading.RLock()))
_STANDARD = sys.stdlib_module_names
_HEAP_TYPE = 1 << 9
"""The flag of a class that was made while the program ran, as by a `class` statement."""


@cache
def is_installed(file: str) -> bool:
    """Whether a file is part of Python, or of a package that was installed into it."""
    path = Path(file).resolve()
    homes = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or any(
        path.is_relative_to(Path(home).resolve()) for home in (*homes, *site.getsitepackages())
    )


def file_of(module: object) -> str | None:
    """The source file of a module, if it has one."""
    file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
    return file if isinstance(file, str) and file.endswith(".py") else None


class CodeWalk:
    """What a class uses.

    Args:
        protocol: the class.
        load: is given the name of each module that a function imports when it is called, so that
            it can put that module into ``sys.modules``.

    Attributes:
        digest: a hash of all of it.
        parts: a short hash of each named part, the innermost first, to tell what has changed.
        unknown: for each part that could not be hashed, why not.
        modules: the user's modules that define any of it, by name.
        imports: those among them that a function imports when it is called.
    """

    def __init__(self, protocol: type, load: Callable[[str], None] = lambda name: None) -> None:
        self.parts: dict[str, str] = {}
        self.unknown: list[str] = []
        self.modules: dict[str, ModuleType] = {}
        self.imports: dict[str, ModuleType] = {}
        self._load, self._where = load, protocol.__name__
        self._package = protocol.__module__.partition(".")[0]
        self._names = {"__getattr__"}
        self._seen: dict[int, tuple[object, str]] = {}
        self._held: dict[str, ModuleType] = {}
        found = {"": self._named(protocol.__name__, protocol)}
        # An attribute of a module counts if any code names it, and may bring more code with it.
        while new := [
            (label, value)
            for name, module in self._held.items()
            for key, value in self.used_of(module).items()
            if (label := f"{name}.{key}") not in found
        ]:
            found |= {label: self._named(label, value) for label, value in new}
        self.digest = _hash(sorted(found.items()))

    def used_of(self, module: ModuleType) -> dict[str, Any]:
        """The attributes of one of the user's modules that the class may read."""
        takes_any = bool(self._names & _BY_COMPUTED_NAME) and module.__name__ != "__main__"
        return {
            key: value
            for key, value in sorted(vars(module).items())
            if (key == "__getattr__" if key.startswith("__") else takes_any or key in self._names)
        }

    def is_users(self, module: object) -> bool:
        """Whether a module is followed: the protocol's package, and all that is not installed."""
        if not isinstance(module, ModuleType):
            return True
        package = module.__name__.partition(".")[0]
        if package in OUR_PACKAGES:
            return False
        places = [file] if (file := file_of(module)) else vars(module).get("__path__", ())
        if package in ("__main__", self._package) or any(not is_installed(p) for p in places):
            return True
        return not places and getattr(module, "__spec__", None) is None and package not in _STANDARD

    def _named(self, label: str, value: object) -> str:
        outer, self._where = self._where, label
        described = self._describe(value)
        self._where = outer
        self.parts[label] = _hash((self.parts.get(label), described))[:12]
        return described

    def _describe(self, value: Any) -> str:
        if type(value) in _SCALARS:
            return hex(value) if type(value) is int else repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"an enclosing {type(value).__name__}"
            try:
                self._seen[id(value)] = value, _hash(self._contents(value))
            except Exception:
                self.unknown.append(f"{self._where} holds a {type(value).__name__} object")
        return self._seen[id(value)][1]

    def _contents(self, value: Any) -> object:
        kind, describe = type(value), self._describe
        if kind in (list, tuple):
            return kind.__name__, [describe(item) for item in value]
        if kind in (dict, MappingProxyType):
            return [(describe(key), describe(item)) for key, item in value.items()]
        if kind in (set, frozenset):
            return "set", sorted(map(describe, value))
        if kind is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
        if isinstance(value, ModuleType):
            return self._module(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, property):
            return [describe(part) for part in (value.fget, value.fset, value.fdel)]
        if isinstance(value, cached_property):
            return describe(value.func)
        if isinstance(value, staticmethod | classmethod):
            return kind.__name__, describe(value.__func__)
        if isinstance(value, _LOCKS):
            return "lock"
        if "__wrapped__" in getattr(value, "__dict__", ()) and not self._defines(kind):
            return describe(kind), describe(value.__wrapped__)  # Such as a cache, or Numba's.
        if isinstance(value, np.ufunc):
            return value.__name__
        recipe = value.__reduce_ex__(4)  # How `copy` would build it again.
        if isinstance(recipe, str):
            return describe(kind), getattr(value, "__module__", None), recipe
        return [describe(list(part) if isinstance(part, Iterator) else part) for part in recipe]

    def _defines(self, thing: type | FunctionType) -> bool:
        """Whether the user defined it. If so, its module is noted."""
        name = thing.__module__ if isinstance(thing, type) else thing.__globals__.get("__name__")
        module = sys.modules.get(str(name))
        if module is not None and self.is_users(module):
            self.modules[module.__name__] = module
        return self.is_users(module)

    def _module(self, module: ModuleType) -> object:
        if not self.is_users(module):
            return _with_version(module.__name__)
        self.modules[module.__name__] = self._held[module.__name__] = module
        return module.__name__

    def _class(self, cls: type) -> object:
        # A class that a library made on request, as `make_dataclass` does, has no name there.
        is_known = _is_importable(cls) or not cls.__flags__ & _HEAP_TYPE
        if not self._defines(cls) and is_known:
            return _public_name(cls)
        bases = [self._describe(base) for base in (type(cls), *cls.__bases__)]
        own = [(key, value) for key, value in sorted(vars(cls).items()) if key not in _BOOKKEEPING]
        return cls.__name__, bases, [(k, self._named(f"{cls.__name__}.{k}", v)) for k, v in own]

    def _function(self, function: FunctionType) -> object:
        code, is_users = function.__code__, self._defines(function)
        if not is_users and _is_importable(function) and not hasattr(function, "__wrapped__"):
            return _public_name(function)
        found: list[object] = [self._code(code, function) if is_users else code.co_qualname]
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The cell is empty.
                value = cell.cell_contents
                is_shown = is_users and name != "__class__"
                found.append(self._named(name, value) if is_shown else self._describe(value))
        extras = function.__defaults__, function.__kwdefaults__, vars(function)
        return found, [self._describe(extra) for extra in extras]

    def _code(self, code: CodeType, function: FunctionType) -> object:
        """The instructions, with each global replaced by its value."""
        self._names.update(code.co_names, (c for c in code.co_consts if isinstance(c, str)))
        for name in sorted(_READS_OUTSIDE.intersection(code.co_names)):
            self.unknown.append(f"{function.__name__} uses {name}")
        bytecode: Any = dis.Bytecode(code)
        steps = [step for step in bytecode if step.opname not in _NO_EFFECT]
        offsets, scope = [step.offset for step in steps], function.__globals__
        found: list[object] = []
        for k, step in enumerate(steps):
            argument = code.co_consts[step.arg] if step.opcode in dis.hasconst else step.argval
            if isinstance(argument, CodeType):
                argument = self._code(argument, function)
            elif step.opcode in dis.hasconst:
                argument = self._describe(argument)
            elif step.opcode in dis.hasjrel:
                argument = bisect_left(offsets, argument)
            elif step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and argument in scope:
                argument = argument, self._named(argument, scope[argument])
            elif step.opname == "IMPORT_NAME":
                name = "." * steps[k - 2].argval + argument
                self._import(name, steps[k - 1].argval or (), scope.get("__package__"))
            found.append((step.opname.replace("LOAD_METHOD", "LOAD_ATTR"), argument))
        handlers = [
            [bisect_left(offsets, offset) for offset in (entry.start, entry.end, entry.target)]
            for entry in bytecode.exception_entries
        ]
        starred = code.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS)
        return code.co_varnames, code.co_argcount, code.co_kwonlyargcount, starred, found, handlers

    def _import(self, name: str, members: tuple[str, ...], package: str | None) -> None:
        parts = resolve_name(name, package).split(".")
        packages = [".".join(parts[:end]) for end in range(1, len(parts) + 1)]
        for each in (*packages, *(f"{packages[-1]}.{member}" for member in members)):
            self._load(each)
            if (module := sys.modules.get(each)) is not None and self.is_users(module):
                self.imports[each] = module
                self._describe(module)


def _hash(description: object) -> str:
    return hashlib.sha256(ascii(description).encode()).hexdigest()


def _is_importable(thing: type | FunctionType) -> bool:
    found: object = sys.modules.get(thing.__module__)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def _public_name(thing: type | FunctionType) -> object:
    """Its module and name. The modules of hetsync are left out, since they are not public."""
    package = thing.__module__.partition(".")[0]
    is_ours = package in OUR_PACKAGES
    return "hetsync" if is_ours else _with_version(thing.__module__), thing.__qualname__


def _with_version(module: str) -> object:
    """A module's name, with its package's version unless hetsync itself computes with that."""
    package = module.partition(".")[0]
    if package in (*OUR_PACKAGES, "numpy", "scipy", "gmpy2") or package in _STANDARD:
        return module
    return module, str(getattr(sys.modules.get(package), "__version__", ""))
