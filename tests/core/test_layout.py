import sys

import numpy as np
import pytest
from scipy.sparse import csr_array, triu
from support import ring

import hetsync
from coordinator.partition import partition, quotient
from coordinator.runtime.capacity import Node, check_room, default_actors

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
