"""The entries of a trace, from the rounds that a block shows its observer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.rows import NO_ROW
from agents.stepper import Round
from protocols.arrays import Array
from protocols.layout import FieldViews, split


def note(agent: int, labels: Sequence[str], now: Round, ticks: list[dict[str, Any]]) -> None:
    """Add to `ticks` what `agent` was shown in a round, and what its protocol made of it."""
    assignment, plan = now.engine.assignment, now.engine.plan
    k = int(np.argmax(assignment.agents == agent))
    awake = now.awake is None or bool(now.awake[k])
    if now.round == 0:
        ticks.append({"tick": now.tick, "awake": awake, **_own(now, k), "u": None, "received": []})
        ticks[-1] |= _plant(now, k)
    for link in range(*assignment.indptr[k : k + 2]):
        sender = int(assignment.sender[link])
        which = {"round": now.round, "from": sender, "label": labels[sender]}
        ticks[-1]["received"].append(which | _fate(now, link) | _use(now, link, k))
    if awake and now.round == plan.rounds - 1:
        ticks[-1] |= _inputs(now, k)


def _plant(now: Round, k: int) -> dict[str, Any]:
    """The agent's plant as the tick begins, if it has one."""
    plants, sizes = now.engine.plants, now.engine.assignment.plants
    if plants is None or sizes is None:
        return {}
    return {
        "x": _plain(plants.x[k, : sizes.orders[k]]),
        "y": _plain(plants.y[k]),
        "measured_x": _plain(plants.measured_x[k, : sizes.orders[k]]),
        "measured_y": _plain(plants.measured_y[k]),
        "v": None,
        "v_from": None,
    }


def _inputs(now: Round, k: int) -> dict[str, Any]:
    """What the tick's last round has settled."""
    plants, sizes = now.engine.plants, now.engine.assignment.plants
    inputs: dict[str, Any] = {"u": _plain(now.after.u[k])} if now.engine.plan.has_agents else {}
    if plants is not None and sizes is not None:
        inputs["v"] = _plain(plants.v[k, : sizes.inputs[k]])
        inputs["v_from"] = "tracker" if plants.is_tracked[k] else "protocol"
    return inputs


def _own(now: Round, k: int) -> dict[str, Any]:
    """The agent as the tick begins. K is the paper's gain, so only its own law shows one."""
    engine, rows, gains = now.engine, now.before, now.engine.plan.gains
    state, K = _state(now, rows.state[k]), None
    if gains is not None and engine.plan.rate_bound is not None:
        K = _plain(gains.coupling * gains.G @ np.array(state["S"], float))
    fields = {"memory": rows.memory[k, : engine.memory_size]} if engine.memory_size else {}
    fields |= FieldViews(engine.fields, rows.memory[k])
    silent = rows.silent is not None and bool(rows.silent[k])
    return {**state, "K": K, "fields": _plain_fields(fields), "silent": silent}


def _fate(now: Round, link: int) -> dict[str, Any]:
    """What became of this tick's message on a link."""
    fate, silent, source = now.arrivals
    fates = {"absent": fate.absent, "silent": silent, "lost": fate.lost, "late": fate.delay}
    status = next((name for name, on in fates.items() if on is not None and on[link]), "received")
    is_altered = status != "silent" and source[link] != now.engine.assignment.source[link]
    return {"status": status, "altered": bool(is_altered)}


def _use(now: Round, link: int, k: int) -> dict[str, Any]:
    """What the neighbour on a link counted as. Only ξ is ever predicted: the rest is held."""
    received, plan = now.received, now.engine.plan
    if received.source[link] == NO_ROW:
        nothing = dict.fromkeys(("sent_at", "xi", "S", "difference"))
        return {"used": "skipped", **nothing, "fields": {}, "fields_used": "skipped"}
    row = received.rows[received.source[link]]
    sent_at = now.tick if received.sent_at is None else int(received.sent_at[link])
    used = fields_used = "fresh" if sent_at == now.tick else "held"
    difference = None
    if plan.has_agents:
        own = now.before.sent if now.round else now.before.state
        difference = _plain(split(row, plan.p)[0] - split(own[k], plan.p)[0])
        if used == "held" and plan.on_missing == "predict":
            used = "predicted"
    return {
        "used": used,
        "sent_at": sent_at,
        **_state(now, row[: plan.width]),
        "difference": difference,
        "fields": _plain_fields(FieldViews(now.engine.heard_fields, row)),
        "fields_used": fields_used,
    }


def _state(now: Round, row: Array) -> dict[str, Any]:
    if not now.engine.plan.has_agents:
        return {"xi": None, "S": None}
    xi, S = split(now.before.coordinates.absolute(row), now.engine.plan.p)
    return {"xi": _plain(xi), "S": _plain(S)}


def _plain_fields(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _plain(value) for name, value in fields.items()}


def _plain(values: Any) -> Any:
    """Nested lists of floats, with None for what float64 cannot hold."""
    floats = np.asarray(values, float)
    return np.where(np.isfinite(floats), floats, np.array(None)).tolist()
