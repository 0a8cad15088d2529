"""The offline design: from a graph, the S_i(0) and B to a verified controller.

Importing this package loads neither cvxpy nor SciPy's linear algebra; they load on first use.
"""

from coordinator.design.consensus import consensus_dynamics
from coordinator.design.controller import Design
from coordinator.design.decoupling import Decoupling, decoupling, split_modes
from coordinator.design.options import DesignOptions
from coordinator.design.pair import unstabilizable_mode
from coordinator.design.synthesis import design
from coordinator.design.weights import weigh

__all__ = [
    "Decoupling",
    "Design",
    "DesignOptions",
    "consensus_dynamics",
    "decoupling",
    "design",
    "split_modes",
    "unstabilizable_mode",
    "weigh",
]
