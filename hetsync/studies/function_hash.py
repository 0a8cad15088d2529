"""A hash of what a user's function computes: its code, and the code and values that it refers to.

A measure is often a lambda in a script or a notebook, so there is no file to hash. Where in doubt
the hash changes, since that costs only the time to compute the runs again.
"""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

from coordinator.runtime.user_modules import is_library


def function_hash(function: object) -> str:
    return hashlib.sha256(ascii(_content(function, {})).encode()).hexdigest()


def _content(value: Any, seen: dict[int, Any]) -> object:
    """`value` as lists of texts. `seen` holds what was met before, since that may be a cycle."""
    if value is None or type(value) in (bool, int, float, complex, str, bytes):
        return value
    if isinstance(value, FunctionType | type | dict | list):
        if id(value) in seen:
            return ["again", list(seen).index(id(value))]
        seen[id(value)] = value
    return [_content(part, seen) for part in _parts(value)]


def _parts(value: Any) -> list[Any]:
    match value:
        case ModuleType():
            return [value.__name__]
        case FunctionType() | type() if is_library(value.__module__):
            return [value.__module__, value.__qualname__, getattr(value, "__wrapped__", None)]
        case FunctionType():
            return [value.__code__, value.__defaults__, value.__kwdefaults__, *_referred_to(value)]
        case CodeType():
            return [value.co_code, value.co_consts, value.co_names]
        case type():
            members = vars(value).items()
            own = [(name, each) for name, each in members if callable(each) or name[:2] != "__"]
            return [*value.__bases__, *own]
        case MethodType():
            return [value.__func__, value.__self__]
        case partial():
            return [value.func, value.args, value.keywords]
        case property():
            return [value.fget]
        case dict():
            return list(value.items())
        case list() | tuple():
            return list(value)
        case set() | frozenset():
            return sorted(map(repr, value))
    return [type(value), _pickled(value), getattr(value, "__dict__", {}).get("__wrapped__")]


def _pickled(value: object) -> str:
    try:
        return hashlib.sha256(pickle.dumps(value)).hexdigest()
    except Exception:  # Such a repr mostly holds an address, and so counts as changed next time.
        return repr(value)


def _referred_to(function: FunctionType) -> list[Any]:
    """Its closure and its globals, and whatever it may take from the user's modules among them."""
    names, values = sorted(set(_names(function.__code__))), []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            values.append(cell.cell_contents)
    values += [function.__globals__[name] for name in names if name in function.__globals__]
    modules = set[str]()
    for value in values:  # It grows as it is read, by what the modules hold.
        is_own_module = isinstance(value, ModuleType) and not is_library(value.__name__)
        if is_own_module and value.__name__ not in modules:
            modules.add(value.__name__)
            values += [vars(value)[name] for name in names if name in vars(value)]
    return values


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
