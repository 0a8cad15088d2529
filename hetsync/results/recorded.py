"""Reading a finished run from its folder: its curves, and the quantities that it recorded.

A folder stores each state as the agents' mean and a deviation from it, in files that may be larger
than memory. Everything here reads those files a piece at a time.
"""

import math
import tempfile
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from coordinator.design import Design
from coordinator.monitor.floor import CLEAR
from coordinator.monitor.inputs import THREE_DIGITS, input_floor_from
from hetsync.planning.setup import Setup
from hetsync.results.replay import replay
from hetsync.scenario import Scenario
from hetsync.store.files import parse_json, reading
from hetsync.store.migration.runs import is_kept, upgraded_summary
from hetsync.store.run_folder import RunFolder, StoredPlan
from hetsync.usercode.plant_code import PlantChoice
from hetsync.usercode.protocol_code import Choice
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput
from protocols.layout import Layout
from protocols.measures import curve_names
from protocols.plan import Plan

PIECE = 1 << 18
"""How many numbers are read at once."""
_IN_MEMORY = 1 << 25

Index = slice | Ints
ALL = slice(None)
DEVIATIONS = {"deviations": "xi", "output_deviations": "y"}
"""The quantities that are differences from a mean, and what they are differences of."""
INPUTS = ("u", "v")
_CURVES_OF_AGENTS = ("dynamics_error", "drift", "state_error")
"""They mean nothing if the scenario has no [agents]."""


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


class Recording:
    """What the folder of a finished run holds. Each file is read when it is first needed.

    The recorded *quantities* are arrays of recorded ticks × recorded agents × shape.
    Their names are "xi", "S", "u", "deviations" (ξ_i − mean ξ), and "fields.NAME" for each field.
    Plants add "y", "x", "v" and "output_deviations" (y_i − offset_i, less the mean of that).
    A scenario with no [agents] has none of the first four.

    `setup` is the run's, if it was made in this process. The other arguments are `open_run`'s.
    """

    def __init__(
        self,
        folder: RunFolder,
        setup: Setup | None,
        protocol: Choice,
        same_protocol: bool,
        plant: PlantChoice,
    ) -> None:
        self._folder, self._setup = folder, setup
        self._protocol, self._same_protocol, self._plant = protocol, same_protocol, plant
        with reading(folder.summary):
            self._summary_as_written = folder.summary.read_bytes()
            summary = parse_json(self._summary_as_written, folder.summary)
            self.summary: dict[str, Any] = upgraded_summary(summary, folder.errors, folder.floor)
            self.last_tick: int = summary["ticks"]

    @property
    def folder(self) -> RunFolder:
        """The run's folder, unless another run has replaced it there since."""
        with reading(self._folder.summary):
            if self._folder.summary.read_bytes() != self._summary_as_written:
                raise BadInput(
                    f"{self._folder.path} holds another run by now, so the rest of this one cannot "
                    "be read.\n  Give each run a folder of its own, or open the new one with "
                    "open_run."
                )
        return self._folder

    @cached_property
    def scenario(self) -> Scenario:
        return self._setup.scenario if self._setup else self.folder.read_scenario()

    @cached_property
    def adjacency(self) -> csr_array:
        if self._setup is not None:
            return self._setup.system.adjacency
        return self.folder.read_adjacency(self.scenario)

    @cached_property
    def design(self) -> Design | None:
        if self._setup is not None:
            return self._setup.design
        return None if self.summary["design"] is None else self.folder.read_design(self.scenario)

    def load_setup(
        self, protocol: Choice = None, same_protocol: bool = False, plant: PlantChoice = None
    ) -> Setup:
        """What a replay needs, with any classes that are given in place of the run's.

        Unless the run was made in this process, it loads the user's code.
        """
        if protocol is None and plant is None:
            if self._setup is not None:
                return self._setup
            same_protocol = same_protocol or self._same_protocol
        if self._setup is not None:  # The class that is not given is still in memory.
            protocol, plant = protocol or self._setup.protocol, plant or self._setup.plant
        protocol, plant = protocol or self._protocol, plant or self._plant
        return self.folder.read_setup(protocol, same_protocol, plant)

    @cached_property
    def _stored(self) -> StoredPlan:
        return self.folder.read_plan()

    @property
    def plan(self) -> Plan:
        return self._stored.plan

    @property
    def agents(self) -> Ints:
        """Those that were recorded."""
        return self._stored.recorded

    @cached_property
    def labels(self) -> list[str]:
        """Of the recorded agents."""
        labels = self.scenario.labels
        return [labels[agent] for agent in self.agents.tolist()]

    @cached_property
    def ticks(self) -> Ints:
        """Those that were recorded."""
        return self.plan.recorded_among(0, self.last_tick + 1)

    @property
    def has_plants(self) -> bool:
        return self.plan.plants is not None

    @property
    def has_agents(self) -> bool:
        return self.plan.has_agents

    @property
    def has_own_error(self) -> bool:
        """Whether the error is a `Plant` class's, and so no distance from a mean."""
        return self.plan.plants is not None and self.plan.plants.has_own_error

    @property
    def largest_offset(self) -> float:
        return 0.0 if self.plan.plants is None else self.plan.plants.largest_offset

    @cached_property
    def input_matrices(self) -> Floats:
        """The B_i that the recorded agents ran with."""
        B = self.scenario.B
        if B.ndim == 3 and self.scenario.shares_B:  # The protocol may have run with their mean.
            B = self.load_setup().system.B
        return B[self.agents] if B.ndim == 3 else np.tile(B, (len(self.agents), 1, 1))

    @cached_property
    def curves(self) -> dict[str, Floats]:
        """The columns of errors.csv that are results."""
        names, path = curve_names(self.plan), self.folder.errors
        with reading(path):
            table = np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)
            curves = dict(zip(names, table.reshape(self.last_tick + 1, -1).T[1:], strict=True))
        left_out = () if self.has_agents else _CURVES_OF_AGENTS
        return {name: curve for name, curve in curves.items() if name not in left_out}

    @cached_property
    def error(self) -> Measure:
        values, floor = self.curves["error"], read_array(self.folder.floor)
        is_noise = values < CLEAR * floor
        if self.summary["hidden_from"] is not None:  # From there it says nothing, however large.
            is_noise[self.summary["hidden_from"] :] = True
        return Measure(values, floor, is_noise)

    @cached_property
    def state_error(self) -> Measure:
        """That of ξ, in a run that has agents. Without plants it is the error."""
        if not self.has_plants:
            return self.error
        values, floor = self.curves["state_error"], read_array(self.folder.state_floor)
        return Measure(values, floor, values < CLEAR * floor)

    @property
    def noise_marks(self) -> dict[str, Mask]:
        """For each error that the run has, the ticks at which it is rounding noise."""
        marks = {"rounding_noise": self.error.is_noise}
        if self.has_plants and self.has_agents:
            marks["state_rounding_noise"] = self.state_error.is_noise
        return marks

    @cached_property
    def input_floors(self) -> dict[str, Floats]:
        """How far rounding may have moved any "u", and with plants any "v", by tick."""
        folder, steps = self.folder, self.last_tick
        if is_kept(self.plan, folder.input_floor.name):
            floors = {"u": read_array(folder.input_floor, (steps,))}
        else:
            floors = {"u": input_floor_from(self.plan, read_array(folder.floor)[:steps])}
        if self.has_plants:
            floors["v"] = read_array(folder.v_floor, (steps,))
        # The last tick has no input, and a floor of 0.
        return {name: np.append(floor, 0.0) for name, floor in floors.items()}

    def is_input_noise(self, name: str, inputs: Floats, rows: Index = ALL) -> Mask:
        """Which of some recorded ticks' u, or v, are not known to three digits."""
        return THREE_DIGITS * np.abs(inputs) < self.input_floors[name][self.ticks[rows], None, None]

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Each quantity's shape for one agent at one tick."""
        p, plants = self.plan.p, self.plan.plants
        shapes: dict[str, tuple[int, ...]] = {}
        if self.has_agents:
            shapes = {"xi": (p,), "S": (p, p), "u": (self.plan.m,), "deviations": (p,)}
        if plants is not None:
            shapes |= {"y": (plants.outputs,), "x": (plants.order,), "v": (plants.inputs,)}
            shapes["output_deviations"] = (plants.outputs,)
        return shapes | {f"fields.{name}": field.shape[2:] for name, field in self.fields.items()}

    def shape(self, name: str) -> tuple[int, ...]:
        return len(self.ticks), len(self.agents), *self.shapes[name]

    def width(self, names: Sequence[str]) -> int:
        """How many numbers these quantities have for one agent at one tick."""
        return sum(math.prod(self.shapes[name]) for name in names)

    def lengths(self, name: str) -> Ints:
        """How many entries each recorded plant's "x" or "v" has. The files pad them with zeros."""
        plants = self.scenario.plants
        assert plants is not None
        return (plants.orders if name == "x" else plants.inputs)[self.agents]

    def sizes(self, part: str) -> Floats:
        """The largest entry of the mean "xi", or of the mean "y" less offset, by recorded tick."""
        return np.asarray(np.abs(self.means[:, self.plan.measured.columns[part]]).max(axis=1))

    def read(self, name: str, rows: Index = ALL, columns: Index = ALL) -> Floats:
        """A quantity at some of the recorded ticks (`rows`), for some agents (`columns`).

        Inputs are NaN at the run's last tick, which has no step. So are entries that a plant lacks.
        """
        at, of = _positions(rows, len(self.ticks)), _positions(columns, len(self.agents))
        shape = len(at), len(of), *self.shapes[name]
        stored = self.stored(name)
        if name in INPUTS:
            values, has_step = np.full(shape, np.nan), at < len(stored)
            values[has_step] = stored[np.ix_(at[has_step], of)]
        else:
            values = np.asarray(stored[np.ix_(at, of)])
        if name in ("xi", "S"):
            with np.errstate(over="ignore", invalid="ignore"):
                values += self.means[at, None, self.plan.measured.columns[name]]
        elif name in ("x", "v"):
            values[:, np.arange(shape[2]) >= self.lengths(name)[of, None]] = np.nan
        return values.reshape(shape)

    def pieces(self, names: Sequence[str]) -> Iterator[tuple[slice, slice]]:
        """Rows and columns that cover all in order, with about `PIECE` numbers of these in each."""
        width = self.width(names)
        agents = max(1, min(len(self.agents), PIECE // width))
        ticks = max(1, PIECE // (width * agents)) if agents == len(self.agents) else 1
        for row in range(0, len(self.ticks), ticks):
            for column in range(0, len(self.agents), agents):
                yield slice(row, row + ticks), slice(column, column + agents)

    def whole(self, name: str) -> Floats:
        """All of a quantity, read-only."""
        array = _allocate(self.shape(name))
        for rows, columns in self.pieces([name]):
            array[rows, columns] = self.read(name, rows, columns)
        array.flags.writeable = False
        return array

    def stored(self, name: str) -> Floats:
        """A quantity's part of its file. That of "xi" or "S" has the deviations from the mean."""
        if name.startswith("fields."):
            return self.fields[name.removeprefix("fields.")]
        if name in INPUTS:
            return self._u if name == "u" else self._v
        if name in ("x", "y"):
            (order,) = self.shapes["x"]
            return self._plants[..., :order] if name == "x" else self._plants[..., order:]
        return self._deviations[..., self.plan.measured.columns[DEVIATIONS.get(name, name)]]

    def read_by_agent(self, path: Path, width: int) -> Floats:
        """A file with `width` numbers for each recorded tick and agent."""
        return read_array(path, (len(self.ticks), len(self.agents), width))

    @cached_property
    def fields(self) -> dict[str, Floats]:
        layout = Layout(self.plan.fields)
        numbers = self.read_by_agent(self.folder.fields, layout.width)
        return {name: layout.view(numbers, name) for name in layout.shapes}

    @cached_property
    def means(self) -> Floats:
        return read_array(self.folder.means, (len(self.ticks), self.plan.measured.width))

    @cached_property
    def _deviations(self) -> Floats:
        return self.read_by_agent(self.folder.deviations, self.plan.measured.width)

    @cached_property
    def _plants(self) -> Floats:
        return self.read_by_agent(self.folder.plants, self.width(["x", "y"]))

    @cached_property
    def _v(self) -> Floats:
        return read_array(self.folder.v, self._input_shape("v"))

    @cached_property
    def _u(self) -> Floats:
        """A folder that does not store it is replayed."""
        shape = self._input_shape("u")
        if is_kept(self.plan, self._folder.u.name) or 0 in shape:
            return read_array(self.folder.u, shape)
        try:
            setup = self.load_setup()
        except BadInput as error:
            raise BadInput(
                f"the folder has no inputs, so the run must be replayed, but {error}\n"
                "  In Python, name the protocol with open_run(folder, protocol=...)."
            ) from None
        inputs, done = _allocate(shape), 0
        for records in replay(self.folder, setup, 0, self.last_tick):
            rows = records.inputs[: len(inputs) - done]
            inputs[done : done + len(rows)] = rows
            done += len(rows)
        return inputs

    def _input_shape(self, name: str) -> tuple[int, ...]:
        """Inputs are stored for each recorded tick before the run's last."""
        return len(self.ticks[self.ticks < self.last_tick]), *self.shape(name)[1:]


def read_array(path: Path, shape: tuple[int, ...] | None = None) -> Floats:
    """A .npy file, mapped into memory. It must have `shape`, if that is given."""
    if shape is not None and 0 in shape:  # A file of empty rows does not know how many it has.
        return np.empty(shape)
    with reading(path):
        array: Floats = np.load(path, mmap_mode="r")
        if shape not in (None, array.shape):
            raise ValueError(f"its shape is {array.shape}, not {shape}")
    return array


def _allocate(shape: tuple[int, ...]) -> Floats:
    """An array to fill. A large one is backed by a temporary file, which goes when it does."""
    if math.prod(shape) <= _IN_MEMORY:
        return np.empty(shape)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float64, "w+", shape=shape)


def _positions(index: Index, count: int) -> Ints:
    return np.arange(*index.indices(count)) if isinstance(index, slice) else index
