"""The arrays of [plants]: one for all agents or one for each, and then of any sizes."""

import math
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from hetsync.readers import limits
from hetsync.readers.files import read_unequal_cells
from hetsync.readers.frames import is_pandas
from hetsync.readers.messages import refusal, shown, sized
from hetsync.scenario.dynamics import check_for_index, is_by_label, is_table, labelled_items, matrix
from hetsync.scenario.entry import Entry
from hetsync.scenario.labels import Labels
from hetsync.scenario.matching import is_file
from hetsync.scenario.sources import ARRAY_KEYS, Sources
from hetsync.scenario.stacks import names_agents, read_array, read_stack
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
        return refusal(f"{entry.key} of agent {self.named(agent)} {problem}.", cure)

    def named(self, agent: int) -> str:
        return str(agent) if self.labels.are_positions else shown(self.labels[agent])

    def squares(self, entry: Entry, order: int | None) -> Stack:
        """A. `order` is the greatest, if that is known yet."""
        if (arrays := self._one_each(entry)) is not None:
            for agent, array in enumerate(arrays):
                if array.size > 1 and array.shape != (len(array),) * 2:
                    raise self.error(entry, agent, f"must be square, but is {sized(array.shape)}")
            return Stack.padded(entry, [x.reshape((math.isqrt(x.size),) * 2) for x in arrays])
        if is_table(entry, self.labels):
            return Stack.regular(entry, self._squares_of_table(entry, order))
        values, agents = matrix(entry, self.sources), len(self.labels)
        if values.size == 1 or values.shape in ((agents,), (agents, 1)):
            values = values.reshape(-1, 1, 1)
        if values.ndim == 2:
            values = values[None]
        if values.ndim != 3 or values.shape[1] != values.shape[2]:
            given = matrix(entry, self.sources).shape
            raise entry.error(f"must be {self._squares_wanted}, but is {sized(given)}")
        return self._counted(entry, values)

    def matrices(self, entry: Entry, orders: Ints, axis: StateAxis) -> Stack:
        """B or C. A vector is one input or one output, unless its plant has only one state."""
        if (arrays := self._one_each(entry)) is not None:
            for agent, array in enumerate(arrays):
                if array.ndim > 2:
                    raise self.error(entry, agent, f"must be a matrix, but is {sized(array.shape)}")
            pairs = zip(arrays, orders.tolist(), strict=True)
            return Stack.padded(entry, [_as_matrix(array, order, axis) for array, order in pairs])
        order = int(orders.max())
        if is_table(entry, self.labels):
            return Stack.regular(entry, self._matrices_of_table(entry, order, axis))
        values = matrix(entry, self.sources)
        if values.ndim > 3:
            raise entry.error(f"must be a matrix, or one for each agent, not {sized(values.shape)}")
        if values.ndim == 3:
            return self._counted(entry, values)
        shared = _as_matrix(values, order, axis)
        could_share = shared.shape[axis] == order and shared.shape[1 - axis] <= order
        if len(np.atleast_1d(values)) == len(self.labels) and values[0].size == order:
            if not could_share:
                return Stack.regular(entry, np.expand_dims(values.reshape(-1, order), 2 - axis))
            if not np.array_equal(shared, np.eye(order)):
                notice = f"{entry.key} is read as one matrix for all, not as a vector for each."
                self.sources.notices.append(f"{notice} For that, write each as a matrix.")
        return Stack.regular(entry, shared[None])

    def vectors(self, entry: Entry, length: int | None) -> Stack:
        """One for each agent. `length` is the greatest, if that is known yet."""
        agents = len(self.labels)
        if (arrays := self._one_each(entry)) is not None:
            for agent, array in enumerate(arrays):
                if array.size not in (1, *array.shape):
                    raise self.error(entry, agent, f"must be a vector, but is {sized(array.shape)}")
            return Stack.padded(entry, [array.ravel() for array in arrays])
        if is_table(entry, self.labels):
            table = read_array(entry, self.sources, ("axis",))
            each = length or max(1, table.values.size // agents)
            values = read_stack(entry, (each,), self.labels, self.sources)
            if length is None and table.may_have_labels:
                check_for_index(entry, values[:, None], "data", self.labels, self.sources)
            return Stack.regular(entry, values)
        values = matrix(entry, self.sources)
        if values.shape[:1] != (agents,) or values.shape[2:] not in ((), (1,)):
            wanted = f"a vector for each of {agents} agents"
            raise entry.error(f"must be {wanted}, but is {sized(values.shape)}")
        return Stack.regular(entry, values.reshape(agents, -1))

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

    @property
    def _squares_wanted(self) -> str:
        return f"one square matrix for all, or one for each of {len(self.labels)} agents"

    def _one_each(self, entry: Entry) -> list[Floats] | None:
        """Each agent's array, if given by label, or in a list or cells that are no single array."""
        arrays: list[Floats] | None = None
        if is_by_label(entry, self.labels):
            items = labelled_items(entry, self.labels, self.sources, ("file",))
            arrays = [self._item(item) for item in items]
        elif _has_separate_items(entry.value):
            arrays = [self._item(item) for item in entry.items("a list")]
        elif is_file(entry):
            arrays = self._unequal_cells(entry)
        if arrays is not None and len(arrays) != len(self.labels):
            problem = f"has {counted(len(arrays), 'item')}, for {len(self.labels)} agents"
            raise entry.error(problem, "Give one for each agent, or one matrix with equal rows.")
        return arrays

    def _unequal_cells(self, entry: Entry) -> list[Floats] | None:
        entry.allow(("file", "axis", *ARRAY_KEYS))
        request = self.sources.request(entry, ARRAY_KEYS)
        found = self.sources.once((request, "cells"), lambda: read_unequal_cells(request))
        if found is None:
            return None
        where, cells = found
        self.sources.readings[entry.key] = f"{where}: {entry.key}, a cell for each agent"
        return cells

    def _item(self, item: Entry) -> Floats:
        """In a file, a single row and a single column are both a vector."""
        array = matrix(item, self.sources)
        return array.squeeze() if is_file(item) else array

    def _counted(self, entry: Entry, values: Floats) -> Stack:
        if len(values) not in (1, len(self.labels)):
            problem = f"has {len(values)} matrices, for {len(self.labels)} agents"
            raise entry.error(problem, "Give one for each agent, or one for all.")
        return Stack.regular(entry, values)

    def _squares_of_table(self, entry: Entry, order: int | None) -> Floats:
        array, agents = read_array(entry, self.sources, ("axis",)), len(self.labels)
        values = array.values
        shared_order, own_order = math.isqrt(values.size), math.isqrt(values.size // agents)
        is_square = values.size == 1 or values.squeeze().shape == (shared_order, shared_order)
        could_be_own = values.size == agents * own_order**2
        is_own = could_be_own and (order == own_order or self._is_said_to_be_own(entry))
        fits_below_header = values.ndim == 2 and values[1:].size == agents * own_order**2
        if not (is_square or could_be_own or fits_below_header):
            problem = f"must be {self._squares_wanted}, but {array.where} is {sized(values.shape)}"
            cure = f"To read part of a table, set {entry.key}.header, label_column or columns."
            raise entry.error(problem, cure if is_file(entry) else "")
        if is_own or not is_square:
            n = order or max(1, own_order)
            return read_stack(entry, (n, n), self.labels, self.sources)
        if could_be_own and len(values) == agents and order is None:
            notice = f"{array.where} is read as one A for all. For a row each, set plants.orders."
            self.sources.notices.append(notice)
        shape = shared_order, shared_order
        return read_stack(entry, shape, self.labels, self.sources, shape)[None]

    def _matrices_of_table(self, entry: Entry, order: int, axis: StateAxis) -> Floats:
        array = read_array(entry, self.sources, ("axis",))
        values = array.values
        width, rest = divmod(values.size, len(self.labels) * order)
        each = (order, max(width, 1)) if axis == 0 else (max(width, 1), order)
        if values.ndim == 3:
            one = values[0] if len(values) == 1 else None
        else:
            one = _as_matrix(values.squeeze(), order, axis)
            is_too_wide = one.shape[1 - axis] > order and (array.may_have_labels or not rest)
            if is_too_wide or (not rest and self._is_said_to_be_own(entry)):
                one = None
        shared = one.shape if one is not None and one.shape[axis] == order else None
        stack = read_stack(entry, each, self.labels, self.sources, shared)
        if axis == 0 and array.may_have_labels:
            check_for_index(entry, stack, "an input", self.labels, self.sources)
        return stack if stack.ndim == 3 else stack[None]

    def _is_said_to_be_own(self, entry: Entry) -> bool:
        """Whether a table's labels, or its `axis`, say that it has an array for each agent."""
        if is_file(entry) and entry["axis"].given:
            return True
        return names_agents(entry, read_array(entry, self.sources, ("axis",)), self.labels)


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
