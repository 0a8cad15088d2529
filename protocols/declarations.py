"""Reading what a protocol class declares: its form, its options and its fields."""

import math
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from protocols.errors import BadInput
from protocols.interface import Gains, Protocol
from protocols.plant import Plant, PlantPlan
from protocols.wording import nearest

MAX_FIELD_NUMBERS = 1_000_000
PLANT_PARTS = ("x", "y", "offset")
"""What a protocol may send of its plant, unless it has a field of that name."""


def defines(protocol: type[Protocol], method: str) -> bool:
    """Whether the class has its own version of an optional method of `Protocol`."""
    found = getattr(protocol, method)
    return callable(found) and found is not getattr(Protocol, method)


def _forms(protocol: type[Protocol]) -> set[str]:
    """Which of `step` and `step_many` state the class's law: whichever was defined last.

    A class that inherits both from one parent may have changed what only `step` uses.
    """
    for parent in protocol.__mro__[: protocol.__mro__.index(Protocol)]:
        if forms := {"step", "step_many"} & vars(parent).keys():
            return forms if parent is protocol or len(forms) == 1 else {"step"}
    return set()


def steps_one(protocol: type[Protocol]) -> bool:
    return "step" in _forms(protocol)


def steps_many(protocol: type[Protocol]) -> bool:
    return "step_many" in _forms(protocol)


def can_relay(protocol: type[Protocol]) -> bool:
    return defines(protocol, "relay_many" if steps_many(protocol) else "relay")


def options_of(owner: type[Protocol] | type[Plant]) -> Mapping[str, Any]:
    """The options that a class declares, with their defaults."""
    return owner.options if isinstance(owner.options, Mapping) else {}


def checked_options(
    owner: type[Protocol] | type[Plant], given: Mapping[str, Any], table: str = "protocol"
) -> dict[str, Any]:
    """`given`, once each name is one of the class's and each value is like its default."""
    defaults = options_of(owner)
    for name, value in given.items():
        if name not in defaults:
            raise BadInput(
                f"{table}.options.{name}: {owner.__name__} has no such option. "
                f"{nearest(name, defaults)}"
            )
        wanted = _kind(defaults[name])
        if wanted not in (None, _kind(value)):
            raise BadInput(
                f"{table}.options.{name} is {value!r}. It must be {wanted}, like its default "
                f"in {owner.__name__}, {defaults[name]!r}."
            )
    return dict(given)


def _kind(value: object) -> str | None:
    kinds: dict[Any, str] = {
        bool: "true or false",
        (int, float): "a number",
        str: "a text",
        (list, tuple, np.ndarray): "a list",
    }
    return next((name for kind, name in kinds.items() if isinstance(value, kind)), None)


def instantiate(
    protocol: type[Protocol], gains: Gains | None, given: Mapping[str, Any]
) -> Protocol:
    """The protocol object. Its options are in place before its own ``__init__`` runs."""
    made = protocol.__new__(protocol)
    if given:
        made.options = {**protocol.options, **given}
    protocol.__init__(made, cast(Gains, gains))
    return made


def field_shapes(
    protocol: type[Protocol], p: int, m: int, q: int | None = None
) -> dict[str, tuple[int, ...]]:
    """The protocol's fields with their shapes in numbers, once its declarations are checked.

    `q` is the number of the plants' outputs, if there are plants.
    """
    who, sizes = protocol.__name__, {"p": p, "m": m, "q": q}
    if not isinstance(protocol.fields, Mapping):
        raise BadInput(f'{who}.fields must be a dict of shapes, such as {{"gain": ()}}.')
    shapes: dict[str, tuple[Any, ...]] = {}
    for name, declared in protocol.fields.items():
        parts = declared if isinstance(declared, tuple | list) else (declared,)
        shapes[name] = tuple(sizes.get(n, n) if isinstance(n, str) else n for n in parts)
        if not (isinstance(name, str) and all(type(n) is int and n > 0 for n in shapes[name])):
            raise BadInput(
                f"{who}.fields has {name!r}: {declared!r}. Give each name a tuple of whole "
                'numbers, "p", "m" and with plants "q", such as ("p", 2), or () for one number.'
            )
        if name in ("xi", "S", "u"):
            raise BadInput(f"{who}.fields has {name!r}, which every agent has already. Rename it.")
    if sum(map(math.prod, shapes.values())) > MAX_FIELD_NUMBERS:
        raise BadInput(f"{who}.fields has over {MAX_FIELD_NUMBERS:,} numbers. Make them smaller.")
    size = protocol.memory_size
    if not (isinstance(size, int | np.integer) and 0 <= size <= MAX_FIELD_NUMBERS):
        raise BadInput(
            f"{who}.memory_size is {size!r}. It must be a whole number from 0 to "
            f"{MAX_FIELD_NUMBERS:,}."
        )
    for attribute in ("sends", "sends_in_place"):
        names = getattr(protocol, attribute)
        if not isinstance(names, tuple | list) or len(set(names)) < len(names):
            raise BadInput(
                f'{who}.{attribute} must be a tuple of different names, such as ("gain",), with '
                "the comma."
            )
        unknown = [name for name in names if name not in shapes]
        if attribute == "sends" and set(unknown) <= set(PLANT_PARTS):
            if unknown and q is None:
                raise BadInput(f"{who} sends {unknown[0]}, but the scenario has no [plants].")
        elif unknown:
            raise BadInput(
                f"{who}.{attribute} has {unknown[0]!r}, which is not in its fields. "
                f"{nearest(unknown[0], shapes)}"
            )
    if [shapes[name] for name in protocol.sends_in_place] not in ([], [(p,), (p, p)]):
        raise BadInput(f'{who}.sends_in_place must name two fields: of ("p",), then of ("p", "p").')
    if protocol.missing_policy not in (None, "predict", "hold", "skip"):
        raise BadInput(f'{who}.missing_policy must be "predict", "hold", "skip" or None.')
    return shapes


def sent_shapes(
    protocol: type[Protocol], fields: Mapping[str, tuple[int, ...]], plants: PlantPlan | None
) -> dict[str, tuple[int, ...]]:
    """The parts of a message after ξ and S, in their order: the fields, then the plant's."""
    sent = {name: fields[name] for name in protocol.sends if name in fields}
    for name in protocol.sends:
        if name not in fields and plants is not None:
            sent[name] = (plants.order if name == "x" else plants.outputs,)
    return sent
