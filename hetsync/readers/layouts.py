"""What a table or an array holds: an edge list, a square matrix, or rows of numbers."""

import re

import numpy as np
from scipy import sparse

from hetsync.readers.block import Block
from hetsync.readers.column_names import named_ends
from hetsync.readers.edge_lists import are_whole, number_whole_ends, read_edge_list
from hetsync.readers.headers import split_header, with_header
from hetsync.readers.links import Links, Matrix
from hetsync.readers.messages import listed, refusal, shown, sized
from hetsync.readers.request import Request
from hetsync.readers.table import Table, is_number, is_word
from hetsync.readers.text import tidy
from protocols.arrays import Floats

_NAME_COLUMN = re.compile(r"(?i)(agent|node|bus)?[ _]?(id|name|label|index|no\.?)?|unnamed: 0")


def graph_of_table(table: Table) -> Links | Matrix:
    table = _without_remarks(with_header(table))
    if table.header is None and table.request.header is None and _has_counting_header(table):
        table = split_header(table)
    return _matrix(table) if _holds_matrix(table) else read_edge_list(table)


def graph_of_array(request: Request, where: str, values: Floats) -> Links | Matrix:
    layout = request.layout
    could_be_list = values.ndim == 2 and values.shape[1] in (2, 3) and not sparse.issparse(values)
    if layout is None and could_be_list:
        is_square = len(values) == values.shape[1]
        layout = None if is_square and _is_matrix(request, where, values) else "edges"
    if layout != "edges":
        return Matrix(where=where, values=values, layout=layout)
    if not (could_be_list and are_whole(values[:, :2].astype(np.float64))):
        cure = "An edge list has a row for each link: two whole numbers, then any weight."
        raise refusal(f"{where} ({sized(values.shape)}) is not an edge list.", cure)
    labels, ends = number_whole_ends(values[:, :2])
    return Links(
        where=where,
        agents=len(labels),
        first=ends[:, 0],
        second=ends[:, 1],
        weights=values[:, 2].astype(np.float64) if values.shape[1] == 3 else np.ones(len(ends)),
        labels=labels,
        unit=", row ",
        at=np.arange(1, len(ends) + 1),
    )


def block_of_table(table: Table) -> Block:
    """The numbers of a table, apart from its header and any column that names its rows."""
    table = with_header(table)
    naming = _naming_columns(table)
    columns = table.asked_columns()
    if not columns:
        columns = _in_numbered_order(table, [k for k in range(table.width) if k not in naming])
    if not columns:
        table.numbers()
        raise refusal(f"{table.where} has no column of numbers.")
    names = next((_texts(table, k) for k in naming if k not in columns), None)
    values = table.only(columns).numbers()
    return Block(where=table.where, values=values, row_names=names, notices=table.notices)


def _texts(table: Table, column: int) -> list[str]:
    return [tidy(cell) for cell in table.cells[:, column]]


def _naming_columns(table: Table) -> list[int]:
    """The columns that hold no data: those headed "agent" or the like first, then other words."""
    headed = [k for k, name in enumerate(table.header or ()) if _NAME_COLUMN.fullmatch(name)]
    words = [k for k in range(table.width) if _holds_words(table, k)]
    return list(dict.fromkeys(sorted(headed, key=lambda k: k not in words) + words))


def _holds_words(table: Table, column: int) -> bool:
    cells = table.cells[:50, column]
    return any(map(is_word, cells)) and not any(map(is_number, cells))


def _without_remarks(table: Table) -> Table:
    """Just the matrix, if a header names a column after each row and has others besides."""
    if not table.header or not 1 < len(table.cells) < table.width - 1:
        return table
    names = set(_texts(table, 0))
    columns = [k for k, name in enumerate(table.header) if k and name in names]
    return table.only([0, *columns]) if len(columns) == len(table.cells) else table


def _in_numbered_order(table: Table, columns: list[int]) -> list[int]:
    """Columns headed x1, x2, ... go by those numbers."""
    header = table.header or ("",) * table.width
    parts = [re.fullmatch(r"(\D+)(\d{1,9})\W?", header[k]) for k in columns]
    numbers = {k: int(part[2]) for k, part in zip(columns, parts, strict=True) if part}
    if len(numbers) < len(columns) or len({part[1] for part in parts if part}) > 1:
        return columns
    return sorted(columns, key=lambda k: numbers[k])


def _has_counting_header(table: Table) -> bool:
    """Whether a symmetric matrix stands under a row 0, 1, 2, ... or 1, 2, 3, ..."""
    counts = [[str(k + base) for k in range(table.width)] for base in (0, 1)]
    if len(table.cells) != table.width + 1 or table.cells[0].tolist() not in counts:
        return False
    below = table.cells[1:]
    return table.request.layout != "edges" and table.width > 1 and bool((below == below.T).all())


def _holds_matrix(table: Table) -> bool:
    request, rows = table.request, len(table.cells)
    if request.layout or request.columns:
        return request.layout not in (None, "edges")
    if _label_column(table) is not None:
        return True
    if named_ends(table.header or ()):
        return rows == table.width and bool((table.cells == table.cells.T).all())
    if table.width <= 3:
        is_square = rows == table.width > 1 and all(map(is_number, table.cells.flat))
        return is_square and _is_matrix(request, table.where, table.numbers())
    numeric = [k for k in range(table.width) if not _holds_words(table, k)]
    if len(numeric) < table.width - 1:
        return False
    if rows != len(numeric):
        _refuse_shape(table.only(numeric))
    return True


def _refuse_shape(table: Table) -> None:
    key, lengths = table.request.key, (table.cells != "").sum(axis=1)
    problem = f"{table.where} has {len(lengths)} rows and {table.width} columns of numbers"
    for row in np.flatnonzero(lengths != np.median(lengths))[:1] if np.ptp(lengths) else ():
        problem += f" ({table.unit.strip(', ')} {table.lines[row]} has {lengths[row]})"
    raise refusal(
        f"{problem}: neither a square matrix, nor an edge list of 2 or 3 columns.",
        f"For an edge list, name both ends and any weight, as in {key}.columns = [0, 1, 2].",
    )


def _is_matrix(request: Request, where: str, values: Floats) -> bool:
    """Tell a 2×2 or 3×3 matrix from a list of two or three links, by which of them is valid."""
    values = values.astype(np.float64)
    ends = values[:, :2]
    pairs = {frozenset(row) for row in ends.tolist() if row[0] != row[1]}
    is_list = are_whole(ends) and (values >= 0).all() and len(pairs) == len(ends)
    is_list = is_list and bool(values[:, 2:].all())
    is_symmetric = np.allclose(values, values.T)
    if is_list and (len(values) == 2 or not is_symmetric):
        return False
    if not is_list and (is_symmetric or not are_whole(ends) or not values.diagonal().any()):
        return True
    raise refusal(
        f"{where} is {sized(values.shape)}, so it could be an edge list or a matrix.",
        f'Set {request.key}.layout to "edges", "adjacency" or "laplacian".',
    )


def _label_column(table: Table) -> int | None:
    """The column that names the rows of a square matrix, if there is one."""
    if table.width != len(table.cells) + 1:
        return None
    for column in (0, table.width - 1):
        names = _texts(table, column)
        others = [k for k in range(table.width) if k != column]
        if table.header and sorted(names) == sorted(table.header[k] for k in others):
            return column
        is_wide = table.width > 3 or table.request.layout is not None
        if is_wide and _naming_columns(table) == [column] and not named_ends(table.header or ()):
            return column
    return None


def _matrix(table: Table) -> Matrix:
    column = _label_column(table)
    labels = None if column is None else _texts(table, column)
    table = table.only(table.asked_columns() or [k for k in range(table.width) if k != column])
    if labels and table.header:
        table = table.only(_matching(table, table.header, labels))
    layout = table.request.layout
    return Matrix(
        where=table.where,
        values=table.numbers(),
        layout=None if layout == "edges" else layout,
        labels=labels or table.header,
        notices=table.notices,
    )


def _matching(table: Table, header: tuple[str, ...], labels: list[str]) -> list[int]:
    """The columns in the order of the rows, where they carry the rows' names."""
    positions = {name.casefold(): k for k, name in enumerate(header)}
    if len(positions) < len(header):
        positions = {name: k for k, name in enumerate(header)}
    found = [positions.get(label, positions.get(label.casefold())) for label in labels]
    order = [k for k in found if k is not None]
    if len(set(order)) == len(header):
        return order
    if all(k in (row, None) for row, k in enumerate(found)):
        return list(range(len(header)))
    raise refusal(
        f"{table.where}: the columns are {listed(map(shown, header), most=6)}, "
        f"but the rows are {listed(map(shown, labels), most=6)}.",
        "Give them the same names.",
    )
