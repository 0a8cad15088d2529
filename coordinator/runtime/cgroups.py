"""The limits that Linux control groups (cgroups) put on this process.

Containers and batch systems such as Slurm limit a job by putting it in a cgroup. Cgroups form a
tree of folders, and a limit on any folder above the job's binds the job too. Version 1 has one
tree for each resource and version 2 has one for all; a machine may mount both.
"""

import math
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)
"""For versions 2 and 1: the limit, the use, and the prefix of the keys in memory.stat."""
_UNLIMITED = 1 << 62
"""Version 1 writes "no limit" as a number above this."""
_OWN_PROCESS = Path("/proc/self")


def free_memory(process: Path = _OWN_PROCESS) -> float:
    """The bytes that can still be allocated; infinite if no cgroup limits them."""
    free = math.inf
    for folder in _folders(process, "memory"):
        for limit_file, use_file, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # The other version, or "max" for no limit.
                if (limit := int((folder / limit_file).read_bytes())) < _UNLIMITED:
                    free = min(free, limit - _memory_in_use(folder, use_file, prefix))
    return max(free, 0)


def cpu_quota(process: Path = _OWN_PROCESS) -> float:
    """How many CPUs' worth of time may be used, such as 1.5; infinite if there is no quota."""
    cpus = math.inf
    for folder in _folders(process, "cpu"):
        for files in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):
                words = b" ".join((folder / name).read_bytes() for name in files).split()
                quota, period = map(int, words)
                if quota > 0:
                    cpus = min(cpus, quota / period)
    return cpus


def _memory_in_use(folder: Path, use_file: str, prefix: str) -> int:
    """Cached files count as free, since the kernel drops them when memory is needed."""
    try:
        words = (folder / "memory.stat").read_text().split()
        stat = dict(zip(words[::2], words[1::2], strict=True))
        cached = sum(int(stat.get(prefix + key, 0)) for key in ("active_file", "inactive_file"))
        return max(0, int((folder / use_file).read_bytes()) - cached)
    except (OSError, ValueError):
        return 0


@cache
def _folders(process: Path, resource: str) -> list[Path]:
    """The folder of the process's cgroup for `resource`, and those above it that are visible."""
    try:
        memberships, mounts = (
            (process / name).read_text(errors="replace").splitlines()
            for name in ("cgroup", "mountinfo")
        )
    except OSError:  # Not Linux.
        return []
    groups = {}
    for line in memberships:
        _, resources, group = line.split(":", 2)
        if not resources or resource in resources.split(","):
            groups["cgroup" if resources else "cgroup2"] = PurePosixPath(group)
    folders = []
    for line in mounts:
        _, _, _, root, mount_point, *_, kind, _, options = line.split(" ")
        if kind in groups and (kind == "cgroup2" or resource in options.split(",")):
            # In a container only a subtree, `root`, is mounted.
            with suppress(ValueError):
                inner = groups[kind].relative_to(root)
                folders += [Path(mount_point, part) for part in (inner, *inner.parents)]
    return folders
