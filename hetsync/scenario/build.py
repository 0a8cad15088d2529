"""From a document to the checked inputs of a run."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from coordinator.design.options import DesignOptions
from hetsync.readers.contents import EdgeList
from hetsync.scenario.dynamics import Dynamics, read_dynamics
from hetsync.scenario.entry import Entry
from hetsync.scenario.faults import late_faults, read_faults
from hetsync.scenario.forms import Form, form_of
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
from hetsync.scenario.plants import arrays_of, entry_of, output_count, read_plants
from hetsync.scenario.recorded import short_logs
from hetsync.scenario.sources import Sources
from protocols.faults import Fault
from protocols.plant import Plants
from protocols.wording import counted, listed

FORMAT = 3
"""The newest format of a scenario. Each format only adds keys to the one before."""

_KEYS = ("graph", "agents", "plants", "design", "protocol", "run", "faults", "name", "format")


@dataclass(frozen=True, kw_only=True, eq=False)
class Inputs:
    name: str | None
    network: Network
    dynamics: Dynamics
    plants: Plants | None
    """As `read_plants` gives them."""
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
    network = read_network(root["graph"], root["faults"], sources)
    has_plants = root["plants"].given
    dynamics = read_dynamics(root["agents"], network.labels, sources, has_plants)
    plants = read_plants(root["plants"], network.labels, sources)
    _check_reference(root["agents"]["C"], dynamics, plants, sources)
    run = read_run(root["run"], network.labels)
    faults = read_faults(root["faults"], network, dynamics, has_plants, sources)
    design = read_design(root["design"], root["graph"], dynamics, sources)
    notices = (
        *network.notices,
        *_order_notices(root, network, dynamics, plants, sources),
        *_period_notices(root["agents"]["dt"], root["plants"]),
        *sources.notices,
        *late_faults(faults, run.ticks),
        *short_logs(faults, run.ticks),
    )
    return Inputs(
        name=_name(root["name"]) if root["name"].given else None,
        network=network,
        dynamics=dynamics,
        plants=plants,
        design=design,
        protocol=read_protocol(root["protocol"]),
        run=run,
        faults=faults,
        notices=tuple(dict.fromkeys(notices)),
        readings=tuple(sources.readings.values()),
        made=sources.made,
    )


def _check_reference(C: Entry, dynamics: Dynamics, plants: Plants | None, sources: Sources) -> None:
    """agents.C gives the outputs that the plants are to follow, so it has a row for each."""
    if dynamics.C is None:
        return
    if plants is None:
        sources.notices.append("agents.C has no effect, since there are no plants to follow it.")
        return
    outputs = output_count(plants)
    if outputs is not None and outputs != len(dynamics.C):
        rows, needed = counted(len(dynamics.C), "row"), counted(outputs, "output")
        raise C.error(f"has {rows}, but the plants have {needed}", "Give it a row for each.")


def _period_notices(agents_dt: Entry, plants: Entry) -> list[str]:
    """A notice if the agents and the plants seem to differ on how long a tick is."""
    if not agents_dt.given:
        return []
    if plants["dt"].given:
        periods = agents_dt.positive(), plants["dt"].positive()
        if not math.isclose(*periods):
            return [
                "agents.dt is {:g} and plants.dt is {:g}, yet each is one tick.".format(*periods)
            ]
    elif plants["A"].given and not plants["discrete"].given:
        return [
            "agents.dt applies to the agents alone, so the plants are taken to be discrete-time. "
            "Set plants.dt if they are not, and plants.discrete = true if they are."
        ]
    return []


def _order_notices(
    root: Entry, network: Network, dynamics: Dynamics, plants: Plants | None, sources: Sources
) -> list[str]:
    """A notice if arrays that may follow ``list(G)`` meet agents that are sorted by number."""
    if not (network.is_reordered and isinstance(root["graph"]["edges"].value, EdgeList)):
        return []
    agents = root["agents"]
    is_own = {"S": dynamics.S.ndim == 3, "B": not dynamics.shares_B, "xi": True}
    entries = [agents[key] for key, own in is_own.items() if own]
    if plants is not None:
        differ = [name for name, array in arrays_of(plants).items() if (array != array[0]).any()]
        entries += [entry_of(root["plants"], name) for name in differ]
    keys = [
        entry.key.removeprefix("agents.")
        for entry in entries
        if form_of(entry, network.labels) is not Form.DRAWN and entry.key not in sources.matched
    ]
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
