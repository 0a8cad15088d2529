"""Result files that grow tick by tick, are valid at every moment, and can be cut back."""

import math
import os
import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

from hetsync.store.files import writing
from protocols.arrays import Array

Mark: TypeAlias = tuple[int, int]
"""The length and the CRC-32 of all that follows the header."""

EMPTY: Mark = (0, 0)

_BINARY = getattr(os, "O_BINARY", 0)
"""Without this flag, Windows rewrites line ends."""


class Stream:
    """A file with a header of fixed length, to which rows are appended.

    `mark` describes what has been written so far. A checkpoint stores it, so that a resumed run
    can check the file with `holds`, and drop the later rows with `cut`.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.mark = path, EMPTY
        with writing(path):
            self._file = os.open(path, os.O_RDWR | os.O_CREAT | _BINARY, 0o666)
        self._start = len(self._header())

    def _header(self) -> bytes:
        raise NotImplementedError

    def append(self, first: int, rows: Array) -> None:
        """Add rows, of which the first is that of tick `first`."""
        raise NotImplementedError

    def holds(self, mark: Mark) -> bool:
        """Whether the file still begins with what it held at `mark`."""
        length, crc = 0, 0
        os.lseek(self._file, self._start, os.SEEK_SET)
        while length < mark[0]:
            piece = os.read(self._file, min(1 << 22, mark[0] - length))
            if not piece:
                break
            length, crc = length + len(piece), zlib.crc32(piece, crc)
        return (length, crc) == tuple(mark)

    def cut(self, mark: Mark) -> None:
        """Drop all that was written after `mark`."""
        self.mark = mark
        with writing(self.path):
            self._write(0, self._header())
            os.ftruncate(self._file, self._start + mark[0])

    def _append(self, data: bytes) -> None:
        length, crc = self.mark
        with writing(self.path):
            try:
                self._write(self._start + length, data)
            except BaseException:
                os.ftruncate(self._file, self._start + length)
                raise
            self.mark = length + len(data), zlib.crc32(data, crc)
            self._write(0, self._header())

    def _write(self, offset: int, data: bytes) -> None:
        done = 0
        while done < len(data):
            done += _write_at(self._file, memoryview(data)[done:], offset + done)

    def sync(self) -> None:
        with writing(self.path):
            os.fsync(self._file)

    def close(self) -> None:
        os.close(self._file)


def _write_at(file: int, data: memoryview, offset: int) -> int:
    if hasattr(os, "pwrite"):
        return os.pwrite(file, data, offset)
    os.lseek(file, offset, os.SEEK_SET)
    return os.write(file, data)


class CsvStream(Stream):
    """One row a tick. Floats are written so that they read back exactly."""

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self._columns = columns
        super().__init__(path)

    def _header(self) -> bytes:
        return (",".join(("tick", *self._columns)) + "\n").encode()

    def append(self, first: int, rows: Array) -> None:
        numbered = enumerate(rows.tolist(), first)
        lines = [f"{tick},{','.join(map(repr, row))}\n" for tick, row in numbered]
        self._append("".join(lines).encode())


class NpyStream(Stream):
    """A NumPy file of float64 that grows along its first axis."""

    def __init__(self, path: Path, row_shape: tuple[int, ...]) -> None:
        self._row_shape = row_shape
        super().__init__(path)

    def _header(self) -> bytes:
        rows = self.mark[0] // max(1, 8 * math.prod(self._row_shape))
        fields = {"descr": "<f8", "fortran_order": False, "shape": (rows, *self._row_shape)}
        return b"\x93NUMPY\x01\x00" + struct.pack("<H", 118) + f"{fields!r:<117}\n".encode()

    def append(self, first: int, rows: Array) -> None:
        self._append(rows.tobytes())
