"""Seeing inside one agent, by replaying a stored run in this process.

The replay starts at the last checkpoint before the ticks asked for, and its errors are compared
with the stored ones, so a trace is of the run that happened or there is none.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.engine import Engine, Hearing, Rows
from coordinator.runtime.job import Start
from coordinator.runtime.local_fleet import LocalFleet
from hetsync import user_protocol
from hetsync.folder.files import FORMAT, reading
from hetsync.folder.layout import RunFolder
from protocols.arrays import Array, Mask, split
from protocols.errors import BadInput, RunFailed
from protocols.faults import Kill
from protocols.messages import Records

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
        from hetsync.reporting.figures import trace_figure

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


def replay(
    folder: RunFolder, name: int | str, span: Sequence[int | None], choice: user_protocol.Choice
) -> Trace:
    manifest, scenario = folder.read_manifest(), folder.read_scenario()
    agent = scenario.agent_index(name)
    protocol = user_protocol.recall(manifest.get("protocol"), folder.path, choice)
    job = folder.read_layout().job(scenario, folder.read_design(scenario), protocol)
    with reading(folder.errors), folder.errors.open() as file:
        last = sum(line.endswith("\n") for line in file) - 2
    ticks = range(span[0] or 0, last if span[1] is None else min(span[1], last))
    if not ticks or ticks.start < 0:
        raise BadInput(
            f"{folder.path} has steps at ticks 0:{max(last, 0)}. Give a span within them."
        )

    checkpoints = (good for _, good in folder.checkpoints().newest_first(ticks.start) if good)
    checkpoint = next(checkpoints, None)
    planned = [fault.start for fault in job.plan.faults if isinstance(fault, Kill)]
    kills = frozenset((block, tick) for block in range(job.blocks) for tick in planned)
    fleet, observer = LocalFleet(job), _Observer(agent, scenario.labels, ticks)
    fleet.start(Start(0, checkpoint.snapshots if checkpoint else {}, kills))
    fleet.blocks[job.owner[agent]].observer = observer
    with folder.errors.open() as file:
        reached = checkpoint.tick if checkpoint else 0
        stored = islice(file, 1 + reached, 1 + ticks.stop + 1)
        while reached <= ticks.stop:
            for records in (m for m in fleet.collect() if isinstance(m, Records)):
                for error, line in zip(records.errors[:, 0].tolist(), stored, strict=False):
                    tick, expected, *_ = line.split(",")
                    if not math.isclose(error, float(expected), rel_tol=1e-9):
                        raise RunFailed(
                            f"the replay departs from {folder.errors} at tick {tick}. "
                            "The protocol must be the same, and depend on `own` and `heard` alone."
                        )
                reached = records.tick + len(records.errors)
    return Trace(agent, scenario.labels[agent], observer.seen)


class _Observer:
    """Notes what one agent is shown each round, and what its protocol makes of it."""

    def __init__(self, agent: int, labels: Sequence[str], ticks: range) -> None:
        self.agent, self._labels, self._ticks = agent, labels, ticks
        self.seen: list[dict[str, Any]] = []

    def __call__(
        self,
        engine: Engine,
        tick: int,
        round: int,
        rows: Rows,
        hearing: Hearing,
        awake: Mask | None,
    ) -> None:
        if tick not in self._ticks:
            return
        k = int(np.searchsorted(engine.own.agents, self.agent))
        is_awake = awake is None or bool(awake[k])
        gains = engine.plan.gains
        own, heard = engine.view(k, tick, round, rows, hearing)
        if round == 0:
            xi, S = _absolute(rows, rows.state[k], len(gains.B))
            K = _plain(gains.coupling * gains.G @ np.asarray(own.S, float))
            self.seen.append(
                {
                    "tick": tick,
                    "awake": is_awake,
                    "xi": xi,
                    "S": S,
                    "K": K,
                    "u": None,
                    "received": [],
                }
            )
        entry = self.seen[-1]
        for link in range(*engine.own.indptr[k : k + 2]):
            entry["received"].append(
                self._message(engine, link, tick, round, rows, hearing, own.sent)
            )
        if is_awake and round == gains.rounds - 1:
            entry["u"] = _plain(
                engine.protocol.step(replace(own, memory=own.memory.copy()), heard).u
            )

    def _message(
        self,
        engine: Engine,
        link: int,
        tick: int,
        round: int,
        rows: Rows,
        hearing: Hearing,
        own: Array,
    ) -> dict[str, Any]:
        sender, p, traffic = int(engine.own.sender[link]), engine.plan.p, hearing.traffic
        status, altered = "received", False
        if traffic is not None:
            fates = {"absent": traffic.absent, "lost": traffic.lost, "late": traffic.delay}
            status = next((fate for fate, links in fates.items() if links[link]), status)
            altered = bool(traffic.source[link] != engine.own.source[link])
        message = {"round": round, "from": sender, "label": self._labels[sender]}
        message |= {"status": status, "altered": altered, "used": "skipped"}
        message |= dict.fromkeys(("sent_at", "xi", "S", "difference"))
        if hearing.source[link] >= 0:
            row = hearing.rows[hearing.source[link]]
            sent_at = tick if hearing.sent_at is None else int(hearing.sent_at[link])
            stale = "predicted" if engine.plan.on_missing == "predict" else "held"
            message |= {"used": "fresh" if sent_at == tick else stale, "sent_at": sent_at}
            message["xi"], message["S"] = _absolute(rows, row, p)
            message["difference"] = _plain(row[:p] - own[:p])
        return message


def _absolute(rows: Rows, row: Array, p: int) -> tuple[Any, Any]:
    xi, S = split(row if rows.frame is None else rows.frame.absolute(row), p)
    return _plain(xi), _plain(S)


def _plain(values: Array) -> Any:
    """Nested lists of floats, with None for what float64 cannot hold."""
    floats = np.asarray(values, float)
    return np.where(np.isfinite(floats), floats, np.array(None)).tolist()
