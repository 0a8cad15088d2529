"""What Ray changes in the process that imports or starts it, and how that is put back."""

import faulthandler
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


@contextmanager
def restoring_process() -> Iterator[None]:
    """Afterwards `breakpoint()`, uncaught errors, imports, SIGTERM and crashes act as before.

    The limit on open files stays raised, since the run needs it.
    """
    path, excepthook = list(sys.path), sys.excepthook
    on_sigterm, reports_crashes = signal.getsignal(signal.SIGTERM), faulthandler.is_enabled()
    try:
        with restoring_environment(["PYTHONBREAKPOINT", "RAY_CLIENT_MODE"]):
            yield
    finally:
        sys.path[:], sys.excepthook = path, excepthook
        if on_sigterm is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, on_sigterm)
        if not reports_crashes:
            faulthandler.disable()


@contextmanager
def restoring_environment(names: Iterable[str]) -> Iterator[None]:
    """Afterwards these environment variables are as before."""
    before = {name: os.environ.get(name) for name in names}
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
