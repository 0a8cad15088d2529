"""The [agents] table: S, B and ξ, whether written out, given by label, in tables or drawn."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hetsync.readers import limits
from hetsync.readers.messages import sized
from hetsync.scenario import forms
from hetsync.scenario.entry import Entry, Numbered, Schema
from hetsync.scenario.forms import Form, form_of
from hetsync.scenario.labels import Labels
from hetsync.scenario.matching import Sheet
from hetsync.scenario.sampling import sampled
from hetsync.scenario.sources import Sources
from hetsync.scenario.stacks import check_for_index, read_sheet, read_squares, read_stack
from protocols.arrays import Floats

_KEYS = ("S", "B", "xi", "dt", "shares_B", "C", "limit")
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
    given_B = _given(table["B"], labels, sources)
    orders = _possible_orders(_stated(given_B).shape, len(labels))
    S = _dynamics(table["S"], orders, labels, sources)
    p = S.shape[-1]
    _check_size(table["S"], len(labels), p)
    B = _one_if_equal(_inputs(table["B"], given_B, p, len(labels), sources))
    shares_B = (table["shares_B"].given and table["shares_B"].flag()) or B.ndim == 2
    if table["dt"].given:
        S, B = sampled(S, B, table["dt"], sources)
    xi = _states(table["xi"], p, labels, sources)
    S, B, xi = map(np.ascontiguousarray, (S, _one_if_equal(B), xi))
    optional: Schema = {
        "C": lambda entry: forms.rows_of(entry, None, p, sources),
        "limit": Entry.positive,
    }
    return Dynamics(S, B, xi, shares_B, **table.read(optional))


def _given(entry: Entry, labels: Labels, sources: Sources) -> Sheet | Floats:
    """A sheet, or the numbers that are written out.

    By label, they come as a matrix for each agent, so that they never pass for one matrix for all.
    """
    entry = forms.with_items_labelled(entry, labels, sources)
    form = form_of(entry, labels)
    if form is Form.SHEET:
        return read_sheet(entry, labels, sources)
    if form is not Form.BY_LABEL:
        return forms.matrix(entry, sources)
    values = forms.stack_of(forms.labelled_items(entry, labels, sources, forms.DRAW_KEYS), sources)
    return values.reshape(len(labels), -1, 1) if values.ndim < 3 else values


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


def _stated(given: Sheet | Floats) -> Floats:
    """The numbers of B, before it is known whether they are one matrix or one for each agent."""
    if not isinstance(given, Sheet):
        return np.atleast_1d(given)
    B = np.atleast_1d(given.array.values)
    return B[0] if B.ndim == 2 and len(B) == 1 else B


def _possible_orders(shape: tuple[int, ...], agents: int) -> list[int]:
    """The values of p that a B of this shape allows, the likeliest first."""
    if len(shape) > 2:
        return [shape[1], shape[0]] if shape[0] == agents else [shape[0]]
    if shape[0] % agents:
        return [shape[0]]
    return [shape[0], *(shape[1:] if shape[0] == agents else ()), shape[0] // agents]


def _inputs(entry: Entry, given: Sheet | Floats, p: int, agents: int, sources: Sources) -> Floats:
    """B as p×m wherever it has p rows, and else as N×p×m."""
    stated = _stated(given)
    m, rest = divmod(stated.size, agents * p)
    has_axis = isinstance(given, Sheet) and given.asked_axis.given
    may_be_shared = stated.ndim < 3 and len(stated) == p and not has_axis
    if isinstance(given, Sheet) and (may_be_shared or not rest):
        B = read_stack(given, (p, max(m, 1)), (p, -1) if may_be_shared else None)
        check_for_index(given, B, "an input")
    elif may_be_shared:
        B = stated.reshape(p, -1)
        if isinstance(entry.value, Numbered) and stated.shape == (agents, p):
            notice = f"{entry.key} is read as one for all."
            sources.notices.append(f'{notice} For one each, name its index "agent".')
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


def _one_if_equal(B: Floats) -> Floats:
    return B[0] if B.ndim == 3 and (B[0] == B).all() else B


def _dynamics(entry: Entry, orders: list[int], labels: Labels, sources: Sources) -> Floats:
    """S. Where its own shape leaves p open, p is the first of `orders` that fits."""
    agents = len(labels)
    if form_of(entry, labels) is Form.DRAWN:
        return _drawn_dynamics(entry, agents, sources)
    S = _given(entry, labels, sources)
    if isinstance(S, Sheet):
        size = S.array.values.size
        own_order = math.isqrt(size // agents)
        if S.names_agents and size == agents * own_order**2:
            orders = [own_order]
        p = next((p for p in orders if size in (p * p, agents * p * p)), orders[0])
        return read_squares(S, p)
    if S.size == 1 or (S.shape == (agents,) and 1 in orders):
        return S.reshape((1, 1) if S.size == 1 else (agents, 1, 1))
    p = S.shape[-1] if S.ndim > 1 and S.shape[-1] == S.shape[-2] else orders[0]
    if S.shape not in ((p, p), (agents, p, p)):
        wanted = f"{agents}×{p}×{p} (a matrix for each of {agents} agents) or {p}×{p} (one for all)"
        raise entry.error(f"must be {wanted}, but is {sized(S.shape)}")
    return S


def _drawn_dynamics(entry: Entry, agents: int, sources: Sources) -> Floats:
    entry.allow((*forms.DRAW_KEYS, "file"))
    if not entry["mean"].given:
        raise entry["mean"].must_be("a p×p matrix")
    mean = np.atleast_1d(forms.matrix(entry["mean"], sources))
    mean = forms.square(entry["mean"], mean, len(mean))
    _check_size(entry, agents, len(mean))
    _check_memory(agents, len(mean), sources)
    spread, seed = forms.read_spread(entry["spread"]), sources.seed_of(entry)
    if spread == 0:
        return mean
    return sources.once(
        (entry.key, agents, mean.tobytes(), spread, seed),
        lambda: _around(mean, spread, agents, sources.random(entry)),
    )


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
    if form_of(entry, labels) is Form.DRAWN:
        _check_memory(*shape, sources)
        return forms.drawn_states(entry, shape, sources)
    xi = _given(entry, labels, sources)
    if isinstance(xi, Sheet):
        return read_stack(xi, (p,))
    if xi.shape[2:] == (1,):  # A column for each agent.
        xi = xi[..., 0]
    if shape not in (xi.shape, (*xi.shape, 1)):
        wanted = f"{sized(shape)} ({p} states for each of {len(labels)} agents)"
        raise entry.error(f"must be {wanted}, but is {sized(xi.shape)}")
    return xi.reshape(shape)
