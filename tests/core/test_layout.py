import numpy as np
import pytest
from support import ring

import hetsync
from coordinator.partition import partition
from coordinator.runtime.capacity import Node, check_room, default_actors

LAPTOP = Node("", "127.0.0.1", 2, 16 << 30)


def test_a_shuffled_grid_is_cut_about_as_well_as_by_hand():
    grid = hetsync.Scenario({"kind": "grid", "n": 1600}, [[0.5]], [1]).adjacency
    order = np.random.default_rng(0).permutation(1600)
    grid = grid[order][:, order]
    owner = partition(grid, 4)
    first, second = grid.nonzero()
    assert (owner[first] != owner[second]).sum() / 2 <= 1.4 * 80
    assert np.ptp(np.bincount(owner)) <= 20


@pytest.mark.parametrize("parts", range(1, 13))
def test_no_part_is_empty(parts):
    assert set(partition(ring(12).adjacency, parts)) == set(range(parts))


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
