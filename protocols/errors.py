"""The errors a user can meet. Each carries the exit status of the command line."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager


class HetsyncError(Exception):
    """The job could not be done. The message says where, why, and what to change.

    Every error that hetsync raises on purpose is of this class, and ``str(error)`` is its message.

    Attributes:
        exit_status: the status with which a command ends on this error.

    Example:
        >>> import hetsync
        >>> try:
        ...     hetsync.load("no such file.toml")
        ... except hetsync.HetsyncError as error:
        ...     print(type(error).__name__, error.exit_status)
        BadInput 2
    """

    exit_status = 1


class BadInput(HetsyncError, ValueError):
    """A scenario, a file or an argument is wrong.

    It is also a `ValueError`. A command ends with status 2.

    Example:
        >>> import hetsync
        >>> try:
        ...     hetsync.Scenario({"kind": "ring", "n": 4}, S=1, B=1, run={"ticks": -5})
        ... except hetsync.BadInput as error:
        ...     print("run.ticks" in str(error))
        True
    """

    exit_status = 2


class NoDesign(HetsyncError):
    """An assumption fails: no controller of this form synchronizes these agents.

    The message names the assumption, and what would meet it. A command ends with status 3.

    Example:
        A long ring mixes too slowly for states that grow by half in each tick:

        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 20}, S=1.5, B=1)
        >>> try:
        ...     hetsync.design(ring)
        ... except hetsync.NoDesign as error:
        ...     print("Assumption 3" in str(error))
        True
    """

    exit_status = 3


class SolverFailed(HetsyncError):
    """A design may exist, but no solver returned one that passes verification.

    Unlike `NoDesign`, it is a limit of float64 or of the solver. A command ends with status 1.

    Example:
        More rounds of messages in a tick make the design's equations easier to solve:

        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=1.1, B=1)
        >>> try:
        ...     design = hetsync.design(ring)
        ... except hetsync.SolverFailed:
        ...     design = hetsync.design(ring.replace({"design.rounds": 4}))
    """


class RunFailed(HetsyncError):
    """The run stopped before its last tick.

    A process kept dying, say, or the protocol raised an error. If the run has a folder, `resume`
    goes on from its last checkpoint. A command ends with status 1.

    Example:
        >>> import hetsync
        >>> class Broken(hetsync.Protocol):
        ...     def step(self, own, heard):
        ...         raise ArithmeticError("a mistake in the law")
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=1, B=1)
        >>> try:
        ...     hetsync.run(ring, protocol=Broken, backend="local")
        ... except hetsync.RunFailed as error:
        ...     print("a mistake in the law" in str(error))
        True
    """


class NeedsFloat64(RunFailed):
    """The user's code cannot compute in many bits."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Start the message of any of these errors with the file, or whatever else it is about."""
    try:
        yield
    except HetsyncError as error:
        raise type(error)(f"{where}: {error}") from error.__cause__


def as_failure(error: BaseException) -> RunFailed:
    """An error of a block or the monitor as the user is told it: an unforeseen one in full."""
    if isinstance(error, NeedsFloat64):
        return NeedsFloat64(str(error))
    if isinstance(error, HetsyncError):
        return RunFailed(str(error))
    return RunFailed("".join(traceback.format_exception(error)).rstrip())
