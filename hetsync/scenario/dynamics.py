"""The [agents] table: S, B and ξ, whether written out, given by label, in tables or drawn."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.frames import is_pandas
from hetsync.readers.messages import sized
from hetsync.scenario.entry import Entry, Schema, stacked
from hetsync.scenario.labels import Labels
from hetsync.scenario.matching import agents_of, by_label, is_file
from hetsync.scenario.sampling import sampled
from hetsync.scenario.sources import Sources
from hetsync.scenario.stacks import names_agents, read_array, read_single, read_stack
from protocols.arrays import Floats

_KEYS = ("S", "B", "xi", "dt", "shares_B", "C", "limit")
_DRAWN = ("mean", "spread", "seed")
_COPIES = 2
"""A run holds every ξ_i and S_i at least twice here: as given, and divided among the actors."""


@dataclass(frozen=True, eq=False)
class Dynamics:
    """S is N×p×p and B is N×p×m, or one matrix if all agents have the same."""

    S: Floats
    B: Floats
    xi: Floats
    shares_B: bool
    """Whether the agents were given one B, even if sampling then made theirs differ."""
    C: Floats | None = None
    limit: float | None = None
    is_given: bool = True
    """If not, there are only plants, and S, B and ξ are placeholders."""

    @property
    def p(self) -> int:
        return int(self.S.shape[-1])


def read_dynamics(table: Entry, labels: Labels, sources: Sources, has_plants: bool) -> Dynamics:
    table.allow(_KEYS)
    if has_plants and not any(table[key].given for key in _KEYS):
        one, zeros = np.ones((1, 1)), np.zeros((len(labels), 1))
        return Dynamics(S=one, B=one, xi=zeros, shares_B=True, is_given=False)
    if not table["S"].given:
        raise table["S"].must_be("a p×p matrix, one for each agent, { file } or { mean, spread }")
    if not table["B"].given:
        raise table["B"].must_be("a vector of p numbers, a p×m matrix or { file }")
    stated = _stated_inputs(table["B"], labels, sources)
    S = _dynamics(table["S"], _possible_orders(stated.shape, len(labels)), labels, sources)
    p = S.shape[-1]
    _check_size(table["S"], len(labels), p)
    B = _one_if_equal(_inputs(table["B"], stated, p, labels, sources))
    shares_B = (table["shares_B"].given and table["shares_B"].flag()) or B.ndim == 2
    if table["dt"].given:
        S, B = sampled(S, B, table["dt"], sources)
    xi = _states(table["xi"], p, labels, sources)
    S, B, xi = map(np.ascontiguousarray, (S, _one_if_equal(B), xi))
    optional: Schema = {
        "C": lambda entry: rows_of(entry, None, p, sources),
        "limit": Entry.positive,
    }
    return Dynamics(S, B, xi, shares_B, **table.read(optional))


def matrix(entry: Entry, sources: Sources) -> Floats:
    """One matrix or vector: written out, in a file, or a DataFrame or Series."""
    if isinstance(entry.value, dict):
        return read_single(entry, sources)
    if is_pandas(entry.value):
        values = read_single(entry, sources)
        return values.ravel() if entry.value.ndim == 1 else values
    if isinstance(entry.value, str):
        raise entry.must_be("numbers", f'For a file, write {entry.key} = {{ file = "..." }}.')
    if sparse.issparse(entry.value):
        limits.check(entry.key, math.prod(entry.value.shape), limits.NUMBERS, "numbers")
        return Entry(entry.value.toarray(), entry.key).array()
    if isinstance(entry.value, list) and any(map(is_pandas, entry.value)):
        return _stacked(entry.items("a list"), sources)
    return sources.while_unchanged(entry, entry.array)


def square(entry: Entry, values: Floats, p: int) -> Floats:
    """`values` as a p×p matrix."""
    if values.shape != (p, p) and not values.size == p == 1:
        raise entry.error(f"must be {p}×{p}, but is {sized(values.shape)}")
    return values.reshape(p, p)


def rows_of(entry: Entry, count: int | None, p: int, sources: Sources) -> Floats:
    """A matrix of p columns, and of `count` rows unless that is None. A vector is one row."""
    values = matrix(entry, sources)
    is_vector = values.ndim < 2 or (is_file(entry) and values.shape == (p, 1))
    rows = values.reshape((1, -1) if p > 1 else (-1, 1)) if is_vector else values
    if rows.shape != (count or len(rows), p):
        wanted = f"{count or 'q'}×{p}, since S is {p}×{p}"
        if count:
            wanted += f" and B is {p}×{count}"
        raise entry.error(f"must be {wanted}, but is {sized(values.shape)}")
    limits.check(entry.key, len(rows), limits.ORDER, "rows")
    return np.ascontiguousarray(rows)


def _stacked(items: list[Entry], sources: Sources) -> Floats:
    return stacked(items, [matrix(item, sources) for item in items])


def is_by_label(entry: Entry, labels: Labels) -> bool:
    """Whether `entry` is a table with agents for keys, and not one that names a file or draws."""
    if not isinstance(entry.value, dict) or not entry.value:
        return False
    return entry.value.keys().isdisjoint(("file", *_DRAWN)) or (
        agents_of(list(entry.value), labels) is not None
    )


def is_table(entry: Entry, labels: Labels) -> bool:
    """Whether `entry` is a file, a DataFrame or a Series, which have several layouts."""
    return is_pandas(entry.value) or (is_file(entry) and not is_by_label(entry, labels))


def is_drawn(entry: Entry, labels: Labels) -> bool:
    return isinstance(entry.value, dict) and not (is_file(entry) or is_by_label(entry, labels))


def _written(entry: Entry, labels: Labels, sources: Sources) -> Floats:
    """Numbers that are written out: as they stand, or under the agents' labels."""
    if not is_by_label(entry, labels):
        return matrix(entry, sources)
    return _stacked(labelled_items(entry, labels, sources, ("file", *_DRAWN)), sources)


def labelled_items(
    entry: Entry, labels: Labels, sources: Sources, other_keys: tuple[str, ...]
) -> list[Entry]:
    """Each agent's value. A table that names no agent has more likely misspelled another key."""
    if all(labels.find(name) is None for name in entry.value):
        entry.allow((*other_keys, "an agent's label"))
    sources.matched.add(entry.key)
    return by_label(entry, labels)


def _check_size(entry: Entry, agents: int, p: int) -> None:
    limits.check(entry.key, p, limits.ORDER, "states (p)")
    limits.check(entry.key, agents * p * p, limits.NUMBERS, "numbers (N × p × p)")


def _check_memory(agents: int, p: int, sources: Sources) -> None:
    """Before anything is drawn for them, refuse agents that no run could hold.

    A saved scenario draws nothing, so a run folder from a larger machine still opens.
    """
    what, cure = f"a run of {agents:,} agents with p = {p}", "Use fewer, or a larger machine."
    needed = _COPIES * 8 * agents * (p + p * p)
    sources.once(("memory", agents, p), lambda: limits.check_memory(what, needed, cure))


def _stated_inputs(entry: Entry, labels: Labels, sources: Sources) -> Floats:
    """The numbers of B, before it is known whether they are one matrix or one for each agent."""
    if is_table(entry, labels):
        B = np.atleast_1d(read_array(entry, sources, ("axis",)).values)
        return B[0] if B.ndim == 2 and len(B) == 1 else B
    B = np.atleast_1d(_written(entry, labels, sources))
    if is_by_label(entry, labels) and B.ndim < 3:
        return B.reshape(len(labels), -1, 1)
    return B


def _possible_orders(shape: tuple[int, ...], agents: int) -> list[int]:
    """The values of p that a B of this shape allows, the likeliest first."""
    if len(shape) > 2:
        return [shape[1], shape[0]] if shape[0] == agents else [shape[0]]
    if shape[0] % agents:
        return [shape[0]]
    return [shape[0], *(shape[1:] if shape[0] == agents else ()), shape[0] // agents]


def _inputs(entry: Entry, stated: Floats, p: int, labels: Labels, sources: Sources) -> Floats:
    """B as p×m wherever it has p rows, and else as N×p×m."""
    agents, is_tabular = len(labels), is_table(entry, labels)
    m, rest = divmod(stated.size, agents * p)
    has_axis = is_tabular and is_file(entry) and entry["axis"].given
    may_be_shared = stated.ndim < 3 and len(stated) == p and not has_axis
    B: Floats
    if is_tabular and (may_be_shared or not rest):
        may_have_labels = read_array(entry, sources, ("axis",)).may_have_labels
        B = read_stack(entry, (p, max(m, 1)), labels, sources, (p, -1) if may_be_shared else None)
        if may_have_labels:
            check_for_index(entry, B, "an input", labels, sources)
    elif may_be_shared:
        B = stated.reshape(p, -1)
    elif stated.ndim < 4 and (*stated.shape, 1)[:2] == (agents, p):
        B = stated.reshape(agents, p, m)
    else:
        raise entry.error(
            f"must be a vector of {p}, or {p}×m, since S is {p}×{p}, but is {sized(stated.shape)}",
            f"For a B of its own for each agent, give {agents}×{p}×m.",
        )
    if B.shape[-1] > p:
        problem = f"is {sized(B.shape)}: with more columns than rows, they cannot be independent"
        raise entry.error(problem, "Leave out the inputs that others can stand in for.")
    return B


def check_for_index(entry: Entry, B: Floats, role: str, labels: Labels, sources: Sources) -> None:
    """B may have any number of columns, so its shape cannot expose an index among them.

    `role` is what such a column would be otherwise.
    """
    keys = entry.value if is_file(entry) else {}
    is_settled = keys.keys() & {"axis", "columns", "label_column", "header"}
    if B.shape[-1] < 2 or is_settled or entry.key in sources.matched:
        return
    first, key = B[..., 0], f"{entry.key}.label_column"
    if B.ndim == 3 and not np.ptp(first, axis=1).any():
        if agents_of([str(number) for number in first[:, 0]], labels) is not None:
            cure = f'If it names them, call it "agent". If it is {role}, pass an array.'
            if keys:
                cure = f"If it names them, set {key} = 0. If it is {role}, set {key} = false."
            raise entry.error("has the agents' numbers in its first column", cure)
    elif keys and first.shape[-1] > 1 and first.flat[0] in (0, 1) and (np.diff(first) == 1).all():
        notice = f"{entry.key}: the first column counts, but is read as {role}."
        sources.notices.append(f"{notice} If it is an index, set {key} = 0.")


def _one_if_equal(B: Floats) -> Floats:
    return B[0] if B.ndim == 3 and (B[0] == B).all() else B


def _dynamics(entry: Entry, orders: list[int], labels: Labels, sources: Sources) -> Floats:
    """S. Where its own shape leaves p open, p is the first of `orders` that fits."""
    agents = len(labels)
    if is_table(entry, labels):
        array = read_array(entry, sources, ("axis",))
        size = array.values.size
        own_order = math.isqrt(size // agents)
        if names_agents(entry, array, labels) and size == agents * own_order**2:
            orders = [own_order]
        p = next((p for p in orders if size in (p * p, agents * p * p)), orders[0])
        may_be_shared = array.values.squeeze().shape == ((p, p) if p > 1 else ())
        return read_stack(entry, (p, p), labels, sources, (p, p) if may_be_shared else None)
    if is_drawn(entry, labels):
        return _drawn_dynamics(entry, agents, sources)
    S = _written(entry, labels, sources)
    if is_by_label(entry, labels) and S.ndim < 3:  # Never one matrix for all.
        S = S.reshape(agents, -1, 1)
    if S.size == 1 or (S.shape == (agents,) and 1 in orders):
        return S.reshape((1, 1) if S.size == 1 else (agents, 1, 1))
    p = S.shape[-1] if S.ndim > 1 and S.shape[-1] == S.shape[-2] else orders[0]
    if S.shape not in ((p, p), (agents, p, p)):
        wanted = f"{agents}×{p}×{p} (a matrix for each of {agents} agents) or {p}×{p} (one for all)"
        raise entry.error(f"must be {wanted}, but is {sized(S.shape)}")
    return S


def _drawn_dynamics(entry: Entry, agents: int, sources: Sources) -> Floats:
    entry.allow((*_DRAWN, "file"))
    if not entry["mean"].given:
        raise entry["mean"].must_be("a p×p matrix")
    mean = np.atleast_1d(matrix(entry["mean"], sources))
    mean = square(entry["mean"], mean, len(mean))
    _check_size(entry, agents, len(mean))
    _check_memory(agents, len(mean), sources)
    spread, seed = _spread(entry["spread"]), sources.seed_of(entry)
    if spread == 0:
        return mean
    return sources.once(
        (entry.key, agents, mean.tobytes(), spread, seed),
        lambda: _around(mean, spread, agents, sources.random(entry)),
    )


def _spread(entry: Entry) -> float:
    return entry.number("a number from 0 to 1e100", lambda x: 0 <= x <= 1e100)


def _around(mean: Floats, spread: float, agents: int, random: Generator) -> Floats:
    """Normal deviations from `mean` that sum to exactly zero.

    They are whole multiples of a power of two near spread/2²⁴, so their sums do not round.
    """
    fraction, exponent = math.frexp(spread)
    steps = random.standard_normal((agents, *mean.shape))
    steps *= fraction * 2**24
    np.rint(steps, out=steps)
    share, remainder = np.divmod(steps.sum(axis=0), agents)
    steps -= share
    steps -= np.arange(agents)[:, None, None] < remainder
    np.ldexp(steps, exponent - 24, out=steps)
    steps += mean
    return steps


def _states(entry: Entry, p: int, labels: Labels, sources: Sources) -> Floats:
    shape = len(labels), p
    if is_table(entry, labels):
        return read_stack(entry, (p,), labels, sources)
    if not entry.given or is_drawn(entry, labels):
        _check_memory(*shape, sources)
        return drawn_states(entry, shape, sources)
    xi = _written(entry, labels, sources)
    if xi.shape != shape and xi.shape != (*shape, 1) and (*xi.shape, 1) != shape:
        wanted = f"{sized(shape)} ({p} states for each of {len(labels)} agents)"
        raise entry.error(f"must be {wanted}, but is {sized(xi.shape)}")
    return xi.reshape(shape)


def drawn_states(entry: Entry, shape: tuple[int, int], sources: Sources) -> Floats:
    entry.allow((*_DRAWN, "file"))
    mean = matrix(entry["mean"], sources) if entry["mean"].given else np.zeros(())
    if mean.shape not in ((), shape[1:]):
        raise entry["mean"].error(f"must be {sized(shape[1:])}, but is {sized(mean.shape)}")
    spread = _spread(entry["spread"]) if entry["spread"].given else 1.0
    return mean + spread * sources.random(entry).standard_normal(shape)
