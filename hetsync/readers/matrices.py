"""A table of numbers that may have names along its rows and columns."""

import re

from hetsync.readers.contents import GraphMatrix, NumberArray, layout_of
from hetsync.readers.headers import with_header
from hetsync.readers.messages import refusal, shown, sized
from hetsync.readers.table import Table, is_number, is_word
from protocols.wording import listed

_NAME_COLUMN = re.compile(r"(?i)(agent|node|bus)?[ _]?(id|name|label|index|no\.?)?|unnamed: 0")


def numbers_of_table(table: Table) -> NumberArray:
    """The numbers of a table, apart from its header and any column that names its rows."""
    table = with_header(table)
    labelling = label_columns(table)
    columns = table.asked_columns()
    if not columns:
        columns = _in_numbered_order(table, [k for k in range(table.width) if k not in labelling])
    if not columns:
        table.numbers()
        raise refusal(f"{table.where} has no column of numbers.")
    names = next((table.texts(k) for k in labelling if k not in columns), None)
    return NumberArray(where=table.where, values=table.only(columns).numbers(), row_names=names)


def matrix_of_table(table: Table, names: int | None) -> GraphMatrix:
    """The matrix of a graph. `names` is the column that names its rows, if one does."""
    labels = None if names is None else table.texts(names)
    others = [k for k in range(table.width) if k != names]
    table = table.only(table.asked_columns() or columns_named_after_rows(table, names) or others)
    if labels and table.header:
        table = table.only(_in_row_order(table.where, table.header, labels))
    values = table.numbers()
    if len(values) != table.width:
        raise refusal(f"{table.where} must be a square matrix, but is {sized(values.shape)}.")
    layout = layout_of(values, table.request.layout)
    labels = labels or (list(table.header) if table.header else None)
    return GraphMatrix(where=table.where, values=values, layout=layout, labels=labels)


def columns_named_after_rows(table: Table, names: int | None) -> list[int]:
    """The columns whose header is in the column `names`, if there is one for every row."""
    if names is None or not table.header or len(table.cells) >= table.width:
        return []
    rows = set(table.texts(names))
    columns = [k for k, name in enumerate(table.header) if k != names and name in rows]
    remarks = [name for k, name in enumerate(table.header) if k != names and name not in rows]
    fits = len(columns) == len(rows) == len(table.cells) > 1 and not any(map(is_number, remarks))
    return columns if fits else []


def label_columns(table: Table) -> list[int]:
    """The columns that hold no data: those headed "agent" or the like first, then other words."""
    headed = [k for k, name in enumerate(table.header or ()) if _NAME_COLUMN.fullmatch(name)]
    words = [
        k
        for k, cells in enumerate(table.cells[:50].T)
        if not any(map(is_number, cells)) and any(map(is_word, cells))
    ]
    return list(dict.fromkeys(sorted(headed, key=lambda k: k not in words) + words))


def _in_numbered_order(table: Table, columns: list[int]) -> list[int]:
    """Columns headed x1, x2, ... go by those numbers."""
    header = table.header or ("",) * table.width
    parts = [re.fullmatch(r"(\D+)(\d{1,9})\W?", header[k]) for k in columns]
    numbers = {k: int(part[2]) for k, part in zip(columns, parts, strict=True) if part}
    if len(numbers) < len(columns) or len({part[1] for part in parts if part}) > 1:
        return columns
    return sorted(columns, key=lambda k: numbers[k])


def _in_row_order(where: str, header: tuple[str, ...], labels: list[str]) -> list[int]:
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
        f"{where}: the columns are {listed(map(shown, header), most=6)}, "
        f"but the rows are {listed(map(shown, labels), most=6)}.",
        "Give them the same names.",
    )
