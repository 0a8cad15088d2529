"""A finished run, read from its folder."""

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csr_array

from coordinator.design import Design, split_modes
from hetsync.runs import display, protocol_code
from hetsync.runs.folder.files import read_json, reading
from hetsync.runs.folder.run_folder import RunFolder, StoredPlan
from hetsync.runs.replay import trace_agent
from hetsync.runs.setup import Setup
from hetsync.runs.summary import upgraded
from hetsync.runs.trace import Trace
from hetsync.scenario import Scenario
from protocols.arrays import Floats, Ints
from protocols.declarations import FieldLayout, nearest
from protocols.errors import BadInput

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Run:
    """The entries of summary.json, the curves of errors.csv, and the recorded states."""

    def __init__(self, folder: RunFolder, setup: Setup | None = None) -> None:
        self._folder, self._setup = folder, setup
        self.path: Path = folder.path
        self.summary: dict[str, Any] = read_json(folder.summary)
        with reading(folder.summary):
            self.ticks: int = self.summary["ticks"]
            if self.summary["format"] == 1:
                seen = self.error[: self.summary["hidden_from"] or None]
                self.summary = upgraded(self.summary, float(self.floor[-1]), float(seen.max()))
            stored = self.summary
            self.protocol: str = stored["protocol"]
            self.findings: list[dict[str, str]] = stored["findings"]
            self.format: int = stored["format"]
            self.verdict: str = stored["verdict"]
            self.message: str = stored["message"]
            self.final_error: float = stored["final_error"]
            self.settled_at: int | None = stored["settled_at"]
            self.measured_rate: float | None = stored["measured_rate"]
            self.precision: str | int = stored["precision"]
            self.backend: str = stored["backend"]
            self.actors: int = stored["actors"]
            self.messages: dict[str, int] = stored["messages"]
            self.recoveries: int = stored["recoveries"]
            self.seconds: dict[str, float] = stored["seconds"]

    def __repr__(self) -> str:
        error = display.final_error_text(self.summary)
        return f"<Run {self.summary['scenario']!r}: {self.verdict}, error {error}>"

    def __str__(self) -> str:
        return display.as_text(self.summary)

    @cached_property
    def scenario(self) -> Scenario:
        """The scenario that was run."""
        return self._setup.scenario if self._setup else self._folder.read_scenario()

    @cached_property
    def design(self) -> Design | None:
        """The design; None if the protocol needs none."""
        if self._setup or self.summary["design"] is None:
            return self._setup.design if self._setup else None
        return self._folder.read_design(self.scenario)

    @cached_property
    def adjacency(self) -> csr_array:
        """The graph as weighted. Row i lists whom agent i hears."""
        setup = self._setup
        return setup.system.adjacency if setup else self._folder.read_adjacency(self.scenario)

    @property
    def tick(self) -> Ints:
        """0 to `ticks`: the index of the four curves below."""
        return np.arange(self.ticks + 1)

    @property
    def error(self) -> Floats:
        """max_i ‖ξ_i − mean ξ‖₂."""
        return self._curves[:, 1]

    @property
    def dynamics_error(self) -> Floats:
        """max_i ‖S_i − mean S‖_F."""
        return self._curves[:, 2]

    @property
    def drift(self) -> Floats:
        """‖mean S − S∞‖_F."""
        return self._curves[:, 3]

    @property
    def floor(self) -> Floats:
        """The error below which rounding may hide the truth."""
        return self._array(self._folder.floor)

    @property
    def recorded(self) -> Ints:
        """The agents whose states were kept."""
        return self._stored.recorded

    @property
    def recorded_ticks(self) -> Ints:
        """The ticks at which they were kept."""
        plan = self._stored.plan
        ticks = np.append(np.arange(0, plan.ticks, plan.record_every), plan.ticks)
        return ticks[ticks <= self.ticks]

    @property
    def means(self) -> Floats:
        """Recorded ticks × (p + p²): the mean ξ, then the mean S row by row."""
        return self._array(self._folder.means)

    @property
    def deviations(self) -> Floats:
        """Recorded ticks × recorded agents × (p + p²): each state less the mean."""
        stored = self._array(self._folder.deviations)
        return stored if len(self.recorded) else np.empty((len(self.means), *stored.shape[1:]))

    @property
    def fields(self) -> tuple[str, ...]:
        """The names of the protocol's fields."""
        return tuple(name for name, _ in self._stored.plan.fields)

    def field(self, name: str) -> Floats:
        """A field of the protocol as each tick began: recorded ticks × recorded agents × shape."""
        layout = FieldLayout(self._stored.plan.fields)
        if name not in layout.shapes:
            raise BadInput(f"{self.protocol} has no field {name!r}. {nearest(name, layout.shapes)}")
        shape = len(self.recorded_ticks), len(self.recorded), *layout.shapes[name]
        return self._array(self._folder.fields)[..., layout.columns[name]].reshape(shape)

    def split(self) -> tuple[Floats, Floats]:
        """Theorem 1's σ, the common motion, and ζ, the disagreement, at the recorded ticks."""
        if len(self.recorded) < self.scenario.agents:
            raise BadInput('σ and ζ need every agent\'s state. Run with run.record = "all".')
        p = self.scenario.p
        return split_modes(self.adjacency, self.deviations[..., :p], self.means[:, :p])

    def to_pandas(self) -> "pd.DataFrame":
        """The columns of errors.csv."""
        import pandas as pd

        names = ("tick", "error", "dynamics_error", "drift")
        return pd.DataFrame({name: getattr(self, name) for name in names})

    def plot(self, kind: str = "error") -> "Figure":
        """A Matplotlib figure: "error", "deviations" or "ratio"."""
        from hetsync.figures.run_figures import FIGURES

        if kind not in FIGURES:
            raise BadInput(f"there is no figure {kind!r}. Choose from {', '.join(FIGURES)}.")
        return FIGURES[kind](self)

    def report(self) -> Path:
        """Draw the figures and report.html into the run's folder, and return the page's path."""
        from hetsync.figures.page import write_report

        write_report(self, self._folder)
        return self._folder.report

    def trace(
        self,
        agent: int | str,
        ticks: Sequence[int | None] = (None, None),
        *,
        protocol: protocol_code.Choice = None,
    ) -> Trace:
        """Replay the run, and follow one agent for start <= tick < stop.

        Args:
            agent: its position or label.
            ticks: (start, stop), where None means no limit; or a range, or a list of ticks.
            protocol: the run's protocol, if it cannot be loaded again from its own file.
        """
        setup = self._setup if protocol is None else None
        return trace_agent(self._folder, setup or self._folder.read_setup(protocol), agent, ticks)

    @cached_property
    def _curves(self) -> Floats:
        with reading(self._folder.errors):
            curves = np.loadtxt(self._folder.errors, delimiter=",", skiprows=1, ndmin=2)
            return curves.reshape(self.ticks + 1, 4)

    @cached_property
    def _stored(self) -> StoredPlan:
        return self._folder.read_plan()

    def _array(self, path: Path) -> Floats:
        with reading(path):
            array: Floats = np.load(path, mmap_mode="r")
        return array


def open_run(path: str | os.PathLike[str]) -> Run:
    """Open the folder of a finished run. No code in it is run."""
    folder = RunFolder(Path(path))
    folder.read_manifest()
    if not folder.summary.exists():
        raise BadInput(f"{folder.path} holds an unfinished run. Finish it with `hetsync resume`.")
    return Run(folder)
