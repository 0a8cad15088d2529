"""How a file is read, what is said about it, and whether a refusal's advice is right."""

import re
import tomllib

import networkx as nx
import numpy as np
import pytest
from scipy import sparse
from scipy.io import mmwrite, savemat

from hetsync.scenario import Scenario, load
from protocols.errors import BadInput

MTX = "%%MatrixMarket matrix coordinate"
PATH = "0-1 1-2 2-3"
GEXF = """<gexf xmlns="http://gexf.net/1.3"><graph>
<attributes class="{kind}"><attribute id="0" title="{title}"/></attributes>
<nodes><node id="a"><attvalues>{node}</attvalues></node><node id="b"/><node id="c"/></nodes>
<edges><edge source="a" target="b"><attvalues>{edge}</attvalues></edge>
<edge source="b" target="c" type="mutual"/></edges></graph></gexf>"""


def links(scenario):
    """The links as text, such as "a-b b-c:2.5", or "a>b" in a directed graph."""
    A = scenario.adjacency.T if scenario.directed else sparse.triu(scenario.adjacency)
    names, sign = scenario.labels, ">" if scenario.directed else "-"
    found = sorted(A.todok().items())
    return " ".join(f"{names[a]}{sign}{names[b]}" + f":{w:g}" * bool(w != 1) for (a, b), w in found)


@pytest.fixture
def read(tmp_path):
    def read(name, text, **keys):
        (tmp_path / name).write_text(text.replace(" / ", "\n"), "cp1252")
        return Scenario({"file": tmp_path / name} | keys, 1, 1)

    return read


FILES = {
    "path4.csv": ("0,1 / 1,2 / 2,3", PATH, ""),
    "triangle.txt": ("1 2 / 2 3 / 3 1", "1-2 1-3 2-3", ""),
    "header_two_links.csv": ("source,target / 0,1 / 1,2", "0-1 1-2", ""),
    "tij.csv": ("t,i,j / 20,1,2 / 20,2,3 / 40,1,3", "1-2 1-3 2-3", ""),
    "both_triangles.mtx": (
        f"{MTX} real symmetric / 3 3 4 / 2 1 1 / 1 2 1 / 3 2 1 / 2 3 1",
        "0-1 1-2",
        "both triangles",
    ),
    "bipartite.edges": (
        "% bip unweighted / 1 1 / 1 2 / 2 2 / 3 2",
        "L1-R1 L1-R2 L2-R2 L3-R2",
        "two-mode",
    ),
    "gephi_directed.csv": (
        "Source,Target,Type / a,b,Directed / b,c,Directed / c,a,Directed",
        "a-b a-c b-c",
        "declared directed",
    ),
    "excel.csv": (
        "From;To\r / Zürich;Köln\r / Köln;Malmö\r / Malmö;Évora\r / ",
        "Zürich-Köln Köln-Malmö Malmö-Évora",
        "cp1252 is assumed",
    ),
    "out.chain": ("1 2 / 2 3 / 3 4 / 4 5", "1-2 2-3 3-4 4-5", ""),
    "second_banner.mtx": (
        f"{MTX} pattern symmetric / %%GraphBLAS type bool / 4 4 3 / 2 1 / 3 2 / 4 3",
        PATH,
        "",
    ),
    "names_last.csv": ("c,b,a, / 2,1,0,a / 3,0,1,b / 0,3,2,c", "a-b a-c:2 b-c:3", ""),
    "branch_table.csv": (
        "line,from_bus,to_bus / 1,1,2 / 2,2,3 / 3,1,3 / 4,3,4",
        "1-2 1-3 2-3 3-4",
        "",
    ),
    "backwards.txt": ("3 2 / 2 1 / 1 0", PATH, "graph.skip = 1"),
    "snap.txt": (
        "# Directed graph / # FromNodeId\tToNodeId\r / 1\t7\r / 7\t1\r / 7\t7\r / 7\t30\r / 30\t7",
        "1-7 7-30",
        "declared directed",
    ),
    "out.konect": ("% asym / 1 2 3 1082040961 / 2 3 1 1082155839", "1-2:3 2-3", "as times"),
    "numpy_header.txt": ("# t i j / 20 1 2 / 20 2 3", "1-2 2-3", ""),
    "bare_times.txt": (
        "20 1 2 / 20 2 3 / 40 1 3",
        "1-20:2 1-40:3 2-20:3",
        "graph.columns = [1, 2]",
    ),
    "dates.csv": ("2024-01-31,a,b / 2024-02-01,b,c", "a-b b-c", ""),
    "time_last.csv": ("a,b,time / 0,1,5 / 1,2,9", "0-1 1-2", ""),
    "t_first.csv": ("t,s,d / 5,0,1 / 9,1,2", "0-1 1-2", ""),
    "s_t.csv": ("s,t,cost / 0,1,5 / 1,2,9", "0-1:5 1-2:9", ""),
    "intervals.csv": ("source,target,start,end / 0,1,3,4 / 1,2,3,9", "0-1 1-2", ""),
    "row_numbers.csv": ("0,0,1 / 1,1,2 / 2,2,3", PATH, "less likely"),
    "pandas_header.csv": ("0,1,2 / 0,1,0.5 / 1,2,4", "0-1:0.5 1-2:4", "graph.header = false"),
    "pandas_floats.csv": ("0,1 / 1.0,2.0 / 2.0,3.0", "1-2 2-3", ""),
    "matrix.unknown": (f"{MTX} pattern symmetric / 2 2 1 / 2 1", "0-1", ""),
    "gml.unknown": (
        'Creator "x" / graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]',
        "0-1",
        "",
    ),
    "plain.net": ("0 1 / 1 2 / 2 3", PATH, ""),
    "pajek.net": (
        '% note / *Vertices 3 / 1 "a x" 0.1 0.2 / 2 b / *Arcs / *Edges / 1 2 2.5 c Red / 2 3',
        "a x-b:2.5 b-3",
        "have no weight",
    ),
    "lists.net": ("*Vertices 4 2 / *Edgeslist / 1 3 4 / 2 4", "1-3 1-4 2-4", "two-mode"),
    "matrix.paj": ("*Network x / *Vertices 2 / *Matrix / 0 0.5 / 0.5 0", "1-2:0.5", "directed"),
    "true_false.csv": (
        ",a,b,c / a,False,True,False / b,True,False,True / c,False,True,False",
        "a-b b-c",
        "",
    ),
    "default_index.csv": (",a,b,c / 0,0,2,0 / 1,2,0,1 / 2,0,1,0", "a-b:2 b-c", ""),
    "contacts.txt": ("20 1 2 / 20 3 2 / 40 1 2", "1-20:2 1-40:2 3-20:2", "graph.columns = [1, 2]"),
    "two_mode.net": (
        '*Vertices 4 2 / 1 "h1" / 2 "h2" / 3 "a" / 4 "b" / *Matrix / 1 1 / 1 0',
        "h1-a h1-b h2-a",
        "two-mode",
    ),
    "times.net": (
        '*Vertices 3 / 1 "a" / 2 "b" / 3 "c" / *Edges / 1 2 1 [1-5] / 2 3 1 [2-*]',
        "a-b b-c",
        "times are ignored",
    ),
    "attvalue_id.gexf": (
        GEXF.format(kind="node", title="x", node='<attvalue id="0" value="u"/>', edge=""),
        "a-b b-c",
        "",
    ),
    "attribute_key.gexf": (
        GEXF.format(kind="edge", title="key", node="", edge='<attvalue for="0" value="0"/>'),
        "a-b b-c",
        "",
    ),
    "later_zero.gexf": (
        GEXF.format(
            kind="edge",
            title="weight",
            node="",
            edge='<attvalue for="0" value="2" start="1"/><attvalue for="0" value="0.0" start="5"/>',
        ),
        "a-b:2 b-c",
        "1 of the edges have no weight",
    ),
    "twins.net": ("*Vertices 3 / 1 a / 2 b / 3 a / *Edges / 1 2 / 2 3", "1-2 2-3", "by ids"),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_right(read, name):
    text, right, notice = FILES[name]
    scenario = read(name, text)
    assert links(scenario) == right
    assert notice in " ".join(scenario.notices) and bool(notice) == bool(scenario.notices)


def test_columns_count_from_the_first_cell_of_matlab_rows(read):
    text = "\t1\t2\t5\t9; / \t2\t3\t5\t9; / \t3\t4\t5\t9;"
    assert links(read("matlab_rows.txt", text, columns=[0, 1])) == "1-2 2-3 3-4"


def test_a_mark_before_the_header_shifts_no_column(read):
    text = "~\tfrom_node\tto_node\tcapacity\t; / \t1\t2\t900\t; / \t2\t3\t500\t; / \t3\t4\t900\t;"
    assert links(read("marked.txt", text, columns=["from_node", "to_node"])) == "1-2 2-3 3-4"


@pytest.mark.parametrize(
    "text", ["20 1 2 / 20 1 3 / 40 2 3 / 40 1 2", "20 1 2 / 40 2 3 / 60 3 1 / 80 2 1"]
)
def test_a_contact_list_is_first_advised_to_name_its_columns(read, text):
    with pytest.raises(BadInput) as refusal:
        read("contacts.txt", text)
    advice = re.search(r"graph\.(\w+( = \[.*?\])?)", str(refusal.value))[1]
    assert links(read("contacts.txt", text, **tomllib.loads(advice))) == "1-2 1-3 2-3"


@pytest.mark.parametrize(
    ("text", "advised"),
    [
        ("\t1\t2\t5\t9; / \t2\t3\t5\t9;", ["1-2 2-3", "1-2:5 2-3:5"]),
        ("k,time,to,from,km / 1,20,a,b,7 / 2,40,b,c,5", ["b-a b-c", "b-a:7 b-c:5"]),
        ("from,to,rank,km / a,b,1,7 / b,c,2,5", ["a-b b-c", "a-b:7 b-c:5"]),
        ("from,to / 0,1,7 / 0,2,5", ["0-1 0-2", "0-1:7 0-2:5"]),
        ("from,to,x,x / a,b,7,1 / b,c,5,1", ["a-b b-c", "a-b:7 b-c:5"]),
        ("0 1 2 / 1 2 3 / 2 3 1", ["0-1 0-2:2 1-2:3", "0-1:2 1-2:3 2-3"]),
        ("4 3 / 0 1 7 / 1 2 7 / 2 3 7", ["0-1:7 1-2:7 2-3:7 3-4", "0-1:7 1-2:7 2-3:7"]),
    ],
)
def test_each_piece_of_advice_gives_the_graph_that_it_promises(read, text, advised):
    with pytest.raises(BadInput) as refusal:
        read("net.txt", text)
    advice = re.findall(r'graph\.(\w+ = (?:\[.*?\]|"\w+"|\w+))', str(refusal.value))
    assert [links(read("net.txt", text, **tomllib.loads(keys))) for keys in advice] == advised


def test_every_file_gets_a_line_that_says_how_it_was_read(tmp_path):
    (tmp_path / "net.csv").write_text("from,to\n0,1\n1,2\n2,3")
    np.save(tmp_path / "S.npy", np.ones((2, 2, 4)))
    np.savetxt(tmp_path / "xi.txt", np.ones((2, 4)))
    scenario = Scenario(tmp_path / "net.csv", tmp_path / "S.npy", [0, 1], tmp_path / "xi.txt")
    assert set(scenario.replace({"run.seed": 1}).readings) == {
        "net.csv: edge list, columns from and to, 4 agents, 3 links",
        "S.npy: agents.S, 2×2×4, agents along axis 2",
        "xi.txt: agents.xi, 2×4, agents along the columns",
    }


def test_a_scenario_in_a_code_page_gets_a_notice_too(tmp_path):
    text = '[graph]\nedges = [["Köln", "b"]]\n[agents]\nS = 1\nB = 1'
    (tmp_path / "a.toml").write_text(text, "cp1252")
    scenario = load(tmp_path / "a.toml").replace({"run.seed": 1})
    assert (scenario.labels[0], "cp1252" in scenario.notices[0]) == ("Köln", True)


DIGRAPH = nx.DiGraph([(0, 1, {"weight": 2}), (1, 2, {"weight": 3}), (2, 1, {"weight": 4})])
HEARS = nx.to_numpy_array(DIGRAPH).T
DIRECTED = {
    "a.edgelist": lambda file: nx.write_weighted_edgelist(DIGRAPH, file),
    "a.xlsx": lambda file: nx.to_pandas_edgelist(DIGRAPH).to_excel(file),
    "a.gml": lambda file: nx.write_gml(DIGRAPH, file),
    "a.graphml": lambda file: nx.write_graphml(DIGRAPH, file),
    "a.gexf": lambda file: nx.write_gexf(DIGRAPH, file),
    "a.net": lambda file: nx.write_pajek(DIGRAPH, file),
    "edges.npy": lambda file: np.save(file, list(DIGRAPH.edges(data="weight"))),
    "matrix.txt": lambda file: np.savetxt(file, HEARS),
    "matrix.mat": lambda file: savemat(file, {"L": np.diag(HEARS.sum(1)) - HEARS}),
    "matrix.mtx": lambda file: mmwrite(file, sparse.coo_array(HEARS)),
    "matrix.npz": lambda file: sparse.save_npz(file, sparse.coo_array(HEARS)),
}


@pytest.mark.parametrize("name", DIRECTED)
def test_every_format_gives_a_directed_graph_by_suffix_and_by_content(tmp_path, name):
    DIRECTED[name](tmp_path / name)
    (tmp_path / "renamed.bin").write_bytes((tmp_path / name).read_bytes())
    for file in (name, "renamed.bin"):
        scenario = Scenario(tmp_path / file, 1, 1, directed=True)
        assert links(scenario) == "0>1:2 1>2:3 2>1:4"
        way = "row i lists whom agent i hears" if "matrix" in name else "from its first end"
        assert way in scenario.readings[0]
    with pytest.raises(BadInput, match=r"graph\.directed = true"):
        Scenario(tmp_path / name, 1, 1)


def test_a_directed_list_that_is_also_a_matrix_is_not_guessed(read):
    text = "1 2 3 / 2 3 2 / 3 2 2"
    with pytest.raises(BadInput, match="two readings"):
        read("a.txt", text, directed=True)
    assert links(read("a.txt", f"u v w / {text}", directed=True)) == "1>2:3 2>3:2 3>2:2"


NODES = '<node id="a"/><node id="b"/><node id="c"/>'
MIXED = {
    "a.csv": "Source,Target,Type / a,b,Directed / b,c,Undirected",
    "a.net": "*Vertices 3 / 1 a / 2 b / 3 c / *Arcs / 1 2 / *Edges / 2 3",
    "a.graphml": f'<graphml><graph edgedefault="undirected">{NODES}<edge source="b" target="c"/>'
    '<edge source="a" target="b" directed="true"/></graph></graphml>',
    "a.xml": f'<gexf xmlns="http://gexf.net/1.3"><graph mode="dynamic"><nodes>{NODES}</nodes>'
    '<edges><edge source="a" target="b" type="directed" start="2024-01-01T10:00"/>'
    '<edge source="b" target="c"/></edges></graph></gexf>',
}


@pytest.mark.parametrize("name", MIXED)
def test_mixed_edges_are_heeded(read, name):
    scenario = read(name, MIXED[name], directed=True)
    assert links(scenario) == "a>b b>c c>b"
    assert "1 link undirected" in scenario.notices[-1]
    assert links(read(name, MIXED[name], symmetrize=True)) == "a-b b-c"


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.gexf", '<!DOCTYPE a [<!ENTITY x "xx">]><gexf>&x;</gexf>', "entities"),
        ("a.gexf", "<gexf>" + "<a>" * 100, "nested too deeply"),
        ("a.gexf", "<gexf/>", "cannot be read as GEXF"),
        ("a.gexf", MIXED["a.xml"].replace('target="c"', 'target="d"'), '"d", is no node'),
        ("a.net", "*Vertices 999999999 / *Edges / 1 2", "too short"),
        ("a.net", "*Vertices 2 / *Edges / 1 2 0,5", '"1 2 0,5" is not a link'),
        ("a.net", "*Vertices 2 / *Edges / 1 3", '"3", is no node'),
        ("a.mtx", f"{MTX} real symmetric / 2 2 2 / 2 1 1 / 1 2 5", "triangles differ"),
        ("a.json", '{"links": [[0, 1]]}', "are not read"),
        ("a.dot", "graph g { / 0 -- 1; / }", "are not read"),
        ("a.col", "c DIMACS / p edge 3 2 / e 1 2 / e 2 3", "are not read"),
    ],
)
def test_a_broken_or_foreign_file_is_refused(read, name, text, message):
    with pytest.raises(BadInput, match=message):
        read(name, text)
