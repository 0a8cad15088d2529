"""The built-in protocols, by the name that `protocol.name` and `--protocol` take."""

from protocols.hu_liang import HuLiang
from protocols.interface import Protocol

BUILT_IN: dict[str, type[Protocol]] = {
    "hu_liang": HuLiang,
}
