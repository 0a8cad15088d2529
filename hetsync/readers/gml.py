"""GML: keys and values, with lists in brackets.

NetworkX's reader refuses the repeated edges of published files, and reads the weight 1e-3 as 1.
"""

import html
import re
from collections.abc import Iterator

from hetsync.readers import limits
from hetsync.readers.attributes import AttributeGraph, Record
from hetsync.readers.messages import refusal, shown
from hetsync.readers.request import Request

_TOKEN = re.compile(r'"[^"]*"|#.*|[\[\]\n]|[^\s\[\]"]+|"')
_KEY = re.compile(r"[^\W\d][\w.-]*")


def read_gml(request: Request) -> AttributeGraph:
    graph, count = AttributeGraph("GML"), 0
    for path, record, line in _lists(request.name, request.text()):
        if path == ("graph", "node"):
            graph.nodes.append(record)
        elif path == ("graph", "edge"):
            graph.edges.append(record)
            graph.lines.append(line)
        elif path == ("graph",):
            graph.needs_reverse = record.get("directed", "0") != "0"
            count += 1
    if count != 1:
        raise refusal(f"{request.name} must hold one graph [ ... ], but has {count}.")
    for edge in graph.edges:
        edge.setdefault("directed", str(int(graph.needs_reverse)))
    return graph


def _lists(name: str, text: str) -> Iterator[tuple[tuple[str, ...], Record, int]]:
    """Each list as it closes: the keys that lead to it, its plain values, and its first line."""
    opened: list[tuple[tuple[str, ...], Record, int]] = [((), {}, 1)]
    tokens = _tokens(text)
    for key, line in tokens:
        if key == "]" and len(opened) > 1:
            yield opened.pop()
            continue
        value, _ = next(tokens, ("]", line))
        if not _KEY.fullmatch(key) or value in ("]", '"'):
            problem = f"{name}, line {line}: not valid GML at {shown(key)}."
            raise refusal(problem, "GML is pairs of a key and a value; text goes in quotes.")
        if value == "[":
            opened.append(((*opened[-1][0], key.lower()), {}, line))
        else:
            opened[-1][1][key] = html.unescape(value.strip('"'))
        if len(opened) > limits.DEPTH:
            raise limits.too_deep(name)
    if len(opened) > 1:
        raise refusal(f"{name}, line {opened[-1][2]}: this [ is never closed.")


def _tokens(text: str) -> Iterator[tuple[str, int]]:
    line = 1
    for match in _TOKEN.finditer(text):
        if match[0][0] not in "#\n":
            yield match[0], line
        line += match[0].count("\n")
