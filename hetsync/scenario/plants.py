"""The [plants] table."""

import copy
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hetsync.readers import limits
from hetsync.readers.messages import sized
from hetsync.scenario.entry import Entry
from hetsync.scenario.forms import Form, drawn_states, form_of
from hetsync.scenario.labels import Labels
from hetsync.scenario.options import plain_values
from hetsync.scenario.plant_arrays import ArrayReader, Stack, StateAxis
from hetsync.scenario.sampling import sampled
from hetsync.scenario.sources import Sources
from protocols.arrays import Floats, Ints, Mask
from protocols.plant import Plants
from protocols.wording import counted

MATRICES = ("A", "B", "C")

_MATRIX_FIELDS = ("A", "model_A", "B", "model_B", "C", "model_C")
_STATE_AXES: dict[str, StateAxis] = {"B": 0, "C": 1}
_KEYS = (
    *(*MATRICES, "x", "orders", "inputs", "dt", "discrete"),
    *("offset", "limit", "model", "options"),
)


@dataclass(frozen=True, eq=False)
class _Size:
    """How many states, inputs or outputs each plant has, and which key says so."""

    counts: Ints
    noun: str
    key: str
    allows_padding: bool = False
    """Whether an array may be larger than this, with zeros in the rest."""

    @property
    def greatest(self) -> int:
        return int(self.counts.max())


def read_plants(table: Entry, labels: Labels, sources: Sources) -> Plants | None:
    """A matrix that all plants share has a first axis of length 1: see `for_each_agent`."""
    if not table.given:
        return None
    table.allow(_KEYS)
    table["model"].allow(MATRICES)
    reader = ArrayReader(labels, sources)
    states, given = _states(table, reader)
    names = [name for name in _MATRIX_FIELDS if entry_of(table, name).given]
    for name in names:
        entry, letter = entry_of(table, name), name[-1]
        if letter in _STATE_AXES:
            given[name] = reader.matrices(entry, states.counts, _STATE_AXES[letter])
        elif name not in given:
            given[name] = reader.squares(entry, states.greatest)
    inputs = _inputs(table, given.get("B") or given.get("model_B"), reader)
    outputs = _outputs(given.get("C") or given.get("model_C"), len(labels))
    _check_limits(table, states, inputs, outputs)
    sizes = {"A": (states, states), "B": (states, inputs), "C": (outputs, states)}
    matrices: dict[str, Any] = {
        name: _fitted(given[name], sizes[name[-1]], reader) for name in sorted(names)
    }
    settings = table.read({"limit": Entry.positive, "dt": Entry.positive, "options": plain_values})
    plants = Plants(
        orders=states.counts,
        inputs=inputs.counts,
        x=_first_states(table["x"], given.get("x"), states, reader),
        offset=_offset(table["offset"], outputs, reader),
        **matrices,
        **settings,
    )
    is_discrete = table["discrete"].given and table["discrete"].flag()
    return plants if is_discrete or plants.dt is None else _sampled(plants, table["dt"], sources)


def entry_of(table: Entry, field: str) -> Entry:
    """The key of [plants] that gives a field of `Plants`."""
    owner = table["model"] if field.startswith("model_") else table
    return owner[field.removeprefix("model_")]


def arrays_of(plants: Plants) -> dict[str, Floats]:
    """The arrays that are given, under the names of their fields."""
    values = {item.name: getattr(plants, item.name) for item in fields(plants)}
    return {name: value for name, value in values.items() if isinstance(value, np.ndarray)}


def for_each_agent(plants: Plants) -> Plants:
    """What `read_plants` gave, with every array read-only and running over all agents."""
    agents = len(plants.orders)
    arrays: dict[str, Any] = {
        name: np.broadcast_to(array, (agents, *array.shape[1:]))
        for name, array in arrays_of(plants).items()
    }
    return replace(plants, options=copy.deepcopy(plants.options), **arrays)


def output_count(plants: Plants) -> int | None:
    """q, if a matrix C gives it. Otherwise that is up to the run's `Plant` class."""
    C = plants.model_C if plants.C is None else plants.C
    return None if C is None else int(C.shape[1])


def _states(table: Entry, reader: ArrayReader) -> tuple[_Size, dict[str, Stack]]:
    """The plants' orders, and under its field's name the array that had to be read to find them."""
    if table["orders"].given:
        return _Size(reader.counts(table["orders"]), "state", "plants.orders", True), {}
    if table["A"].given:
        name, stack = "A", reader.squares(table["A"], None)
    elif form_of(table["x"], reader.labels) is not Form.DRAWN:
        name, stack = "x", reader.vectors(table["x"], None)
    else:
        cure = "Give A, B and C. For a Plant class, give the first states x, or the orders."
        raise table.error("does not say how many states each plant has", cure)
    return _size_of(stack, 0, "state", len(reader.labels)), {name: stack}


def _inputs(table: Entry, B: Stack | None, reader: ArrayReader) -> _Size:
    if table["inputs"].given:
        return _Size(reader.counts(table["inputs"]), "input", "plants.inputs", True)
    if B is None:
        cure = "Give it, or for a Plant class set plants.inputs to the number of inputs."
        raise table["B"].error("is missing", cure)
    return _size_of(B, 1, "input", len(reader.labels))


def _outputs(C: Stack | None, agents: int) -> _Size | None:
    if C is None:
        return None
    return _Size(np.full(agents, C.shapes[0, 0]), "output", f"the first of {C.entry.key}")


def _size_of(stack: Stack, axis: int, noun: str, agents: int) -> _Size:
    return _Size(np.full(agents, stack.shapes[:, axis], np.int64), noun, stack.entry.key)


def _check_limits(table: Entry, states: _Size, *others: _Size | None) -> None:
    agents = len(states.counts)
    for size in (states, *others):
        if size is not None:
            limits.check(table.key, size.greatest, limits.ORDER, f"{size.noun}s in one plant")
            numbers = agents * states.greatest * size.greatest
            limits.check(table.key, numbers, limits.NUMBERS, f"numbers (N × states × {size.noun}s)")


def _fitted(stack: Stack, wanted: tuple[_Size | None, ...], reader: ArrayReader) -> Floats:
    """The arrays of `stack`, once each is known to have its plant's sizes."""
    sizes = [size for size in wanted if size is not None]
    for axis, size in enumerate(sizes):
        lengths = stack.shapes[:, axis]
        is_wrong = lengths != size.counts
        if size.allows_padding and is_wrong.any():
            is_wrong = (lengths < size.counts) | _has_numbers_past(stack.values, axis, size.counts)
        if is_wrong.any():
            agent = int(is_wrong.argmax())
            shape = sized([int(each.counts[agent]) for each in sizes])
            actual = sized(stack.shapes[min(agent, len(lengths) - 1)].tolist())
            has = counted(int(size.counts[agent]), size.noun)
            cure = f"Going by {size.key}, that plant has {has}."
            if size.allows_padding:
                cure += " Any further entries must be zero."
            raise reader.error(stack.entry, agent, f"must be {shape}, but is {actual}", cure)
    return np.ascontiguousarray(stack.values[:, *(slice(size.greatest) for size in sizes)])


def _has_numbers_past(values: Floats, axis: int, counts: Ints) -> Mask:
    """For each agent, whether its array is nonzero anywhere after its count along `axis`."""
    others = tuple(k for k in range(1, values.ndim) if k != axis + 1)
    is_used = (values != 0).any(axis=others)
    is_past = np.arange(is_used.shape[1]) >= counts[:, None]
    return np.asarray((is_used & is_past).any(axis=1))


def _first_states(entry: Entry, given: Stack | None, states: _Size, reader: ArrayReader) -> Floats:
    if form_of(entry, reader.labels) is not Form.DRAWN:
        return _fitted(given or reader.vectors(entry, states.greatest), (states,), reader)
    agents, order = len(states.counts), states.greatest
    cure = "Use fewer, or a larger machine."
    limits.check_memory(f"a run of {agents:,} plants", 8 * agents * (order + order**2), cure)
    x = drawn_states(entry, (agents, order), reader.sources)
    x[np.arange(order) >= states.counts[:, None]] = 0
    return x


def _offset(entry: Entry, outputs: _Size | None, reader: ArrayReader) -> Floats | None:
    if not entry.given:
        return None
    stack = reader.vectors(entry, None if outputs is None else outputs.greatest)
    return _fitted(stack, (outputs or _outputs(stack, len(reader.labels)),), reader)


def _sampled(plants: Plants, dt: Entry, sources: Sources) -> Plants:
    """A model that differs in its continuous-time A differs in its sampled B as well."""
    result = plants
    if plants.A is not None:
        A, B = _held(plants.A, plants.B, plants.orders, dt, sources)
        result = replace(result, A=A, B=B)
    believed_A = plants.A if plants.model_A is None else plants.model_A
    believed_B = plants.B if plants.model_B is None else plants.model_B
    if believed_A is not None and not (believed_A is plants.A and believed_B is plants.B):
        A, B = _held(believed_A, believed_B, plants.orders, dt, sources)
        result = replace(result, model_A=None if plants.model_A is None else A, model_B=B)
    return result


def _held(
    A: Floats, B: Floats | None, orders: Ints, dt: Entry, sources: Sources
) -> tuple[Floats, Floats | None]:
    """A and B under a zero-order hold. Each order is sampled alone, so the padding stays zero."""
    if B is None:
        return _held(A, np.zeros((1, A.shape[1], 1)), orders, dt, sources)[0], None
    if orders.min() == orders.max():
        held_A, held_B = sampled(A[0] if len(A) == 1 else A, B, dt, sources)
        return held_A.reshape(A.shape), held_B
    A, B = (np.broadcast_to(x, (len(orders), *x.shape[1:])) for x in (A, B))
    held_A, held_B = np.zeros(A.shape), np.zeros(B.shape)
    for n in np.unique(orders):
        group = np.flatnonzero(orders == n)
        pair = sampled(A[group, :n, :n], B[group, :n], dt, sources)
        held_A[group, :n, :n], held_B[group, :n] = pair
    return held_A, held_B
