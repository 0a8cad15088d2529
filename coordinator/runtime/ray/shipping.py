"""Sending a user's protocol to processes that cannot import it."""

import io
import sys
from types import ModuleType
from typing import Any

from ray import cloudpickle

from coordinator.runtime.code_walk import CodeWalk
from protocols.errors import BadInput
from protocols.interface import Protocol


def shipped(protocol: type[Protocol]) -> bytes:
    """The class as it is in memory, with what it uses of the user's modules, for `pickle.loads`.

    The receiver reads none of the user's files, so an edit cannot reach a run that has begun.
    """
    walk, registered = CodeWalk(protocol), cloudpickle.list_registry_pickle_by_value()
    modules = [module for name, module in walk.modules.items() if name not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        file = io.BytesIO()
        _Pickler(file, walk).dump(_WithImports(protocol, walk.imports))
        return file.getvalue()
    except Exception as error:
        raise BadInput(
            f"{protocol.__name__} cannot be sent to the actors: {error}.\n"
            "  Keep open files, locks and connections out of the globals that it uses."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


_CloudPickler: Any = cloudpickle.CloudPickler


class _Pickler(_CloudPickler):  # type: ignore[misc]
    """Sends of each of the user's modules only what the class may read."""

    def __init__(self, file: io.BytesIO, walk: CodeWalk) -> None:
        super().__init__(file)
        self._walk = walk

    def reducer_override(self, thing: object) -> Any:
        if not (isinstance(thing, ModuleType) and self._walk.is_users(thing)):
            return super().reducer_override(thing)
        # The attributes follow the module, so that modules may refer to each other.
        package = {"__path__": list[str]()} if "__path__" in vars(thing) else {}
        return ModuleType, (thing.__name__,), self._walk.used_of(thing) | package


class _WithImports:
    """Unpickles as the class, and supplies the modules that its functions import when called."""

    def __init__(self, protocol: type[Protocol], imports: dict[str, ModuleType]) -> None:
        self._arguments = protocol, imports

    def __reduce__(self) -> tuple[Any, ...]:
        return _install, self._arguments


def _install(protocol: type[Protocol], imports: dict[str, ModuleType]) -> type[Protocol]:
    sys.modules.update(imports)
    return protocol
