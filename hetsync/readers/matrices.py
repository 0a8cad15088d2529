"""A table of numbers that may have labels along its rows and columns."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hetsync.readers.contents import GraphMatrix, NumberArray, layout_of
from hetsync.readers.headers import with_header_rows
from hetsync.readers.levels import IDENTIFIER, Level, label_columns, position_columns
from hetsync.readers.messages import refusal, shown, sized
from hetsync.readers.request import Request
from hetsync.readers.table import Table, is_number
from protocols.arrays import Floats
from protocols.wording import listed


def numbers_of_table(table: Table) -> NumberArray:
    """The numbers of a table, with its label columns and its header rows as their labels."""
    table, headers = with_header_rows(table)
    request, names = table.request, table.header or [""] * table.width
    asked, chosen = table.asked_columns(), table.asked_columns("label_column")

    def level(k: int) -> Level:
        texts = _filled(table.texts(k))
        if k in chosen:
            return Level(texts, "agent")
        if IDENTIFIER.fullmatch(names[k]):
            return Level(texts, is_remark=True) if chosen else Level(texts, names[k])
        return Level(texts, names[k], is_remark=k > 0 and names[k] != "")

    rows = {k: level(k) for k in chosen + label_columns(table.header, table.cells)}
    if len(headers) > 1 and not headers[0][0]:  # The index, even if a row of units heads it.
        rows.setdefault(0, Level(_filled(table.texts(0))))
    for k in position_columns(names, list(rows.values())):
        rows[k] = Level(table.texts(k), names[k])
    columns = asked or [k for k in range(table.width) if k not in rows]
    if not columns:
        table.numbers()
        raise refusal(f"{table.where} has no column of numbers.")
    array = NumberArray(table.where, table.only(columns).numbers())
    if request.label_column == ():
        return array
    across = []
    for header in headers:
        texts, name = _filled(header), header[0] if len(headers) > 1 and 0 in rows else ""
        across.append(Level([texts[k] for k in columns], name, is_remark=bool(asked)))
    down = [rows[k] for k in sorted(rows) if k not in columns]
    return replace(array, levels=(down, across), may_have_labels=True)


def _filled(labels: Sequence[str]) -> list[str]:
    """An empty cell continues the label before it, as a merged cell of a sheet does."""
    filled = list(labels)
    for k in range(1, len(filled)):
        filled[k] = filled[k] or filled[k - 1]
    return filled


def matrix_of_table(table: Table, names: int | None) -> GraphMatrix:
    """The matrix of a graph. `names` is the column that names its rows, if one does."""
    rows = None if names is None else table.texts(names)
    others = [k for k in range(table.width) if k != names]
    table = table.only(table.asked_columns() or columns_named_after_rows(table, names) or others)
    return labelled_matrix(table.request, table.where, table.numbers(), rows, table.header)


def labelled_matrix(
    request: Request,
    where: str,
    values: Floats,
    rows: Sequence[str] | None,
    columns: Sequence[str] | None,
) -> GraphMatrix:
    """The matrix of a graph, with each column moved to the place of the row of its label."""
    if len(values) != values.shape[1]:
        raise refusal(f"{where} must be a square matrix, but is {sized(values.shape)}.")
    labels, notices = rows or columns, []
    if rows and columns and list(rows) != list(columns):
        found = _positions(rows, columns)
        order = [k for k in found if k is not None]
        is_same_set = len(set(order)) == len(columns)
        numbering = [str(k) for k in range(len(rows))]
        named = [list(side) for side in (rows, columns) if list(side) != numbering]
        sides = [listed(map(shown, side), most=6) for side in (rows, columns)]
        problem = f"{where}: its two sides are labelled {sides[0]}, and {sides[1]}."
        # A side that counts from 0 may be the default of pandas, which labels nothing.
        if len(named) == 1 and (not is_same_set or _is_plain_graph(values, request)):
            if is_same_set and _is_plain_graph(values[:, order], request):
                raise refusal(problem, "Give rows and columns the same labels, in the same order.")
            labels = named[0]
        elif is_same_set:
            values = values[:, order]
        elif all(k in (row, None) for row, k in enumerate(found)):
            notices.append(f"{problem} The first are used, and the second follow their order.")
        else:
            raise refusal(problem, "Give rows and columns the same labels.")
    layout = layout_of(values, request.layout)
    return GraphMatrix(
        where=where, values=values, layout=layout, labels=labels, notices=tuple(notices)
    )


def _positions(rows: Sequence[str], columns: Sequence[str]) -> list[int | None]:
    """For each row, the column with its label. Case counts only where it tells columns apart."""
    positions = {name.casefold(): k for k, name in enumerate(columns)}
    if len(positions) < len(columns):
        positions = {name: k for k, name in enumerate(columns)}
    return [positions.get(label, positions.get(label.casefold())) for label in rows]


def _is_plain_graph(values: Floats, request: Request) -> bool:
    """Whether a matrix is a Laplacian or has no self-loops, and is symmetric if it has to be."""
    diagonal = values.diagonal()
    is_sound = not diagonal.any() or (values <= np.diag(abs(diagonal))).all()
    return bool(is_sound and (request.directed or np.allclose(values, values.T)))


def columns_named_after_rows(table: Table, names: int | None) -> list[int]:
    """The columns whose header is in the column `names`, if there is one for every row."""
    if names is None or not table.header or len(table.cells) >= table.width:
        return []
    rows = set(table.texts(names))
    columns = [k for k, name in enumerate(table.header) if k != names and name in rows]
    remarks = [name for k, name in enumerate(table.header) if k != names and name not in rows]
    fits = len(columns) == len(rows) == len(table.cells) > 1 and not any(map(is_number, remarks))
    return columns if fits else []
