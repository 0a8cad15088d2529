"""A live run: the agents keep real time over UDP, and the folder is then made by replaying its log.

The replay is an ordinary run, so everything that works on a folder works on this one. Its errors
are held against those that the monitor measured while the agents ran.
"""

import secrets
import time
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from agents.live.actor import LONGEST_DATAGRAM
from coordinator.live.log import LiveLog
from coordinator.runtime.capacity import check_room
from hetsync.console import Console
from hetsync.planning.lone import lone_agents, lone_plan
from hetsync.planning.setup import Setup, prepare
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.scenario import Scenario, load
from hetsync.store.files import reading, write_csv
from hetsync.store.run_folder import RunFolder
from protocols.declarations import sent_shapes
from protocols.errors import BadInput, RunFailed
from protocols.layout import Layout
from protocols.plan import Plan
from protocols.wording import counted

MOST_MESSAGES = 10**7
_SHORTEST, _LONGEST = 1e-4, 3600.0
_OVERHEAD_BYTES = 64
_KEPT_SHARE = 0.99
"""The period counts as kept if this share of the deadlines was."""


@dataclass(frozen=True)
class LiveRun:
    replay: Setup
    """Its scenario has the log as a fault, and each death as a crash."""
    record: dict[str, Any]
    """For the manifest, and from there for the summary."""
    files: tuple[Path, ...]
    stopped_by: BaseException | None
    """What ended it before its last tick, if anything did."""


def check_period(period: object, scenario: Scenario, options: BackendOptions) -> None:
    """Refuse at once what no live run can do."""
    if not (isinstance(period, int | float) and _SHORTEST <= period <= _LONGEST):
        raise BadInput(
            f"period must be from {_SHORTEST:g} to {_LONGEST:g} seconds, not {period!r}."
        )
    if options.backend != "ray" or options.transport != "auto":
        raise BadInput("a live run is on Ray, over UDP. Leave out --backend and --transport.")
    if options.actors not in (None, scenario.agents):
        raise BadInput("a live run has one actor for each agent. Leave out --actors.")


def go_live(
    setup: Setup, period: float, backend: Backend, draft: RunFolder, console: Console
) -> LiveRun:
    """Run in real time, and write the log and the errors into `draft`."""
    from coordinator.runtime.ray.live import LiveFleet, LiveJob

    scenario, plan = setup.scenario, lone_plan(setup)
    _check_size(setup, plan)
    check_room(backend.nodes, scenario.agents + 1)
    key = secrets.token_bytes(32)
    job = LiveJob(
        plan=plan,
        system=setup.system,
        agents=lone_agents(setup, plan, key),
        classes=setup.classes,
        period=period,
        deadline=scenario.run.deadline,
        key=key,
        is_cluster=backend.is_cluster,
    )
    began = time.monotonic()
    backend.start_ray(scenario.agents + 1)
    starting_ray = time.monotonic() - began
    fleet, log = LiveFleet(job), LiveLog(setup.system.adjacency, plan.ticks, plan.rounds, period)
    stopped_by = None
    try:
        with console.progress(plan.ticks, "tick") as progress:
            fleet.run(log, progress)
    except (RunFailed, KeyboardInterrupt) as error:
        if log.ticks < 1:
            raise
        stopped_by = error  # What has been measured cannot be measured again, so it is kept.
    record = {"period": period, **log.statistics(scenario.labels), "rejected": fleet.rejected}
    record["clock_offsets"] = {
        host: {"seconds": seconds, "within": within}
        for host, (seconds, within) in fleet.clock_offsets.items()
    }
    fleet.seconds["setup"] += starting_ray
    record |= {"placement": fleet.placement(), "seconds": fleet.seconds}
    for label, tick in record["crashed"].items():
        console.notice(
            f"the actor of agent {label} died, so it counts as crashed from tick {tick}."
        )
    write_csv(draft.arrivals, log.arrivals(scenario.labels))
    np.save(draft.live_errors, log.errors)
    replayed = _replaying(scenario, plan, log.ticks, record["crashed"], draft)
    replay = prepare(replayed, setup.protocol, setup.design, setup.system.adjacency, setup.plant)
    return LiveRun(replay, record, (draft.arrivals, draft.live_errors), stopped_by)


def with_live_results(
    summary: dict[str, Any], record: dict[str, Any], folder: RunFolder
) -> dict[str, Any]:
    """The replay's summary, as that of the live run."""
    live = dict(record)
    where = {"backend": "ray", "actors": summary["agents"], "transport": "udp"}
    where |= {"placement": live.pop("placement"), "seconds": live.pop("seconds")}
    live["keeps_period"] = live["missed_deadlines"] <= (1 - _KEPT_SHARE) * live["deadlines"]
    live["replay_differs_at"] = _first_difference(folder)
    findings = {"period_not_kept": _period_not_kept(live), "replay_differs": _replay_differs(live)}
    found = [{"kind": kind, "text": text} for kind, text in findings.items() if text]
    return summary | where | {"findings": found + summary["findings"], "live": live}


def _check_size(setup: Setup, plan: Plan) -> None:
    source = setup.scenario.source
    if (messages := setup.check.messages_per_tick * plan.ticks) > MOST_MESSAGES:
        raise BadInput(
            f"{source}: a live run would log {messages:,} messages, and the limit is "
            f"{MOST_MESSAGES:,}. Lower run.ticks."
        )
    numbers = (
        plan.width + Layout(sent_shapes(setup.protocol, setup.fields, plan.plants).items()).width
    )
    # A many-bit number is sent in hexadecimal, with its sign and its exponent.
    size = _OVERHEAD_BYTES + numbers * (8 if plan.bits is None else plan.bits // 4 + 20)
    if size > LONGEST_DATAGRAM:
        cure = "Send fewer numbers" + ("." if plan.bits is None else ", or lower run.precision.")
        raise BadInput(
            f"{source}: a message of {counted(numbers, 'number')} takes up to {size:,} bytes, and "
            f"a datagram holds {LONGEST_DATAGRAM:,}. {cure}"
        )


def _replaying(
    scenario: Scenario, plan: Plan, ticks: int, crashed: dict[str, int], draft: RunFolder
) -> Scenario:
    """The scenario in which the log takes the place of the network, and crashes that of kills.

    Both come after the other faults, whose random draws therefore stay as they were.
    """
    path = scenario.save(draft.path)
    document = tomllib.loads(path.read_text("utf-8"))
    faults = [fault for fault in document.get("faults", []) if fault["kind"] != "kill"]
    faults += [
        {"kind": "crash", "agents": [label], "start": tick} for label, tick in crashed.items()
    ]
    document["faults"] = [*faults, {"kind": "recorded", "file": draft.arrivals.name}]
    document["run"] |= {"ticks": ticks, "precision": plan.bits or "float64"}
    del document["format"]
    path.write_text(tomli_w.dumps(document), "utf-8")
    return load(path)


def _first_difference(folder: RunFolder) -> int | None:
    """The first tick at which the replay's error is not the one measured live, bit for bit."""
    with reading(folder.live_errors):
        live = np.load(folder.live_errors)
    replayed = np.loadtxt(folder.errors, delimiter=",", skiprows=1, usecols=1, ndmin=1)
    live = live[: len(replayed)]  # A replay ends where the numbers overflow.
    differing = np.flatnonzero((live != replayed) & ~np.isnan(live))
    return int(differing[0]) if len(differing) else None


def _period_not_kept(live: dict[str, Any]) -> str | None:
    if live["keeps_period"]:
        return None
    return (
        f"The agents' machines did not keep the period of {live['period']:g} s: "
        f"{live['missed_deadlines']:,} of {live['deadlines']:,} deadlines were missed, by up to "
        f"{live['greatest_lag']:.3g} s. Messages that were late for that reason have shaped this "
        "curve, but are not counted against the network. Raise --period, or use more cores."
    )


def _replay_differs(live: dict[str, Any]) -> str | None:
    if live["replay_differs_at"] is None:
        return None
    return (
        f"From tick {live['replay_differs_at']:,} the replay of the log, which this folder shows, "
        "differs from what the agents did; live_errors.npy has their errors. Either the protocol "
        "depends on more than `own` and `heard`, or it rounds otherwise on another node, or a "
        "node was lost with its last reports."
    )
