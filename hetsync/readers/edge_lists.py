"""A table with one link in each row."""

import numpy as np

from hetsync.readers.column_names import INDEX, WEIGHT, bare, named_ends
from hetsync.readers.headers import quoted_row, recurs, split_header
from hetsync.readers.links import Links, number_ends
from hetsync.readers.messages import counted, listed, refusal, shown
from hetsync.readers.table import Table, is_missing, is_number
from hetsync.readers.text import tidy
from protocols.arrays import Floats, Ints
from protocols.errors import BadInput


def read_edge_list(table: Table) -> Links:
    if table.header is None and table.request.header is None:
        table = _find_header(table)
    table = table.only(_columns(table))
    table, weights = _weights(table)
    table, labels, ends = _ends(table)
    return Links(
        where=table.where,
        agents=len(labels),
        first=ends[:, 0],
        second=ends[:, 1],
        weights=weights,
        labels=labels,
        unit=table.unit,
        at=table.lines,
        notices=table.notices,
    )


def number_whole_ends(ends: Floats) -> tuple[Ints, Ints]:
    """The whole numbers that occur in E×2 `ends`, in order, and the position of each end."""
    labels, positions = np.unique(ends.astype(np.int64), return_inverse=True)
    return labels, positions.reshape(-1, 2)


def are_whole(values: Floats) -> bool:
    return bool(((values == np.rint(values)) & (abs(values) < 2**53)).all())


def _header_or_link(table: Table) -> BadInput:
    return refusal(
        f"{table.place(0)}: {quoted_row(table, 0)} could be a header, or a link.",
        f"Set {table.request.key}.header to true or false.",
    )


def _find_header(table: Table) -> Table:
    """A header that looks like the data: words above labels, or the counts of nodes and links."""
    first = tuple(table.cells[0])
    if table.width < 2 or (len(table.cells) < 2 and not named_ends(first)):
        return table
    if any(map(is_number, first)):
        if _are_counts(table):
            raise _header_or_link(table)
        return table
    ends = named_ends(first)
    is_apart = not recurs(table, 0, ends or [0, 1])
    if is_apart and (ends or any(isinstance(name, str) for name in table.request.columns or ())):
        return split_header(table)
    if is_apart or {"source", "target"} <= set(map(bare, first)):
        raise _header_or_link(table)
    return table


def _are_counts(table: Table) -> bool:
    """Whether the first row gives the numbers of nodes and links, one of which is no node."""
    *nodes, links = filter(None, table.cells[0])
    if links != str(len(table.cells) - 1) or not nodes or not nodes[0].isdecimal():
        return False
    ends = set(table.cells[1:, :2].flat)
    return nodes[0] == str(len(ends)) and not {nodes[0], links} <= ends


def _columns(table: Table) -> list[int]:
    """The columns of the two ends, and of the weight if there is one."""
    key = table.request.key
    if table.request.columns:
        columns = table.asked_columns()
        if len(set(columns)) != len(columns) or len(columns) not in (2, 3):
            raise refusal(f"{key}.columns must name two columns for the ends, then any of weights.")
        return columns
    words = [bare(name) for name in table.header or ["?"] * table.width]
    ends = named_ends(table.header or ())
    weights = [k for k, word in enumerate(words) if WEIGHT.fullmatch(word)]
    others = [k for k in range(table.width) if k not in ends + weights]
    others = [k for k in others if not (table.header and INDEX.fullmatch(words[k]))]
    if ends and (len(weights) == 1 or not any(map(table.holds_numbers, others + weights))):
        return ends + weights[:1]
    if not ends and 2 <= len(others) <= len(others + weights) <= 3:
        return others + weights
    if table.width < 2:
        cure = f"A link needs two. If cells are not parted as usual, set {key}.delimiter."
        raise refusal(f"{table.where} has only one column.", cure)
    names = table.header or table.columns.tolist()
    example = ", ".join(shown(names[k]) for k in (ends + weights + others)[:3])
    raise refusal(
        f"{table.where} has the columns {listed(map(shown, names))}: which are the links?",
        f"Name both ends and any weight, as in {key}.columns = [{example}].",
    )


def _weights(table: Table) -> tuple[Table, Floats]:
    if table.width == 2:
        return table, np.ones(len(table.cells))
    column = table.only([2])
    empty = np.flatnonzero(column.cells[:, 0] == "")
    if len(empty) and table.header is None:
        table = table.noting(empty[0], f"no weight, so 1 is used ({counted(len(empty), 'link')})")
        column.cells[empty] = "1"
    return table, column.numbers()[:, 0]


def _ends(table: Table) -> tuple[Table, list[str] | Ints, Ints]:
    ends = table.only([0, 1])
    for row, _ in np.argwhere(ends.cells == "")[:1]:
        raise refusal(f"{table.place(row)}: {quoted_row(table, row)} lacks one end of its link.")
    if (whole := _whole_numbers(ends)) is not None:
        return table, *number_whole_ends(whole)
    labels, positions = number_ends(map(tidy, ends.cells.flat))
    return _check_labels(table, labels, positions), labels, positions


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
    return values if are_whole(values) else None


def _check_labels(table: Table, labels: list[str], positions: Ints) -> Table:
    """A stray word or fraction among whole numbers is more often a slip than an agent."""
    odd = [k for k, label in enumerate(labels) if not label.lstrip("-").isdecimal()]
    are_few = 2 * len(odd) < len(labels)
    is_stated = bool(table.request.layout or table.request.columns)
    for k in odd:
        label = labels[k]
        is_error = is_missing(label) and (are_few or label[0] == "#")
        if is_error or (is_number(label) and not is_stated):
            row = int(np.argmax((positions == k).any(axis=1)))
            cure = f'If it is a label, set {table.request.key}.layout = "edges".' * (not is_error)
            raise refusal(f"{table.place(row)}: {shown(label)} does not name an agent.", cure)
    if odd and are_few:
        row = int(np.argmax((positions == odd[0]).any(axis=1)))
        return table.noting(row, f"{shown(labels[odd[0]])} is an agent, among numbered ones")
    return table
