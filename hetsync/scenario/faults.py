"""The [[faults]] tables. A fault's keys are the fields of its class."""

from collections import Counter
from dataclasses import MISSING, fields, replace
from typing import Any

import numpy as np

from hetsync.readers import limits
from hetsync.readers.messages import sized
from hetsync.scenario.dynamics import Dynamics
from hetsync.scenario.entry import Entry, Schema
from hetsync.scenario.labels import Labels
from hetsync.scenario.network import Network
from hetsync.scenario.recorded import LOG_KEYS, read_recorded
from hetsync.scenario.sources import Sources
from protocols.faults import (
    KINDS,
    Byzantine,
    Delay,
    Disturb,
    Drop,
    Fault,
    Kill,
    Link,
    LinkFault,
    Recorded,
    SensorNoise,
)
from protocols.wording import counted, listed

LONGEST_DELAY = 10_000
STATE_TARGETS = ("xi", "S", "both")
"""Any other `target` is checked against the protocol, when a run chooses one."""

_LAST_TICK = 10**12
_ALSO_NEEDED = {"crash": ("agents",), "byzantine": ("agents",), "kill": ("agents", "start")}


def read_faults(
    entry: Entry, network: Network, dynamics: Dynamics, has_plants: bool, sources: Sources
) -> tuple[Fault, ...]:
    if isinstance(entry.value, dict):
        raise entry.error("must be a list of tables", "In TOML, head each fault with [[faults]].")
    tables = entry.items("a list of tables", least=0) if entry.given else []
    limits.check(entry.key, len(tables), limits.FAULTS, "entries")
    schema = _schema(network, dynamics.p)
    for table in tables:
        if not table["kind"].given:  # It may be misspelled.
            table.allow(("kind", *schema, *LOG_KEYS))
        _check_subject(table, dynamics.is_given, has_plants)
    return tuple(_fault(table, schema, network, dynamics.p, sources) for table in tables)


def late_faults(faults: tuple[Fault, ...], ticks: int) -> list[str]:
    """A notice for each fault that the run ends too soon to meet.

    The last step is from tick `ticks` − 1, but the state at tick `ticks` is still measured, and a
    disturbance changes it first.
    """
    return [
        f"faults.{k} ({fault.kind}) starts at tick {fault.start}, too late to act "
        f"in a run of {counted(ticks, 'tick')}."
        for k, fault in enumerate(faults)
        if fault.start > (ticks if isinstance(fault, Disturb) else ticks - 1)
    ]


def _schema(network: Network, p: int) -> Schema:
    """The check of every key. A key means the same in each kind of fault that has it."""
    return {
        "start": lambda entry: entry.integer(0, _LAST_TICK),
        "stop": lambda entry: entry.integer(1, _LAST_TICK + 1),
        "period": lambda entry: entry.integer(1, _LAST_TICK),
        "ticks": lambda entry: entry.integer(0, LONGEST_DELAY),
        "max_ticks": lambda entry: entry.integer(0, LONGEST_DELAY),
        "agents": lambda entry: _agents(entry, network.labels),
        "groups": lambda entry: _groups(entry, network.labels),
        "links": lambda entry: _links(entry, network, least=1),
        "graphs": lambda entry: tuple(
            _links(graph, network, least=0) for graph in entry.items("a list of lists of links")
        ),
        "one_way": Entry.flag,
        "symmetric": Entry.flag,
        "probability": Entry.probability,
        "good_loss": Entry.probability,
        "bad_loss": Entry.probability,
        "burst": lambda entry: entry.number("a number of 1 or more", lambda x: x >= 1),
        "sigma": Entry.not_negative,
        "step": Entry.positive,
        "target": Entry.text,
        "restart": lambda entry: entry.choice(("state", "initial")),
        "mode": lambda entry: entry.choice(("constant", "random", "flip", "equivocate")),
        "value": _false_value,
        "xi": lambda entry: tuple(_jump(entry, (p,))),
        "S": lambda entry: tuple(map(tuple, _jump(entry, (p, p)))),
    }


def _fault(table: Entry, schema: Schema, network: Network, p: int, sources: Sources) -> Fault:
    kind = table["kind"].choice(KINDS)
    keys = fields(LinkFault if kind == Recorded.kind else KINDS[kind])
    of_file = LOG_KEYS if kind == Recorded.kind else ()
    table.allow(("kind", *(key.name for key in keys), *of_file), f"a {kind} fault")
    needed = [key.name for key in keys if key.default is MISSING]
    for name in (*needed, *_ALSO_NEEDED.get(kind, ())):
        if not table[name].given:
            raise table[name].error("is missing", f"A {kind} fault needs {name}.")
    values = table.read(schema)
    fault = read_recorded(table, values, network, sources) if of_file else KINDS[kind](**values)
    if fault.stop is not None and fault.stop <= fault.start:
        cure = "A fault is active while start <= tick < stop."
        raise table["stop"].must_be(f"above start ({fault.start})", cure)
    if isinstance(fault, LinkFault) and fault.one_way:
        _check_one_way(fault, table, network)
    _check_kind(fault, table, p)
    if isinstance(fault, Disturb) and fault.stop is None:
        return replace(fault, stop=fault.start + 1)
    return fault


def _check_subject(table: Entry, has_agents: bool, has_plants: bool) -> None:
    """Refuse a fault of something that the scenario does not have."""
    model = KINDS[table["kind"].choice(KINDS)]
    if model is SensorNoise and not has_plants:
        cure = "Add [plants]. For noise on the states that neighbours hear, use the kind noise."
        raise table.error("is sensor_noise, but there are no plants to measure", cure)
    if has_agents:
        return
    if model is Disturb:
        cure = "To disturb the plants, use the kind process_noise, or a Plant class."
        raise table.error("disturbs ξ or S, but there is no [agents] table", cure)
    if not hasattr(model, "target"):
        return
    target = table["target"].text() if table["target"].given else model.target
    if target in STATE_TARGETS:
        cure = 'Set target = "y", or to another name that the protocol sends.'
        raise table.error(f'has the target "{target}", but there is no [agents] table', cure)


def _check_one_way(fault: LinkFault, table: Entry, network: Network) -> None:
    cure = "With one_way, list the links as [sender, receiver]."
    if fault.links is None:
        raise table["one_way"].error("needs links", cure)
    for entry, (sender, receiver) in zip(table["links"].items("links"), fault.links, strict=True):
        if sender not in network.senders(receiver):
            a, b = network.labels[sender], network.labels[receiver]
            raise entry.error(f"names the link {a} -> {b}, but the graph has only {b} -> {a}", cure)


def _agents(entry: Entry, labels: Labels) -> tuple[int, ...]:
    items = [entry] if isinstance(entry.value, int | str) else entry.items("a list of agents")
    return tuple(dict.fromkeys(map(labels.agent, items)))


def _groups(entry: Entry, labels: Labels) -> tuple[tuple[int, ...], ...]:
    items = entry.items("a list of groups, such as [[0, 1], [2, 3]]")
    for item in items:
        item.items("a list of agents")
    groups = tuple(_agents(item, labels) for item in items)
    for agent, count in Counter(agent for group in groups for agent in group).items():
        if count > 1:
            raise entry.error(f"overlap: agent {labels[agent]} is in {count}", "Keep it in one.")
    if len(groups[0]) == len(labels):
        raise entry.error("has every agent in one group, which cuts no link", "Split it.")
    return groups


def _links(entry: Entry, network: Network, least: int) -> tuple[Link, ...]:
    items = entry.items("a list of links, such as [[0, 1]]", least)
    return tuple(_link(item, network) for item in items)


def _link(entry: Entry, network: Network) -> Link:
    wanted, labels = "a link, [agent, agent], in a list of links", network.labels
    ends = entry.items(wanted)
    if len(ends) != 2:
        raise entry.must_be(wanted)
    first, second = map(labels.agent, ends)
    if first not in network.senders(second) and second not in network.senders(first):
        linked = np.union1d(network.senders(first), network.adjacency[:, [first]].nonzero()[0])
        near = listed((labels[k] for k in linked), most=10)
        problem = f"names the link {labels[first]} - {labels[second]}, which is not in the graph"
        raise entry.error(problem, f"The neighbours of {labels[first]}: {near}")
    return first, second


def _false_value(entry: Entry) -> float | tuple[float, ...]:
    values = entry.array()
    return tuple(values.ravel().tolist()) if values.ndim else float(values)


def _jump(entry: Entry, shape: tuple[int, ...]) -> list[Any]:
    values = entry.array()
    if values.shape not in ((), shape):
        raise entry.error(f"must be one number or {sized(shape)}, but is {sized(values.shape)}")
    return list(np.broadcast_to(values, shape).tolist())


def _check_kind(fault: Fault, table: Entry, p: int) -> None:
    """The rules that tie the keys of one kind of fault together."""
    match fault:
        case Drop():
            _check_bursts(fault, table)
        case Delay() if not (table["ticks"].given or table["max_ticks"].given):
            raise table["ticks"].error("is missing", "A delay needs ticks, max_ticks or both.")
        case Delay() if fault.max_ticks is not None and fault.max_ticks < fault.ticks:
            raise table["max_ticks"].must_be(f"at least ticks ({fault.ticks})")
        case Byzantine() if isinstance(fault.value, tuple) and fault.target in STATE_TARGETS:
            size = {"xi": p, "S": p * p, "both": p + p * p}[fault.target]
            if len(fault.value) != size:
                wanted = f'one number, or {size} for target = "{fault.target}"'
                raise table["value"].error(f"must be {wanted}, but has {len(fault.value)}")
        case Disturb() if fault.xi is None and fault.S is None:
            raise table.error("disturbs nothing", "A disturb fault needs xi, S or both.")
        case Kill() if fault.stop is not None:
            problem = "does not apply: a kill happens once, at start"
            raise table["stop"].error(problem, "Leave it out.")


def _check_bursts(fault: Drop, table: Entry) -> None:
    if fault.burst is None:
        if (fault.good_loss, fault.bad_loss) != (Drop.good_loss, Drop.bad_loss):
            raise table["burst"].error("is missing", "good_loss and bad_loss describe bursts.")
    elif not fault.good_loss <= fault.probability < fault.bad_loss:
        span = f"at least good_loss ({fault.good_loss:g}) and below bad_loss ({fault.bad_loss:g})"
        raise table["probability"].must_be(f"{span} when burst is set")
    elif fault.turn_bad > 1 + 1e-12:
        wanted = f"at least {fault.turn_bad * fault.burst:.6g} to lose that share of messages"
        raise table["burst"].must_be(wanted, "Lengthen the bursts, or lower the probability.")
