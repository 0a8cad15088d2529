"""A private directory that is gone, with every process that writes in it, when its owner is.

Even SIGKILL cannot skip the clean-up, since a second process does it: this file, run as a script,
waits for the end of a pipe that only the owner holds. Ray's processes all keep a log open in their
directory, which is how the ones that would outlive a killed driver are found.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil


@contextmanager
def scratch_directory() -> Iterator[Path]:
    """Its path is short enough for the sockets that will be made in it."""
    parent = tempfile.gettempdir()
    folder = Path(tempfile.mkdtemp(prefix="hetsync-", dir=parent if len(parent) < 16 else "/tmp"))
    line = [sys.executable, "-P", __file__, str(folder.resolve()), str(os.getpid())]
    janitor = subprocess.Popen(line, stdin=subprocess.PIPE, start_new_session=True)
    try:
        yield folder
    finally:
        with suppress(subprocess.TimeoutExpired):
            janitor.communicate(b"\n", timeout=10)


def _clean_up(folder: str, owner: int) -> None:
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            logs = (file.path for file in process.open_files() if getattr(file, "mode", "") != "r")
            if process.pid != owner and any(path.startswith(folder + os.sep) for path in logs):
                process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.readline()
    _clean_up(sys.argv[1], int(sys.argv[2]))
