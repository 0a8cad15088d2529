"""A scenario: the graph, the agents, the options and the faults of one experiment.

Files and Python objects first become the same document of tables and lists; `build` checks that
document and resolves it into arrays. Every refusal is a `BadInput` that names its place.
"""

from hetsync.scenario.changes import parse_value, split_values
from hetsync.scenario.model import Scenario, load
from hetsync.scenario.options import RunOptions

__all__ = ["RunOptions", "Scenario", "load", "parse_value", "split_values"]
