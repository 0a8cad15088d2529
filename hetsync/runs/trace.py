"""A trace: what one agent heard and did, tick by tick."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.block import Round
from hetsync.runs.folder.files import FORMAT
from protocols.arrays import Array, split

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Trace:
    """One agent's ticks. docs/formats.md describes the entries of `ticks`."""

    agent: int
    label: str
    ticks: list[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, "agent": self.agent, "label": self.label, "ticks": self.ticks}

    def to_pandas(self) -> "pd.DataFrame":
        """One row a tick."""
        import pandas as pd

        return pd.DataFrame(self.ticks)

    def plot(self) -> "Figure":
        """The agent's input, with the ticks at which a message was missing."""
        from hetsync.figures.run_figures import trace_figure

        return trace_figure(self)

    def __str__(self) -> str:
        lines = [f"agent {self.label}"]
        for tick in self.ticks:
            lines += ["", f"tick {tick['tick']}{'' if tick['awake'] else '  (crashed or asleep)'}"]
            lines += [f"  {name:<3}{_show(tick[name])}" for name in ("xi", "S", "K", "u")]
            lines.append(
                f"  {'round':<7}{'from':<14}{'message':<18}{'counts as':<11}{'sent':<7}ξ_j − ξ_i"
            )
            for m in tick["received"]:
                status = m["status"] + ", altered" * m["altered"]
                lines.append(
                    f"  {m['round']:<7}{m['label']:<13} {status:<18}{m['used']:<11}"
                    f"{_show(m['sent_at']):<7}{_show(m['difference'])}"
                )
        return "\n".join(lines)


def _show(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_show, value))}]"
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def note(agent: int, labels: Sequence[str], now: Round, ticks: list[dict[str, Any]]) -> None:
    """Add to `ticks` what `agent` is shown this round, and what its protocol makes of it."""
    engine, gains = now.engine, now.engine.plan.gains
    k = int(np.searchsorted(engine.own.agents, agent))
    awake = now.awake is None or bool(now.awake[k])
    own, heard = engine.view(k, now.tick, now.round, now.rows, now.hearing)
    if now.round == 0:
        K = _plain(gains.coupling * gains.G @ np.asarray(own.S, float))
        state = _state(now, now.rows.state[k])
        ticks.append({"tick": now.tick, "awake": awake, **state, "K": K, "u": None, "received": []})
    for link in range(*engine.own.indptr[k : k + 2]):
        sender = int(engine.own.sender[link])
        which = {"round": now.round, "from": sender, "label": labels[sender]}
        ticks[-1]["received"].append(which | _fate(now, link) | _use(now, link, own.sent))
    if awake and now.round == gains.rounds - 1:
        step = engine.protocol.step(replace(own, memory=own.memory.copy()), heard)
        ticks[-1]["u"] = _plain(step.u)


def _fate(now: Round, link: int) -> dict[str, Any]:
    """What became of this tick's message on a link."""
    if (traffic := now.hearing.traffic) is None:
        return {"status": "received", "altered": False}
    fates = {"absent": traffic.absent, "lost": traffic.lost, "late": traffic.delay}
    return {
        "status": next((fate for fate, links in fates.items() if links[link]), "received"),
        "altered": bool(traffic.source[link] != now.engine.own.source[link]),
    }


def _use(now: Round, link: int, own: Array) -> dict[str, Any]:
    """What the neighbour on a link counted as."""
    hearing, plan = now.hearing, now.engine.plan
    if hearing.source[link] < 0:
        return {"used": "skipped", **dict.fromkeys(("sent_at", "xi", "S", "difference"))}
    row = hearing.rows[hearing.source[link]]
    sent_at = now.tick if hearing.sent_at is None else int(hearing.sent_at[link])
    stale = "predicted" if plan.on_missing == "predict" else "held"
    return {
        "used": "fresh" if sent_at == now.tick else stale,
        "sent_at": sent_at,
        **_state(now, row),
        "difference": _plain((row - own)[: plan.p]),
    }


def _state(now: Round, row: Array) -> dict[str, Any]:
    frame = now.rows.frame
    xi, S = split(row if frame is None else frame.absolute(row), now.engine.plan.p)
    return {"xi": _plain(xi), "S": _plain(S)}


def _plain(values: Array) -> Any:
    """Nested lists of floats, with None for what float64 cannot hold."""
    floats = np.asarray(values, float)
    return np.where(np.isfinite(floats), floats, np.array(None)).tolist()
