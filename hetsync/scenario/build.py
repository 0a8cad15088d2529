"""From a document to the checked inputs of a run."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coordinator.design.options import DesignOptions
from hetsync.readers.contents import EdgeList
from hetsync.scenario.dynamics import Dynamics, read_dynamics
from hetsync.scenario.entry import Entry
from hetsync.scenario.faults import late_faults, read_faults
from hetsync.scenario.graph import read_network
from hetsync.scenario.network import Network
from hetsync.scenario.options import (
    ProtocolOptions,
    RunOptions,
    read_design,
    read_protocol,
    read_run,
    read_seed,
)
from hetsync.scenario.sources import Sources
from protocols.faults import Fault
from protocols.wording import listed

FORMAT = 2
"""The newest format of a scenario. Each format only adds keys to the one before."""

_KEYS = ("graph", "agents", "design", "protocol", "run", "faults", "name", "format")


@dataclass(frozen=True, kw_only=True, eq=False)
class Inputs:
    name: str | None
    network: Network
    dynamics: Dynamics
    design: DesignOptions
    protocol: ProtocolOptions
    run: RunOptions
    faults: tuple[Fault, ...]
    notices: tuple[str, ...]
    readings: tuple[str, ...]
    made: dict[Hashable, Any]
    """What was read or drawn, for a changed scenario to use again."""


def build(document: object, folder: Path, earlier: dict[Hashable, Any]) -> Inputs:
    """Check a document whose file names are relative to `folder`."""
    root = Entry(document)
    if root["format"].given and root["format"].integer(1) > FORMAT:
        problem = f"is {root['format'].value}, but this version of hetsync reads format {FORMAT}"
        raise root["format"].error(problem, "Upgrade hetsync.")
    root.allow(_KEYS)
    sources = Sources(folder, read_seed(root["run"]), earlier)
    network = read_network(root["graph"], sources)
    dynamics = read_dynamics(root["agents"], network.labels, sources)
    run = read_run(root["run"], network.labels)
    faults = read_faults(root["faults"], network, dynamics.p)
    design = read_design(root["design"], root["graph"], dynamics.p, sources)
    notices = (
        *network.notices,
        *_order_notices(root, network, dynamics, sources),
        *sources.notices,
        *late_faults(faults, run.ticks),
    )
    return Inputs(
        name=_name(root["name"]) if root["name"].given else None,
        network=network,
        dynamics=dynamics,
        design=design,
        protocol=read_protocol(root["protocol"]),
        run=run,
        faults=faults,
        notices=tuple(dict.fromkeys(notices)),
        readings=tuple(sources.readings.values()),
        made=sources.made,
    )


def _order_notices(
    root: Entry, network: Network, dynamics: Dynamics, sources: Sources
) -> list[str]:
    """A notice if arrays that may follow ``list(G)`` meet agents that are sorted by number."""
    if not (network.is_reordered and isinstance(root["graph"]["edges"].value, EdgeList)):
        return []
    agents = root["agents"]
    is_own = {"S": dynamics.S.ndim == 3, "B": not dynamics.shares_B, "xi": agents["xi"].given}
    keys = []
    for key, own in is_own.items():
        is_drawn = isinstance(agents[key].value, dict) and not agents[key]["file"].given
        if own and not is_drawn and agents[key].key not in sources.matched:
            keys.append(key)
    if root["graph"]["labels"].given:
        keys.append("labels")
    notice = "graph: agents are in the order of their numbers, which is not that of list(G)."
    return [f"{notice} Give {listed(keys)} in the order of sorted(G, key=int)."] if keys else []


def _name(entry: Entry) -> str:
    """The name becomes part of a folder's name, so it must not lead anywhere else."""
    name = entry.text()
    if "/" in name or "\\" in name or not name.strip(".") or len(name) > 255:
        raise entry.must_be("a short name without slashes")
    return name
