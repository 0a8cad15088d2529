"""From the user's choice of a `Plant` class to the class and its code."""

from hetsync.usercode import classes
from hetsync.usercode.classes import Code
from protocols.errors import BadInput
from protocols.plant import Plant

PlantChoice = type[Plant] | str | None
"""A class, ``module:Class``, ``file.py:Class``, or None for linear plants."""

PLANT = "plant"


def choose_plant(choice: PlantChoice) -> Code[Plant] | None:
    if choice is None or choice is Plant:
        return None
    if not isinstance(choice, str):
        return classes.from_memory(classes.subclass(choice, PLANT, Plant, choice), PLANT)
    where, _, attribute = choice.rpartition(":")
    if not where or not attribute:
        raise BadInput(f"plant {choice}: write it as module:Class or file.py:Class.")
    return classes.load(classes.place_named(where, attribute, PLANT), PLANT, Plant, choice)
