"""Design and run the synchronization of heterogeneous linear agents.

The names here are the whole public interface. Each is imported on first use, so that the command
line, and an agent's process, load only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from agents.standalone import Agent
    from coordinator.design import Decoupling, Design, decoupling
    from hetsync.planning.network_check import NetworkCheck
    from hetsync.results.recorded import PrecisionWarning
    from hetsync.results.run import Run, open_run
    from hetsync.results.trace import Trace
    from hetsync.robustness.exact import Margins, margins
    from hetsync.robustness.found import FoundMargin
    from hetsync.robustness.search import find_margin
    from hetsync.runs.start import design, resume, run
    from hetsync.scenario import Scenario, load
    from hetsync.standalone import make_agents
    from hetsync.studies import Comparison, Sweep, compare, open_study, sweep
    from protocols.arrays import matmul, matvec, norm, solve
    from protocols.elected import Elected
    from protocols.errors import BadInput, HetsyncError, NoDesign, RunFailed, SolverFailed
    from protocols.hu_liang import HuLiang
    from protocols.interface import Fact, Gains, Heard, Own, Protocol, Step
    from protocols.plant import Plant

__version__ = "0.3.0"

__all__ = [
    "Agent",
    "BadInput",
    "Comparison",
    "Decoupling",
    "Design",
    "Elected",
    "Fact",
    "FoundMargin",
    "Gains",
    "Heard",
    "HetsyncError",
    "HuLiang",
    "Margins",
    "NetworkCheck",
    "NoDesign",
    "Own",
    "Plant",
    "PrecisionWarning",
    "Protocol",
    "Run",
    "RunFailed",
    "Scenario",
    "SolverFailed",
    "Step",
    "Sweep",
    "Trace",
    "compare",
    "decoupling",
    "design",
    "find_margin",
    "load",
    "make_agents",
    "margins",
    "matmul",
    "matvec",
    "norm",
    "open_run",
    "open_study",
    "resume",
    "run",
    "solve",
    "sweep",
]

_HOMES = {
    "agents.standalone": ("Agent",),
    "hetsync.standalone": ("make_agents",),
    "coordinator.design": ("Decoupling", "Design", "decoupling"),
    "hetsync.results.recorded": ("PrecisionWarning",),
    "hetsync.results.run": ("Run", "open_run"),
    "hetsync.robustness.exact": ("Margins", "margins"),
    "hetsync.robustness.found": ("FoundMargin",),
    "hetsync.robustness.search": ("find_margin",),
    "hetsync.runs.start": ("design", "resume", "run"),
    "hetsync.scenario": ("Scenario", "load"),
    "hetsync.studies": ("Comparison", "Sweep", "compare", "open_study", "sweep"),
    "hetsync.results.trace": ("Trace",),
    "hetsync.planning.network_check": ("NetworkCheck",),
    "protocols.arrays": ("matmul", "matvec", "norm", "solve"),
    "protocols.elected": ("Elected",),
    "protocols.errors": ("BadInput", "HetsyncError", "NoDesign", "RunFailed", "SolverFailed"),
    "protocols.interface": ("Fact", "Gains", "Heard", "Own", "Protocol", "Step"),
    "protocols.plant": ("Plant",),
    "protocols.hu_liang": ("HuLiang",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            # Kept, since a protocol may look up `hetsync.matvec` at every tick.
            return globals().setdefault(name, getattr(import_module(module), name))
    raise AttributeError(f"module 'hetsync' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
