"""The built-in protocols, by the name that `protocol.name` and `--protocol` take."""

from protocols.elected import Elected
from protocols.hu_liang import HuLiang
from protocols.interface import Protocol

BUILT_IN: dict[str, type[Protocol]] = {
    "hu_liang": HuLiang,
    "elected": Elected,
}
DEFAULT = "hu_liang"


def built_in_name(protocol: type[Protocol]) -> str | None:
    """The name of a built-in protocol; None for a user's."""
    return next((name for name, known in BUILT_IN.items() if known is protocol), None)


def name_of(protocol: type[Protocol]) -> str:
    """What outputs call a protocol: its built-in name, or else the name of its class."""
    return built_in_name(protocol) or protocol.__name__
