"""Optimal weights against a published problem and against symmetry."""

import numpy as np
import pytest

from protocols.errors import BadInput

FIRST = [0, 1, 2, 0, 1, 1, 4, 4, 2, 3, 5, 6, 1]
SECOND = [1, 2, 3, 4, 7, 3, 5, 6, 6, 7, 6, 7, 6]


def test_the_eight_node_problem(graphs, design_for):
    given = 3 * graphs.from_edges(8, FIRST, SECOND)
    unit = design_for(given, [[1]], [1], weights="unit")
    optimal = design_for(given, [[1]], [1], weights="optimal")
    assert unit.eigenratio == pytest.approx(0.7119, abs=5e-5)
    assert optimal.eigenratio == pytest.approx(0.645497, abs=2e-6)
    assert set(given.data) == {3} and set(unit.adjacency.data) == {1}

    A = optimal.adjacency
    assert A.has_sorted_indices and (A.data > 0).all() and optimal.edges == A.nnz // 2 < 13
    assert np.array_equal(A.toarray(), A.toarray().T)
    assert not A.toarray()[given.toarray() == 0].any()


@pytest.mark.parametrize(("kind", "n"), [("ring", 9), ("complete", 2), ("path", 3)])
def test_where_all_edges_are_alike_unit_weights_are_best(kind, n, graphs, design_for):
    d = design_for(getattr(graphs, kind)(n), [[1]], [1], weights="optimal")
    assert set(d.adjacency.data) == {1}


def test_the_size_limit(graphs, design_for):
    with pytest.raises(BadInput, match="at most 64 agents, and there are 65"):
        design_for(graphs.ring(65), [[1]], [1], weights="optimal")
