"""Sweeps: a grid over scenario keys, times seeds."""

from hetsync.studies.execution import is_sweep, resume_sweep, sweep, sweep_file
from hetsync.studies.sweep_result import Sweep

__all__ = ["Sweep", "is_sweep", "resume_sweep", "sweep", "sweep_file"]
