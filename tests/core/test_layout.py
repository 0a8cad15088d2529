import math
import sys

import numpy as np
import pytest
from scipy.sparse import csr_array, triu
from support import ring

import hetsync
from agents.transports import open_files
from coordinator.partition import partition, quotient
from coordinator.runtime import cgroups
from coordinator.runtime.capacity import Node, check_room, default_actors, this_machine

LAPTOP = Node("", "127.0.0.1", 2, 16 << 30)


@pytest.fixture(params=["METIS", "SciPy"])
def partitioner(request, monkeypatch):
    if request.param == "METIS":
        pytest.importorskip("pymetis")
    else:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    return request.param


@pytest.mark.parametrize("directed", [False, True])
def test_a_shuffled_grid_is_cut_about_as_well_as_by_hand(partitioner, directed):
    grid = hetsync.Scenario({"kind": "grid", "n": 1600}, [[0.5]], [1]).adjacency
    order = np.random.default_rng(0).permutation(1600)
    grid = grid[order][:, order]
    owner = partition(triu(grid, format="csr") if directed else grid, 4)
    first, second = grid.nonzero()
    # Four squares cut 80 edges; cuts along diagonals, which a search makes, cut twice as many.
    assert (owner[first] != owner[second]).sum() / 2 <= {"METIS": 1.4, "SciPy": 2.4}[
        partitioner
    ] * 80
    assert np.ptp(np.bincount(owner)) <= 20


@pytest.mark.parametrize("kind", ["ring", "star"])
def test_no_part_is_empty(partitioner, kind):
    adjacency = hetsync.Scenario({"kind": kind, "n": 12}, [[0.5]], [1]).adjacency
    for parts in range(1, 13):
        assert set(partition(adjacency, parts)) == set(range(parts))


def test_parts_joined_one_way_are_neighbours_both_ways():
    one_way_ring = csr_array(np.roll(np.eye(8), 1, axis=1))
    parts = quotient(one_way_ring, np.arange(8, dtype=np.int32) // 2)
    assert parts.toarray().tolist() == [[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]]


def test_one_actor_an_agent_until_that_is_too_many():
    assert default_actors(16, [LAPTOP], threaded=False) == 16
    assert default_actors(17, [LAPTOP], threaded=False) == 2
    assert default_actors(10**6, [LAPTOP] * 3, threaded=True) == 3
    assert default_actors(16, [Node("", "", 2, 1 << 30)], threaded=False) == 2


def test_what_cannot_fit_is_refused_with_the_cure():
    with pytest.raises(hetsync.BadInput, match="--actors"):
        check_room([LAPTOP], 1000)
    with pytest.raises(hetsync.BadInput, match="fewer agents"):
        check_room([LAPTOP], 2, 1 << 40)
    with pytest.raises(hetsync.BadInput, match="GB of memory"):
        hetsync.run(ring(200_000), actors=200_000)


def test_more_actors_than_open_files_allow_are_refused(monkeypatch):
    monkeypatch.setattr(open_files, "hard_limit", lambda: 1024)
    server = Node("", "127.0.0.1", 64, 1 << 40)
    check_room([server], 300)
    with pytest.raises(hetsync.BadInput, match="ulimit -Hn"):
        check_room([server], 340)


V1 = """1 0 0:1 {} @/memory rw - cgroup cgroup rw,memory
2 0 0:2 {} @/cpu rw - cgroup cgroup rw,cpu,cpuacct"""
V2 = "3 0 0:3 / @/unified rw shared:9 - cgroup2 cgroup2 rw"
CGROUPS = {
    "version 2, limited above the job's step": (
        ("0::/job/step", V2),
        {
            "unified/job/memory.max": "1000",
            "unified/job/memory.current": "500",
            "unified/job/memory.stat": "anon 200\nactive_file 100\ninactive_file 200",
            "unified/job/cpu.max": "150000 100000",
            "unified/job/step/memory.max": "max",
            "unified/job/step/cpu.max": "max 100000",
            "unified/other/memory.max": "1",
        },
        (800, 1.5),
    ),
    "version 2, in a container": (
        ("0::/", V2),
        {"unified/memory.max": "700", "unified/cpu.max": "50000 100000"},
        (700, 0.5),
    ),
    "version 1 beside version 2": (
        (
            "4:memory:/slurm/job\n3:cpuset:/other\n2:cpu,cpuacct:/job\n0::/",
            f"{V1}\n{V2}".format(*"//"),
        ),
        {
            "memory/memory.limit_in_bytes": "9223372036854771712",
            "memory/slurm/job/memory.limit_in_bytes": "1000",
            "memory/slurm/job/memory.usage_in_bytes": "500",
            "memory/slurm/job/memory.stat": "inactive_file 0\ntotal_inactive_file 100",
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/job/cpu.cfs_quota_us": "300000",
            "cpu/job/cpu.cfs_period_us": "100000",
        },
        (600, 3),
    ),
    "version 1, with only the container's subtree mounted": (
        (
            "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc",
            V1.format("/docker/abc", "/docker/abc"),
        ),
        {"memory/memory.limit_in_bytes": "900"},
        (900, math.inf),
    ),
    "no cgroups": ((), {}, (math.inf, math.inf)),
}


@pytest.mark.parametrize("case", CGROUPS)
def test_the_limits_of_the_jobs_own_cgroup_are_found(case, tmp_path):
    process, files, expected = CGROUPS[case]
    for name, text in (files | dict(zip(("cgroup", "mountinfo"), process, strict=False))).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text.replace("@", str(tmp_path)) + "\n")
    assert (cgroups.free_memory(tmp_path), cgroups.cpu_quota(tmp_path)) == expected


def test_this_machine_is_no_larger_than_its_cgroup(monkeypatch):
    monkeypatch.setattr(cgroups, "free_memory", lambda: 1000)
    monkeypatch.setattr(cgroups, "cpu_quota", lambda: 0.5)
    assert (this_machine().cpus, this_machine().memory) == (1, 1000)
