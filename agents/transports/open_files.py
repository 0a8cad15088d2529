"""The operating system's limit on open files, which every socket counts against.

A process may raise its own (soft) limit as far as the hard limit, which only root can raise.
"""

import sys
from contextlib import suppress

from protocols.errors import RunFailed

_MOST = 1 << 20
"""Stands for "no limit"."""

ADVICE = "Lower --actors, or have the hard limit (ulimit -Hn) raised."


def needed_for(peers: int) -> int:
    """The open files of a process that talks to so many others: three each, and some of its own."""
    return 3 * peers + 64


def allow_peers(peers: int) -> None:
    """Raise this process's limit so that it can talk to so many others, or fail with the cure."""
    needed = needed_for(peers)
    # Twice that, for the connections that Ray holds in this process.
    if (limit := raise_limit(2 * needed)) < needed:
        raise RunFailed(
            f"talking to {peers:,} actors takes {needed:,} open files, and its node allows "
            f"{limit:,}.\n  {ADVICE}"
        )


def hard_limit() -> int:
    """The most files that this process could be allowed to open."""
    try:
        import resource
    except ImportError:  # Windows has no such limit.
        return _MOST
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    return _MOST if hard == resource.RLIM_INFINITY else min(hard, _MOST)


def raise_limit(wanted: int) -> int:
    """Let this process and its children open `wanted` files if possible; return the new limit."""
    if sys.platform == "win32":
        return _MOST
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return _MOST
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(wanted, hard_limit())), hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
