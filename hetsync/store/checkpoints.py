"""Checkpoint files: a SHA-256, then the msgpack document that it covers."""

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from hetsync.store.files import replace_file
from hetsync.store.streams import Mark
from protocols import wire

KEPT = 3


@dataclass(frozen=True)
class Checkpoint:
    tick: int
    snapshots: Mapping[int, bytes]
    """Every core's state as `tick` begins, by address."""
    marks: Sequence[Mark]
    """How far each result file had got."""


class Checkpoints:
    """The checkpoints of one plan. `identity` tells them from those of any other."""

    def __init__(self, folder: Path, identity: bytes) -> None:
        self._folder, self._identity = folder, identity

    def save(self, checkpoint: Checkpoint, durable: bool) -> None:
        document = wire.encode(
            {
                "tick": checkpoint.tick,
                "snapshots": list(checkpoint.snapshots.items()),
                "marks": checkpoint.marks,
            }
        )
        path = self._folder / f"{checkpoint.tick:09}.ckpt"
        replace_file(path, self._digest(document), document, durable=durable)
        for old in [other for other in self._paths() if other <= path][KEPT:]:
            old.unlink()

    def newest_first(self, up_to: int) -> Iterator[tuple[Path, Checkpoint | None]]:
        """Each file up to a tick, with its content, or with None if it is damaged."""
        for path in self._paths():
            if int(path.stem) <= up_to:
                yield path, self._read(path)

    def _read(self, path: Path) -> Checkpoint | None:
        try:
            with path.open("rb") as file:
                digest, document = file.read(32), file.read()
        except OSError:
            return None
        if digest != self._digest(document):
            return None
        saved = wire.decode(document, dict)
        return Checkpoint(saved["tick"], dict(saved["snapshots"]), saved["marks"])

    def _digest(self, document: bytes) -> bytes:
        digest = hashlib.sha256(self._identity)
        digest.update(document)
        return digest.digest()

    def _paths(self) -> list[Path]:
        return sorted(self._folder.glob("[0-9]" * 9 + ".ckpt"), reverse=True)
