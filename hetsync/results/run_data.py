"""What a finished run's folder holds, as numbers and arrays."""

import warnings
from collections.abc import Iterable
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from coordinator.design import Design, split_modes
from hetsync.planning.setup import Setup
from hetsync.results import stored
from hetsync.results.precision_notes import notes_on_outputs, notes_on_states
from hetsync.results.recorded import Measure, PrecisionWarning, RecordedPlants, Recording
from hetsync.scenario import Scenario
from hetsync.store.files import read_json, reading
from hetsync.store.migration.runs import upgraded_summary
from hetsync.store.run_folder import RunFolder, StoredPlan
from hetsync.usercode import protocol_code
from hetsync.usercode.plant_code import PlantChoice
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput
from protocols.layout import split
from protocols.measures import curve_names
from protocols.wording import nearest

_OF_AGENTS = ("dynamics_error", "drift", "state_error", "dynamics_size")
"""The curves and the summary's entries that mean nothing if the scenario has no [agents]."""


class RunData:
    """The attributes of a `Run`. Each array is read from the folder when it is first used."""

    def __init__(
        self,
        folder: RunFolder,
        setup: Setup | None = None,
        protocol: protocol_code.Choice = None,
        same_protocol: bool = False,
        plant: PlantChoice = None,
    ) -> None:
        self._folder, self._setup, self._chosen = folder, setup, protocol
        self._same_protocol, self._plant = same_protocol, plant
        self.path: Path = folder.path
        with reading(folder.summary):
            entries = upgraded_summary(read_json(folder.summary), folder.errors, folder.floor)
            self.summary: dict[str, Any] = entries
            self.ticks: int = entries["ticks"]
            self.protocol: str = entries["protocol"]
            self.findings: list[dict[str, str]] = entries["findings"]
            self.format: int = entries["format"]
            self.verdict: str = entries["verdict"]
            self.message: str = entries["message"]
            self.final_error: float = entries["final_error"]
            self.rms_error: float | None = entries.get("rms_error")
            self.settled_at: int | None = entries["settled_at"]
            self.measured_rate: float | None = entries["measured_rate"]
            self.precision: str | int = entries["precision"]
            self.backend: str = entries["backend"]
            self.actors: int = entries["actors"]
            self.messages: dict[str, int] = entries["messages"]
            self.recoveries: int = entries["recoveries"]
            self.seconds: dict[str, float] = entries["seconds"]

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was run."""
        return self._setup.scenario if self._setup else self._folder.read_scenario()

    @cached_property
    def design(self) -> Design | None:
        """The design; None if the protocol needs none."""
        if self._setup is not None:
            return self._setup.design
        if self.summary["design"] is None:
            return None
        return self._folder.read_design(self.scenario)

    @cached_property
    def adjacency(self) -> csr_array:
        """The graph as weighted. Row i lists whom agent i hears."""
        setup = self._setup
        return setup.system.adjacency if setup else self._folder.read_adjacency(self.scenario)

    @property
    def tick(self) -> Ints:
        """0 to `ticks`: the index of `error`, `dynamics_error`, `drift` and `floor`."""
        return np.arange(self.ticks + 1)

    @property
    def error(self) -> Floats:
        """max_i ‖ξ_i − mean ξ‖₂ by tick. Crashed and Byzantine agents are left out.

        With plants, y_i − offset_i takes the place of ξ_i; or it is what `Plant.error` gave.
        """
        return self._by_name["error"]

    @property
    def state_error(self) -> Floats:
        """max_i ‖ξ_i − mean ξ‖₂ by tick. Without plants it is `error`."""
        self._need_agents("state_error")
        return self._state_error.values

    @property
    def state_floor(self) -> Floats:
        """How far rounding may have moved `state_error`, by tick."""
        self._need_agents("state_floor")
        return self._state_error.floor

    @property
    def state_rounding_noise(self) -> Mask:
        """By tick, whether `state_error` is rounding noise."""
        self._need_agents("state_rounding_noise")
        return self._state_error.is_noise.copy()

    @property
    def dynamics_error(self) -> Floats:
        """max_i ‖S_i − mean S‖_F by tick."""
        self._need_agents("dynamics_error")
        return self._by_name["dynamics_error"]

    @property
    def drift(self) -> Floats:
        """‖mean S − S∞‖_F by tick: how far the dynamics are from those that were expected."""
        self._need_agents("drift")
        return self._by_name["drift"]

    @property
    def floor(self) -> Floats:
        """How far rounding may have moved the error, by tick."""
        return stored.read_array(self._folder.floor)

    @property
    def rounding_noise(self) -> Mask:
        """By tick, whether `error` is rounding noise, and says nothing about the system."""
        return self._error.is_noise.copy()

    @property
    def recorded(self) -> Ints:
        """The positions of the agents whose states were kept. `run.record` chooses them."""
        return self._stored.recorded

    @property
    def labels(self) -> list[str]:
        """The labels of the `recorded` agents."""
        return list(self._recording.labels)

    @property
    def recorded_ticks(self) -> Ints:
        """The ticks at which states were kept. `run.record_every` chooses them."""
        return stored.recorded_ticks(self._stored.plan, self.ticks)

    @cached_property
    def xi(self) -> Floats:
        """The states ξ_i: recorded ticks × recorded agents × p.

        They are float64, whatever the run's precision. Where that cannot show the differences
        between the agents, there is a warning, and `deviations` has them.
        """
        self._need_agents("xi")
        self._warn(self._notes_on_states, PrecisionWarning, depth=4)
        return self._recording.whole("xi")

    @cached_property
    def S(self) -> Floats:
        """The dynamics S_i: recorded ticks × recorded agents × p × p."""
        self._need_agents("S")
        return self._recording.whole("S")

    @cached_property
    def u(self) -> Floats:
        """The inputs u_i: recorded ticks × recorded agents × m.

        ξ_i(t+1) = S_i(t) ξ_i(t) + B_i u_i(t), unless a crash or a `disturb` sets the state. The
        input is zero for a crashed or sleeping agent, and NaN at the last tick, which has no step.
        `u_noise` says which are rounding noise.
        """
        self._need_agents("u")
        return self._recording.whole("u")

    @property
    def input_floor(self) -> Floats:
        """How far rounding may have moved any input, by tick."""
        self._need_agents("input_floor")
        return stored.read_input_floor(self._folder, self._stored.plan, self.ticks)

    @cached_property
    def u_noise(self) -> Mask:
        """For each entry of `u`, whether it may be wrong in its first three digits."""
        return self._recording.is_input_noise("u", self.u)

    @cached_property
    def B(self) -> Floats:
        """The input matrices B_i that the agents ran with: recorded agents × p × m."""
        self._need_agents("B")
        B = self.scenario.B
        if B.ndim == 3 and self.scenario.shares_B:  # The protocol may have run with their mean.
            B = self._load_setup().system.B
        return B[self.recorded] if B.ndim == 3 else np.tile(B, (len(self.recorded), 1, 1))

    @property
    def means(self) -> Floats:
        """Recorded ticks × (p + p²): the mean ξ, then the mean S row by row."""
        self._need_agents("means")
        return stored.read_array(self._folder.means)[:, : self._stored.plan.width]

    @property
    def deviations(self) -> Floats:
        """Recorded ticks × recorded agents × (p + p²): ξ_i − mean ξ, then S_i − mean S.

        The differences were taken in the run's own precision, so they hold even where the states
        are too large for float64 to tell them apart.
        """
        self._need_agents("deviations")
        rows = stored.read_deviations(self._folder, self._stored, self.ticks)
        return rows[..., : self._stored.plan.width]

    @cached_property
    def y(self) -> Floats:
        """The plants' true outputs y_i: recorded ticks × recorded agents × q.

        They are float64. Where that cannot show the differences between them, there is a warning,
        and `output_deviations` has them.
        """
        self._plants("y")
        self._warn(self._notes_on_outputs, PrecisionWarning, depth=4)
        return self._recording.whole("y")

    @cached_property
    def x(self) -> list[Floats]:
        """The plants' true states x_i: for each recorded agent, recorded ticks × its order."""
        return self._plants("x").by_agent("x", self._recording.whole("x"))

    @cached_property
    def v(self) -> list[Floats]:
        """The plants' inputs v_i: for each recorded agent, recorded ticks × its inputs.

        They are as applied, after any limit: zero for a crashed or sleeping agent, and NaN at the
        last tick, which has no step. `v_noise` says which are rounding noise.
        """
        return self._plants("v").by_agent("v", self._recording.whole("v"))

    @property
    def v_floor(self) -> Floats:
        """How far rounding may have moved any plant's input, by tick."""
        self._plants("v_floor")
        return stored.read_v_floor(self._folder, self.ticks)

    @cached_property
    def v_noise(self) -> list[Mask]:
        """For each entry of `v`, whether it may be wrong in its first three digits."""
        plants, recording = self._plants("v_noise"), self._recording
        return plants.by_agent("v", recording.is_input_noise("v", recording.whole("v")))

    @cached_property
    def output_deviations(self) -> Floats:
        """y_i − offset_i, less the mean of that: recorded ticks × recorded agents × q.

        Like `deviations`, they hold even where float64 cannot tell the outputs apart.
        """
        self._plants("output_deviations")
        return self._recording.whole("output_deviations")

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the protocol's fields."""
        return tuple(name for name, _ in self._stored.plan.fields)

    def field(self, name: str) -> Floats:
        """One of the protocol's fields, as each tick began.

        Args:
            name: one of `fields`.

        Returns:
            An array of recorded ticks × recorded agents × the field's shape.

        Example:
            >>> import hetsync
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
            >>> run = hetsync.run(ring, backend="local", ticks=20, protocol="elected")
            >>> run.field("root")[[0, -1]].tolist()
            [[0.0, 1.0, 2.0, 3.0], [0.0, 0.0, 0.0, 0.0]]
        """
        if name not in self.fields:
            raise BadInput(f"{self.protocol} has no field {name!r}. {nearest(name, self.fields)}")
        return self._recording.fields[name]

    def split(self) -> tuple[Floats, Floats]:
        """The states in the basis of the Laplacian's eigenvectors, as in Theorem 1.

        Returns:
            σ, the common motion, and ζ, the disagreement, each with a row for a recorded tick.

        Raises:
            BadInput: not every agent was recorded, or the graph is directed.

        Example:
            >>> import hetsync
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
            >>> sigma, zeta = hetsync.run(ring, backend="local", ticks=20).split()
            >>> sigma.shape, zeta.shape
            ((21, 1), (21, 3, 1))
        """
        if len(self.recorded) < self.scenario.agents:
            raise BadInput('σ and ζ need every agent\'s state. Run with run.record = "all".')
        deviations, _ = split(self.deviations, self.scenario.p)
        return split_modes(self.adjacency, deviations, split(self.means, self.scenario.p)[0])

    def _load_setup(self) -> Setup:
        """What a replay needs. Unless the run was made in this process, it loads the protocol."""
        if self._setup is not None:
            return self._setup
        return self._folder.read_setup(self._chosen, self._same_protocol, self._plant)

    def _plants(self, wanted: str) -> RecordedPlants:
        """The plants, which the attribute that is `wanted` needs."""
        if self._recording.plants is None:
            cure = "Its agents' states are run.xi, and their inputs run.u."
            if wanted in self.fields:
                cure = f'The protocol\'s field of that name is run.field("{wanted}").'
            raise BadInput(f"there is no run.{wanted}, since the scenario has no [plants]. {cure}")
        return self._recording.plants

    @property
    def _has_agents(self) -> bool:
        plants = self._stored.plan.plants
        return plants is None or plants.has_agents

    def _need_agents(self, wanted: str) -> None:
        if not self._has_agents:
            raise BadInput(
                f"there is no run.{wanted}, since the scenario has no [agents]. Its plants' "
                "states are run.x, their outputs run.y, and their inputs run.v."
            )

    @cached_property
    def _stored(self) -> StoredPlan:
        return self._folder.read_plan()

    @cached_property
    def _stored_curves(self) -> dict[str, Floats]:
        """The columns of errors.csv."""
        names = curve_names(self._stored.plan)
        with reading(self._folder.errors):
            table = np.loadtxt(self._folder.errors, delimiter=",", skiprows=1, ndmin=2)
            return dict(zip(names, table.reshape(self.ticks + 1, -1).T[1:], strict=True))

    @property
    def _by_name(self) -> dict[str, Floats]:
        """Those of them that are results."""
        left_out = () if self._has_agents else _OF_AGENTS
        return {name: curve for name, curve in self._stored_curves.items() if name not in left_out}

    @cached_property
    def _error(self) -> Measure:
        return stored.read_measure(self.error, self._folder.floor, self.summary["hidden_from"])

    @cached_property
    def _state_error(self) -> Measure:
        if self._stored.plan.plants is None:
            return self._error
        return stored.read_measure(self._stored_curves["state_error"], self._folder.state_floor)

    @cached_property
    def _recording(self) -> Recording:
        where = self._folder, self._stored, self.ticks
        inputs = partial(stored.read_inputs, *where, self._load_setup)
        errors = self._error, self._state_error
        return stored.read_recording(*where, self.scenario, errors, inputs)

    @cached_property
    def _notes_on_states(self) -> list[str]:
        return notes_on_states(self._recording, self.summary)

    @cached_property
    def _notes_on_outputs(self) -> list[str]:
        return notes_on_outputs(self._recording, self.summary)

    @staticmethod
    def _warn(notes: Iterable[str], category: type[Warning], depth: int = 3) -> None:
        for note in notes:
            warnings.warn(note, category, stacklevel=depth)
