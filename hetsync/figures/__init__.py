"""Figures and report.html, drawn from plain data: see data.py."""

import os
import sys
from contextlib import suppress


def _load_matplotlib_whatever_its_backend() -> None:
    """Matplotlib cannot be imported if MPLBACKEND names a backend that is not installed.

    A Jupyter kernel passes its own on to commands in other environments. Our figures need none,
    so the variable is hidden during the import, and then applied if it can be.
    """
    backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = backend


if os.environ.get("MPLBACKEND") and "matplotlib" not in sys.modules:
    _load_matplotlib_whatever_its_backend()
