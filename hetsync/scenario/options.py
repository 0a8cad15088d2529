"""The [design], [protocol] and [run] tables."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from coordinator.design.options import DesignOptions
from coordinator.design.rounds import MAX_ROUNDS
from hetsync.scenario.dynamics import matrix, square
from hetsync.scenario.entry import Entry
from hetsync.scenario.labels import Labels
from hetsync.scenario.sources import Sources
from protocols.arrays import Floats

OnMissing: TypeAlias = Literal["predict", "skip", "hold"]

_POLICIES: tuple[OnMissing, ...] = ("predict", "skip", "hold")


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


def read_seed(run: Entry) -> int:
    return run["seed"].integer() if run["seed"].given else RunOptions.seed


def read_run(run: Entry, labels: Labels) -> RunOptions:
    values = run.table(
        {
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
        }
    )
    return RunOptions(**values)


def read_on_missing(protocol: Entry) -> OnMissing:
    protocol.allow(("on_missing",))
    return protocol["on_missing"].choice(_POLICIES) if protocol["on_missing"].given else "predict"


def read_design(design: Entry, graph: Entry, p: int, sources: Sources) -> DesignOptions:
    weights = graph.read({"weights": lambda entry: entry.choice(("given", "unit", "optimal"))})
    values = design.table(
        {
            "method": lambda entry: entry.choice(("fastest", "lmi")),
            "rounds": lambda entry: entry.word_or_integer(("auto",), 1, MAX_ROUNDS),
            "target_rate": lambda entry: entry.number("above 0 and below 1", lambda x: 0 < x < 1),
            "c": Entry.positive,
            "eta": Entry.not_negative,
            "P": lambda entry: _symmetric(entry, square(entry, matrix(entry, sources), p)),
        }
    )
    return DesignOptions(**weights, **values)


def _recorded(entry: Entry, labels: Labels) -> str | int | tuple[int, ...]:
    if isinstance(entry.value, list | np.ndarray):
        return tuple(dict.fromkeys(map(labels.agent, entry.items("a list of agents", least=0))))
    if not isinstance(entry.value, str):
        return entry.integer()
    if entry.value != "all":
        raise entry.must_be('"all", a number of agents, or a list of agents')
    return "all"


def _symmetric(entry: Entry, P: Floats) -> Floats:
    for i, j in np.argwhere(abs(P - P.T) > 1e-8 * abs(P).max())[:1]:
        problem = f"P[{i}][{j}] is {P[i, j]:g} and P[{j}][{i}] is {P[j, i]:g}"
        raise entry.error(f"must be symmetric, but {problem}")
    return P
