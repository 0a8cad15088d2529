"""GEXF and Pajek. NetworkX reads them, from input that is first checked and made uniform."""

import io
import re
from typing import Any
from xml.etree.ElementTree import TreeBuilder, tostring
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl

from hetsync.readers import limits
from hetsync.readers.attributes import AttributeGraph, Record
from hetsync.readers.graphml import parse_xml
from hetsync.readers.messages import parsing, refusal, shown
from hetsync.readers.request import Request

_GEXF = "{http://www.gexf.net/1.2draft}"
_SECTION = re.compile(r"(?m)^[ \t]*\*(\w+)(.*)")
_VERTEX = re.compile(r'(\d+)(?:\s+(?:"([^"]*)"|(\S+)))?')
_LINK = re.compile(r"(\d+\s+\d+(\s+[-+]?(\d+\.\d*|\.?\d+)([eE][-+]?\d+)?)?)(\s+[^\W\d].*)?")


def read_gexf(request: Request) -> AttributeGraph:
    import networkx as nx

    parse_xml(request, copy := _GexfCopy(request))
    with parsing(request.name, "GEXF"):
        found = nx.read_gexf(io.BytesIO(tostring(copy.tree.close())))
    nodes = [_texts(found.nodes[name]) | {"id": name} for name in copy.ids]
    edges = [_texts(found.graph.get("edge_default", {})) | edge for edge in _edges(found)]
    edges = [edge | {"directed": copy.directed[int(edge["id"])]} for edge in edges]
    return AttributeGraph("GEXF", nodes, edges)


class _GexfCopy(ContentHandler):
    """A file of any version as a static, directed GEXF 1.2, with the true directions kept apart.

    NetworkX refuses mixed edges, most kinds of times and unknown namespaces.
    """

    def __init__(self, request: Request) -> None:
        super().__init__()
        self.request, self.tree, self.depth, self.default = request, TreeBuilder(), 0, "undirected"
        self.ids: list[str] = []
        self.directed: list[str] = []

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        values = {k: v for k, v in attrs.items() if not re.match("xmlns|start|end|mode|.*:", k)}
        self.depth += 1
        if self.depth > limits.DEPTH:
            raise limits.too_deep(self.request.name)
        if name == "graph":
            self.default = values.get("defaultedgetype", self.default)
            values["defaultedgetype"] = "directed"
            if attrs.get("mode") == "dynamic":
                self.request.note(f"{self.request.name} changes over time: all its links are used.")
        elif name == "node":
            self.ids.append(values.setdefault("id", ""))
        elif name == "edge":
            values["id"] = str(len(self.directed))
            self.directed.append(str(int(values.pop("type", self.default) == "directed")))
        elif name == "attribute":
            values["type"] = "string"
        self.tree.start(_GEXF + name.rpartition(":")[2], values)

    def characters(self, content: str) -> None:
        self.tree.data(content)

    def endElement(self, name: str) -> None:
        self.depth -= 1
        self.tree.end(_GEXF + name.rpartition(":")[2])


def read_pajek(request: Request) -> AttributeGraph:
    """NetworkX takes one section of links at a time, by vertex number, as labels may repeat."""
    import networkx as nx

    graph, text = AttributeGraph("Pajek"), request.text()
    parts = _SECTION.split(text)
    for kind, sizes, body in zip(
        map(str.lower, parts[1::3]), parts[2::3], parts[3::3], strict=True
    ):
        lines = [line for line in map(str.strip, body.split("\n")) if line and line[0] != "%"]
        with parsing(request.name, "Pajek"):
            if kind == "vertices" and not graph.nodes:
                graph.nodes = _vertices(request, sizes.split(), lines, len(text))
            elif kind in ("partition", "vector", "permutation", "cluster"):
                break
            elif kind != "network":
                found = nx.parse_pajek(["*vertices 0", "*arcs", *_arcs(request, kind, lines)])
                directed = {"directed": str(int(not kind.startswith("edges")))}
                graph.edges += [edge | directed for edge in _edges(found)]
    return graph


def _vertices(request: Request, sizes: list[str], lines: list[str], most: int) -> list[Record]:
    if int(sizes[0]) > min(most, limits.AGENTS):
        raise refusal(f"{request.name} is too short to link the {sizes[0]} vertices it declares.")
    found = filter(None, map(_VERTEX.match, lines))
    labels = {match[1]: match[2] or match[3] for match in found}
    two_mode = {"bipartite": ""} if len(sizes) > 1 else {}
    ids = map(str, range(1, int(sizes[0]) + 1))
    return [{"id": name, "label": labels.get(name) or name} | two_mode for name in ids]


def _arcs(request: Request, kind: str, lines: list[str]) -> list[str]:
    """The lines of a section as "from to weight". NetworkX would pass over one that is wrong."""
    rows = [line.split() for line in lines]
    if kind in ("arcslist", "edgeslist"):
        lines = [f"{row[0]} {other}" for row in rows for other in row[1:]]
    elif kind == "matrix" and all(len(row) == len(rows) for row in rows):
        cells = ((i, j, x) for i, row in enumerate(rows, 1) for j, x in enumerate(row, 1))
        lines = [f"{i} {j} {x}" for i, j, x in cells if float(x)]
    elif kind not in ("arcs", "edges"):
        raise refusal(
            f"{request.name}: its section *{kind} is not read.", "Save one plain network."
        )
    links = [_LINK.fullmatch(line) for line in lines]
    if None in links:
        problem = f"{request.name}: {shown(lines[links.index(None)])} is not a link."
        raise refusal(problem, "Write the numbers of two vertices, then any weight, such as 0.5.")
    return [link[1] for link in links if link]


def _edges(graph: Any) -> list[Record]:
    return [_texts(data) | {"source": a, "target": b} for a, b, data in graph.edges(data=True)]


def _texts(data: dict[str, Any]) -> Record:
    return {name: str(value) for name, value in data.items() if value is not None}
