"""Sending a user's protocol to processes that cannot import it."""

import sys
from pathlib import Path
from types import ModuleType

from ray import cloudpickle

from protocols.errors import BadInput
from protocols.interface import Protocol

OUR_PACKAGES = ("protocols", "agents", "coordinator", "hetsync")


def shipped(protocol: type[Protocol]) -> bytes:
    """The class in the form in which Ray sends code, with what it uses of the files beside it."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in _modules_beside(protocol) if module.__name__ not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(protocol))
    except Exception as error:
        raise BadInput(
            f"{protocol.__name__} cannot be sent to the actors: {error}.\n"
            "  Keep open files, locks and connections out of the globals that it uses."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _modules_beside(protocol: type[Protocol]) -> list[ModuleType]:
    def folder(module: object) -> Path | None:
        file = vars(module).get("__file__") if isinstance(module, ModuleType) else None
        return Path(file).parent if isinstance(file, str) and file.endswith(".py") else None

    home = folder(sys.modules.get(protocol.__module__))
    if home is None or protocol.__module__.split(".")[0] in OUR_PACKAGES:
        return []
    loaded = list(sys.modules.items())
    return [module for name, module in loaded if folder(module) == home and module.__name__ == name]
