"""A private temporary directory that is removed even if its owner is killed.

A second process does the clean-up: this file, run as a script. It waits until a pipe that only the
owner holds is closed, kills every process that has a file in the directory open for writing, and
removes the directory. Ray's daemons would outlive a killed driver, and all keep a log open there.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

_SUITABLE = re.compile(r"[\w/.-]{1,15}", re.ASCII)
"""The paths of Unix sockets must be short, and Ray fails on one that is not plain ASCII."""


@contextmanager
def scratch_directory(if_killed: str = "") -> Iterator[Path]:
    """Make the directory, in the temporary folder if its path suits Ray, and otherwise in /tmp.

    `if_killed` is printed on standard error if this process ends without leaving the block.
    """
    parent = tempfile.gettempdir()
    if not _SUITABLE.fullmatch(parent):
        parent = "/tmp"
    folder = Path(tempfile.mkdtemp(prefix="hetsync-", dir=parent))
    line = [sys.executable, "-P", __file__, str(folder.resolve()), str(os.getpid()), if_killed]
    cleaner = subprocess.Popen(line, stdin=subprocess.PIPE, start_new_session=True)
    try:
        yield folder
    finally:
        with suppress(subprocess.TimeoutExpired):
            cleaner.communicate(b"\n", timeout=10)


def _clean_up(folder: str, owner: int) -> None:
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            logs = (file.path for file in process.open_files() if getattr(file, "mode", "") != "r")
            if process.pid != owner and any(path.startswith(folder + os.sep) for path in logs):
                process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    # A batch system that cancels a job sends this to every process of it.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    folder, owner, if_killed = sys.argv[1:]
    was_killed = sys.stdin.readline() == ""  # An owner that ends in order writes a line.
    if was_killed and if_killed:
        with suppress(OSError):
            os.write(2, f"{if_killed}\n".encode())
    _clean_up(folder, int(owner))
