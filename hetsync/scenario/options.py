"""The [design], [protocol] and [run] tables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

import numpy as np

from coordinator.design.options import DesignOptions, Tolerance
from coordinator.design.rounds import MAX_ROUNDS
from hetsync.scenario.dynamics import Dynamics
from hetsync.scenario.entry import Entry, Schema
from hetsync.scenario.faults import LONGEST_DELAY
from hetsync.scenario.forms import matrix, rows_of, square
from hetsync.scenario.labels import Labels
from hetsync.scenario.sources import Sources
from protocols.arrays import Floats
from protocols.registry import BUILT_IN
from protocols.wording import listed

OnMissing: TypeAlias = Literal["predict", "skip", "hold"]

_POLICIES: tuple[OnMissing, ...] = ("predict", "skip", "hold")
_EXCLUDES = {
    "G": (("P", "eta", "tolerate"), "A given G takes the place of the gain that these decide."),
    "tolerate": (("P", "eta", "c"), "With tolerate, the design chooses the gain and c itself."),
}
"""The keys of [design] that rule out others, and why."""


@dataclass(frozen=True, kw_only=True)
class ProtocolOptions:
    """The `[protocol]` table."""

    name: str | None = None
    """A built-in protocol. If None, the paper's law, unless the run is given another."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """Values that replace the protocol's defaults."""
    on_missing: OnMissing = "predict"
    max_age: int | None = None
    """A neighbour whose newest message is more ticks old than this is left out."""


@dataclass(frozen=True, kw_only=True)
class RunOptions:
    """The `[run]` table. None leaves the choice to the run."""

    ticks: int = 200
    seed: int = 0
    tolerance: float = 1e-6
    precision: Literal["auto", "float64", "frame"] | int = "auto"
    record: Literal["all"] | int | tuple[int, ...] | None = None
    """Whose states are recorded: all agents, so many of them, or those at these positions."""
    record_every: int | None = None
    checkpoint_every: int | None = None
    deadline: float = 20.0
    """For how many seconds a process may be silent."""
    max_recoveries: int = 3
    """How many recoveries may follow each other without a new checkpoint."""
    engine: Literal["auto", "general"] = field(default="auto", repr=False)
    """With "general", the protocol's Python is called for each agent, so that a debugger stops in
    it. The results are the same, so it is left out of the repr, by which a sweep knows its runs."""


def read_seed(run: Entry) -> int:
    return run["seed"].integer() if run["seed"].given else RunOptions.seed


def read_run(run: Entry, labels: Labels) -> RunOptions:
    schema: Schema = {
        "ticks": lambda entry: entry.integer(1, 10**8),
        "seed": Entry.integer,
        "tolerance": Entry.positive,
        "precision": lambda entry: entry.word_or_integer(
            ("auto", "float64", "frame"), 24, 1_000_000
        ),
        "record": lambda entry: _recorded(entry, labels),
        "record_every": lambda entry: entry.integer(1),
        "checkpoint_every": lambda entry: entry.integer(1),
        "deadline": Entry.positive,
        "max_recoveries": Entry.integer,
        "engine": lambda entry: entry.choice(("auto", "general")),
    }
    return RunOptions(**run.table(schema))


def read_protocol(protocol: Entry) -> ProtocolOptions:
    schema: Schema = {
        "name": lambda entry: entry.choice(tuple(BUILT_IN)),
        "options": plain_values,
        "on_missing": lambda entry: entry.choice(_POLICIES),
        "max_age": Entry.integer,
    }
    return ProtocolOptions(**protocol.table(schema))


def plain_values(options: Entry) -> dict[str, Any]:
    """Any keys: they are checked against the protocol or the plant when a run chooses one."""
    if not isinstance(options.value, dict):
        raise options.must_be("a table, such as { rate = 0.2 }")
    return {name: _setting(options[name]) for name in options.value if options[name].given}


def _setting(entry: Entry) -> object:
    if isinstance(entry.value, list | np.ndarray):
        return [_setting(item) for item in entry.items("a list", least=0)]
    if isinstance(entry.value, float) and not math.isfinite(entry.value):
        raise entry.must_be("a finite number")
    if isinstance(entry.value, int) and abs(entry.value) >= 2**63:
        raise entry.must_be("a whole number of at most 63 bits")
    if not isinstance(entry.value, bool | int | float | str):
        raise entry.must_be("a number, true or false, a text, or a list of them")
    return entry.value


def read_design(design: Entry, graph: Entry, dynamics: Dynamics, sources: Sources) -> DesignOptions:
    p, m = dynamics.B.shape[-2:]
    for key, (others, reason) in _EXCLUDES.items():
        clashes = [design[other].key for other in others if design[other].given]
        if design[key].given and clashes:
            problem = f"cannot be given together with {listed(clashes)}"
            raise design[key].error(problem, f"{reason} Leave out one or the other.")
    for key in ("P", "G"):
        if design[key].given and not dynamics.is_given:
            raise design[key].error("needs [agents], with S and B", "Add them, or leave it out.")
    weights = graph.read({"weights": lambda entry: entry.choice(("given", "unit", "optimal"))})
    schema: Schema = {
        "method": lambda entry: entry.choice(("fastest", "lmi")),
        "rounds": lambda entry: entry.word_or_integer(("auto",), 1, MAX_ROUNDS),
        "target_rate": lambda entry: entry.number("above 0 and below 1", lambda x: 0 < x < 1),
        "c": Entry.positive,
        "eta": Entry.not_negative,
        "P": lambda entry: _symmetric(entry, square(entry, matrix(entry, sources), p)),
        "G": lambda entry: rows_of(entry, m, p, sources),
        "tolerate": _tolerance,
    }
    return DesignOptions(**weights, **design.table(schema))


def _tolerance(table: Entry) -> Tolerance:
    schema: Schema = {
        "delay": lambda entry: entry.integer(0, LONGEST_DELAY),
        "loss": lambda entry: entry.number("at least 0 and below 1", lambda x: 0 <= x < 1),
    }
    return Tolerance(**table.table(schema))


def _recorded(entry: Entry, labels: Labels) -> str | int | tuple[int, ...]:
    if isinstance(entry.value, list | np.ndarray):
        return tuple(dict.fromkeys(map(labels.agent, entry.items("a list of agents", least=0))))
    if not isinstance(entry.value, str):
        return entry.integer()
    if entry.value != "all":
        raise entry.must_be('"all", a number of agents, or a list of agents')
    return "all"


def _symmetric(entry: Entry, P: Floats) -> Floats:
    unequal = np.argwhere(abs(P - P.T) > 1e-8 * abs(P).max())
    if len(unequal):
        i, j = unequal[0]
        problem = f"P[{i}][{j}] is {P[i, j]:g} and P[{j}][{i}] is {P[j, i]:g}"
        raise entry.error(f"must be symmetric, but {problem}")
    return P
