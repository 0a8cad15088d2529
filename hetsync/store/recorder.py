"""The supervisor's store: results go to disk as they come, and snapshots become checkpoints.

A checkpoint notes how far each result file had got, and those files are on the disk before it is.
Going back to it cuts them to that point, so a replayed tick is written once.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from dataclasses import asdict
from typing import TypeVar

from coordinator.runtime.job import Job
from coordinator.runtime.supervisor import Recovery
from hetsync.store.checkpoints import Checkpoint
from hetsync.store.files import write_json, writing
from hetsync.store.run_folder import RunFolder
from hetsync.store.streams import EMPTY, CsvStream, Mark, NpyStream, Stream
from protocols.declarations import FieldLayout
from protocols.messages import MONITOR, TALLIES, Records, Snapshot

AnyStream = TypeVar("AnyStream", bound=Stream)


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


class Recorder:
    def __init__(
        self, folder: RunFolder, job: Job, notice: Callable[[str], None], durable: bool
    ) -> None:
        plan, self._job, self._notice, self._durable = job.plan, job, notice, durable
        self._checkpoints = folder.checkpoints()
        self._streams: list[Stream] = []
        self._closing = ExitStack()
        faults = [f"fault_{index}_{fault.kind}" for index, fault in enumerate(plan.faults)]
        silent = ["silent"] if plan.format > 1 else []
        self._errors = self._add(CsvStream(folder.errors, ("error", "dynamics_error", "drift")))
        self._messages = self._add(CsvStream(folder.messages, (*TALLIES, *faults, *silent)))
        self._floor = self._add(NpyStream(folder.floor, ()))
        self._means = self._add(NpyStream(folder.means, (plan.width,)))
        self._deviations = self._add(NpyStream(folder.deviations, (len(job.recorded), plan.width)))
        if plan.format > 1:
            numbers = FieldLayout(plan.fields).end
            self._fields = self._add(NpyStream(folder.fields, (len(job.recorded), numbers)))
            self._u = self._add(NpyStream(folder.u, (len(job.recorded), plan.m)))
        self._parts: defaultdict[int, dict[int, bytes]] = defaultdict(dict)
        self._marks: dict[int, list[Mark]] = {}

    def _add(self, stream: AnyStream) -> AnyStream:
        self._streams.append(stream)
        self._closing.callback(stream.close)
        return stream

    def rewind(self) -> tuple[int, Mapping[int, bytes]]:
        self._parts.clear()
        self._marks.clear()
        checkpoint = self._newest_good()
        for stream, mark in zip(self._streams, checkpoint.marks, strict=True):
            stream.cut(mark)
        return checkpoint.tick, checkpoint.snapshots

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
        self._errors.append(records.tick, records.errors.tolist())
        self._floor.append(records.floor)
        self._means.append(records.means)
        self._deviations.append(records.deviations)
        if self._job.plan.format == 1:
            self._messages.append(records.tick, records.tallies[:, :-1].tolist())
            return
        self._messages.append(records.tick, records.tallies.tolist())
        self._fields.append(records.fields)
        self._u.append(records.inputs)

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
        for stream in self._streams if self._durable else ():
            stream.sync()

    def close(self) -> None:
        self._closing.close()
