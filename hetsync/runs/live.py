"""A live run: the agents keep real time over UDP, and the folder is then made by replaying its log.

The replay is an ordinary run, so everything that works on a folder works on this one.
"""

import secrets
import time
import tomllib
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from agents.live.actor import LONGEST_DATAGRAM
from coordinator.live.log import LiveLog
from coordinator.runtime.capacity import check_room
from hetsync.console import Console
from hetsync.planning.lone import lone_agents, lone_engine, lone_plan
from hetsync.planning.setup import Setup, prepare
from hetsync.readers import limits
from hetsync.runs.backend import Backend, BackendOptions
from hetsync.scenario import Scenario, load
from hetsync.scenario.origins import files_read
from hetsync.store.files import write_csv, writing
from hetsync.store.run_folder import RunFolder
from protocols.declarations import sent_shapes
from protocols.errors import BadInput, RunFailed
from protocols.layout import Layout
from protocols.plan import Plan
from protocols.wording import counted

_SHORTEST, _LONGEST = 1e-4, 3600.0
_OVERHEAD_BYTES = 64
"""Of a datagram, besides its numbers."""
_ROW_BYTES = 40
"""The most that a row of the log takes, besides its two labels."""


@dataclass(frozen=True)
class LiveRun:
    replay: Setup
    """Its scenario has the log as a fault, and each death as a crash."""
    record: dict[str, Any]
    """For the manifest: the summary's `live`, and the entries that the replay would get wrong."""
    files: tuple[Path, ...]
    stopped_by: BaseException | None
    """What ended it before its last tick, if anything did."""


def check_live(
    period: float, scenario: Scenario, options: BackendOptions, out: Path | None
) -> None:
    """Refuse at once what no live run can do."""
    is_number = isinstance(period, Real) and not isinstance(period, bool)
    if not (is_number and _SHORTEST <= period <= _LONGEST):
        raise BadInput(
            f"period must be from {_SHORTEST:g} to {_LONGEST:g} seconds, not {period!r}."
        )
    if options.backend != "ray" or options.transport != "auto":
        raise BadInput("a live run is on Ray, over UDP. Leave out --backend and --transport.")
    if options.actors not in (None, scenario.agents):
        raise BadInput("a live run has one actor for each agent. Leave out --actors.")
    for file in files_read(scenario):
        if out is not None and out.resolve() in file.resolve().parents:
            raise BadInput(
                f"{file} is read by this live run, which would replace the files in {out}.\n"
                "  Copy it out of the folder first, or give another --out."
            )


def go_live(
    setup: Setup, period: float, backend: Backend, draft: RunFolder, console: Console
) -> LiveRun:
    """Run in real time, and write the log and the errors into `draft`."""
    from coordinator.runtime.ray.live import LiveFleet, LiveJob, at_normal_priority

    scenario, plan = setup.scenario, lone_plan(setup)
    _check_log_size(setup, plan)
    _check_message_size(setup, plan)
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
    fleet, log = LiveFleet(job), LiveLog(setup.system.adjacency, plan.ticks, plan.rounds, period)
    began, stopped_by = time.monotonic(), None
    with at_normal_priority():
        backend.start_ray(scenario.agents + 1)
    try:
        with console.progress(plan.ticks, "tick") as progress:
            fleet.run(log, progress)
    except (RunFailed, KeyboardInterrupt) as error:
        if log.ticks < 1:
            raise
        stopped_by = error  # What has been measured cannot be measured again, so it is kept.
    if log.ticks < 1:
        raise BadInput(f"{scenario.source}: the states overflow at tick 0. Scale them down.")
    seconds = {"setup": fleet.start - began, "ticking": time.monotonic() - fleet.start}
    for notice in _notices(log, scenario, stopped_by):
        console.notice(notice)
    live = {"period": period, **log.statistics(scenario.labels), "clocks": fleet.clocks()}
    record = {
        "live": live,
        "backend": "ray",
        "actors": scenario.agents,
        "transport": "udp",
        "engine": lone_engine(setup),
        "placement": fleet.placement(),
        "seconds": seconds,
        "readings": list(scenario.readings),
        "notices": list(console.notices),
    }
    replay = write_replay(setup, plan, log, draft)
    return LiveRun(replay, record, (draft.arrivals, draft.live_errors), stopped_by)


def write_replay(setup: Setup, plan: Plan, log: LiveLog, draft: RunFolder) -> Setup:
    """Write the log, and the scenario in which it is the network and each death is a crash.

    Both come after the other faults, whose random draws therefore stay as they were. A message
    with no row was never sent, or a crash accounts for it, so the network is not blamed for it.
    """
    scenario, labels = setup.scenario, setup.scenario.labels
    write_csv(draft.arrivals, log.arrivals(labels))
    with writing(draft.path):
        np.save(draft.live_errors, np.array(log.errors, float))
        document = tomllib.loads(scenario.save(draft.path).read_text("utf-8"))
    faults = [fault for fault in document.get("faults", []) if fault["kind"] != "kill"]
    for agent, tick in log.crashed.items():
        faults.append({"kind": "crash", "agents": [labels[agent]], "start": tick})
    if log.has_rows:
        faults.append({"kind": "recorded", "file": draft.arrivals.name, "unlisted": "delivered"})
    document["faults"] = faults
    document["run"] |= {"ticks": log.ticks, "precision": plan.bits or "float64"}
    del document["format"]
    with writing(draft.scenario):
        draft.scenario.write_text(tomli_w.dumps(document), "utf-8")
    replaying = load(draft.scenario)
    return prepare(replaying, setup.protocol, setup.design, setup.system.adjacency, setup.plant)


def _notices(log: LiveLog, scenario: Scenario, stopped_by: BaseException | None) -> list[str]:
    notices = [
        f"agent {scenario.labels[agent]} died or stopped answering, so it counts as crashed from "
        f"tick {tick:,}."
        for agent, tick in log.crashed.items()
    ]
    if stopped_by is not None:
        how = "was interrupted" if isinstance(stopped_by, KeyboardInterrupt) else "failed"
        notices.append(
            f"the live run {how} after {log.ticks:,} of its {scenario.run.ticks:,} ticks."
        )
    if log.unsent:
        notices.append(
            f"the protocol left out {counted(log.unsent, 'message')}, so the network was not "
            "measured there. If another protocol sends them in a replay, they count as delivered."
        )
    return notices


def _check_log_size(setup: Setup, plan: Plan) -> None:
    """The log must be one that the fault `recorded` can read."""
    longest_label = max(len(label.encode()) for label in setup.scenario.labels)
    most = min(limits.LOG_ROWS, limits.LOG_BYTES // (_ROW_BYTES + 2 * longest_label))
    if (messages := setup.check.messages_per_tick * plan.ticks) > most:
        raise BadInput(
            f"{setup.scenario.source}: a live run would log {messages:,} messages, and the limit "
            f"is {most:,}. Lower run.ticks."
        )


def _check_message_size(setup: Setup, plan: Plan) -> None:
    sent = sent_shapes(setup.protocol, setup.fields, plan.plants)
    numbers = plan.width + Layout(sent.items()).width
    # A many-bit number is sent in hexadecimal, with its sign and its exponent.
    size = _OVERHEAD_BYTES + numbers * (8 if plan.bits is None else plan.bits // 4 + 20)
    if size > LONGEST_DATAGRAM:
        cure = "Send fewer numbers" + ("." if plan.bits is None else ", or lower run.precision.")
        raise BadInput(
            f"{setup.scenario.source}: a message of {counted(numbers, 'number')} takes up to "
            f"{size:,} bytes, and a datagram holds {LONGEST_DATAGRAM:,}. {cure}"
        )
