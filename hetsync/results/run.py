"""A finished run: its numbers and arrays, and the tables, figures and traces made of them."""

import os
import warnings
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from coordinator.design import Design, split_modes
from hetsync.planning.setup import Setup
from hetsync.results import display, export, plotting
from hetsync.results.precision_notes import notes_on_outputs, notes_on_states, precision_notes
from hetsync.results.recorded import PrecisionWarning, Recording, read_array
from hetsync.results.replay import trace_agent
from hetsync.results.reporting import write_report
from hetsync.results.trace import Trace
from hetsync.scenario import Scenario
from hetsync.store.files import reading, to_json
from hetsync.store.run_folder import RunFolder
from hetsync.usercode import protocol_code
from hetsync.usercode.plant_code import PlantChoice
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput
from protocols.layout import split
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

    With plants, `error` is of their outputs, and `y`, `x` and `v` have what they did. What a run
    lacks, such as `y` without plants or `xi` without an [agents] table, raises `BadInput`.

    Attributes:
        path: the run's folder.
        summary: all of summary.json, as docs/formats.md describes it.
        protocol: the protocol's name.
        verdict: "synchronized", "converging", "stalled", "diverged" or "precision_limited".
        message: a sentence on the verdict.
        findings: what else a user should know of the run, each with a `kind` and a `text`.
        ticks: the last tick.
        final_error: the error at that tick. It is rounding noise if `rounding_noise[-1]` is true.
        rms_error: the root mean square of the error over the later half of the ticks. None if the
            run stopped early, if it may be rounding noise, or if the folder does not store it.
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
        self._recording = Recording(folder, setup, protocol, same_protocol, plant)
        entries = self._recording.summary
        self.path: Path = folder.path
        self.summary: dict[str, Any] = entries
        with reading(folder.summary):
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

    def __repr__(self) -> str:
        error = display.final_error_text(self.summary)
        return f"<Run {self.summary['scenario']!r}: {self.verdict}, error {error}>"

    def __str__(self) -> str:
        return display.as_text(self._recording)

    def _repr_html_(self) -> str:
        return display.as_html(self._recording)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was run."""
        return self._recording.scenario

    @cached_property
    def design(self) -> Design | None:
        """The design; None if the protocol needs none."""
        return self._recording.design

    @cached_property
    def adjacency(self) -> csr_array:
        """The graph as weighted. Row i lists whom agent i hears."""
        return self._recording.adjacency

    @property
    def tick(self) -> Ints:
        """0 to `ticks`: the index of `error`, `dynamics_error`, `drift` and `floor`."""
        return np.arange(self.ticks + 1)

    @property
    def error(self) -> Floats:
        """max_i ‖ξ_i − mean ξ‖₂ by tick. Crashed and Byzantine agents are left out.

        With plants, y_i − offset_i takes the place of ξ_i; or it is what `Plant.error` gave.
        """
        return self._recording.curves["error"]

    @property
    def state_error(self) -> Floats:
        """max_i ‖ξ_i − mean ξ‖₂ by tick. Without plants it is `error`."""
        return self._of_agents("state_error").state_error.values

    @property
    def state_floor(self) -> Floats:
        """How far rounding may have moved `state_error`, by tick."""
        return self._of_agents("state_floor").state_error.floor

    @property
    def state_rounding_noise(self) -> Mask:
        """By tick, whether `state_error` is rounding noise."""
        return self._of_agents("state_rounding_noise").state_error.is_noise.copy()

    @property
    def dynamics_error(self) -> Floats:
        """max_i ‖S_i − mean S‖_F by tick."""
        return self._of_agents("dynamics_error").curves["dynamics_error"]

    @property
    def drift(self) -> Floats:
        """‖mean S − S∞‖_F by tick: how far the dynamics are from those that were expected."""
        return self._of_agents("drift").curves["drift"]

    @property
    def floor(self) -> Floats:
        """How far rounding may have moved the error, by tick."""
        return read_array(self._recording.folder.floor)

    @property
    def rounding_noise(self) -> Mask:
        """By tick, whether `error` is rounding noise, and says nothing about the system."""
        return self._recording.error.is_noise.copy()

    @property
    def recorded(self) -> Ints:
        """The positions of the agents whose states were kept. `run.record` chooses them."""
        return self._recording.agents

    @property
    def labels(self) -> list[str]:
        """The labels of the `recorded` agents."""
        return list(self._recording.labels)

    @property
    def recorded_ticks(self) -> Ints:
        """The ticks at which states were kept. `run.record_every` chooses them."""
        return self._recording.ticks.copy()

    @cached_property
    def xi(self) -> Floats:
        """The states ξ_i: recorded ticks × recorded agents × p.

        They are float64, whatever the run's precision. Where that cannot show the differences
        between the agents, there is a warning, and `deviations` has them.
        """
        recording = self._of_agents("xi")
        _warn(notes_on_states(recording), PrecisionWarning, depth=4)
        return recording.whole("xi")

    @cached_property
    def S(self) -> Floats:
        """The dynamics S_i: recorded ticks × recorded agents × p × p."""
        return self._of_agents("S").whole("S")

    @cached_property
    def u(self) -> Floats:
        """The inputs u_i: recorded ticks × recorded agents × m.

        ξ_i(t+1) = S_i(t) ξ_i(t) + B_i u_i(t), unless a crash or a `disturb` sets the state. The
        input is zero for a crashed or sleeping agent, and NaN at the last tick, which has no step.
        `u_noise` says which are rounding noise.
        """
        return self._of_agents("u").whole("u")

    @property
    def input_floor(self) -> Floats:
        """How far rounding may have moved any input, by tick."""
        return self._of_agents("input_floor").input_floors["u"].copy()

    @cached_property
    def u_noise(self) -> Mask:
        """For each entry of `u`, whether it may be wrong in its first three digits."""
        return self._recording.is_input_noise("u", self.u)

    @cached_property
    def B(self) -> Floats:
        """The input matrices B_i that the agents ran with: recorded agents × p × m."""
        return self._of_agents("B").input_matrices

    @property
    def means(self) -> Floats:
        """Recorded ticks × (p + p²): the mean ξ, then the mean S row by row."""
        recording = self._of_agents("means")
        return read_array(recording.folder.means)[:, : recording.plan.width]

    @property
    def deviations(self) -> Floats:
        """Recorded ticks × recorded agents × (p + p²): ξ_i − mean ξ, then S_i − mean S.

        The differences were taken in the run's own precision, so they hold even where the states
        are too large for float64 to tell them apart.
        """
        recording = self._of_agents("deviations")
        rows = recording.read_by_agent(recording.folder.deviations, recording.plan.measured.width)
        return rows[..., : recording.plan.width]

    @cached_property
    def y(self) -> Floats:
        """The plants' true outputs y_i: recorded ticks × recorded agents × q.

        They are float64. Where that cannot show the differences between them, there is a warning,
        and `output_deviations` has them.
        """
        recording = self._of_plants("y")
        _warn(notes_on_outputs(recording), PrecisionWarning, depth=4)
        return recording.whole("y")

    @cached_property
    def x(self) -> list[Floats]:
        """The plants' true states x_i: for each recorded agent, recorded ticks × its order."""
        return self._by_plant("x", self._of_plants("x").whole("x"))

    @cached_property
    def v(self) -> list[Floats]:
        """The plants' inputs v_i: for each recorded agent, recorded ticks × its inputs.

        They are as applied, after any limit: zero for a crashed or sleeping agent, and NaN at the
        last tick, which has no step. `v_noise` says which are rounding noise.
        """
        return self._by_plant("v", self._of_plants("v").whole("v"))

    @property
    def v_floor(self) -> Floats:
        """How far rounding may have moved any plant's input, by tick."""
        return self._of_plants("v_floor").input_floors["v"].copy()

    @cached_property
    def v_noise(self) -> list[Mask]:
        """For each entry of `v`, whether it may be wrong in its first three digits."""
        recording = self._of_plants("v_noise")
        return self._by_plant("v", recording.is_input_noise("v", recording.whole("v")))

    @cached_property
    def output_deviations(self) -> Floats:
        """y_i − offset_i, less the mean of that: recorded ticks × recorded agents × q.

        Like `deviations`, they hold even where float64 cannot tell the outputs apart.
        """
        return self._of_plants("output_deviations").whole("output_deviations")

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the protocol's fields."""
        return tuple(name for name, _ in self._recording.plan.fields)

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
                `rounding_noise`. Plants add y, x, v and the output's deviation, with NaN for the
                entries that a plant lacks. An input that is rounding noise is NaN.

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
            return pd.DataFrame({"tick": self.tick} | self._recording.curves)
        if table != "states":
            raise BadInput(f'there is no table {table!r}. Choose "errors" or "states".')
        names, missing = export.quantities(self._recording)
        states = export.table(self._recording, names)
        _warn(missing, UserWarning)
        _warn(precision_notes(self._recording), PrecisionWarning)
        return states

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the run's data to one file, for MATLAB, NumPy or a spreadsheet.

        Memory stays bounded however large the run is. A file that is already there is replaced
        only once the new one is complete.

        Args:
            path: its ending sets the format. A .csv has the table `to_pandas("states")`. A .mat
                or .npz has `xi`, `S`, `u`, `B`, `deviations`, the fields, the agents' `labels`
                and the curves, and with plants `y`, `x` and `v`, as docs/results.md lists them.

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
        path, recording = Path(path).expanduser(), self._recording
        export.check_target(path, recording.folder)
        names, missing = export.quantities(recording)
        small, not_had = export.small_variables(recording)
        missing += not_had
        imprecise = precision_notes(recording)
        small |= {"notes": missing + imprecise, "summary": to_json(self.summary)}
        export.write(path, recording, names, small)
        _warn(missing, UserWarning)
        _warn(imprecise, PrecisionWarning)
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
                is "fields.NAME". With plants, "error" is of the outputs and "inputs" are the v_i;
                and there are also "outputs" (y_i), "output_deviations", "plant_states" (x_i) and
                "agent_inputs" (u_i). A live run has "links", in two panels: loss and lateness by
                link, and missed deadlines by agent.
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
        from hetsync.figures.link_figure import link_figure

        recording = self._recording
        name = plotting.quantity_of(recording, kind)
        plotting.check_arguments(
            kind, name, agents=agents, entries=entries, rates=rates, label=label, ticks=ticks
        )
        if name == "links":
            return link_figure(self.summary["live"], ax)
        span = plotting.span_of(ticks, self.ticks)
        if name == "error":
            text = "" if label is None else str(label)
            return error_figure(plotting.curves_of(recording), span, ax, text)
        if name == "ratio":
            return ratio_figure(plotting.curves_of(recording), span, ax, plotting.rates_of(rates))
        chosen_span = None if ticks is None else span
        return series_figure(plotting.series_of(recording, name, chosen_span, agents, entries), ax)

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
        return write_report(self._recording)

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
        setup = self._recording.load_setup(protocol, same_protocol, plant)
        return trace_agent(self._recording.folder, setup, agent, ticks)

    def _of_agents(self, wanted: str) -> Recording:
        """The recording, if it has the agents that the attribute `wanted` needs."""
        if not self._recording.has_agents:
            raise BadInput(
                f"there is no run.{wanted}, since the scenario has no [agents]. Its plants' "
                "states are run.x, their outputs run.y, and their inputs run.v."
            )
        return self._recording

    def _of_plants(self, wanted: str) -> Recording:
        """The recording, if it has the plants that the attribute `wanted` needs."""
        if not self._recording.has_plants:
            cure = "Its agents' states are run.xi, and their inputs run.u."
            if wanted in self.fields:
                cure = f'The protocol\'s field of that name is run.field("{wanted}").'
            raise BadInput(f"there is no run.{wanted}, since the scenario has no [plants]. {cure}")
        return self._recording

    def _by_plant(self, name: str, padded: NDArray[Any]) -> list[NDArray[Any]]:
        """An array in the shape of all x or v, as recorded ticks × entries for each plant."""
        return [padded[:, k, :length] for k, length in enumerate(self._recording.lengths(name))]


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
