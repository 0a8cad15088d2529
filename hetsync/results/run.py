"""A finished run, and what can be made of it: tables, exports, figures, a report and traces."""

import os
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hetsync.figures.data import Curves
from hetsync.results import display, export, plotting
from hetsync.results.network_history import network_history
from hetsync.results.recorded import PrecisionWarning
from hetsync.results.replay import trace_agent
from hetsync.results.reporting import write_report
from hetsync.results.run_data import RunData
from hetsync.results.trace import Trace
from hetsync.store.files import to_json
from hetsync.store.migration.runs import kept
from hetsync.store.run_folder import RunFolder
from hetsync.usercode import protocol_code
from hetsync.usercode.plant_code import PlantChoice
from protocols import html
from protocols.errors import BadInput, HetsyncError
from protocols.layout import split

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from hetsync.figures.style import AxesArgument


class Run(RunData):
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

    def __repr__(self) -> str:
        error = display.final_error_text(self.summary)
        return f"<Run {self.summary['scenario']!r}: {self.verdict}, error {error}>"

    def __str__(self) -> str:
        return display.as_text(self.summary, self._summary_rows)

    def _repr_html_(self) -> str:
        findings = [(f"Finding ({f['kind']})", f["text"]) for f in self.findings]
        rows = [("Verdict", f"{self.verdict}. {self.message}"), *findings]
        return html.table(rows + self._summary_rows, f"Run {self.summary['scenario']}")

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
        path = Path(path).expanduser()
        export.check_target(path, self._folder)
        names, missing = self._quantities()
        small, not_had = self._small_variables()
        missing += not_had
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

        given: dict[str, Any] = {
            "agents": agents,
            "entries": entries,
            "rates": rates,
            "label": label,
        }
        given["ticks"] = ticks
        name = plotting.quantity_of(kind, self._recording, given, "live" in self.summary)
        if name == "links":
            return link_figure(self.summary["live"], ax)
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
        write_report(self._folder, self.summary, self._summary_rows, design, *data, network)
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
            if self._setup is not None:  # The class that is not given is still in memory.
                protocol, plant = protocol or self._setup.protocol, plant or self._setup.plant
            setup = self._folder.read_setup(protocol, same_protocol, plant)
        return trace_agent(self._folder, setup, agent, ticks)

    @property
    def _summary_rows(self) -> list[tuple[str, str]]:
        if "state_error" not in self.summary:  # There are no plants, and the summary says it all.
            return display.rows(self.summary)
        state_floor = float(self._state_error.floor[-1])
        return display.rows(self.summary, self._stored.plan.plants, state_floor)

    @cached_property
    def _curves(self) -> Curves:
        S_inf = self._stored.plan.S_inf
        return plotting.curves_of(self.summary, self._by_name, self._recording, S_inf)

    @property
    def _precision_notes(self) -> list[str]:
        return self._notes_on_outputs + self._notes_on_states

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

    def _small_variables(self) -> tuple[dict[str, Any], list[str]]:
        """What an export has besides the recorded quantities, and a note if B cannot be had."""
        attributes = "labels", "recorded_ticks", "tick", "floor"
        small: dict[str, Any] = {name: getattr(self, name) for name in attributes}
        small |= {"agents": self.recorded} | self._by_name | self._recording.noise_marks
        missing, plants = [], self._recording.plants
        if self._has_agents:
            small["input_floor"] = self.input_floor
            small["mean_xi"] = split(self.means, self.scenario.p)[0]
            try:
                small["B"] = self.B
            except HetsyncError as error:
                missing.append(f"B is left out: {error}")
        if plants is not None:
            small |= {"orders": plants.orders, "input_counts": plants.input_counts}
            small |= {"offset": plants.offset, "v_floor": self.v_floor}
            if self._has_agents:
                small["state_floor"] = self.state_floor
        return small, missing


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
