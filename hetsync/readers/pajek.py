"""Pajek: a section of vertices, and then sections of links.

NetworkX's reader takes one section only, joins vertices of one label, and skips a wrong line.
"""

import re

from hetsync.readers import limits
from hetsync.readers.attributes import AttributeGraph, Record
from hetsync.readers.messages import parsing, refusal, shown
from hetsync.readers.request import Request

_SECTION = re.compile(r"(?m)^[ \t]*\*(\w+)(.*)((?:\n(?![ \t]*\*\w).*)*)")
_TIMES = r"\[[-\d*, ]+\]"
_VERTEX = re.compile(rf'(\d+)(?:\s+(?:"([^"]*)"|(?!{_TIMES})(\S+)))?')
_LINK = re.compile(
    r"(?P<source>\d+)\s+(?P<target>\d+)(\s+(?P<weight>[-+]?(\d+\.\d*|\.?\d+)([eE][-+]?\d+)?))?"
    rf"(\s+([^\W\d]|{_TIMES}).*)?"
)


def read_pajek(request: Request) -> AttributeGraph:
    graph, text = AttributeGraph("Pajek"), request.text()
    for heading, sizes, body in _SECTION.findall(text):
        kind = heading.lower()
        lines = [line for line in map(str.strip, body.split("\n")) if line and line[0] != "%"]
        with parsing(request.name, "Pajek"):
            if kind == "vertices" and not graph.nodes:
                graph.nodes = _vertices(request, sizes.split(), lines, len(text))
            elif kind in ("partition", "vector", "permutation", "cluster"):
                break
            elif kind != "network":
                graph.edges += _edges(request, kind, lines, len(graph.nodes))
    return graph


def _vertices(request: Request, sizes: list[str], lines: list[str], most: int) -> list[Record]:
    if int(sizes[0]) > min(most, limits.AGENTS):
        raise refusal(f"{request.name} is too short to link the {sizes[0]} vertices it declares.")
    found = filter(None, map(_VERTEX.match, lines))
    labels = {match[1]: match[2] or match[3] for match in found}
    two_mode = {"bipartite": ""} if len(sizes) > 1 else {}
    ids = map(str, range(1, int(sizes[0]) + 1))
    return [{"id": name, "label": labels.get(name) or name} | two_mode for name in ids]


def _edges(request: Request, kind: str, lines: list[str], vertices: int) -> list[Record]:
    rows = [line.split() for line in lines]
    widths = {len(row) for row in rows}
    is_directed = not kind.startswith("edges")
    if kind in ("arcslist", "edgeslist"):
        lines = [f"{row[0]} {other}" for row in rows for other in row[1:]]
    elif kind == "matrix" and widths in (set(), {vertices}, {vertices - len(rows)}):
        # In a two-mode network the rows are the first vertices, and the columns are the rest.
        is_directed = widths == {vertices}
        first_column = 1 if is_directed else len(rows) + 1
        lines = [
            f"{i} {j} {weight}"
            for i, row in enumerate(rows, 1)
            for j, weight in enumerate(row, first_column)
            if float(weight)
        ]
    elif kind not in ("arcs", "edges"):
        problem = f"{request.name}: its section *{kind} is not read."
        raise refusal(problem, "Save one plain network.")
    edges = []
    for line in lines:
        link = _LINK.fullmatch(line)
        if not link:
            cure = "Write the numbers of two vertices, then any weight, such as 0.5."
            raise refusal(f"{request.name}: {shown(line)} is not a link.", cure)
        if re.search(_TIMES, line):
            request.note(f"{request.name}: its times are ignored, and all its links are used.")
        parts = {name: text for name, text in link.groupdict().items() if text}
        edges.append(parts | {"directed": str(int(is_directed))})
    return edges
