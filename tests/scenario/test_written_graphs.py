"""Every small graph, and seeded larger ones, written as common programs write them."""

from dataclasses import dataclass
from itertools import combinations, cycle, product

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from hetsync.scenario import Scenario
from protocols.errors import BadInput

ORDERS = ("sorted", "reversed", "shuffled", "both ways")


def graphs():
    """The links of every connected labelled graph of 2 to 4 agents, and of six larger ones."""
    for agents in (2, 3, 4):
        pairs = list(combinations(range(agents), 2))
        for size in range(agents - 1, len(pairs) + 1):
            for links in combinations(pairs, size):
                graph = nx.Graph(links)
                if len(graph) == agents and nx.is_connected(graph):
                    yield list(links)
    for seed, agents in enumerate((5, 8, 13)):
        yield list(nx.random_labeled_tree(agents, seed=seed).edges)
        yield list(nx.connected_watts_strogatz_graph(agents, 4, 0.4, seed=seed).edges)


@dataclass
class Example:
    """`rows` are the links in the order and numbering of the file. `A` is the right reading."""

    rows: list
    A: np.ndarray
    base: int

    @classmethod
    def of(cls, links, base, weights, order, random):
        drawn = random.choice(weights or [1], len(links)).tolist()
        rows = [(a, b, weight) for (a, b), weight in zip(links, drawn, strict=True)]
        A = nx.to_numpy_array(nx.Graph(links), range(np.max(links) + 1), type(drawn[0]))
        for a, b, weight in rows:
            A[a, b] = A[b, a] = weight
        flipped = [(b, a, weight) for a, b, weight in rows]
        mixed = [(rows, flipped)[random.integers(2)][k] for k in random.permutation(len(rows))]
        rows = dict(zip(ORDERS, (rows, flipped[::-1], mixed, rows + flipped), strict=True))[order]
        return cls([(a + base, b + base, w)[: 3 if weights else 2] for a, b, w in rows], A, base)

    @property
    def names(self):
        return range(self.base, self.base + len(self.A))

    @property
    def graph(self):
        return nx.Graph([(a, b, {"weight": w[0]} if w else {}) for a, b, *w in self.rows])

    def edges(self, *names):
        return pd.DataFrame(self.rows, columns=names[: len(self.rows[0])])

    @property
    def matrix(self):
        return pd.DataFrame(self.A, self.names, self.names)

    @property
    def laplacian(self):
        return np.diag(self.A.sum(1)) - self.A


USUAL = ("source", "target", "weight")
EXCEL = {"sep": ";", "decimal": ",", "lineterminator": "\r\n", "encoding": "utf-8-sig"}

BARE = {
    "networkx.edgelist": lambda x, file: nx.write_weighted_edgelist(x.graph, file),
    "networkx_data.txt": lambda x, file: nx.write_edgelist(x.graph, file),
    "numpy_edges.txt": lambda x, file: np.savetxt(file, x.rows),
    "numpy_edges.npy": lambda x, file: np.save(file, x.rows),
    "numpy_matrix.txt": lambda x, file: np.savetxt(file, x.A),
    "pandas_matrix.csv": lambda x, file: x.matrix.to_csv(file, index=False),
    "pandas_row_names.csv": lambda x, file: x.matrix.to_csv(file, header=False),
    "matlab_edges.csv": lambda x, file: np.savetxt(file, x.rows, "%g", ","),
    "matlab_matrix.csv": lambda x, file: np.savetxt(file, x.A, "%g", ","),
    "matlab_laplacian.txt": lambda x, file: np.savetxt(file, x.laplacian, "%16.7e", ""),
    "matlab_matrix.mat": lambda x, file: savemat(file, {"A": x.A}),
    "excel_edges.csv": lambda x, file: x.edges(*USUAL).to_csv(
        file, header=False, index=False, **EXCEL
    ),
}
"""Writers of nothing but numbers, which may have two readings."""
NAMED = {
    "networkx.gml": lambda x, file: nx.write_gml(x.graph, file),
    "networkx.graphml": lambda x, file: nx.write_graphml(x.graph, file),
    "networkx.gexf": lambda x, file: nx.write_gexf(x.graph, file),
    "networkx.net": lambda x, file: nx.write_pajek(x.graph, file),
    "scipy.mtx": lambda x, file: mmwrite(file, sparse.coo_array(x.A), symmetry="symmetric"),
    "pandas_edges.csv": lambda x, file: x.edges(*USUAL).to_csv(file, index=False),
    "pandas_index.csv": lambda x, file: x.edges("u", "v", "w").to_csv(file),
    "pandas_unnamed.csv": lambda x, file: pd.DataFrame(x.rows).to_csv(file),
    "pandas_named_matrix.csv": lambda x, file: x.matrix.to_csv(file),
    "matlab_table.csv": lambda x, file: x.edges("EndNodes_1", "EndNodes_2", "Weight").to_csv(
        file, index=False
    ),
    "excel_header.csv": lambda x, file: x.edges("From", "To", "Weight").to_csv(
        file, index=False, **EXCEL
    ),
}
WORKBOOKS = {
    "excel_edges.xlsx": lambda x, file: x.edges(*USUAL).to_excel(file, index=False),
    "excel_matrix.xlsx": lambda x, file: x.matrix.to_excel(file),
}
WRITERS = BARE | NAMED | WORKBOOKS
WEIGHTS = ((), (1, 2, 3), (0.5, 1.0, 2.25))


def examples(each):
    """`each` versions of every graph. They take turns in numbering, weights and order."""
    random = np.random.default_rng(0)
    versions = list(product((0, 1), WEIGHTS, ORDERS))
    turns = cycle(versions[k] for k in random.permutation(len(versions)))
    return [Example.of(links, *next(turns), random) for links in graphs() for _ in range(each)]


@pytest.mark.parametrize("name", WRITERS)
def test_no_written_graph_is_misread(tmp_path, name):
    file = tmp_path / name
    for example in examples(2 if name in BARE else 1)[:: 3 if name in WORKBOOKS else 1]:
        WRITERS[name](example, file)
        try:
            scenario = Scenario(file, 1, 1)
        except BadInput as refusal:
            assert name in BARE and "has two readings" in str(refusal), example
        else:
            assert scenario.adjacency.toarray().tolist() == example.A.tolist(), example


def test_all_small_graphs_are_among_the_examples():
    sizes = [len(example.A) for example in examples(1)]
    assert [sizes.count(agents) for agents in (2, 3, 4)] == [1, 4, 38]  # OEIS A001187
