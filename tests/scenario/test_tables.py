"""Edge lists and matrices in text files and workbooks, as people and programs save them."""

import gzip
from itertools import pairwise

import numpy as np
import openpyxl
import pytest

from hetsync.scenario import Scenario
from protocols.errors import BadInput

WEIGHTED = [[0, 1.5, 0, 3], [1.5, 0, 2, 0], [0, 2, 0, 0.25], [3, 0, 0.25, 0]]
RING = (np.array(WEIGHTED) > 0).tolist()
ROWS = "0,1.5,0,3\n1.5,0,2,0\n0,2,0,0.25\n3,0,0.25,0\n"
LINKS = "1,2,1.5\n2,3,2\n3,4,0.25\n4,1,3\n"
NAMED = "a,b,1.5\nb,c,2\nc,d,0.25\nd,a,3\n"
PAIRS = "a,b\nb,c\nc,d\nd,a\n"


def labelled(names):
    return "".join(f"{name},{row}\n" for name, row in zip(names, ROWS.split(), strict=True))


def spaced(text):
    return text.replace(",", " ")


def european(text):
    return text.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(text, hints=None, encoding="utf-8"):
        (tmp_path / "net.csv").write_text(text, encoding)
        return Scenario({"file": tmp_path / "net.csv"} | (hints or {}), 1, 1)

    return read


@pytest.mark.parametrize(
    ("text", "labels", "matrix"),
    [
        (LINKS, "1234", WEIGHTED),
        (european(LINKS), "1234", WEIGHTED),
        (european(LINKS).replace(";", " "), "1234", WEIGHTED),
        (european(LINKS).replace(";", "\t"), "1234", WEIGHTED),
        ("sep=;\n" + european("Von,Nach,Gewicht\n" + LINKS), "1234", WEIGHTED),
        ("My net\n\n# from the lab\nsource, target, weight\n" + LINKS + ",,\n", "1234", WEIGHTED),
        ("My small test net of 2024\nsrc dst w\n" + spaced(LINKS), "1234", WEIGHTED),
        ("Links of the net\n" + spaced(NAMED), "abcd", WEIGHTED),
        ("Net, as exported\nsource,target,weight\n,,-\n" + NAMED, "abcd", WEIGHTED),
        ("Weight,Note,To,From\n1.5,x,2,1\n2,,3,2\n.25,y,4,3\n3,,1,4", "1234", WEIGHTED),
        (",u,v,weight\n0,1,2,1.5\n1,2,3,2\n2,3,4,0.25\n3,4,1,3", "1234", WEIGHTED),
        ("left,right,k\n" + NAMED, "abcd", WEIGHTED),
        ('1,2,"1,5"\n2,3,2\n3,4,"0,25"\n4,1,3', "1234", WEIGHTED),
        ("1.0e+00 2.0 1.5 # first\n2\t3  2\n  3 4 2.5D-1\n4 1 3;", "1234", WEIGHTED),
        ("1\t2\t1.5\n2 3\t2\n3\t\t4\t0.25\n4\t1 3", "1234", WEIGHTED),
        (
            "1 2 {'weight': 1.5}\n2 3 {'k': 1, 'weight': 2}\n3 4 {'weight': 0.25}\n4 1 3",
            "1234",
            WEIGHTED,
        ),
        (NAMED, "abcd", WEIGHTED),
        (PAIRS, "abcd", RING),
        ("Title\nSource,Target\n" + PAIRS, "abcd", RING),
        ("Links of the test net\n" + spaced("from,to\n" + PAIRS), "abcd", RING),
        ("city_a,city_b\n" + PAIRS, "abcd", RING),
        ("u,v\nv,w\nw,x\nx,u", "uvwx", RING),
        ("node1,node2\nnode2,c\nc,d\nd,node1", ["node1", "node2", "c", "d"], RING),
        ("Bus 1,Bus 2\nBus 2,c\nc,d\nd,Bus 1", ["Bus 1", "Bus 2", "c", "d"], RING),
        ('"a, b" c\nc d\nd e\ne "a, b"', ["a, b", "c", "d", "e"], RING),
        ("02,03\n01,02\n03,10\n10,01", ["01", "02", "03", "10"], RING),
        ("0 1 {}\n1 0 {}\n", "01", [[0, 1], [1, 0]]),
        ("0 1\n1 2", "012", [[0, 1, 0], [1, 0, 1], [0, 1, 0]]),
        ("0 1 1\n1 2 1\n0 2 1", "012", 1 - np.eye(3)),
        ("0 1 1\n1 0 1\n1 1 0", "012", 1 - np.eye(3)),
        ("2 -1 -1\n-1 2 -1\n-1 -1 2", "012", 1 - np.eye(3)),
        ("a,b,c\n0,1,1\n1,0,1\n1,1,0", "abc", 1 - np.eye(3)),
        (",a,b\na,0,1\nb,1,0", "ab", 1 - np.eye(2)),
        (ROWS, "0123", WEIGHTED),
        ("Adjacency;;;\n" + european(ROWS), "0123", WEIGHTED),
        ("0,1,2,3\n" + ROWS, "0123", WEIGHTED),
        ("a,b,c,d\n" + ROWS, "abcd", WEIGHTED),
        (labelled("abcd"), "abcd", WEIGHTED),
        (",a,b,c,d\n" + labelled("abcd"), "abcd", WEIGHTED),
        ("a,b,c,d\n" + labelled("abcd"), "abcd", WEIGHTED),
        ("node,a,b,c,d,note\n" + labelled("abcd").replace("\n", ",ok\n"), "abcd", WEIGHTED),
        (",0,1,2,3\n" + labelled("0123"), "0123", WEIGHTED),
        ("node,1,2,3,5\n" + labelled("1235"), "1235", WEIGHTED),
        (",b,a,c\na,2,0,0\nb,0,2,1\nc,1,0,0", "abc", [[0, 2, 0], [2, 0, 1], [0, 1, 0]]),
    ],
)
def test_an_ordinary_file_needs_no_key(read, text, labels, matrix):
    scenario = read(text)
    assert list(scenario.labels) == list(labels)
    assert np.array_equal(scenario.adjacency.toarray(), matrix)


@pytest.mark.parametrize(
    ("text", "hints", "total"),
    [
        ("0 1 2\n1 2 3\n2 3 1", {"layout": "edges"}, 6),
        ("0 1 2\n1 2 3\n2 3 1", {"layout": "adjacency"}, 6),
        ("left,right\n" + PAIRS, {"header": True}, 4),
        ("3 9\n" + "1 2\n2 3\n1 3\n" * 3, {"header": True}, 3),
        ("from,to,km\n" + NAMED, {"columns": ["from", "to"]}, 4),
        (LINKS.replace("\n", ",1999\n") + "1,3,1,0", {"columns": [0, 1, 2]}, 7.75),
        ("0\t1\t1,250\n1\t2\t2", {"decimal": ","}, 3.25),
        ("0;1;1.250\n1;2;2", {"decimal": ","}, 1252),
        ("0 1\n1 0\n1 2\n2 1\n2 3", {"symmetrize": True}, 3),
        ("0 1 1\n1 2 1\n2 3 1\n0 1 4", {"merge": "max"}, 6),
    ],
)
def test_a_doubtful_file_names_the_key_that_settles_it(read, text, hints, total):
    with pytest.raises(BadInput, match=f"graph.{next(iter(hints))}"):
        read(text)
    assert read(text, hints).adjacency.sum() == 2 * total


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Bern Zürich Évora"),
        ("cp1252", "Zürich Köln Malmö Évora Århus Besançon Cádiz Nîmes Tromsø Gießen Umeå Liège"),
        ("cp1250", "Plzeň České-Budějovice Třebíč Děčín Přerov Brno"),
        ("cp1251", "Москва Казань Самара Тверь Омск"),
        ("gb18030", "北京 上海 广州 深圳 成都 武汉"),
    ],
)
def test_a_code_page_is_detected_and_named(read, encoding, names):
    text = "".join(f"{a};{b}\n" for a, b in pairwise(names.split()))
    scenario = read(text, encoding=encoding)
    assert list(scenario.labels) == names.split()
    assert f"{encoding} is assumed" in scenario.notices[0]
    assert read(text, {"encoding": encoding}, encoding).notices == ()


def test_a_file_in_two_encodings_is_refused(tmp_path):
    (tmp_path / "a.csv").write_bytes("a,Köln\n".encode() + "a,Évora\nKöln,b".encode("cp1252"))
    with pytest.raises(BadInput, match=r"(?s)line 2: byte 0xC9.*graph\.encoding"):
        Scenario(tmp_path / "a.csv", 1, 1)


def test_accents_have_one_spelling(read):
    assert read("a,b\nb,Zu\u0308rich", encoding="utf-16").labels[2] == "Zürich"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,n/a\n" + NAMED, 'line 1, column 3: "n/a" is not a finite number'),
        ("a,c,heavy\n" + NAMED, 'line 1, column 3: "heavy" is not a finite number'),
        ("# note\n" + LINKS + "1,3,-2", "line 6: the link 1 - 3 has weight -2"),
        (LINKS + "#REF!,3,1", 'line 5: "#REF!" does not name an agent'),
        (LINKS + "2.5,3,1", 'line 5: "2.5" does not name an agent'),
        (LINKS + "3,,1", "line 5"),
        ("u,v,w\n1,2,1\n2,3,0,5\n3,4,1\n4,5,1", "line 3 has more cells than the header"),
        ("1;2;0,5\n2;3;0.5", "Use one mark throughout"),
        (ROWS.replace("0,2,0,0.25", "0,2,0"), "line 3, column 4 is empty"),
        (ROWS + "1,1,1,1\n", "5 rows and 4 columns"),
        ("source,target\n", "no data below its header"),
        ("# nothing\n", "has no data"),
        ('a,b\nb,"c\n', "line 2: a quote is not closed"),
    ],
)
def test_a_wrong_cell_is_named(read, text, message):
    with pytest.raises(BadInput) as refusal:
        read(text)
    assert message in str(refusal.value)


def test_a_key_that_the_format_would_ignore_is_refused(read):
    with pytest.raises(BadInput, match=r"graph\.sheet does not apply to net\.csv"):
        read(LINKS, {"sheet": "one"})


def test_gzip_is_unpacked_within_limits(tmp_path):
    (tmp_path / "net.txt.gz").write_bytes(gzip.compress(LINKS.encode()))
    assert Scenario(tmp_path / "net.txt.gz", 1, 1).adjacency.toarray().tolist() == WEIGHTED
    (tmp_path / "net.txt.gz").write_bytes(gzip.compress(b"\n" * (1 << 20)) * 70)
    with pytest.raises(BadInput, match="when unpacked"):
        Scenario(tmp_path / "net.txt.gz", 1, 1)


def test_a_workbook_gives_each_input_its_sheet(tmp_path):
    book, file = openpyxl.Workbook(), tmp_path / "all.xlsx"
    book.active.append(["Notes on this workbook"])
    sheets = {
        "Edges": [[], [None, "From", "To", "Weight"], [None, 7, 9, 0.1], [None, 9.0, 8, "2"]],
        "xi": [["agent", "x"], [9, 3], [7, 1], [8, 2]],
        "spare": [[1.5]],
    }
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(file)
    scenario = Scenario(file, {"file": file, "sheet": "spare"}, 1, file)
    assert scenario.adjacency.toarray().tolist() == [[0, 0, 0.1], [0, 0, 2], [0.1, 2, 0]]
    assert (scenario.xi.tolist(), scenario.S[0, 0, 0]) == ([[1], [2], [3]], 1.5)
    with pytest.raises(BadInput, match=r"agents\.S\.sheet"):
        Scenario(file, file, 1)


@pytest.mark.parametrize(
    "text",
    [
        "1,2\n3,4\n5,6",
        "1,3,5\n2,4,6",
        "0,1\n1,2\n3,4\n5,6",
        ",0,1\n0,1,2\n1,3,4\n2,5,6",
        "Initial states\nagent;x2;x1\nc;6,0;5\na;2;1\nb;4;3",
    ],
)
def test_states_from_a_table(tmp_path, text):
    (tmp_path / "xi.csv").write_text(text)
    graph = {"edges": [["a", "b"], ["b", "c"]]}
    scenario = Scenario(graph, np.eye(2), [0, 1], tmp_path / "xi.csv")
    assert scenario.xi.tolist() == [[1, 2], [3, 4], [5, 6]]


def test_rows_named_after_other_agents_are_refused(tmp_path):
    (tmp_path / "xi.csv").write_text("a,1\nb,2\nx,3")
    with pytest.raises(BadInput, match='"x" is no agent'):
        Scenario({"edges": [["a", "b"], ["b", "c"]]}, 1, 1, tmp_path / "xi.csv")
