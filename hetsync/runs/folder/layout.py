"""Where each file of a run lies, and the inputs that make the run repeatable.

run.json is written once the scenario and the design are safe, and summary.json once the results
are. So a folder with the first can be resumed, and a folder with the second is finished.
"""

import hashlib
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from scipy import sparse

from coordinator.design import Design
from coordinator.runtime.job import Job
from hetsync.runs import protocol_code
from hetsync.runs.folder.checkpoints import Checkpoints
from hetsync.runs.folder.files import read_json, reading, replace_file, write_json, writing
from hetsync.scenario import Scenario, load
from protocols import wire
from protocols.arrays import Ints
from protocols.errors import BadInput
from protocols.interface import Protocol
from protocols.plan import Plan


@dataclass(frozen=True)
class Layout:
    """The plan that was broadcast, the block of each agent, and the agents that are recorded."""

    plan: Plan
    owner: Ints
    recorded: Ints

    def job(self, scenario: Scenario, design: Design, protocol: type[Protocol]) -> Job:
        network = design.adjacency, scenario.xi, scenario.S
        return Job(self.plan, *network, self.owner, self.recorded, protocol)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "run.json"
        self.scenario = path / "scenario.toml"
        self.inputs = path / "inputs.npz"
        self.protocol = path / "protocol.py"
        self.design = path / "design.json"
        self.weights = path / "weights.npz"
        self.layout = path / "plan.msgpack"
        self.checkpoint_folder = path / "checkpoints"
        self.errors = path / "errors.csv"
        self.messages = path / "messages.csv"
        self.floor = path / "floor.npy"
        self.means = path / "means.npy"
        self.deviations = path / "deviations.npy"
        self.agents = path / "agents.csv"
        self.figures = path / "figures"
        self.report = path / "report.html"
        self.summary = path / "summary.json"

    def claim(self, overwrite: bool) -> None:
        """Make sure that a new run here destroys nothing unasked."""
        if not any(self.path.iterdir()):
            return
        if not self.manifest.exists():
            raise BadInput(f"{self.path} is not empty, and is not a run. Give another --out.")
        if not overwrite:
            finish = "" if self.summary.exists() else ", or finish it with `hetsync resume`"
            raise BadInput(
                f"{self.path} already holds a run.\n"
                f"  Give another --out, or replace it with --overwrite{finish}."
            )

    def _clear(self) -> None:
        """Remove a run's own files, the summary first, and no others."""
        for path in reversed([path for path in vars(self).values() if path != self.path]):
            with writing(path):
                if path.is_dir():
                    shutil.rmtree(path)
                path.unlink(missing_ok=True)
                path.with_name(path.name + ".part").unlink(missing_ok=True)

    def begin(
        self,
        scenario: Scenario,
        design: Design,
        layout: Layout,
        manifest: dict[str, Any],
        protocol: type[Protocol],
    ) -> None:
        """Replace what is here by the inputs of a new run."""
        self._clear()
        try:
            with writing(self.inputs):
                scenario.save(self.path)
                self.checkpoint_folder.mkdir()
            if scenario.design.weights != "given":
                with writing(self.weights):
                    sparse.save_npz(self.weights, design.adjacency, compressed=False)
            write_json(self.design, design.to_dict())
            self.save_layout(layout)
            entry = protocol_code.keep(protocol, self.protocol)
            write_json(self.manifest, manifest | {"protocol": entry})
        except BaseException:
            self._clear()
            raise

    def read_manifest(self) -> dict[str, Any]:
        if not self.manifest.is_file():
            raise BadInput(f"{self.path} is not a run folder: it has no {self.manifest.name}.")
        return read_json(self.manifest)

    def read_scenario(self) -> Scenario:
        return load(self.scenario)

    def read_design(self, scenario: Scenario) -> Design:
        adjacency = scenario.adjacency
        if scenario.design.weights != "given":
            with reading(self.weights):
                adjacency = sparse.csr_array(sparse.load_npz(self.weights))
        return Design.from_dict(read_json(self.design), adjacency)

    def save_layout(self, layout: Layout) -> None:
        replace_file(self.layout, wire.encode((layout.plan, layout.owner, layout.recorded)))
        for stale in self.checkpoint_folder.glob("*.ckpt"):
            stale.unlink()

    def read_layout(self) -> Layout:
        with reading(self.layout):
            return Layout(*wire.decode(self.layout.read_bytes(), tuple))

    def checkpoints(self) -> Checkpoints:
        with reading(self.layout):
            identity = hashlib.sha256(self.layout.read_bytes()).digest()
        return Checkpoints(self.checkpoint_folder, identity)
