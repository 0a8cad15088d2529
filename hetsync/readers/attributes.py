"""Nodes and edges with attributes, as GML, GraphML, GEXF and Pajek hold them."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hetsync.readers.contents import EdgeList
from hetsync.readers.messages import refusal, shown
from hetsync.readers.request import Request
from hetsync.readers.text import tidy
from protocols.wording import nearest

Record = dict[str, str]


@dataclass
class AttributeGraph:
    """A node has an "id". An edge has a "source", a "target", and whether it is "directed"."""

    form: str
    nodes: list[Record] = field(default_factory=list)
    edges: list[Record] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    """The line of each edge, if that is known."""
    needs_reverse: bool = True


def edges_of_attributes(request: Request, graph: AttributeGraph) -> EdgeList:
    ids = [node.get("id", "") for node in graph.nodes]
    for name, count in Counter(ids).items():
        if not name or count > 1:
            problem = f"{count} nodes have the id {shown(name)}" if name else "a node has no id"
            raise refusal(f"{request.name}: {problem}.", "Give each node an id of its own.")
    positions, ends = {name: k for k, name in enumerate(ids)}, []
    for k, edge in enumerate(graph.edges):
        for side in ("source", "target"):
            if edge.get(side) not in positions:
                problem = f"the {side} of an edge, {shown(edge.get(side, ''))}, is no node's id"
                raise refusal(f"{_place(request, graph, k)}: {problem}.")
            ends.append(positions[edge[side]])
    if any("bipartite" in node for node in graph.nodes):
        request.note(f"{request.name} is a two-mode network: the nodes of both kinds are agents.")
    labels = _labels(request, graph.nodes, ids)
    attribute, weights = _weights(request, graph)
    return EdgeList(
        where=request.name,
        form=graph.form + (f", weights in attribute {attribute}" if attribute else ""),
        agents=len(ids),
        first=np.array(ends[::2], np.int64),
        second=np.array(ends[1::2], np.int64),
        weights=np.array(weights),
        labels=labels,
        one_way=np.array([edge.get("directed") in ("true", "1") for edge in graph.edges], bool),
        needs_reverse=graph.needs_reverse,
        lines=np.array(graph.lines, np.int64) if graph.lines else None,
    )


def _place(request: Request, graph: AttributeGraph, edge: int) -> str:
    return f"{request.name}, line {graph.lines[edge]}" if graph.lines else request.name


def _attribute(
    request: Request, records: list[Record], key: str, asked: str | None, usual: tuple[str, ...]
) -> str | None:
    """The attribute that was asked for, or the first with a usual name."""
    have = dict.fromkeys(name for record in records for name in record)
    if asked is not None and asked not in have:
        problem = f"{request.key}.{key}: {request.name} has no attribute {shown(asked)}."
        raise refusal(problem, nearest(asked, have))
    return asked or next((name for word in usual for name in have if name.lower() == word), None)


def _labels(request: Request, nodes: list[Record], ids: list[str]) -> list[str]:
    asked, name = request.label_attribute, request.name
    attribute = _attribute(request, nodes, "label_attribute", asked, ("label", "name")) or "id"
    labels = [tidy(node.get(attribute, "")) for node in nodes]
    if not asked and not (all(labels) and len(set(labels)) == len(labels)):
        request.note(f"{name}: not every node has a {attribute} of its own, so agents go by ids.")
        return ids
    is_renumbered = all(map(str.isdecimal, ids)) and ids != [str(k) for k in range(len(ids))]
    if is_renumbered and labels != ids and not asked:
        cure = f'To use those, set {request.key}.label_attribute = "id".'
        request.note(f"{name}: agents go by their {attribute}, not by the numbers in id. {cure}")
    return labels


def _weights(request: Request, graph: AttributeGraph) -> tuple[str | None, list[float]]:
    asked, name = request.weight_attribute, request.name
    attribute = _attribute(request, graph.edges, "weight_attribute", asked, ("weight",))
    if attribute is None:
        if any("value" in edge for edge in graph.edges):
            cure = f'If those are weights, set {request.key}.weight_attribute = "value".'
            request.note(f"{name}: edge values are not used. {cure}")
        return None, [1.0] * len(graph.edges)
    weights = []
    for k, edge in enumerate(graph.edges):
        try:
            weights.append(float(edge.get(attribute, 1)))
        except ValueError:
            problem = f"the {attribute} {shown(edge[attribute])} is not a number"
            raise refusal(f"{_place(request, graph, k)}: {problem}.") from None
    if lacking := sum(attribute not in edge for edge in graph.edges):
        request.note(f"{name}: {lacking} of the edges have no {attribute}, so 1 is used.")
    return attribute, weights
