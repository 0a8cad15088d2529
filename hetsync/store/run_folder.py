"""Where each file of a run lies, and the inputs that make the run repeatable.

run.json is written once the scenario and the design are safe, and summary.json once the results
are. So a folder with the first can be resumed, and a folder with the second is finished.
"""

import filecmp
import hashlib
import shutil
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from scipy import sparse

from coordinator.design import Design
from coordinator.runtime.job import Job
from hetsync.planning.setup import Setup, prepare
from hetsync.scenario import Scenario, load
from hetsync.scenario.origins import files_read
from hetsync.store import stored_code
from hetsync.store.checkpoints import Checkpoints
from hetsync.store.files import read_json, reading, replace_file, write_json, writing
from hetsync.store.migration.code_records import current_record
from hetsync.store.migration.runs import upgraded_plan
from hetsync.usercode.classes import Code
from hetsync.usercode.plant_code import PLANT, PlantChoice
from hetsync.usercode.protocol_code import ROLE, Choice, choose
from protocols import wire
from protocols.arrays import Ints
from protocols.errors import BadInput
from protocols.interface import Protocol
from protocols.plan import Plan
from protocols.plant import Plant
from protocols.registry import name_of

_DRAFT = ".new"
"""The folder in which a run's inputs are put together."""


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
        self.protocol = path / f"{ROLE}.py"
        self.protocol_modules = path / f"{ROLE}_modules"
        self.plant = path / f"{PLANT}.py"
        self.plant_modules = path / f"{PLANT}_modules"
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
        self.input_floor = path / "input_floor.npy"
        self.plants = path / "plants.npy"
        self.v = path / "v.npy"
        self.v_floor = path / "v_floor.npy"
        self.state_floor = path / "state_floor.npy"
        self.arrivals = path / "arrivals.csv"
        self.live_errors = path / "live_errors.npy"
        self.agents = path / "agents.csv"
        self.figures = path / "figures"
        self.report = path / "report.html"
        self.summary = path / "summary.json"

    def claim(self, overwrite: bool) -> None:
        """Make sure that a new run here destroys nothing unasked."""
        if not any(path.name != _DRAFT for path in self.path.iterdir()):
            return
        if not (self.manifest.exists() or (self.path / _DRAFT / self.manifest.name).exists()):
            raise BadInput(f"{self.path} is not empty, and is not a run. Give another --out.")
        if not overwrite:
            finish = "" if self.summary.exists() else ", or finish it with `hetsync resume`"
            raise BadInput(
                f"{self.path} already holds a run.\n"
                f"  Give another --out, or replace it with --overwrite{finish}."
            )

    def begin(
        self,
        setup: Setup,
        codes: Sequence[Code[Any]],
        job: Job,
        manifest: dict[str, Any],
        measured: Sequence[Path] = (),
    ) -> Path | None:
        """Replace what is here by the inputs of a new run, but lose no file that it reads.

        The inputs are written in full to a draft before anything is removed. `measured` has the
        files of a live run, which are inputs of its replay.

        Returns:
            Where the earlier scenario is kept, if the new run reads it and stores another.
        """
        read = [
            *files_read(setup.scenario),
            *(file for code in codes for file, _ in code.sources.values()),
        ]
        spared = {file.resolve() for file in read}
        draft = RunFolder(self.path / _DRAFT)
        shutil.rmtree(draft.path, ignore_errors=True)
        try:
            draft._write_inputs(setup, codes, job, manifest)
            with writing(draft.path):
                for file in measured:
                    shutil.copy(file, draft.path)
            kept = self._keep_what_is_read(draft, spared)
        except BaseException:
            shutil.rmtree(draft.path, ignore_errors=True)
            raise
        with writing(self.path):
            self._clear(spared)
            # The manifest comes last, since it says that the rest is there.
            for file in sorted(_files_in(draft.path), key=lambda file: file == draft.manifest):
                target = self.path / file.relative_to(draft.path)
                if target.resolve() not in spared or target in (self.scenario, self.inputs):
                    target.parent.mkdir(parents=True, exist_ok=True)
                    file.replace(target)
            self.checkpoint_folder.mkdir(exist_ok=True)
            shutil.rmtree(draft.path)
        return kept

    def _write_inputs(
        self, setup: Setup, codes: Sequence[Code[Any]], job: Job, manifest: dict[str, Any]
    ) -> None:
        with writing(self.inputs):
            setup.scenario.save(self.path)
        if setup.scenario.design.weights != "given":
            with writing(self.weights):
                sparse.save_npz(self.weights, setup.system.adjacency, compressed=False)
        if setup.design is not None:
            write_json(self.design, setup.design.to_dict())
        self.save_plan(job)
        records = {code.role: stored_code.keep(code, self.path) for code in codes}
        write_json(self.manifest, manifest | records)

    def own_paths(self) -> list[Path]:
        """Every file and folder that a run may have here."""
        return [path for path in vars(self).values() if path != self.path]

    def _keep_what_is_read(self, draft: "RunFolder", read: set[Path]) -> Path | None:
        """Refuse to write over a file in `read`. The scenario must change, so it is copied."""
        inputs = [path for path in (self.scenario, self.inputs) if path.is_file()]
        replaced = [
            path
            for path in self.own_paths()
            if path.is_file()
            and path.resolve() in read
            and not _is_same(path, draft.path / path.name)
        ]
        if lost := [path for path in replaced if path not in inputs]:
            raise BadInput(
                f"{lost[0]} is read by this run, which would also replace it.\n"
                "  Copy it out of the folder first, or give another --out."
            )
        if not replaced:
            return None
        places = (self.path / f"replaced-{n}" for n in count(1))
        kept = next(place for place in places if not place.exists())
        with writing(kept):
            kept.mkdir()
            for path in inputs:
                shutil.copy2(path, kept)
        return kept

    def _clear(self, spared: set[Path]) -> None:
        """Remove a run's own files, the summary and the manifest first, and no others."""
        for path in (self.summary, self.manifest, *self.own_paths()):
            is_folder = path.is_dir() and not path.is_symlink()
            for file in _files_in(path) if is_folder else [path]:
                if not any(file.resolve() in (kept, *kept.parents) for kept in spared):
                    file.unlink(missing_ok=True)
            if is_folder:
                for folder in sorted((path, *path.rglob("*")), reverse=True):
                    with suppress(OSError):  # It holds a file that is spared.
                        folder.rmdir()
            path.with_name(path.name + ".part").unlink(missing_ok=True)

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

    def read_protocol_record(self) -> stored_code.Record | None:
        with reading(self.manifest):
            return current_record(self.read_manifest()[ROLE], self.path)

    def read_setup(
        self, choice: Choice, same_protocol: bool = False, plant: PlantChoice = None
    ) -> Setup:
        """The stored scenario and design, with the run's protocol or else the one chosen.

        Likewise its `Plant` class. A class whose source has changed is refused, unless
        `same_protocol` vouches for it.
        """
        record, scenario = self.read_protocol_record(), self.read_scenario()
        with reading(self.manifest):
            if record is not None and choice is None:
                code = stored_code.recall(ROLE, Protocol, record, self.path, self.path)
            else:
                code = choose(choice, scenario)
            protocol = code.cls
            if record is None and protocol is not (built_in := choose(None, scenario).cls):
                name = name_of(built_in)
                raise BadInput(f"{self.path} was run with {name}. Leave out --protocol.")
            if not same_protocol:
                stored_code.check_source(record, code, self.path)
        design = self.read_design(scenario) if protocol.needs_design else None
        adjacency = self.read_adjacency(scenario)
        plant_class = self._read_plant(plant, same_protocol)
        return prepare(scenario, protocol, design, adjacency, plant_class)

    def _read_plant(self, choice: PlantChoice, is_vouched_for: bool) -> type[Plant] | None:
        record = self.read_manifest().get(PLANT)
        with reading(self.manifest):
            code = stored_code.recall_plant(choice, record, self.path)
            if code is None:
                return None
            if not is_vouched_for:
                stored_code.check_source(record, code, self.path)
        return code.cls

    def save_plan(self, job: Job) -> None:
        replace_file(self.plan, wire.encode((job.plan, job.owner, job.recorded)))
        for stale in self.checkpoint_folder.glob("*.ckpt"):
            stale.unlink()

    def read_plan(self) -> StoredPlan:
        with reading(self.plan):
            plan, owner, recorded = wire.decode(self.plan.read_bytes(), tuple)
        return StoredPlan(upgraded_plan(plan, self.manifest, self.design), owner, recorded)

    def checkpoints(self) -> Checkpoints:
        with reading(self.plan):
            identity = hashlib.sha256(self.plan.read_bytes()).digest()
        return Checkpoints(self.checkpoint_folder, identity)


def _files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_symlink() or not path.is_dir()]


def _is_same(file: Path, other: Path) -> bool:
    return other.is_file() and filecmp.cmp(file, other, shallow=False)
