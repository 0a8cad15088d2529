"""Where each file of a run lies, and the inputs that make the run repeatable.

run.json is written once the scenario and the design are safe, and summary.json once the results
are. So a folder with the first can be resumed, and a folder with the second is finished.
"""

import hashlib
import shutil
from pathlib import Path
from typing import Any, NamedTuple

from scipy import sparse

from coordinator.design import Design
from coordinator.runtime.job import Job
from hetsync.runs import protocol_code
from hetsync.runs.folder.checkpoints import Checkpoints
from hetsync.runs.folder.files import read_json, reading, replace_file, write_json, writing
from hetsync.runs.setup import Setup, prepare
from hetsync.scenario import Scenario, load
from protocols import wire
from protocols.arrays import Ints
from protocols.errors import BadInput
from protocols.plan import Plan


class StoredPlan(NamedTuple):
    """The plan that was broadcast, the block of each agent, and the agents that are recorded."""

    plan: Plan
    owner: Ints
    recorded: Ints


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest = path / "run.json"
        self.scenario = path / "scenario.toml"
        self.inputs = path / "inputs.npz"
        self.protocol = path / "protocol.py"
        self.design = path / "design.json"
        self.weights = path / "weights.npz"
        self.plan = path / "plan.msgpack"
        self.checkpoint_folder = path / "checkpoints"
        self.errors = path / "errors.csv"
        self.messages = path / "messages.csv"
        self.floor = path / "floor.npy"
        self.means = path / "means.npy"
        self.deviations = path / "deviations.npy"
        self.fields = path / "fields.npy"
        self.u = path / "u.npy"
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

    def begin(self, setup: Setup, job: Job, manifest: dict[str, Any]) -> None:
        """Replace what is here by the inputs of a new run."""
        self._clear()
        try:
            with writing(self.inputs):
                setup.scenario.save(self.path)
                self.checkpoint_folder.mkdir()
            if setup.scenario.design.weights != "given":
                with writing(self.weights):
                    sparse.save_npz(self.weights, setup.system.adjacency, compressed=False)
            if setup.design is not None:
                write_json(self.design, setup.design.to_dict())
            self.save_plan(job)
            entry = protocol_code.keep(setup.protocol, self.protocol)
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

    def read_adjacency(self, scenario: Scenario) -> sparse.csr_array:
        """The graph as weighted."""
        if scenario.design.weights == "given":
            return scenario.adjacency
        with reading(self.weights):
            return sparse.csr_array(sparse.load_npz(self.weights))

    def read_design(self, scenario: Scenario) -> Design:
        return Design.from_dict(read_json(self.design), self.read_adjacency(scenario))

    def read_setup(self, choice: protocol_code.Choice) -> Setup:
        """The stored scenario and design, with the run's protocol or else the one chosen."""
        manifest, scenario = self.read_manifest(), self.read_scenario()
        with reading(self.manifest):
            protocol = protocol_code.recall(manifest["protocol"], self.path, choice, scenario)
        design = self.read_design(scenario) if protocol.needs_design else None
        return prepare(scenario, protocol, design, self.read_adjacency(scenario))

    def save_plan(self, job: Job) -> None:
        replace_file(self.plan, wire.encode((job.plan, job.owner, job.recorded)))
        for stale in self.checkpoint_folder.glob("*.ckpt"):
            stale.unlink()

    def read_plan(self) -> StoredPlan:
        with reading(self.plan):
            return StoredPlan(*wire.decode(self.plan.read_bytes(), tuple))

    def checkpoints(self) -> Checkpoints:
        with reading(self.plan):
            identity = hashlib.sha256(self.plan.read_bytes()).digest()
        return Checkpoints(self.checkpoint_folder, identity)
