"""Sweeps: a grid over scenario keys, times seeds."""

from hetsync.sweeps.execution import is_sweep, resume_sweep, sweep, sweep_file
from hetsync.sweeps.result import Sweep

__all__ = ["Sweep", "is_sweep", "resume_sweep", "sweep", "sweep_file"]
