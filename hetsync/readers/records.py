"""Nodes and edges with attributes, as GML and GraphML hold them."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from hetsync.readers.links import Links
from hetsync.readers.messages import did_you_mean, listed, refusal, shown
from hetsync.readers.request import Request
from hetsync.readers.text import tidy

Record = dict[str, str]


@dataclass
class Records:
    """A node has an "id"; an edge has a "source" and a "target", and stands on one of `lines`."""

    nodes: list[Record] = field(default_factory=list)
    edges: list[Record] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    directed: bool = False


def links_of_records(request: Request, records: Records) -> Links:
    ids = [node.get("id", "") for node in records.nodes]
    for name, count in Counter(ids).items():
        if not name or count > 1:
            problem = f"{count} nodes have the id {shown(name)}" if name else "a node has no id"
            raise refusal(f"{request.name}: {problem}.", "Give each node an id of its own.")
    ends = _ends(request, records, {name: k for k, name in enumerate(ids)})
    labels, notices = _labels(request, records.nodes, ids)
    weights, more_notices = _weights(request, records)
    return Links(
        where=request.name,
        agents=len(ids),
        first=np.array(ends[::2], np.int64),
        second=np.array(ends[1::2], np.int64),
        weights=np.array(weights),
        labels=labels,
        directed=records.directed,
        unit=", line ",
        at=np.array(records.lines, np.int64),
        notices=tuple(f"{request.name}: {notice}" for notice in notices + more_notices),
    )


def _ends(request: Request, records: Records, positions: dict[str, int]) -> list[int]:
    ends = []
    for edge, line in zip(records.edges, records.lines, strict=True):
        for side in ("source", "target"):
            if edge.get(side) not in positions:
                problem = f"the {side} of this edge, {shown(edge.get(side, ''))}, is no node's id"
                raise refusal(f"{request.name}, line {line}: {problem}.")
            ends.append(positions[edge[side]])
    return ends


def _attribute(
    request: Request, records: list[Record], key: str, asked: str | None, usual: tuple[str, ...]
) -> str | None:
    """The attribute that was asked for, or the first with a usual name."""
    have = dict.fromkeys(name for record in records for name in record)
    if asked is not None and asked not in have:
        problem = f"{request.key}.{key}: {request.name} has no attribute {shown(asked)}."
        raise refusal(problem, f"{did_you_mean(asked, have)}It has {listed(have)}.")
    return asked or next((name for word in usual for name in have if name.lower() == word), None)


def _labels(request: Request, nodes: list[Record], ids: list[str]) -> tuple[list[str], list[str]]:
    asked = request.label_attribute
    attribute = _attribute(request, nodes, "label_attribute", asked, ("label", "name")) or "id"
    labels = [tidy(node.get(attribute, "")) for node in nodes]
    if not asked and not (all(labels) and len(set(labels)) == len(labels)):
        return ids, [f"not every node has a {attribute} of its own, so agents go by their ids."]
    is_renumbered = all(map(str.isdecimal, ids)) and ids != [str(k) for k in range(len(ids))]
    if is_renumbered and labels != ids and not asked:
        cure = f'To use those, set {request.key}.label_attribute = "id".'
        return labels, [f"agents go by their {attribute}, not by the numbers in id. {cure}"]
    return labels, []


def _weights(request: Request, records: Records) -> tuple[list[float], list[str]]:
    asked = request.weight_attribute
    attribute = _attribute(request, records.edges, "weight_attribute", asked, ("weight",))
    if attribute is None:
        cure = f'If those are weights, set {request.key}.weight_attribute = "value".'
        has_values = any("value" in edge for edge in records.edges)
        return [1.0] * len(records.edges), [f"edge values are not used. {cure}"] * has_values
    weights = []
    for edge, line in zip(records.edges, records.lines, strict=True):
        try:
            weights.append(float(edge.get(attribute, 1)))
        except ValueError:
            problem = f"the {attribute} {shown(edge[attribute])} is not a number"
            raise refusal(f"{request.name}, line {line}: {problem}.") from None
    lacking = sum(attribute not in edge for edge in records.edges)
    return weights, [f"{lacking} of the edges have no {attribute}, so 1 is used."] * (lacking > 0)
