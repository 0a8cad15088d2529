"""GML and GraphML, and published graphs as they were published."""

import networkx as nx
import numpy as np
import pytest
from scipy.sparse.csgraph import laplacian
from support import SHARED

from hetsync.scenario import Scenario
from protocols.errors import BadInput

PUBLISHED = SHARED / "graphs"
published = pytest.mark.skipif(not PUBLISHED.is_dir(), reason="the public graphs are not here")

NODES = 'node [ id 1 label "a" ] node [ id 2 label "b" ]'


@published
@pytest.mark.parametrize(
    ("name", "agents", "links", "lambda_2", "lambda_N"),
    [
        ("Abilene.gml", 11, 14, 0.323806, 5.349518),
        ("Abilene.graphml", 11, 14, 0.323806, 5.349518),
        ("Airtel.gml", 16, 26, 0.606543, 9.146019),
        ("karate.mtx", 34, 78, 0.468525, 18.136696),
        ("karate.mat", 34, 78, 0.468525, 18.136696),
    ],
)
def test_published_graphs(name, agents, links, lambda_2, lambda_N):
    scenario = Scenario(PUBLISHED / name, 1, 1)
    assert (scenario.agents, scenario.adjacency.nnz) == (agents, 2 * links)
    spectrum = np.linalg.eigvalsh(laplacian(scenario.adjacency.toarray()))
    assert spectrum[[1, -1]] == pytest.approx([lambda_2, lambda_N], abs=1e-6)
    assert ("11 repeated edges" in "".join(scenario.notices)) == (name == "Airtel.gml")


@published
def test_a_published_edge_list_keeps_its_ids():
    scenario = Scenario(PUBLISHED / "as20graph.txt", 1, 1)
    graph = nx.read_edgelist(PUBLISHED / "as20graph.txt", nodetype=int)
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    assert (scenario.agents, scenario.adjacency.nnz) == (6474, 2 * 12572)
    assert (scenario.adjacency != nx.to_scipy_sparse_array(graph, sorted(graph))).nnz == 0
    assert scenario.labels[scenario.agent_index(701)] == "701"


@published
def test_a_published_graph_in_pieces_is_refused():
    with pytest.raises(BadInput, match="4 components, of sizes 30, 7, 1 and 1"):
        Scenario(PUBLISHED / "DeutscheTelekom.graphml", 1, 1)


@pytest.mark.parametrize(("name", "write"), [("a.gml", nx.write_gml), ("a.xml", nx.write_graphml)])
def test_labels_and_weights_survive_networkx(tmp_path, name, write):
    graph = nx.Graph()
    graph.add_edge("Zürich", '<a & "b">', weight=1e-7, km=3)
    graph.add_edge("Zürich", "c", weight=2.0, km=4)
    write(graph, tmp_path / name)
    scenario = Scenario(tmp_path / name, 1, 1)
    assert list(scenario.labels) == list(graph)
    assert scenario.adjacency.toarray()[0].tolist() == [0, 1e-7, 2]
    by_km = Scenario({"file": tmp_path / name, "weight_attribute": "km"}, 1, 1)
    assert by_km.adjacency.toarray()[0].tolist() == [0, 3, 4]


def test_gml_ids_stand_in_for_labels(tmp_path):
    file = tmp_path / "a.gml"
    file.write_text(f"# note\ngraph [ {NODES} edge [ source 1 target 2 weight 1e-3 ] ]")
    assert Scenario(file, 1, 1).adjacency[0, 1] == 1e-3
    assert "label_attribute" in Scenario(file, 1, 1).notices[0]
    assert Scenario({"file": file, "label_attribute": "id"}, 1, 1).agent_index(1) == 0
    file.write_text(file.read_text().replace('"b"', '"a"'))
    assert list(Scenario(file, 1, 1).labels) == ["1", "2"]


def test_graphml_defaults_and_declared_encoding(tmp_path):
    text = """<?xml version="1.0" encoding="ISO-8859-1"?><graphml>
    <key id="w" for="edge" attr.name="weight"><default>2.5</default></key>
    <graph edgedefault="undirected"><node id="é"/><node id="b"/><node id="c"/>
    <edge source="é" target="b"/><edge source="é" target="c"><data key="w">4</data></edge>
    </graph></graphml>"""
    (tmp_path / "a.graphml").write_text(text, "latin-1")
    scenario = Scenario(tmp_path / "a.graphml", 1, 1)
    assert (scenario.labels[0], scenario.adjacency.toarray()[0].tolist()) == ("é", [0, 2.5, 4])


BROKEN = {
    "directed.gml": (f"graph [ directed 1 {NODES} edge [ source 1 target 2 ] ]", "symmetrize"),
    "stranger.gml": (f"graph [ {NODES}\nedge [ source 1 target 3 ] ]", 'line 2.*"3"'),
    "open.gml": (f"graph [\n{NODES}", "line 1: this . is never closed"),
    "deep.gml": ("a [ " * 10_000, "nested too deeply"),
    "deep.graphml": ("<a>" * 10_000, "nested too deeply"),
    "entity.graphml": ('<!DOCTYPE a [<!ENTITY x "xx">]><graphml>&x;</graphml>', "entities"),
    "hyper.graphml": ("<graphml><graph>\n<hyperedge/></graph></graphml>", "line 2: a hyperedge"),
    "torn.graphml": ("<graphml>\n<graph>", "line 2: not valid XML"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_file_is_refused(tmp_path, name):
    text, message = BROKEN[name]
    (tmp_path / name).write_text(text)
    with pytest.raises(BadInput, match=message):
        Scenario(tmp_path / name, 1, 1)


@pytest.mark.parametrize("suffix", ["gml", "graphml", "gexf", "pajek"])
def test_parallel_edges_are_one_link_and_pieces_are_refused(tmp_path, suffix):
    graph, file = nx.MultiGraph(["ab", "ab", "ba", "bc"]), tmp_path / f"a.{suffix}"
    write = getattr(nx, f"write_{suffix}")
    write(graph, file)
    scenario = Scenario(file, 1, 1)
    assert scenario.adjacency.toarray().tolist() == [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    assert "2 repeated edges" in scenario.notices[-1]
    graph.add_edge("d", "e")
    graph.add_node("f")
    write(graph, file)
    with pytest.raises(BadInput, match="3 components, of sizes 3, 2 and 1"):
        Scenario(file, 1, 1)


def test_tabs_part_the_cells_unless_spaces_also_part_numbers(tmp_path):
    file, ring = tmp_path / "ring.txt", "".join(f"{i}\t{(i + 1) % 300}\t2\n" for i in range(300))
    file.write_text("from\tto\tlink weight\n" + ring)
    assert Scenario(file, 1, 1).adjacency.sum() == 2 * 300 * 2
    file.write_text(ring + "5 9\t3\n")
    assert Scenario(file, 1, 1).adjacency[5, 9] == 3
