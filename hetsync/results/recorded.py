"""The states, inputs and fields that a run recorded, as arrays and as a tidy table.

A folder stores each state as the agents' mean and a deviation from it, in files that may be larger
than memory. Everything here reads those files a piece at a time.
"""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from coordinator.monitor.inputs import THREE_DIGITS
from hetsync.results.export_names import export_names
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput
from protocols.layout import measured_layout
from protocols.plant import PlantPlan

if TYPE_CHECKING:
    import pandas as pd

PIECE = 1 << 18
"""How many numbers are read at once."""
_IN_MEMORY = 1 << 25
_MOST_CELLS = 100_000_000

Index = slice | Ints
ALL = slice(None)
DEVIATIONS = {"deviations": "xi", "output_deviations": "y"}
"""The quantities that are differences from a mean, and what they are differences of."""
INPUTS = ("u", "v")


class PrecisionWarning(UserWarning):
    """Some float64 states do not show the differences between the agents.

    `Run.xi`, `Run.y` and the exports give it when states or outputs have grown so far beyond their
    differences that rounding loses those. `Run.deviations` and `Run.output_deviations` have them.

    Example:
        >>> import warnings, hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=1.5, B=1)
        >>> run = hetsync.run(ring, backend="local", ticks=100, quiet=True)
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     states = run.xi
        >>> caught[0].category is hetsync.PrecisionWarning
        True
    """


class Measure(NamedTuple):
    """An error at every tick, how far rounding may have moved it, and where it is only that."""

    values: Floats
    floor: Floats
    is_noise: Mask


@dataclass(frozen=True, eq=False)
class RecordedPlants:
    """The plants of the recorded agents, as a folder stores them: padded with zeros."""

    plan: PlantPlan
    orders: Ints
    input_counts: Ints
    offset: Floats
    states: Floats
    """Recorded ticks × recorded agents × (x, y)."""
    inputs: Floats
    """A row for each recorded tick before the run's last."""
    input_floor: Floats
    """By recorded tick."""

    def read(self, name: str, at: Ints, of: Ints) -> Floats:
        """x, y or v at some rows and columns, with NaN for the entries that a plant lacks."""
        if name == "y":
            return np.asarray(self.states[..., self.plan.order :][np.ix_(at, of)])
        if name == "x":
            values = np.asarray(self.states[..., : self.plan.order][np.ix_(at, of)])
        else:
            values = _inputs_at(self.inputs, at, of)
        values[:, np.arange(values.shape[2]) >= self._lengths(name)[of, None]] = np.nan
        return values

    def by_agent(self, name: str, padded: NDArray[Any]) -> list[NDArray[Any]]:
        """An array in the shape of all x or v, as recorded ticks × entries for each plant."""
        return [padded[:, k, :length] for k, length in enumerate(self._lengths(name))]

    def _lengths(self, name: str) -> Ints:
        """How many entries each plant's x or v has."""
        return self.orders if name == "x" else self.input_counts


@dataclass(frozen=True, eq=False)
class Recording:
    """Quantities of recorded ticks × recorded agents × shape.

    Their names are "xi", "S", "u", "deviations" (ξ_i − mean ξ), and "fields.NAME" for each field.
    Plants add "y", "x", "v" and "output_deviations" (y_i − offset_i, less the mean of that).
    A scenario with no [agents] has none of the first four.
    """

    ticks: Ints
    agents: Ints
    all_labels: Sequence[str]
    p: int
    m: int
    means: Floats
    deviations: Floats
    fields: Mapping[str, Floats]
    read_inputs: Callable[[], Floats]
    """Gives a row for each recorded tick before the run's last. It is called only if need be."""
    input_floor: Floats
    """By recorded tick."""
    error: Measure
    state_error: Measure
    """That of ξ. Without plants it is the error."""
    plants: RecordedPlants | None

    @property
    def has_agents(self) -> bool:
        """Whether ξ, S and u are more than placeholders."""
        return self.plants is None or self.plants.plan.has_agents

    @property
    def has_own_error(self) -> bool:
        """Whether the error is a `Plant` class's, and so no distance from a mean."""
        return self.plants is not None and self.plants.plan.has_own_error

    @property
    def largest_offset(self) -> float:
        return 0.0 if self.plants is None else self.plants.plan.largest_offset

    @cached_property
    def labels(self) -> list[str]:
        return [self.all_labels[agent] for agent in self.agents.tolist()]

    @cached_property
    def inputs(self) -> Floats:
        return self.read_inputs()

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each quantity's shape for one agent at one tick."""
        own: dict[str, tuple[int, ...]] = {}
        if self.has_agents:
            own = {"xi": (self.p,), "S": (self.p, self.p), "u": (self.m,), "deviations": (self.p,)}
        if self.plants is not None:
            plan = self.plants.plan
            own |= {"y": (plan.outputs,), "x": (plan.order,), "v": (plan.inputs,)}
            own["output_deviations"] = (plan.outputs,)
        return own | {f"fields.{name}": field.shape[2:] for name, field in self.fields.items()}

    def shape(self, name: str) -> tuple[int, ...]:
        return len(self.ticks), len(self.agents), *self.shapes[name]

    def read(self, name: str, rows: Index = ALL, columns: Index = ALL) -> Floats:
        """A quantity at some of the recorded ticks (`rows`), for some agents (`columns`)."""
        at, of = _positions(rows, len(self.ticks)), _positions(columns, len(self.agents))
        shape = len(at), len(of), *self.shapes[name]
        if name == "u":
            return _inputs_at(self.inputs, at, of)
        if self.plants is not None and name in ("x", "y", "v"):
            return self.plants.read(name, at, of)
        if name.startswith("fields."):
            return np.asarray(self.fields[name.removeprefix("fields.")][np.ix_(at, of)])
        part = self._columns(DEVIATIONS.get(name, name))
        values = np.asarray(self.deviations[..., part][np.ix_(at, of)])
        if name not in DEVIATIONS:
            with np.errstate(over="ignore", invalid="ignore"):
                values += self.means[at, None, part]
        return values.reshape(shape)

    def _columns(self, part: str) -> slice:
        """Where "xi", "S" or "y" lies in `means` and `deviations`."""
        outputs = None if self.plants is None else self.plants.plan.outputs
        return measured_layout(self.p, outputs).columns[part]

    def floor_of_input(self, name: str) -> Floats:
        """How far rounding may have moved any u, or any v, by recorded tick."""
        if self.plants is not None and name == "v":
            return self.plants.input_floor
        return self.input_floor

    def is_input_noise(self, name: str, inputs: Floats, rows: Index = ALL) -> Mask:
        """Which of some recorded ticks' u, or v, are not known to three digits."""
        return THREE_DIGITS * np.abs(inputs) < self.floor_of_input(name)[rows, None, None]

    def sizes(self, part: str) -> Floats:
        """The largest entry of the mean "xi", or of the mean "y" less offset, by recorded tick."""
        return np.asarray(np.abs(self.means[:, self._columns(part)]).max(axis=1))

    def pieces(self, width: int) -> Iterator[tuple[slice, slice]]:
        """Rows and columns that cover all in order, for quantities of `width` numbers in all."""
        agents = max(1, min(len(self.agents), PIECE // width))
        ticks = max(1, PIECE // (width * agents)) if agents == len(self.agents) else 1
        for row in range(0, len(self.ticks), ticks):
            for column in range(0, len(self.agents), agents):
                yield slice(row, row + ticks), slice(column, column + agents)

    def whole(self, name: str) -> Floats:
        """All of a quantity, read-only."""
        array = allocate(self.shape(name))
        for rows, columns in self.pieces(math.prod(self.shapes[name])):
            array[rows, columns] = self.read(name, rows, columns)
        array.flags.writeable = False
        return array

    def table(
        self, names: Sequence[str], rows: slice = ALL, columns: slice = ALL
    ) -> "pd.DataFrame":
        """One row for each tick and agent, and one column for each number of these quantities."""
        import pandas as pd

        ticks, agents = self.ticks[rows], self.agents[columns]
        count = len(ticks) * len(agents)
        if (cells := count * self.width(names)) > _MOST_CELLS:
            raise BadInput(
                f"this table would have {cells:,} numbers, and the limit is {_MOST_CELLS:,}.\n"
                "  Use run.xi, run.S and run.u, or write it to a file with run.export()."
            )
        table: dict[str, Any] = {
            "tick": np.repeat(ticks, len(agents)),
            "agent": np.tile(agents, len(ticks)),
            "label": np.tile(np.array(self.labels[columns], object), len(ticks)),
        }
        for name in names:
            values = self.read(name, rows, columns)
            if name in INPUTS:  # An input that was not applied at all stays zero.
                values[self.is_input_noise(name, values, rows) & (values != 0)] = np.nan
            stem = name.removesuffix("s") if name in DEVIATIONS else export_names(self.shapes)[name]
            for index in np.ndindex(self.shapes[name]):
                table["_".join((stem, *map(str, index)))] = values[:, :, *index].ravel()
        for name, is_noise in self.noise_marks.items():
            table[name] = np.repeat(is_noise[ticks], len(agents))
        return pd.DataFrame(table)

    @property
    def noise_marks(self) -> dict[str, Mask]:
        """For each error that the run has, the ticks at which it is rounding noise."""
        marks = {"rounding_noise": self.error.is_noise}
        if self.plants is not None and self.has_agents:
            marks["state_rounding_noise"] = self.state_error.is_noise
        return marks

    def width(self, names: Sequence[str]) -> int:
        """How many numbers these quantities have for one agent at one tick."""
        return sum(math.prod(self.shapes[name]) for name in names)


def allocate(shape: tuple[int, ...]) -> Floats:
    """An array to fill. A large one is backed by a temporary file, which goes when it does."""
    if math.prod(shape) <= _IN_MEMORY:
        return np.empty(shape)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float64, "w+", shape=shape)


def _inputs_at(inputs: Floats, at: Ints, of: Ints) -> Floats:
    """Some rows and columns. The run's last tick has no step, and so NaN."""
    values, known = np.full((len(at), len(of), inputs.shape[2]), np.nan), at < len(inputs)
    values[known] = inputs[np.ix_(at[known], of)]
    return values


def _positions(index: Index, count: int) -> Ints:
    return np.arange(*index.indices(count)) if isinstance(index, slice) else index
