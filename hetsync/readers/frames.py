"""DataFrames and Series, as the same contents that files give. pandas itself is never imported."""

from dataclasses import replace
from typing import Any

import numpy as np

from hetsync.readers.columns import link_columns, named_ends
from hetsync.readers.contents import EdgeList, GraphMatrix, NumberArray
from hetsync.readers.edge_lists import edges_of_table
from hetsync.readers.levels import IDENTIFIER, Level, label_columns, position_columns
from hetsync.readers.matrices import labelled_matrix
from hetsync.readers.messages import refusal, shown
from hetsync.readers.request import Request
from hetsync.readers.table import TEXT, table_of
from hetsync.readers.text import tidy
from protocols.arrays import Floats
from protocols.errors import BadInput


def is_pandas(value: object) -> bool:
    return hasattr(value, "iloc")


def numbers_of_frame(where: str, frame: Any) -> NumberArray:
    """The numbers of a DataFrame, or of a Series as one column, with their labels."""
    if frame.empty:
        raise refusal(f"{where} is empty.")
    rows = index_levels(frame.index)
    if frame.ndim == 1:
        values = _numbers(where, frame.to_frame())
        return NumberArray(where, values, (rows, []), may_have_labels=True)
    names, labels = _texts(frame.columns), {}
    for k in label_columns(names, frame.head(50).to_numpy(object).astype(TEXT)):
        is_remark = k > 0 and not IDENTIFIER.fullmatch(names[k])
        labels[k] = Level(_texts(frame.iloc[:, k]), names[k], is_remark)
    for k in position_columns(names, [*rows, *labels.values()]):
        labels[k] = Level(_texts(frame.iloc[:, k]), names[k])
    if len(labels) < len(names):
        frame = frame.iloc[:, [k for k in range(len(names)) if k not in labels]]
    levels = [*rows, *labels.values()], index_levels(frame.columns)
    return NumberArray(where, _numbers(where, frame), levels, may_have_labels=True)


def index_levels(index: Any) -> list[Level]:
    """The levels of an index. Last come a MultiIndex's whole tuples, as nodes may be tuples."""
    is_range = hasattr(index, "step")
    levels = [
        Level(_texts(index.get_level_values(k)), str(name or ""), is_range_index=is_range)
        for k, name in enumerate(index.names)
    ]
    return [*levels, Level(_texts(index), is_remark=True)] if len(levels) > 1 else levels


def is_edge_list(frame: Any) -> bool:
    """Whether a frame names the two ends of links, and is not the matrix of agents so named."""
    if frame.ndim == 1:
        return True
    if not named_ends(_texts(_with_index(frame).columns)) or set(frame.index) == set(frame.columns):
        return False
    values = frame.to_numpy(object)
    return not np.array_equal(values, values.T)


def edges_of_frame(request: Request, frame: Any) -> EdgeList:
    frame = _with_index(frame)
    cells = np.where(frame.isna(), "", frame.to_numpy(object).astype(TEXT))
    table = table_of(request, request.name, enumerate(cells.tolist()))
    header = _texts(frame.columns[table.columns])
    table = replace(table, header=tuple(header))
    try:
        columns = link_columns(table)
    except BadInput:
        # In graph.edges a third number is the weight, whatever its column is called.
        if request.columns or table.width != 3 or named_ends(header) not in ([], [0, 1]):
            raise
        columns = [0, 1, 2]
    return edges_of_table(table, columns)


def matrix_of_frame(request: Request, frame: Any) -> GraphMatrix:
    """The agents are in the order of the columns."""
    if frame.ndim == 2 and frame.shape[1] == len(frame) + 1:
        frame = frame.set_index(frame.columns[0])
    if frame.ndim != 2 or frame.shape[1] != len(frame):
        cure = 'For a list of links, pass {"edges": frame}.'
        raise refusal(f"{request.name} must be a square matrix, but is {frame.shape}.", cure)
    values = _numbers(request.name, frame)
    rows, columns = _texts(frame.index), _texts(frame.columns)
    transposed = labelled_matrix(request, request.name, values.T, columns, rows)
    return replace(transposed, values=transposed.values.T, keeps_order=True)


def _with_index(frame: Any) -> Any:
    """A frame with its index as columns, if that holds the ends of links."""
    has_ends = frame.ndim == 1 or frame.index.nlevels == 2 or frame.index.name is not None
    if not has_ends or (frame.ndim == 2 and named_ends(_texts(frame.columns))):
        return frame
    if frame.ndim == 1:
        frame = frame.to_frame("weight")
    return frame.reset_index(allow_duplicates=True)


def _texts(labels: Any) -> list[str]:
    return [tidy(str(label)) for label in labels.tolist()]


def _numbers(where: str, frame: Any) -> Floats:
    if any(dtype.kind in "cmM" for dtype in frame.dtypes):
        raise refusal(f"{where} must hold real numbers, not complex numbers or times.")
    try:
        values: Floats = frame.to_numpy(np.float64, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise refusal(f"{where} must hold numbers: {error}.") from error
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        place = f"row {shown(str(frame.index[row]))}, column {shown(str(frame.columns[column]))}"
        raise refusal(f"{where}: {place} is {values[row, column]}, not a finite number.")
    return values
