"""The states, inputs and fields that a run recorded, as arrays and as a tidy table.

A folder stores each state as the agents' mean and a deviation from it, in files that may be larger
than memory. Everything here reads those files a piece at a time.
"""

import math
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from coordinator.monitor.floor import CLEAR
from coordinator.monitor.inputs import THREE_DIGITS
from hetsync.results.export_names import export_names
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput
from protocols.layout import measured_layout, split
from protocols.plant import PlantPlan

if TYPE_CHECKING:
    import pandas as pd

PIECE = 1 << 18
"""How many numbers are read at once."""
_IN_MEMORY = 1 << 25
_MOST_CELLS = 100_000_000
_EPSILON = 2.0**-53

Index = slice | Ints
ALL = slice(None)
DEVIATIONS = {"deviations": "xi", "output_deviations": "y"}
"""The quantities that are differences from a mean, and what they are differences of."""


class PrecisionWarning(UserWarning):
    """Some float64 states do not show the differences between the agents.

    `Run.xi` and the exports give it when the states have grown so far beyond their differences
    that rounding loses those. `Run.deviations` still has them.

    Example:
        >>> import warnings, hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=1.5, B=1)
        >>> run = hetsync.run(ring, backend="local", ticks=100, quiet=True)
        >>> with warnings.catch_warnings(record=True, action="always") as caught:
        ...     states = run.xi
        >>> caught[0].category is hetsync.PrecisionWarning
        True
    """


@dataclass(frozen=True, eq=False)
class RecordedPlants:
    """The plants of the recorded agents, as a folder stores them: padded with zeros."""

    plan: PlantPlan
    orders: Ints
    input_counts: Ints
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
        values[:, np.arange(values.shape[2]) >= self.lengths(name)[of, None]] = np.nan
        return values

    def lengths(self, name: str) -> Ints:
        """How many entries each plant's x or v has."""
        return self.orders if name == "x" else self.input_counts


@dataclass(frozen=True, eq=False)
class Recording:
    """Quantities of recorded ticks × recorded agents × shape.

    Their names are "xi", "S", "u", "deviations" (ξ_i − mean ξ), and "fields.NAME" for each field.
    Plants add "y", "x", "v" and "output_deviations" (y_i − offset_i, less the mean of that).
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
    is_noise: Mask
    """The recorded ticks at which the error is rounding noise."""
    input_floor: Floats
    plants: RecordedPlants | None

    @cached_property
    def labels(self) -> list[str]:
        return [self.all_labels[agent] for agent in self.agents.tolist()]

    @cached_property
    def inputs(self) -> Floats:
        return self.read_inputs()

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each quantity's shape for one agent at one tick."""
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

    def is_input_noise(self, inputs: Floats, rows: Index = ALL) -> Mask:
        """Which of some recorded ticks' inputs are not known to three digits."""
        return THREE_DIGITS * np.abs(inputs) < self.input_floor[rows, None, None]

    @property
    def sizes(self) -> Floats:
        """The largest entry of the mean ξ, by recorded tick."""
        return np.asarray(np.abs(split(self.means, self.p)[0]).max(axis=1))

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

    def by_agent(self, name: str) -> list[Floats]:
        """All of x or v, as an array of recorded ticks × entries for each recorded agent."""
        assert self.plants is not None
        padded = self.whole(name)
        return [padded[:, k, :length] for k, length in enumerate(self.plants.lengths(name))]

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
            if name == "u":  # An input that was not applied at all stays zero.
                values[self.is_input_noise(values, rows) & (values != 0)] = np.nan
            stem = "deviation" if name == "deviations" else export_names(self.shapes)[name]
            for index in np.ndindex(self.shapes[name]):
                table["_".join((stem, *map(str, index)))] = values[:, :, *index].ravel()
        return pd.DataFrame(table | {"rounding_noise": np.repeat(self.is_noise[rows], len(agents))})

    def width(self, names: Sequence[str]) -> int:
        """How many numbers these quantities have for one agent at one tick."""
        return sum(math.prod(self.shapes[name]) for name in names)


def precision_notes(recording: Recording, error: Floats, summary: Mapping[str, Any]) -> list[str]:
    """Where ξ in float64 is not to be trusted. `error` is the run's, by tick."""
    notes, ticks = [], recording.ticks
    size = recording.sizes
    too_small = ~recording.is_noise & (error[ticks] > 0) & (error[ticks] < CLEAR * _EPSILON * size)
    if too_small.any():
        k = int(too_small.argmax())
        notes.append(
            f"At tick {ticks[k]} the agents differ by {error[ticks[k]]:.1e} and their states are "
            f"about {size[k]:.1e}, so float64 cannot show the differences between them, there and "
            f"at {too_small.sum() - 1:,} later recorded ticks. Do not subtract one xi from "
            "another: use `deviations`, which keeps the differences."
        )
    if summary["verdict"] == "precision_limited" and summary["hidden_from"] is not None:
        notes.append(
            f"From tick {summary['hidden_from']} the differences between the agents are rounding "
            'noise, in xi and in `deviations` alike. Run with run.precision = "auto".'
        )
    crashed = [a for f in summary["faults"] if f["kind"] == "crash" for a in f.get("agents", ())]
    large = np.flatnonzero(_EPSILON * size > summary["tolerance"])
    for column in np.flatnonzero(np.isin(recording.agents, crashed)):
        own = np.abs(recording.read("xi", large, np.array([column]))).max(axis=(1, 2), initial=0)
        if len(lost := large[own < 1e6 * _EPSILON * size[large]]):
            notes.append(
                f"From tick {ticks[lost[0]]} the crashed agent {recording.labels[column]} is so "
                "far behind the mean that rounding spoils its xi. A trace shows that agent alone."
            )
            break
    return notes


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
