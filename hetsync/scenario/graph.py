"""The [graph] table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.contents import EdgeList, Graph, GraphMatrix, layout_of, numbered
from hetsync.readers.files import read_graph, read_labels
from hetsync.readers.frames import edges_of_frame, index_levels, is_pandas, matrix_of_frame
from hetsync.readers.messages import shown
from hetsync.readers.request import Request
from hetsync.scenario.adjacency import MERGES, network_of
from hetsync.scenario.entry import Entry, Schema
from hetsync.scenario.generators import KINDS, generate
from hetsync.scenario.labels import Labels, label_of
from hetsync.scenario.matching import agents_of
from hetsync.scenario.network import LinkOptions, Network
from hetsync.scenario.recorded import log_behind
from hetsync.scenario.sources import GRAPH_KEYS, Sources
from protocols.arrays import Ints
from protocols.wording import listed

_FORMS = ("laplacian", "adjacency", "edges", "file", "kind")
_COMMON = ("weights", "labels")
_LINK_OPTIONS: Schema = {
    "directed": Entry.flag,
    "transpose": Entry.flag,
    "symmetrize": Entry.flag,
    "merge": lambda entry: entry.choice(MERGES),
}


def read_network(table: Entry, faults: Entry, sources: Sources) -> Network:
    forms = [form for form in _FORMS if table[form].given]
    if not forms:  # Perhaps a key is misspelled.
        drawn = dict.fromkeys(key for kind in KINDS.values() for key in ("n", *kind.keys))
        table.allow((*_FORMS, *_COMMON, *drawn, *_LINK_OPTIONS, *GRAPH_KEYS))
    if len(forms) != 1:
        found = f"has {listed(forms) or 'none'}" if table.given else "is missing"
        raise table.error(f"{found}: it needs exactly one of {listed(_FORMS, 'or')}")
    (form,) = forms
    if form == "kind":
        network = _generated(table, sources)
    elif form == "file":
        network = _from_file(table, faults, sources)
        sources.readings[table.key] = network.reading
    else:
        network = _inline(table, form, sources)
        if network.directed or is_pandas(table["edges"].value):
            sources.readings[table.key] = network.reading
    if table["labels"].given:
        return replace(network, labels=_labels(table["labels"], network.labels, sources))
    return network


def _link_options(table: Entry) -> LinkOptions:
    options = LinkOptions(**table.read(_LINK_OPTIONS))
    if options.directed and options.symmetrize:
        raise table.error("cannot be both directed and symmetrized", "Leave one of the keys out.")
    if options.transpose and not options.directed:
        raise table["transpose"].error("needs graph.directed = true")
    return options


def _generated(table: Entry, sources: Sources) -> Network:
    name = table["kind"].choice(KINDS)
    kind = KINDS[name]
    table.allow(("kind", "n", *kind.keys, *_COMMON, "directed"), f"a {name} graph")
    directed = _link_options(table).directed
    if directed and not kind.can_be_directed:
        kinds = listed((name for name, kind in KINDS.items() if kind.can_be_directed), "or")
        raise table["directed"].error(f"does not apply to {name}", f"Use {kinds}, or give edges.")
    settings = tuple(repr(table[key].value) for key in ("n", *kind.keys))
    recipe = name, settings, directed, sources.seed_of(table) if kind.is_random else None
    return sources.once(recipe, lambda: generate(table, kind, sources.random(table), directed))


def _from_file(table: Entry, faults: Entry, sources: Sources) -> Network:
    table.allow(("file", *_COMMON, *_LINK_OPTIONS, *GRAPH_KEYS), "a graph from a file")
    request, options = sources.request(table, GRAPH_KEYS), _link_options(table)
    request = replace(request, directed=options.directed, merges=options.merge is not None)
    if log := log_behind(request, faults, sources):
        return sources.once((log.request, options), lambda: network_of(log.links(), options))
    return sources.once((request, options), lambda: network_of(read_graph(request), options))


def _inline(table: Entry, form: str, sources: Sources) -> Network:
    entry = table[form]
    frame_keys = {"columns": GRAPH_KEYS["columns"]} if is_pandas(table["edges"].value) else {}
    table.allow((form, *_COMMON, *_LINK_OPTIONS, *frame_keys), f"a graph with {form}")
    options, keys = _link_options(table), table.read(frame_keys)
    if isinstance(entry.value, dict | str):
        raise entry.must_be("a list", f'For a file, set graph.file, with layout = "{form}".')

    def network() -> Network:
        request = Request(path=Path(entry.key), key=table.key, directed=options.directed, **keys)
        return network_of(_stated(table, form, request), options)

    recipe = options, table["labels"].given, keys.get("columns")
    return sources.while_unchanged(entry, network, *recipe)


def _stated(table: Entry, form: str, request: Request) -> Graph:
    """The links or the matrix in a list, an array or a DataFrame, or of a NetworkX graph."""
    entry = table[form]
    if isinstance(entry.value, EdgeList):
        return entry.value
    if form == "edges" and is_pandas(entry.value):
        return edges_of_frame(request, entry.value)
    if form == "edges":
        return _edges(entry, table["labels"])
    if is_pandas(entry.value):
        return matrix_of_frame(replace(request, layout=form), entry.value)
    values = entry.value if sparse.issparse(entry.value) else entry.array()
    return GraphMatrix(where=entry.key, values=values, layout=layout_of(values, form))


def _edges(entry: Entry, given_labels: Entry) -> EdgeList:
    ends: list[Entry] = []
    weights = []
    for edge in entry.items("a list of links, such as [[0, 1], [1, 2, 0.5]]"):
        parts = edge.items("[agent, agent] or [agent, agent, weight]", least=2)
        if len(parts) > 3:
            raise edge.must_be("[agent, agent] or [agent, agent, weight]")
        ends += parts[:2]
        weights.append(parts[2].number() if len(parts) == 3 else 1.0)
    labels, positions = _number(ends)
    if labels and given_labels.given:
        raise given_labels.error("cannot rename the labels of graph.edges", "Leave it out.")
    return EdgeList(
        where=entry.key,
        agents=int(positions.max()) + 1,
        first=positions[::2],
        second=positions[1::2],
        weights=np.array(weights),
        labels=labels,
        lines=np.arange(len(weights)),
        before_line=".",
    )


def _number(ends: list[Entry]) -> tuple[list[str] | None, Ints]:
    """Whole numbers are positions, and texts are labels."""
    is_text = isinstance(ends[0].value, str)
    for end in ends:
        if isinstance(end.value, str) != is_text:
            problem = f"is {shown(end.value)}, but {ends[0].key} is {shown(ends[0].value)}"
            raise end.error(problem, "Use numbers from 0 throughout, or labels in quotes.")
    if is_text:
        return numbered(map(label_of, ends))
    return None, np.array([end.integer(0, limits.AGENTS - 1) for end in ends])


def _labels(entry: Entry, old: Labels, sources: Sources) -> Labels:
    agents = len(old)
    if is_pandas(entry.value):  # A Series whose index names the agents renames them.
        index = index_levels(entry.value.index)[-1]
        found = agents_of(index.texts, old) if index.texts and index.counts_from != 0 else None
        names = entry.value.to_numpy(object)
        entry = replace(entry, value=names if found is None else names[np.argsort(found)])
    if isinstance(entry.value, dict):
        entry.allow(("file", "variable"))
        request = sources.request(entry, {"variable": Entry.text})
        labels = sources.once(request, lambda: Labels.of(read_labels(request), entry.key))
        sources.readings[entry.key] = f"{request.name}: {len(labels):,} labels"
    else:
        labels = sources.while_unchanged(entry, lambda: _listed_labels(entry))
    if len(labels) != agents:
        raise entry.error(f"must have {agents} labels, one for each agent, but has {len(labels)}")
    return labels


def _listed_labels(entry: Entry) -> Labels:
    return Labels.of([label_of(item) for item in entry.items("a list of labels")], entry.key)
