"""From the user's choice of a `Plant` class to the class and its code."""

from hetsync.usercode.classes import Code, chosen
from protocols.plant import Plant

PlantChoice = type[Plant] | str | None
"""A class, ``module:Class``, ``file.py:Class``, or None for linear plants."""

PLANT = "plant"


def choose_plant(choice: PlantChoice) -> Code[Plant] | None:
    if choice is None or choice is Plant:
        return None
    return chosen(choice, PLANT, Plant)
