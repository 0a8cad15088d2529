"""Graphs and a short way to call the design."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from support import SHARED

from coordinator.design import DesignOptions, design
from coordinator.design.cache import clear_caches


class Graphs:
    @staticmethod
    def from_edges(n, first, second):
        half = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(n, n))
        return (half + half.T).tocsr()

    def ring(self, n):
        return self.from_edges(n, np.arange(n), np.roll(np.arange(n), 1))

    def path(self, n):
        return self.from_edges(n, np.arange(n - 1), np.arange(1, n))

    @staticmethod
    def complete(n):
        return sparse.csr_array(1 - np.eye(n))

    @staticmethod
    def triangle(eigenratio):
        """Its Laplacian has the eigenvalues 0, 3 and 2w + 1."""
        w = (3 * (1 + eigenratio) / (1 - eigenratio) - 1) / 2
        return sparse.csr_array(np.array([[0, w, 1], [w, 0, 1], [1, 1, 0]]))

    @staticmethod
    def paper():
        return sparse.csr_array(
            np.array([[0.0, 1, 2, 4], [1, 0, 2, 0], [2, 2, 0, 3], [4, 0, 3, 0]])
        )


@pytest.fixture(autouse=True)
def no_earlier_designs():
    """Some tests replace a solver or a limit, so no result may pass from one test to another."""
    clear_caches()
    yield
    clear_caches()


@pytest.fixture
def graphs():
    return Graphs()


@pytest.fixture
def design_for():
    def call(adjacency, S, B, directed=False, **options):
        S, B = np.array(S, float), np.array(B, float).reshape(len(B), -1)
        S = np.broadcast_to(S, (adjacency.shape[0], *S.shape[-2:]))
        options = DesignOptions(**options)
        return design(
            sparse.csr_array(adjacency), S, B, options, directed=directed, source="case.toml"
        )

    return call


@pytest.fixture
def shared():
    def find(name):
        if not (SHARED / name).exists():
            pytest.skip(f"{name} is not beside this checkout")
        return SHARED / name

    return find


@pytest.fixture
def darex():
    """Benchmark systems by number, several on the edge of stability or controllability."""
    return json.loads(Path(__file__).with_name("darex_plants.json").read_text())["plants"]
