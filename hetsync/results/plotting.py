"""What each of a run's figures shows: which curves, agents, entries and ticks."""

import math
from collections.abc import Iterable, Sequence
from numbers import Real
from typing import Any

import numpy as np

from coordinator.monitor.floor import CLEAR, NO_DRIFT
from hetsync.figures.data import Curves, Faults, Series
from hetsync.results.recorded import DEVIATIONS, INPUTS, Measure, Recording
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput

_OF_AGENTS = {"states": "xi", "deviations": "deviations", "inputs": "u", "dynamics": "S"}
_WITH_PLANTS = {
    "outputs": "y",
    "output_deviations": "output_deviations",
    "plant_states": "x",
    "inputs": "v",
    "agent_inputs": "u",
}
"""The figures with a curve for each agent, and the recorded quantity that each shows."""
_ARGUMENTS = {
    "error": ("ax", "ticks", "label"),
    "ratio": ("ax", "ticks", "rates"),
    "links": ("ax",),
}
"""The other figures, and the arguments that each takes."""

_POINTS, _AGENTS, _ENTRIES = 1000, 24, 6
_VISIBLE = 1e-3
"""On a linear scale, a smaller share of the largest value cannot be told from zero."""
_SUBSCRIPT = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")

Span = range | Sequence[int | None] | None


def curves_of(recording: Recording) -> Curves:
    summary = recording.summary
    state_error = dynamics_error = drift = None
    if recording.has_agents:
        dynamics_error, drift = _dynamics_curves(recording)
    if recording.has_agents and recording.has_plants:
        state_error = np.where(recording.state_error.is_noise, np.nan, recording.state_error.values)
    bound_ticks = range(0)
    if summary["rate_bound"] is not None:
        bound_ticks = _bound_ticks(summary["faults"], recording.curves["drift"])
    distance = distance_name(recording)
    return Curves(
        error=recording.error.values,
        error_name="error" if distance is None else f"max {distance}",
        floor=recording.error.floor,
        is_noise=recording.error.is_noise,
        state_error=state_error,
        dynamics_error=dynamics_error,
        drift=drift,
        tolerance=summary["tolerance"],
        measured_rate=summary["measured_rate"],
        rate_bound=summary["rate_bound"],
        bound_ticks=bound_ticks,
        faults=summary["faults"],
    )


def error_quantity(recording: Recording) -> str | None:
    """The quantity whose length is an agent's error. Under a `Plant.error` there is none."""
    if recording.has_own_error:
        return None
    return "output_deviations" if recording.has_plants else "deviations"


def distance_name(recording: Recording) -> str | None:
    """An agent's error, as a formula."""
    name = error_quantity(recording)
    return None if name is None else f"‖{_symbols(recording)[name][0]}‖"


def _dynamics_curves(recording: Recording) -> tuple[Floats, Floats | None]:
    """The dynamics error, and the drift if there is any."""
    dynamics_error, drift = recording.curves["dynamics_error"], recording.curves["drift"]
    precision = recording.summary["precision"]
    size = max(float(np.abs(recording.plan.S_inf).sum()), dynamics_error[0])
    level = math.ldexp(CLEAR**2 * size, -(precision if isinstance(precision, int) else 53))
    has_drifted = drift[-1] > max(NO_DRIFT, dynamics_error[-1])
    # The moving frame keeps the S_i's differences, however small; drift is always in float64.
    return (
        _down_to(0 if precision == "frame" else level, dynamics_error),
        _down_to(math.ldexp(CLEAR**2 * size, -53), drift) if has_drifted else None,
    )


def _down_to(level: float, curve: Floats) -> Floats:
    """A curve that stops at `level`, under which it is rounding noise, and is NaN from there."""
    is_next_to_clear = np.convolve(curve > level, [1, 1, 1])[1:-1] > 0
    return np.where(is_next_to_clear, np.maximum(curve, level), np.nan)


def _bound_ticks(faults: Faults, drift: Floats) -> range:
    """The theorem holds before the first fault; and after the last, if they left S∞ as it was."""
    end = len(drift)
    acting = [fault for fault in faults if fault["kind"] != "kill" and fault["start"] < end - 1]
    over = max((fault.get("stop", end) for fault in acting), default=0)
    if not acting or (over < end - 1 and drift[-1] <= NO_DRIFT):
        return range(over, end)
    return range(min(fault["start"] for fault in acting))


def series_kinds(recording: Recording) -> dict[str, str]:
    """The run's figures with a curve for each agent, and the recorded quantity that each shows."""
    kinds = _OF_AGENTS | _WITH_PLANTS if recording.has_plants else _OF_AGENTS
    return {kind: name for kind, name in kinds.items() if name in recording.shapes}


def quantity_of(recording: Recording, kind: str) -> str:
    """What a figure shows: "error", "ratio", "links", or the name of a recorded quantity."""
    kinds = {"error": "error", "ratio": "ratio"} | series_kinds(recording)
    if "live" in recording.summary:
        kinds["links"] = "links"
    fields = {name: f"fields.{name}" for name in recording.fields}
    kinds |= {(full if name in kinds else name): full for name, full in fields.items()}
    if isinstance(kind, str) and (kind in kinds or kind in fields.values()):
        return kinds.get(kind, kind)
    reason = ""
    if kind in (*_OF_AGENTS, *_WITH_PLANTS):
        reason = f", since the scenario has no [{'plants' if recording.has_agents else 'agents'}]"
    elif kind == "links":
        reason = ", since the run was not live"
    raise BadInput(f"there is no figure {kind!r}{reason}. Choose from {', '.join(kinds)}.")


def check_arguments(kind: str, quantity: str, **given: object) -> None:
    """Refuse an argument of `Run.plot` that this figure does not take."""
    takes = _ARGUMENTS.get(quantity, ("ax", "ticks", "agents", "entries"))
    for name, value in given.items():
        if value is not None and name not in takes:
            raise BadInput(f"the figure {kind!r} takes {', '.join(takes)}; not {name}.")


def _as_list(value: Any) -> list[Any]:
    """An argument that is one item or several, as a list."""
    is_several = isinstance(value, Iterable) and not isinstance(value, str)
    return list(value) if is_several else [value]


def rates_of(rates: float | Iterable[float] | None) -> list[float] | None:
    if rates is None:
        return None
    found = _as_list(rates)
    if not found or not all(isinstance(r, Real) and 0 < float(r) < math.inf for r in found):
        raise BadInput(f"rates must be positive numbers, such as [0.9, 0.8], not {rates!r}.")
    return [float(rate) for rate in found]


def span_of(ticks: Span, last: int) -> range:
    """The ticks start <= tick < stop that a run has, from (start, stop) or a range."""
    ends = (ticks.start, ticks.stop) if isinstance(ticks, range) else ticks or (None, None)
    is_pair = isinstance(ends, Sequence) and len(ends) == 2
    if is_pair and all(end is None or isinstance(end, int | np.integer) for end in ends):
        span = range(ends[0] or 0, last + 1 if ends[1] is None else min(ends[1], last + 1))
        if span and span.start >= 0:
            return span
    raise BadInput(f"ticks must be (start, stop) within 0 to {last}, not {ticks!r}.")


def series_of(
    recording: Recording,
    name: str,
    span: range | None = None,
    agents: Iterable[int | str] | None = None,
    entries: Iterable[Any] | None = None,
) -> Series:
    """A recorded quantity, cut down to what a figure can show, or to what the caller chose."""
    if span is None:
        # Up to the next recorded tick, so that sparse records still give a line.
        last_row = int(np.searchsorted(recording.ticks, _last_tick(recording, name)))
        rows = np.arange(min(last_row + 1, len(recording.ticks)))
    else:
        rows = np.flatnonzero(np.isin(recording.ticks, span))
        if not len(rows):
            raise BadInput(
                f"no tick from {span[0]} to {span[-1]} was recorded: see run.record_every."
            )
    rows, columns = rows[spread_over(len(rows), _POINTS)], _columns(recording, agents)
    values = recording.read(name, rows, columns)
    values = values.reshape(len(rows), len(columns), recording.width([name]))
    shape = recording.shapes[name]
    values[_visible_noise(recording, name, rows, values)] = np.nan
    chosen = _entries(values, shape, entries)
    quantity, entry_names = _names(recording, name, chosen)
    return Series(
        ticks=recording.ticks[rows],
        values=values[..., chosen],
        quantity=quantity,
        entries=entry_names,
        labels=[recording.labels[column] for column in columns],
        agents=recording.scenario.agents,
        faults=recording.summary["faults"],
        one_panel=len(shape) > 1,
    )


def spread_over(count: int, most: int) -> Ints:
    """At most `most` evenly spaced positions of `count`, with the first and the last."""
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(np.int64))


def _error_of(recording: Recording, name: str) -> Measure | None:
    """The error that says when the agents agree in a quantity, if there is one."""
    if name in _OF_AGENTS.values():
        return recording.state_error
    if name in _WITH_PLANTS.values() and not recording.has_own_error:
        return recording.error
    return None


def _visible_noise(recording: Recording, name: str, rows: Ints, values: Floats) -> Mask:
    """The values to leave out. Rounding noise may stay only where it cannot be told from zero."""
    ticks, error = recording.ticks[rows], _error_of(recording, name)
    if name in DEVIATIONS and error is not None:
        size, floor, is_noise = error.values[ticks], error.floor[ticks], error.is_noise[ticks]
        shows = np.maximum(size, CLEAR * floor) > _VISIBLE * size[~is_noise].max(initial=0)
        return np.asarray(is_noise & shows & (size > 0))
    if name in DEVIATIONS:  # The floor of a `Plant.error` covers the outputs too.
        floor = recording.error.floor[ticks]
    elif name in INPUTS:
        floor = recording.input_floors[name][ticks]
    else:
        return np.zeros(len(rows), bool)
    level = CLEAR * floor[:, None, None]
    is_noise = np.abs(values) < level
    peak = np.nanmax(np.abs(values), initial=0, where=~is_noise)
    return np.asarray(is_noise & (level > _VISIBLE * peak))


def _last_tick(recording: Recording, name: str) -> int:
    """Up to where a linear scale shows the agents coming together."""
    error = _error_of(recording, name)
    if error is None:
        return recording.last_tick
    curve = seen = np.where(error.is_noise, 0, error.values)
    if name == "S":
        dynamics_error, _ = _dynamics_curves(recording)
        curve = np.nan_to_num(dynamics_error)
    last = int(np.flatnonzero(curve >= _VISIBLE * curve.max())[-1])
    if name in ("xi", "y", "x", "v"):  # As they grow, they soon dwarf the differences between them.
        size = recording.sizes("xi" if name == "xi" else "y")
        least = size[0] if name == "xi" else max(size[0], recording.largest_offset)
        scale = np.maximum(np.maximum.accumulate(seen)[recording.ticks], least)
        dwarfed = recording.ticks[size / 10 > scale]
        last = min([last + last // 4, *dwarfed[:1].tolist()])
    return max(last, 10)


def _columns(recording: Recording, asked: Iterable[int | str] | None) -> Ints:
    """Where the agents with these positions or labels are among the recorded ones."""
    if asked is None:
        return spread_over(len(recording.agents), _AGENTS)
    agents = [recording.scenario.agent_index(agent) for agent in _as_list(asked)]
    if not agents:
        raise BadInput("agents is empty. Name at least one agent, or leave it out.")
    if unrecorded := np.setdiff1d(agents, recording.agents).tolist():
        label = recording.scenario.labels[unrecorded[0]]
        raise BadInput(f"agent {label} was not recorded. List it in run.record, and run again.")
    return np.searchsorted(recording.agents, agents)


def _entries(values: Floats, shape: tuple[int, ...], asked: Iterable[Any] | None) -> list[int]:
    """Flat positions. By default a vector's first, and those of a matrix that differ most."""
    if asked is None and (len(shape) < 2 or not values.size):
        return list(range(min(values.shape[-1], _ENTRIES)))
    if asked is None:
        spread = np.ptp(np.nan_to_num(values).clip(-1e300, 1e300), axis=1).max(axis=0)
        widest = np.argsort(-spread, kind="stable")[:_ENTRIES]
        return sorted(widest[spread[widest] >= _VISIBLE * spread.max()].tolist())
    shape = shape or (1,)
    try:
        chosen = [
            int(np.ravel_multi_index(tuple(np.atleast_1d(e)), shape)) for e in _as_list(asked)
        ]
    except (TypeError, ValueError):
        chosen = []
    if not chosen:
        last = tuple(n - 1 for n in shape) if len(shape) > 1 else shape[0] - 1
        raise BadInput(f"entries must list indices from 0, such as [{last}], not {asked!r}.")
    return chosen


def _symbols(recording: Recording) -> dict[str, tuple[str, str]]:
    """Each quantity's symbol, and that of its entry number {}."""
    outputs = "yᵢ − mean y", "yᵢ,{} − mean"
    if recording.largest_offset:
        outputs = "yᵢ − offsetᵢ − mean", "yᵢ,{} − offset − mean"
    letters = {"xi": "ξ", "S": "S", "u": "u", "y": "y", "x": "x", "v": "v"}
    symbols = {name: (f"{letter}ᵢ", f"{letter}ᵢ,{{}}") for name, letter in letters.items()}
    symbols |= {"deviations": ("ξᵢ − mean ξ", "ξᵢ,{} − mean"), "output_deviations": outputs}
    return symbols | {f"fields.{name}": (name, f"{name}{{}}") for name in recording.fields}


def _names(recording: Recording, name: str, chosen: list[int]) -> tuple[str, list[str]]:
    """The quantity's name on an axis, and its entries', which count from 1 as in a paper."""
    (symbol, entry), shape = _symbols(recording)[name], recording.shapes[name]
    if math.prod(shape) == 1:
        return symbol, [symbol] * len(chosen)
    indices = [[str(i + 1) for i in np.unravel_index(k, shape)] for k in chosen]
    if len(shape) > 1:
        return f"entries of {symbol}", [f"{symbol}({','.join(index)})" for index in indices]
    return symbol, [entry.replace("{}", index.translate(_SUBSCRIPT)) for (index,) in indices]
