"""One matrix or vector for each agent, from a file that may hold them along any axis."""

import math
from dataclasses import replace

import numpy as np

from hetsync.readers.contents import NumberArray
from hetsync.readers.files import read_numbers
from hetsync.readers.messages import refusal, shown, sized
from hetsync.scenario.entry import Entry
from hetsync.scenario.labels import Labels
from hetsync.scenario.sources import MATRIX_KEYS, Sources
from protocols.arrays import Floats
from protocols.wording import listed


def read_array(table: Entry, sources: Sources, more_keys: tuple[str, ...] = ()) -> NumberArray:
    """The numbers of a ``{ file = ... }`` table."""
    table.allow(("file", *more_keys, *MATRIX_KEYS))
    request = sources.request(table, MATRIX_KEYS)
    array = sources.once(request, lambda: read_numbers(request))
    sources.notices.extend(array.notices)
    sources.readings[table.key] = f"{array.where}: {table.key}, {sized(array.values.shape)}"
    return array


def read_stack(table: Entry, each: tuple[int, ...], labels: Labels, sources: Sources) -> Floats:
    """An array of shape `each` for every agent; or one matrix, if the file holds no more."""
    array = read_array(table, sources, ("axis",))
    if len(each) == 2 and array.values.squeeze().shape == np.empty(each).squeeze().shape:
        sources.readings[table.key] += ", the same for all agents"
        return array.values.reshape(each)
    stated, array = array, _in_agent_order(array, labels)
    stacks = _stacks(array.values, len(labels), each)
    if not stacks and _is_numbered(array.values):
        stacks = _stacks(array.values[1:], len(labels), each)
    if not stacks:
        shapes = [sized((len(labels), *each)), sized((*each, len(labels)))]
        if len(each) == 2:
            shapes += [sized((len(labels) * each[0], each[1])), f"{sized(each)} (one for all)"]
        raise table.error(
            f"must be {listed(shapes, 'or')}, but {array.where} is {sized(array.values.shape)}",
            f"The graph has {len(labels)} agents, and p is {each[0]}, going by agents.B. "
            f"To read part of a table, set {table.key}.columns, header or skip.",
        )
    # Rows are agents wherever that is the custom: everywhere but in MATLAB.
    by_rows = len(each) == 1 and not table["file"].text().lower().endswith(".mat")
    axis = _agent_axis(table["axis"], array, stacks, by_rows or bool(array.row_names))
    way = f"axis {axis}" if array.values.ndim > 2 else "the columns" if axis else "the rows"
    matched = ", matched by label" if array is not stated else ""
    sources.readings[table.key] += f", agents along {way}{matched}"
    return stacks[axis]


def _stacks(values: Floats, agents: int, each: tuple[int, ...]) -> dict[int, Floats]:
    """For each axis that could run over the agents, the stack that it gives."""
    size, shape = math.prod(each), (agents, *each)
    if values.size != agents * size:
        return {}
    if size == 1 or values.ndim == 1:
        return {0: values.reshape(shape)} if size == 1 or len(each) == 1 else {}
    found = {}
    if values.shape in (shape, (agents, size), (agents * each[0], size // each[0])):
        found[0] = values.reshape(shape)
    if values.shape == (*each, agents):
        found[len(each)] = np.moveaxis(values, -1, 0)
    if len(each) == 2 and values.shape == (each[0], agents * each[1]):
        found[1] = values.reshape(each[0], agents, each[1]).swapaxes(0, 1)
    return found


def _agent_axis(axis: Entry, array: NumberArray, stacks: dict[int, Floats], by_rows: bool) -> int:
    if axis.given:
        if axis.integer(0, 2) not in stacks:
            wanted = f"{listed(stacks, 'or')} for {array.where} ({sized(array.values.shape)})"
            raise axis.must_be(wanted)
        return axis.integer()
    first, *others = stacks.values()
    if by_rows or array.is_cell_array or all(np.array_equal(first, other) for other in others):
        return next(iter(stacks))
    raise refusal(
        f"{array.where} is {sized(array.values.shape)}, so either of two axes could be the agents.",
        f"Set {axis.key} = 0 if the first is, as in NumPy, "
        f"or {max(stacks)} if the last is, as in MATLAB.",
    )


def _is_numbered(values: Floats) -> bool:
    """Whether the first row could be the header 0, 1, 2, ... that pandas writes."""
    return values.ndim == 2 and np.array_equal(values[0], np.arange(values.shape[1]))


def _in_agent_order(array: NumberArray, labels: Labels) -> NumberArray:
    """Rows that carry agents' labels go to those agents, in whatever order the file has them."""
    names = array.row_names
    if not names:
        return array
    found = [labels.find(name) for name in names]
    agents = np.array([-1 if agent is None else agent for agent in found])
    if agents.min() >= 0 and np.ptp(np.bincount(agents, minlength=len(labels))) == 0:
        return replace(array, values=array.values[np.argsort(agents, kind="stable")])
    distinct = list(dict.fromkeys(names))
    is_count = any(distinct == [str(k + base) for k in range(len(distinct))] for base in (0, 1))
    if is_count or agents.max() < 0:
        return array
    stranger = next((name for name, k in zip(names, found, strict=True) if k is None), None)
    problem = f"{shown(stranger)} is no agent" if stranger else "some are missing or repeated"
    raise refusal(
        f"{array.where}: the rows are named after agents, but {problem}.",
        f"Give every agent its rows. The labels are {listed(map(shown, labels), most=6)}",
    )
