"""Where a scenario's inputs came from: which files, and whether the seed."""

from pathlib import Path

import numpy as np

from hetsync.readers.request import Request
from hetsync.scenario.model import Scenario
from protocols.errors import BadInput


def file_of(scenario: Scenario) -> Path | None:
    """The file that it was loaded from, if any."""
    file = scenario._folder / scenario.source
    return file if file.stem == scenario._stem and file.is_file() else None


def files_read(scenario: Scenario) -> list[Path]:
    """Its own file, and each data file that it names."""
    recipes = (r if isinstance(r, tuple) else (r,) for r in scenario._inputs.made)
    data = [part.path for recipe in recipes for part in recipe if isinstance(part, Request)]
    return [file, *data] if (file := file_of(scenario)) else data


def uses_seed(scenario: Scenario) -> bool:
    """Whether ``run.seed`` has any bearing on a run: on a fault, the graph, S, ξ or x."""
    if any(fault.is_random and fault.start < scenario.run.ticks for fault in scenario.faults):
        return True
    try:
        other = scenario.replace({"run.seed": scenario.run.seed ^ 1})
    except BadInput:  # That seed leaves a random graph in pieces.
        return True
    # Two seeds may draw the same small graph, but the recipe of a draw has its seed in it.
    is_drawn = other._inputs.made.keys() != scenario._inputs.made.keys()
    if other.plants is not None and scenario.plants is not None:
        is_drawn = is_drawn or not np.array_equal(other.plants.x, scenario.plants.x)
    return is_drawn or not np.array_equal(other.xi, scenario.xi)
