"""The arrays of [plants]: one for all agents or one for each, and then of any sizes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from hetsync.readers import limits
from hetsync.readers.files import read_unequal_cells
from hetsync.readers.frames import is_pandas
from hetsync.readers.messages import refusal, shown, sized
from hetsync.scenario.entry import Entry
from hetsync.scenario.forms import Form, form_of, labelled_items, matrix, with_items_labelled
from hetsync.scenario.labels import Labels
from hetsync.scenario.matching import Sheet, is_file
from hetsync.scenario.sources import ARRAY_KEYS, Sources
from hetsync.scenario.stacks import check_for_index, read_sheet, read_squares, read_stack
from protocols.arrays import Floats, Ints
from protocols.errors import BadInput
from protocols.wording import counted

StateAxis: TypeAlias = Literal[0, 1]
"""The axis of a matrix that runs over the states: 0 in B, and 1 in C."""


@dataclass(frozen=True, eq=False)
class Stack:
    """The arrays of one key. The first axis runs over the agents, or is 1 long if they share."""

    entry: Entry
    values: Floats
    """Padded with zeros to the greatest size."""
    shapes: Ints
    """Each array's shape as it was given."""

    @classmethod
    def regular(cls, entry: Entry, values: Floats) -> "Stack":
        shapes = np.broadcast_to(values.shape[1:], (len(values), values.ndim - 1))
        return cls(entry, values, shapes)

    @classmethod
    def padded(cls, entry: Entry, arrays: list[Floats]) -> "Stack":
        shapes = np.array([array.shape for array in arrays], np.int64)
        shape = (len(arrays), *shapes.max(axis=0).tolist())
        limits.check(entry.key, math.prod(shape), limits.NUMBERS, "numbers, with its padding")
        values = np.zeros(shape)
        for place, array in zip(values, arrays, strict=True):
            place[tuple(map(slice, array.shape))] = array
        return cls(entry, values, shapes)


@dataclass(frozen=True)
class ArrayReader:
    """Settles what is one array for all and what is one for each. The caller checks the sizes."""

    labels: Labels
    sources: Sources

    def error(self, entry: Entry, agent: int, problem: str, cure: str = "") -> BadInput:
        name = agent if self.labels.are_positions else shown(self.labels[agent])
        return refusal(f"{entry.key} of agent {name} {problem}.", cure)

    def squares(self, entry: Entry, order: int | None) -> Stack:
        """A. `order` is the greatest, if that is known yet."""
        given, agents = self._read(entry), len(self.labels)
        if isinstance(given, list):
            self._require(entry, given, "square", _is_square)
            return Stack.padded(entry, [x.reshape((math.isqrt(x.size),) * 2) for x in given])
        if isinstance(given, Sheet):
            return self._regular(entry, read_squares(given, _order_of_sheet(given, order)))
        if given.size == 1 or given.shape in ((agents,), (agents, 1)):
            return self._regular(entry, given.reshape(-1, 1, 1))
        if given.ndim not in (2, 3) or given.shape[-1] != given.shape[-2]:
            raise entry.error(f"must be {_squares_wanted(agents)}, but is {sized(given.shape)}")
        return self._regular(entry, given)

    def matrices(self, entry: Entry, orders: Ints, axis: StateAxis) -> Stack:
        """B or C. A vector is one input or one output, unless its plant has only one state."""
        given, order = self._read(entry), int(orders.max())
        if isinstance(given, list):
            self._require(entry, given, "a matrix", lambda array: array.ndim <= 2)
            pairs = zip(given, orders.tolist(), strict=True)
            return Stack.padded(entry, [_as_matrix(array, n, axis) for array, n in pairs])
        if isinstance(given, Sheet):
            return self._regular(entry, _matrices_of_sheet(given, order, axis))
        if given.ndim > 3:
            raise entry.error(f"must be a matrix, or one for each agent, not {sized(given.shape)}")
        if given.ndim == 3:
            return self._regular(entry, given)
        shared = _as_matrix(given, order, axis)
        could_share = shared.shape[axis] == order and shared.shape[1 - axis] <= order
        if given.shape[:1] == (len(self.labels),) and given[0].size == order:
            if not could_share:
                return self._regular(entry, np.expand_dims(given.reshape(-1, order), 2 - axis))
            if not np.array_equal(shared, np.eye(order)):
                notice = f"{entry.key} is read as one matrix for all, not as a vector for each."
                self.sources.notices.append(f"{notice} For that, write each as a matrix.")
        return self._regular(entry, shared)

    def vectors(self, entry: Entry, length: int | None) -> Stack:
        """One for each agent. `length` is the greatest, if that is known yet."""
        given, agents = self._read(entry), len(self.labels)
        if isinstance(given, list):
            self._require(entry, given, "a vector", lambda array: array.size in (1, *array.shape))
            return Stack.padded(entry, [array.ravel() for array in given])
        if isinstance(given, Sheet):
            values = read_stack(given, (length or max(1, given.array.values.size // agents),))
            if length is None:
                check_for_index(given, values[:, None], "data")
            return Stack.regular(entry, values)
        if given.shape[:1] != (agents,) or given.shape[2:] not in ((), (1,)):
            wanted = f"a vector for each of {agents} agents"
            raise entry.error(f"must be {wanted}, but is {sized(given.shape)}")
        return Stack.regular(entry, given.reshape(agents, -1))

    def counts(self, entry: Entry) -> Ints:
        """A number of states or of inputs: one for all, or one for each agent."""
        if not (isinstance(entry.value, list | dict | np.ndarray) or is_pandas(entry.value)):
            return np.full(len(self.labels), entry.integer(1, limits.ORDER), np.int64)
        values = self.vectors(entry, 1).values
        if values.shape[1] > 1:
            raise entry.must_be("one whole number, or one for each agent")
        numbers = values[:, 0]
        is_wrong = (numbers != np.rint(numbers)) | (numbers < 1) | (numbers > limits.ORDER)
        if is_wrong.any():
            agent = int(is_wrong.argmax())
            problem = f"must be a whole number from 1 to {limits.ORDER}, not {numbers[agent]:g}"
            raise self.error(entry, agent, problem)
        return numbers.astype(np.int64)

    def _read(self, entry: Entry) -> list[Floats] | Sheet | Floats:
        """A list with each agent's array, if they come apart; else the sheet, or the one array."""
        entry = with_items_labelled(entry, self.labels, self.sources)
        form = form_of(entry, self.labels)
        if form is Form.BY_LABEL:
            return [self._item(item) for item in labelled_items(entry, self.labels, self.sources)]
        if _has_separate_items(entry.value):
            return self._counted(entry, [self._item(item) for item in entry.items("a list")])
        if form is not Form.SHEET:
            return matrix(entry, self.sources)
        if is_file(entry):
            entry.allow(("file", "axis", *ARRAY_KEYS))
            request = self.sources.request(entry, ARRAY_KEYS)
            if found := self.sources.once((request, "cells"), lambda: read_unequal_cells(request)):
                where, cells = found
                self.sources.readings[entry.key] = f"{where}: {entry.key}, a cell for each agent"
                return self._counted(entry, cells)
        return read_sheet(entry, self.labels, self.sources)

    def _counted(self, entry: Entry, arrays: list[Floats]) -> list[Floats]:
        if len(arrays) != len(self.labels):
            problem = f"has {counted(len(arrays), 'item')}, for {len(self.labels)} agents"
            raise entry.error(problem, "Give one for each agent, or one matrix with equal rows.")
        return arrays

    def _item(self, item: Entry) -> Floats:
        """In a file, a single row and a single column are both a vector."""
        array = matrix(item, self.sources)
        return array.squeeze() if is_file(item) else array

    def _require(
        self, entry: Entry, arrays: list[Floats], wanted: str, fits: Callable[[Floats], bool]
    ) -> None:
        for agent, array in enumerate(arrays):
            if not fits(array):
                raise self.error(entry, agent, f"must be {wanted}, but is {sized(array.shape)}")

    def _regular(self, entry: Entry, matrices: Floats) -> Stack:
        """The stack of one matrix, or of one for each agent."""
        values = matrices[None] if matrices.ndim == 2 else matrices
        if len(values) not in (1, len(self.labels)):
            problem = f"has {len(values)} matrices, for {len(self.labels)} agents"
            raise entry.error(problem, "Give one for each agent, or one for all.")
        return Stack.regular(entry, values)


def _is_square(array: Floats) -> bool:
    return array.size == 1 or array.shape == (len(array), len(array))


def _squares_wanted(agents: int) -> str:
    return f"one square matrix for all, or one for each of {agents} agents"


def _order_of_sheet(sheet: Sheet, known: int | None) -> int:
    """The order of the A that a sheet holds. A square sheet is one for all, unless it says not."""
    entry, where, values = sheet.entry, sheet.array.where, sheet.array.values
    agents = len(sheet.labels)
    own_order = math.isqrt(values.size // agents)
    is_square = _is_square(values.squeeze())
    could_be_own = values.size == agents * own_order**2
    is_own = could_be_own and (known == own_order or _is_said_to_be_own(sheet))
    fits_below_header = values.ndim == 2 and values[1:].size == agents * own_order**2
    if not (is_square or could_be_own or fits_below_header):
        problem = f"must be {_squares_wanted(agents)}, but {where} is {sized(values.shape)}"
        cure = f"To read part of a table, set {entry.key}.header, label_column or columns."
        raise entry.error(problem, cure if is_file(entry) else "")
    if is_own or not is_square:
        return known or max(1, own_order)
    if could_be_own and len(values) == agents and known is None:
        notice = f"{where} is read as one A for all. For a row each, set plants.orders."
        sheet.sources.notices.append(notice)
    return math.isqrt(values.size)


def _matrices_of_sheet(sheet: Sheet, order: int, axis: StateAxis) -> Floats:
    values = sheet.array.values
    width, rest = divmod(values.size, len(sheet.labels) * order)
    each = (order, max(width, 1)) if axis == 0 else (max(width, 1), order)
    if values.ndim == 3:
        one = values[0] if len(values) == 1 else None
    else:
        one = _as_matrix(values.squeeze(), order, axis)
        is_too_wide = one.shape[1 - axis] > order and (sheet.array.may_have_labels or not rest)
        if is_too_wide or (not rest and _is_said_to_be_own(sheet)):
            one = None
    shared = one.shape if one is not None and one.shape[axis] == order else None
    stack = read_stack(sheet, each, shared)
    if axis == 0:
        check_for_index(sheet, stack, "an input")
    return stack


def _is_said_to_be_own(sheet: Sheet) -> bool:
    """Whether a sheet's labels, or its `axis`, say that it has an array for each agent."""
    return sheet.asked_axis.given or sheet.names_agents


def _has_separate_items(value: Any) -> bool:
    """Whether `value` lists files, DataFrames, or arrays of different shapes."""
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if not isinstance(value, list):
        return False
    try:
        np.shape(value)
    except ValueError:
        return True
    return any(isinstance(item, dict) or is_pandas(item) for item in value)


def _as_matrix(values: Floats, order: int, axis: StateAxis) -> Floats:
    if values.ndim == 2:
        return values
    is_column = (axis == 0) == (order > 1)
    return values.reshape((-1, 1) if is_column else (1, -1))
