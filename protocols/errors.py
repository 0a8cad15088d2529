"""The errors a user can meet. Each carries the exit status of the command line."""


class HetsyncError(Exception):
    """The job could not be done. The message says where, why, and what to change."""

    exit_status = 1


class BadInput(HetsyncError, ValueError):
    """A scenario, a file or an argument is wrong."""

    exit_status = 2


class NoDesign(HetsyncError):
    """An assumption fails: no controller of this form synchronizes these agents."""

    exit_status = 3


class SolverFailed(HetsyncError):
    """A design may exist, but no solver returned one that passes verification."""


class RunFailed(HetsyncError):
    """The run stopped before its last tick."""


FLOAT64_ADVICE = 'set run.precision = "float64"'
"""Part of every message that says that a protocol cannot compute in many bits."""
