"""The supervisor's store: results go to disk as they come, and snapshots become checkpoints.

A checkpoint notes how far each result file had got, and those files are on the disk before it is.
Going back to it cuts them to that point, so a replayed tick is written once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import asdict
from operator import attrgetter
from typing import Any

from coordinator.runtime.job import Job
from coordinator.runtime.supervisor import Recovery
from hetsync.store.checkpoints import Checkpoint
from hetsync.store.files import write_json, writing
from hetsync.store.migration.runs import is_kept, upgraded_snapshots
from hetsync.store.run_folder import RunFolder
from hetsync.store.streams import EMPTY, CsvStream, Mark, NpyStream, Stream
from protocols.layout import Layout
from protocols.measures import curve_names
from protocols.messages import MONITOR, TALLIES, Records, Snapshot


class FolderStorage:
    """A run folder as the `Storage` of the ticking step.

    A temporary folder need not be `durable`: nothing waits for its files to reach the disk.
    """

    def __init__(
        self, folder: RunFolder, notice: Callable[[str], None], durable: bool = True
    ) -> None:
        self._folder, self._notice, self._durable = folder, notice, durable

    @contextmanager
    def store(self, job: Job) -> Iterator["Recorder"]:
        with closing(Recorder(self._folder, job, self._notice, self._durable)) as recorder:
            yield recorder
            recorder.sync()

    def start_again(self, job: Job) -> None:
        self._folder.save_plan(job)
        manifest = self._folder.read_manifest()  # The planned kills will come again.
        manifest["recoveries"] = [each for each in manifest["recoveries"] if not each["planned"]]
        write_json(self._folder.manifest, manifest)

    def note_recovery(self, recovery: Recovery) -> None:
        manifest = self._folder.read_manifest()
        manifest["recoveries"].append(asdict(recovery))
        write_json(self._folder.manifest, manifest)


Rows = Callable[[Records], Any]


def result_files(folder: RunFolder, job: Job) -> list[tuple[Stream, Rows]]:
    """The files that grow with a run, each with what it takes from the records.

    Checkpoints list them in this order, so a new one goes at the end.
    """
    plan, agents = job.plan, len(job.recorded)
    faults = [f"fault_{index}_{fault.kind}" for index, fault in enumerate(plan.faults)]
    tallies = [name for name in (*TALLIES, *faults, "silent") if is_kept(plan, name)]
    arrays = {
        folder.floor: ((), attrgetter("floor")),
        folder.means: ((plan.measured.width,), attrgetter("means")),
        folder.deviations: ((agents, plan.measured.width), attrgetter("deviations")),
        folder.fields: ((agents, Layout(plan.fields).width), attrgetter("fields")),
        folder.u: ((agents, plan.m), attrgetter("inputs")),
        folder.input_floor: ((), attrgetter("input_floor")),
    }
    if plan.plants is not None:
        order, inputs, outputs = plan.plants.order, plan.plants.inputs, plan.plants.outputs
        arrays |= {
            folder.plants: ((agents, order + outputs), attrgetter("plants.states")),
            folder.v: ((agents, inputs), attrgetter("plants.inputs")),
            folder.v_floor: ((), attrgetter("plants.input_floor")),
            folder.state_floor: ((), attrgetter("plants.state_floor")),
        }
    files: list[tuple[Stream, Rows]] = [
        (CsvStream(folder.errors, curve_names(plan)), attrgetter("errors")),
        (CsvStream(folder.messages, tallies), lambda records: records.tallies[:, : len(tallies)]),
    ]
    for path, (shape, rows) in arrays.items():
        if is_kept(plan, path.name):
            files.append((NpyStream(path, shape), rows))
    return files


class Recorder:
    def __init__(
        self, folder: RunFolder, job: Job, notice: Callable[[str], None], durable: bool
    ) -> None:
        self._job, self._notice, self._durable = job, notice, durable
        self._checkpoints = folder.checkpoints()
        self._files = result_files(folder, job)
        self._streams = [stream for stream, _ in self._files]
        self._parts: defaultdict[int, dict[int, bytes]] = defaultdict(dict)
        self._marks: dict[int, list[Mark]] = {}

    def rewind(self) -> tuple[int, Mapping[int, bytes]]:
        self._parts.clear()
        self._marks.clear()
        checkpoint = self._newest_good()
        for stream, mark in zip(self._streams, checkpoint.marks, strict=True):
            stream.cut(mark)
        return checkpoint.tick, upgraded_snapshots(self._job.plan, checkpoint.snapshots)

    def _newest_good(self) -> Checkpoint:
        for path, checkpoint in self._checkpoints.newest_first(self._job.plan.ticks):
            if checkpoint is None:
                self._notice(f"{path} is damaged; going back further.")
            elif all(map(Stream.holds, self._streams, checkpoint.marks)):
                return checkpoint
            else:
                self._notice(f"the results on disk no longer match {path}; going back further.")
            with writing(path):
                path.unlink()
        return Checkpoint(0, {}, [EMPTY] * len(self._streams))

    def append(self, records: Records) -> None:
        for stream, rows in self._files:
            stream.append(records.tick, rows(records))

    def add_snapshot(self, snapshot: Snapshot) -> None:
        tick = snapshot.tick
        self._parts[tick][snapshot.sender] = snapshot.state
        if snapshot.sender == MONITOR:
            self._marks[tick] = [stream.mark for stream in self._streams]
        if len(self._parts[tick]) == len(self._job.addresses):
            self.sync()
            checkpoint = Checkpoint(tick, self._parts.pop(tick), self._marks.pop(tick))
            self._checkpoints.save(checkpoint, self._durable)

    def sync(self) -> None:
        if self._durable:
            for stream in self._streams:
                stream.sync()

    def close(self) -> None:
        for stream in self._streams:
            stream.close()
