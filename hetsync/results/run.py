"""A finished run, read from its folder."""

import os
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from coordinator.design import Design, split_modes
from hetsync.figures.data import Curves
from hetsync.planning.setup import Setup
from hetsync.results import display, export, plotting, stored
from hetsync.results.network_history import network_history
from hetsync.results.recorded import PrecisionWarning, Recording, precision_notes
from hetsync.results.replay import trace_agent
from hetsync.results.reporting import write_report
from hetsync.results.trace import Trace
from hetsync.scenario import Scenario
from hetsync.store.files import read_json, reading, to_json
from hetsync.store.migration.runs import kept, upgraded_summary
from hetsync.store.run_folder import RunFolder, StoredPlan
from hetsync.usercode import protocol_code
from hetsync.usercode.plant_code import PlantChoice
from protocols import html
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput, HetsyncError
from protocols.layout import split
from protocols.measures import curve_names
from protocols.wording import nearest

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hetsync.figures.style import AxesArgument


class Run:
    """A finished run: its verdict, its curves by tick, and what it recorded of the agents.

    `hetsync.run`, `hetsync.resume` and `open_run` return one. Its arrays are read from the run's
    folder when they are first used. The curves cover every tick and every agent. States, inputs
    and fields cover the agents `recorded` at the `recorded_ticks`, which in a small run are all.

    Attributes:
        path: the run's folder.
        summary: all of summary.json, as docs/formats.md describes it.
        protocol: the protocol's name.
        verdict: "synchronized", "converging", "stalled", "diverged" or "precision_limited".
        message: a sentence on the verdict.
        findings: what else a user should know of the run, each with a `kind` and a `text`.
        ticks: the last tick.
        final_error: the error at that tick. It is rounding noise if `rounding_noise[-1]` is true.
        settled_at: the tick from which the error stays within the tolerance, or None.
        measured_rate: the factor by which the error changed in a tick towards the end, or None.
        precision: "float64", "frame", or the number of bits.
        backend: "ray" or "local".
        actors: how many blocks the agents were split into.
        messages: how many were `sent`, `lost`, `late` and `repeated`, and how many were `silent`.
        recoveries: how often the run went back to a checkpoint.
        seconds: the time taken by `setup` and by `ticking`.
        format: the version of the folder's files.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
        >>> run = hetsync.run(ring, backend="local", ticks=20)
        >>> run.verdict, run.error.shape, run.xi.shape, run.S.shape, run.u.shape
        ('synchronized', (21,), (21, 4, 1), (21, 4, 1, 1), (21, 4, 1))
    """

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
            self.settled_at: int | None = entries["settled_at"]
            self.measured_rate: float | None = entries["measured_rate"]
            self.precision: str | int = entries["precision"]
            self.backend: str = entries["backend"]
            self.actors: int = entries["actors"]
            self.messages: dict[str, int] = entries["messages"]
            self.recoveries: int = entries["recoveries"]
            self.seconds: dict[str, float] = entries["seconds"]

    def __repr__(self) -> str:
        error = display.final_error_text(self.summary)
        return f"<Run {self.summary['scenario']!r}: {self.verdict}, error {error}>"

    def __str__(self) -> str:
        return display.as_text(self.summary)

    def _repr_html_(self) -> str:
        findings = [(f"Finding ({f['kind']})", f["text"]) for f in self.findings]
        rows = [("Verdict", f"{self.verdict}. {self.message}"), *findings]
        return html.table(rows + display.rows(self.summary), f"Run {self.summary['scenario']}")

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
        """max_i ‖ξ_i − mean ξ‖₂ by tick. Crashed and Byzantine agents are left out."""
        return self._by_name["error"]

    @property
    def state_error(self) -> Floats:
        """max_i ‖ξ_i − mean ξ‖₂ by tick. Without plants it is `error`."""
        return self._by_name["error" if self._stored.plan.plants is None else "state_error"]

    @property
    def dynamics_error(self) -> Floats:
        """max_i ‖S_i − mean S‖_F by tick."""
        return self._by_name["dynamics_error"]

    @property
    def drift(self) -> Floats:
        """‖mean S − S∞‖_F by tick: how far the dynamics are from those that were expected."""
        return self._by_name["drift"]

    @property
    def floor(self) -> Floats:
        """How far rounding may have moved the error, by tick."""
        return stored.read_array(self._folder.floor)

    @property
    def rounding_noise(self) -> Mask:
        """By tick, whether `error` is rounding noise, and says nothing about the system."""
        return plotting.rounding_noise(self.error, self.floor, self.summary["hidden_from"])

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
        self._warn(self._precision_notes, PrecisionWarning, depth=4)
        return self._recording.whole("xi")

    @cached_property
    def S(self) -> Floats:
        """The dynamics S_i: recorded ticks × recorded agents × p × p."""
        return self._recording.whole("S")

    @cached_property
    def u(self) -> Floats:
        """The inputs u_i: recorded ticks × recorded agents × m.

        ξ_i(t+1) = S_i(t) ξ_i(t) + B_i u_i(t), unless a crash or a `disturb` sets the state. The
        input is zero for a crashed or sleeping agent, and NaN at the last tick, which has no step.
        `u_noise` says which are rounding noise.
        """
        return self._recording.whole("u")

    @property
    def input_floor(self) -> Floats:
        """How far rounding may have moved any input, by tick."""
        return stored.read_input_floor(self._folder, self._stored.plan, self.ticks)

    @cached_property
    def u_noise(self) -> Mask:
        """For each entry of `u`, whether it may be wrong in its first three digits."""
        return self._recording.is_input_noise(self.u)

    @cached_property
    def B(self) -> Floats:
        """The input matrices B_i that the agents ran with: recorded agents × p × m."""
        B = self.scenario.B
        if B.ndim == 3 and self.scenario.shares_B:  # The protocol may have run with their mean.
            B = self._load_setup().system.B
        return B[self.recorded] if B.ndim == 3 else np.tile(B, (len(self.recorded), 1, 1))

    @property
    def means(self) -> Floats:
        """Recorded ticks × (p + p²): the mean ξ, then the mean S row by row."""
        return stored.read_array(self._folder.means)[:, : self._stored.plan.width]

    @property
    def deviations(self) -> Floats:
        """Recorded ticks × recorded agents × (p + p²): ξ_i − mean ξ, then S_i − mean S.

        The differences were taken in the run's own precision, so they hold even where the states
        are too large for float64 to tell them apart.
        """
        rows = stored.read_deviations(self._folder, self._stored, self.ticks)
        return rows[..., : self._stored.plan.width]

    @cached_property
    def y(self) -> Floats:
        """The plants' true outputs y_i: recorded ticks × recorded agents × q."""
        self._need_plants("y")
        return self._recording.whole("y")

    @cached_property
    def x(self) -> list[Floats]:
        """The plants' true states x_i: for each recorded agent, recorded ticks × its order."""
        self._need_plants("x")
        return self._recording.by_agent("x")

    @cached_property
    def v(self) -> list[Floats]:
        """The plants' inputs v_i: for each recorded agent, recorded ticks × its inputs.

        They are as applied, after any limit: zero for a crashed or sleeping agent, and NaN at the
        last tick, which has no step.
        """
        self._need_plants("v")
        return self._recording.by_agent("v")

    def _need_plants(self, name: str) -> None:
        if self._stored.plan.plants is None:
            cure = "Its agents' states are run.xi, and their inputs run.u."
            if name in self.fields:
                cure = f'The protocol\'s field of that name is run.field("{name}").'
            raise BadInput(f"there is no run.{name}, since the scenario has no [plants]. {cure}")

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

    def to_pandas(self, table: str = "errors") -> "pd.DataFrame":
        """A table with one number in each cell.

        Args:
            table: "errors" has a row for each tick, with the columns of errors.csv. "states" has
                a row for each recorded tick and agent, with `tick`, `agent` and `label`; a column
                for each number of ξ, S, u, the deviation and the fields, such as `S_0_1`; and
                `rounding_noise`. An input that is rounding noise is NaN.

        Returns:
            The table, with a plain index.

        Example:
            >>> import hetsync
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
            >>> list(hetsync.run(ring, backend="local", ticks=20).to_pandas("states"))
            ['tick', 'agent', 'label', 'xi_0', 'S_0_0', 'u_0', 'deviation_0', 'rounding_noise']
        """
        import pandas as pd

        if table == "errors":
            return pd.DataFrame({"tick": self.tick} | self._by_name)
        if table != "states":
            raise BadInput(f'there is no table {table!r}. Choose "errors" or "states".')
        names, missing = self._quantities()
        states = self._recording.table(names)
        self._warn(missing, UserWarning)
        self._warn(self._precision_notes, PrecisionWarning)
        return states

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the run's data to one file, for MATLAB, NumPy or a spreadsheet.

        Memory stays bounded however large the run is. A file that is already there is replaced
        only once the new one is complete.

        Args:
            path: its ending sets the format. A .csv has the table `to_pandas("states")`. A .mat
                or .npz has `xi`, `S`, `u`, `B`, `deviations`, the fields, the agents' `labels`
                and the curves, as docs/results.md lists them.

        Returns:
            The path.

        Raises:
            BadInput: the ending is unknown, or the path is one of the run's own files.
            RunFailed: the file cannot be written.

        Example:
            >>> import hetsync, numpy as np
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
            >>> run = hetsync.run(ring, backend="local", ticks=20)
            >>> np.load(run.export(run.path / "data.npz"))["xi"].shape
            (21, 4, 1)
        """
        path = Path(path).expanduser()
        export.check_target(path, self._folder)
        names, missing = self._quantities()
        attributes = "labels", "recorded_ticks", "tick", "floor", "rounding_noise", "input_floor"
        small: dict[str, Any] = {name: getattr(self, name) for name in attributes} | self._by_name
        try:
            small["B"] = self.B
        except HetsyncError as error:
            missing.append(f"B is left out: {error}")
        small["agents"], small["mean_xi"] = self.recorded, split(self.means, self.scenario.p)[0]
        small["notes"], small["summary"] = missing + self._precision_notes, to_json(self.summary)
        export.write(path, self._recording, names, small)
        self._warn(missing, UserWarning)
        self._warn(self._precision_notes, PrecisionWarning)
        return path

    def plot(
        self,
        kind: str = "error",
        *,
        ax: "AxesArgument" = None,
        ticks: plotting.Span = None,
        agents: Iterable[int | str] | None = None,
        entries: Iterable[int | Sequence[int]] | None = None,
        rates: float | Iterable[float] | None = None,
        label: str | None = None,
    ) -> "Figure":
        """Draw a figure that fits a journal's column of 3.5 inches, and can be read in grey.

        Args:
            kind: "error" is max_i ‖ξ_i − mean ξ‖, and "ratio" is that over rᵗ. "states" (ξ_i),
                "deviations" (ξ_i − mean ξ), "inputs" (u_i), "dynamics" (entries of S_i) and the
                name of a field have a curve for each agent. A field that is named like a figure
                is "fields.NAME".
            ax: Matplotlib axes to draw on, or a list with one for each entry.
            ticks: (start, stop), for start <= tick < stop, where None means no limit. By default
                all ticks; on a linear scale, those in which the agents can be told apart.
            agents: positions or labels. By default up to 24, evenly spaced.
            entries: indices from 0, such as [0, 2], or [(0, 1)] for a matrix. By default up to 6:
                a vector's first, and those of a matrix in which the agents differ most.
            rates: for "ratio", one r or several. By default the rate bound, or where that does
                not apply the measured rate, and one on each side of it.
            label: for "error", a name for this run among several on the same `ax`. Only its error
                is then drawn, in a style of its own.

        Returns:
            The figure, whose `savefig` embeds TrueType fonts.

        Example:
            >>> import hetsync
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
            >>> run = hetsync.run(ring, backend="local", ticks=20)
            >>> run.plot("ratio", rates=[0.5, 0.2]).savefig(run.path / "ratio.pdf")
        """
        from hetsync.figures.agent_figures import series_figure
        from hetsync.figures.error_figures import error_figure, ratio_figure

        given = {"agents": agents, "entries": entries, "rates": rates, "label": label}
        name = plotting.quantity_of(kind, self.fields, given)
        span = plotting.span_of(ticks, self.ticks)
        if kind == "error":
            return error_figure(self._curves, span, ax, "" if label is None else str(label))
        if kind == "ratio":
            return ratio_figure(self._curves, span, ax, plotting.rates_of(rates))
        positions = None
        if agents is not None:
            positions = [self.scenario.agent_index(a) for a in plotting.listed(agents)]
        chosen = None if ticks is None else span, positions, entries
        return series_figure(plotting.series_of(self._recording, self._curves, name, *chosen), ax)

    def report(self) -> Path:
        """Write report.html, figures/ and agents.csv into the run's folder.

        Returns:
            The path of report.html, one page that works offline.

        Example:
            >>> import hetsync
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
            >>> run = hetsync.run(ring, backend="local", ticks=20)
            >>> run.report().name
            'report.html'
        """
        data = self._recording, self._curves
        network = network_history(self.summary, self._stored.plan, self.adjacency, *data)
        design = self.design.rows() if self.design else []
        write_report(self._folder, self.summary, design, *data, network)
        return self._folder.report

    def trace(
        self,
        agent: int | str,
        ticks: Sequence[int | None] = (None, None),
        *,
        protocol: protocol_code.Choice = None,
        same_protocol: bool = False,
        plant: PlantChoice = None,
    ) -> Trace:
        """Replay the run, and follow one agent for start <= tick < stop.

        Args:
            agent: its position or label.
            ticks: (start, stop), where None means no limit; or a range, or a list of ticks.
            protocol: the run's protocol, if it cannot be loaded again from its own file.
            same_protocol: vouch that the protocol computes what the run's did, though its code
                has changed. It vouches for the `Plant` class too.
            plant: the run's `Plant` class, if it cannot be loaded again from its own file.

        Returns:
            What the agent held, heard and did in each of those ticks.

        Raises:
            RunFailed: the replay's errors are not the stored ones.

        Example:
            >>> import hetsync
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
            >>> trace = hetsync.run(ring, backend="local", ticks=20).trace(0, (5, 8))
            >>> [entry["tick"] for entry in trace.ticks]
            [5, 6, 7]
        """
        if protocol is None and plant is None and (self._setup or not same_protocol):
            setup = self._load_setup()
        else:
            protocol, plant = protocol or self._chosen, plant or self._plant
            setup = self._folder.read_setup(protocol, same_protocol, plant)
        return trace_agent(self._folder, setup, agent, ticks)

    def _load_setup(self) -> Setup:
        """What a replay needs. Unless the run was made in this process, it loads the protocol."""
        if self._setup is not None:
            return self._setup
        return self._folder.read_setup(self._chosen, self._same_protocol, self._plant)

    @cached_property
    def _by_name(self) -> dict[str, Floats]:
        """The curves of errors.csv."""
        names = curve_names(self._stored.plan)
        with reading(self._folder.errors):
            table = np.loadtxt(self._folder.errors, delimiter=",", skiprows=1, ndmin=2)
            return dict(zip(names, table.reshape(self.ticks + 1, -1).T[1:], strict=True))

    @cached_property
    def _curves(self) -> Curves:
        return plotting.curves_of(self.summary, self._by_name, self.floor, self._stored.plan.S_inf)

    @cached_property
    def _stored(self) -> StoredPlan:
        return self._folder.read_plan()

    @cached_property
    def _recording(self) -> Recording:
        where = self._folder, self._stored, self.ticks
        inputs = partial(stored.read_inputs, *where, self._load_setup)
        return stored.read_recording(*where, self.scenario, self.rounding_noise, inputs)

    @cached_property
    def _precision_notes(self) -> list[str]:
        return precision_notes(self._recording, self.error, self.summary)

    def _quantities(self) -> tuple[list[str], list[str]]:
        """The names of the recorded quantities that can be had, and a note if u cannot."""
        names = list(self._recording.shapes)
        try:
            self._recording.inputs  # noqa: B018
        except HetsyncError as error:
            if kept(self._stored.plan, [self._folder.u.name]):
                raise
            return [name for name in names if name != "u"], [f"u is left out: {error}"]
        return names, []

    @staticmethod
    def _warn(notes: Iterable[str], category: type[Warning], depth: int = 3) -> None:
        for note in notes:
            warnings.warn(note, category, stacklevel=depth)


def open_run(
    path: str | os.PathLike[str],
    *,
    protocol: protocol_code.Choice = None,
    same_protocol: bool = False,
    plant: PlantChoice = None,
) -> Run:
    """Open the folder of a finished run, of this release or an earlier one. No code in it is run.

    Args:
        path: the run's folder.
        protocol: the run's protocol, if it cannot be loaded again from its own file. Only a replay
            needs it: for a trace, or for the inputs of an old folder that does not store them.
        same_protocol: vouch that the protocol computes what the run's did, though its code has
            changed. It vouches for the `Plant` class too.
        plant: the run's `Plant` class, if a replay cannot load it again from its own file.

    Returns:
        The run.

    Raises:
        BadInput: the folder holds no run, or an unfinished one.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
        >>> first = hetsync.run(ring, backend="local", ticks=20)
        >>> hetsync.open_run(first.path).verdict
        'synchronized'
    """
    folder = RunFolder(Path(path))
    folder.read_manifest()
    if not folder.summary.exists():
        raise BadInput(f"{folder.path} holds an unfinished run. Finish it with `hetsync resume`.")
    return Run(folder, None, protocol, same_protocol, plant)
