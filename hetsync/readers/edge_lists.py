"""A table or an array with one link in each row."""

import re

import numpy as np

from hetsync.readers.columns import bare, link_columns
from hetsync.readers.contents import EdgeList, numbered
from hetsync.readers.messages import refusal, shown, sized
from hetsync.readers.table import Table, is_missing, is_number
from hetsync.readers.text import tidy
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput
from protocols.wording import counted

# KONECT's first line says sym, asym or bip; SNAP's comments say "Directed graph".
_UNDIRECTED = re.compile(r"(?i)\A%\s*(sym|bip)\b|\bundirected\b")
_DIRECTED = re.compile(r"(?i)\A%\s*asym\b|(?<!not )\bdirected\b")
_TWO_MODE = re.compile(r"%\s*bip\b")


def edges_of_array(where: str, values: Floats) -> EdgeList:
    if values.ndim != 2 or values.shape[1] not in (2, 3) or not _are_whole(values[:, :2]):
        cure = "An edge list has a row for each link: two whole numbers, then any weight."
        raise refusal(f"{where} ({sized(values.shape)}) is not an edge list.", cure)
    labels, ends = _number_whole_ends(values[:, :2])
    return EdgeList(
        where=where,
        agents=len(labels),
        first=ends[:, 0],
        second=ends[:, 1],
        weights=values[:, 2].astype(np.float64) if values.shape[1] == 3 else np.ones(len(values)),
        labels=labels,
        lines=np.arange(1, len(values) + 1),
        before_line=", row ",
    )


def edges_of_table(whole: Table, columns: list[int] | None = None) -> EdgeList:
    """The links in `columns` (two ends, then any weight), or else in the columns that fit."""
    table, notices = whole.only(columns or link_columns(whole)), list[str]()
    weights = _weights(table, notices)
    labels, ends = _ends(table, notices)
    if table.comments and _TWO_MODE.match(table.comments[0]):
        labels, ends = _two_modes(table.where, labels, ends, notices)
    header = table.header or [""] * table.width
    names = [name or str(k) for name, k in zip(header, table.columns, strict=True)]
    form = "edge list" if table.header else "edge list with no header"
    form += f", columns {names[0]} and {names[1]}"
    return EdgeList(
        where=table.where,
        form=f"{form}, weights in column {names[2]}" if table.width == 3 else form,
        agents=len(labels),
        first=ends[:, 0],
        second=ends[:, 1],
        weights=weights,
        labels=labels,
        one_way=_declared_directions(whole),
        other_columns=_other_columns(table),
        lines=table.lines,
        before_line=table.before_line,
        notices=tuple(notices),
    )


def _other_columns(table: Table) -> str:
    if table.width == 2 or table.request.columns:
        return ""
    key, (first, second, third) = f"{table.request.key}.columns", table.columns.tolist()
    advice = f"If column {third} (from 0) holds no weights, set {key} = [{first}, {second}]. "
    if table.header:
        return advice
    return f"If each row is a time and two agents, set {key} = [{second}, {third}]. {advice}"


def _declared_directions(table: Table) -> Mask | None:
    """Which links are one-way, going by Gephi's Type column or by the comments."""
    for k, name in enumerate(table.header or ()):
        if bare(name) == "type":
            kinds = np.strings.lower(table.cells[:, k])
            if (kinds == "directed").any() or (kinds == "undirected").any():
                return np.asarray((kinds != "undirected") & (kinds != "mutual"))
    for pattern, is_one_way in ((_UNDIRECTED, False), (_DIRECTED, True)):
        if pattern.search("\n".join(table.comments)):
            return np.full(len(table.cells), is_one_way)
    return None


def _two_modes(
    where: str, labels: list[str] | Ints, ends: Ints, notices: list[str]
) -> tuple[list[str] | Ints, Ints]:
    """In a two-mode network each column numbers its own kind of node, so 1 is not 1."""
    notice = f"{where} is a two-mode network, and the nodes of both kinds are agents"
    if np.intersect1d(ends[:, 0], ends[:, 1]).size:
        count = len(labels)
        nodes, ends = _number_whole_ends(ends + np.array([0, count]))
        labels = [f"{'LR'[node // count]}{labels[node % count]}" for node in nodes]
        notice += f": {labels[0]}, ... on the left, and ..., {labels[-1]} on the right"
    notices.append(f"{notice}.")
    return labels, ends


def _weights(table: Table, notices: list[str]) -> Floats:
    if table.width == 2:
        return np.ones(len(table.cells))
    column = table.only([2])
    empty = np.flatnonzero(column.cells[:, 0] == "")
    if len(empty) and table.header is None:
        count = counted(len(empty), "link")
        notices.append(f"{table.place(empty[0])}: no weight, so 1 is used ({count}).")
        column.cells[empty] = "1"
    return column.numbers()[:, 0]


def _ends(table: Table, notices: list[str]) -> tuple[list[str] | Ints, Ints]:
    ends = table.only([0, 1])
    if (ends.cells == "").any():
        row = np.argwhere(ends.cells == "")[0, 0]
        raise refusal(f"{table.place(row)}: {table.quoted(row)} lacks one end of its link.")
    if (whole := _whole_numbers(ends)) is not None:
        return _number_whole_ends(whole)
    labels, positions = numbered(map(tidy, ends.cells.flat))
    # A stray word or fraction among whole numbers is more often a slip than an agent.
    odd = [k for k, label in enumerate(labels) if not label.lstrip("-").isdecimal()]
    are_few = 2 * len(odd) < len(labels)
    is_stated = bool(table.request.layout or table.request.columns)

    def about(k: int) -> str:
        return f"{table.place(int(np.argmax(positions == k)) // 2)}: {shown(labels[k])}"

    for k in odd:
        if is_missing(labels[k]) and (are_few or labels[k].startswith("#")):
            raise refusal(f"{about(k)} does not name an agent.")
        if is_number(labels[k]) and not is_stated:
            cure = f'If it is a label, set {table.request.key}.layout = "edges".'
            raise refusal(f"{about(k)} does not name an agent.", cure)
    if odd and are_few:
        notices.append(f"{about(odd[0])} is an agent, among numbered ones.")
    return labels, positions.reshape(-1, 2)


def _whole_numbers(ends: Table) -> Floats | None:
    """The ends, if all are whole numbers, spelled 7 or 7.0. A label like 007 stays as it is."""
    cells = ends.cells
    is_padded = np.strings.startswith(cells, "0") & np.strings.isdigit(cells) & (cells != "0")
    if is_padded.any() or not all(map(is_number, cells[:50].flat)):
        return None
    try:
        values = ends.numbers()
    except BadInput:
        return None
    return values if _are_whole(values) else None


def _are_whole(values: Floats) -> bool:
    values = values.astype(np.float64, copy=False)
    return bool(((values == np.rint(values)) & (abs(values) < 2**53)).all())


def _number_whole_ends(ends: Floats | Ints) -> tuple[Ints, Ints]:
    """The whole numbers that occur in E×2 `ends`, in order, and the position of each end."""
    labels, positions = np.unique(ends.astype(np.int64), return_inverse=True)
    return labels, positions.reshape(-1, 2)
