"""The table of a recorded fault: its log, from a user's file or from a saved scenario."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hetsync.readers import limits
from hetsync.readers.arrays import npz_variables
from hetsync.readers.log_columns import ROLES
from hetsync.readers.logs import LAYOUTS, Log, read_log
from hetsync.readers.messages import refusal, shown
from hetsync.readers.request import Request
from hetsync.scenario.entry import Entry, Schema
from hetsync.scenario.labels import Labels
from hetsync.scenario.log_rows import Rows, Timing, rows_of
from hetsync.scenario.network import Network
from hetsync.scenario.sources import GRAPH_KEYS, Sources, read_column
from protocols.arrays import Ints, Mask
from protocols.faults import Fault, Recorded
from protocols.faults.recorded import CERTAIN, COLUMNS, LANES, LAST_TICK, series_of
from protocols.wording import counted, listed

_TABLE_KEYS: Schema = {
    key: GRAPH_KEYS[key] for key in ("sheet", "header", "skip", "delimiter", "decimal", "encoding")
}
_TIMING: Schema = dict.fromkeys(Timing._fields, Entry.positive)
_REPLAY: Schema = {
    "layout": lambda entry: entry.choice(LAYOUTS),
    "unlisted": lambda entry: entry.choice(("lost", "absent", "delivered")),
    "repeat": Entry.flag,
    "channels": lambda entry: tuple(x.integer(0, LANES - 1) for x in entry.items("a list")),
}
_SAVED: Schema = {
    "length": lambda entry: entry.integer(1, LAST_TICK),
    "rounds": lambda entry: entry.integer(1, LANES),
}
_MANY_REPEATS = 0.1
"""The share of repeated packets from which a run warns of them."""
_FLOAT = re.compile(r"-?\d+\.\d+([eE][-+]\d+)?")
_OF_FILES = ("columns", *_TIMING, *_TABLE_KEYS)
LOG_KEYS = ("file", *_REPLAY, *_OF_FILES, "variable", *_SAVED)


def read_recorded(
    table: Entry, common: dict[str, Any], network: Network, sources: Sources
) -> Recorded:
    """`common` has the values of the keys that every fault of links has."""
    is_saved = table["variable"].given
    for key in _OF_FILES if is_saved else _SAVED:
        if table[key].given:
            log = "a log that is saved as ticks" if is_saved else "a log as it was measured"
            raise table[key].error(f"does not apply to {log}", "Leave it out.")
    settings = common | table.read(_REPLAY)
    read = _saved if is_saved else _measured
    fault, reading = read(table, settings, network, sources)
    if fault.channels and fault.layout != "rates":
        raise table["channels"].error(f"does not apply to a log of {fault.layout}")
    sources.readings[table.key] = " ".join([*reading, *_account(fault, network)])
    return fault


def log_behind(graph: Request, faults: Entry, sources: Sources) -> Log | None:
    """The log in a graph's file, if a recorded fault names that file too, or it is a K7 file."""
    if graph.layout or graph.columns:
        return None
    for table in faults.items("a list of tables", 0) if isinstance(faults.value, list) else ():
        is_log = str(table["kind"].value) == Recorded.kind and not table["variable"].given
        if is_log and _is_same_table(graph, sources.request(table, _TABLE_KEYS)):
            return _log(table, sources)
    if graph.name.lower().removesuffix(".gz").endswith(".k7"):
        return _read_once(graph, sources)
    return None


def short_logs(faults: tuple[Fault, ...], ticks: int) -> list[str]:
    """A notice for each log that ends before its fault does, or begins only after."""
    notices = []
    for k, fault in enumerate(faults):
        if not isinstance(fault, Recorded):
            continue
        end, first = min(ticks, fault.stop or ticks), fault.rows["start"].min(initial=fault.length)
        if first >= end:
            notices.append(f"faults.{k}: the log begins at tick {first:,}, too late to be used.")
        elif fault.length < end and not fault.repeat:
            notices.append(
                f"faults.{k}: the log ends after {counted(fault.length, 'tick')} of {end:,}. "
                f"{_after_the_end(fault)} To change that, give the fault repeat = true, or a stop."
            )
    return notices


def _is_same_table(graph: Request, log: Request) -> bool:
    """One workbook may have the graph on one sheet, and the log on another."""
    is_other_sheet = graph.sheet and log.sheet and graph.sheet != log.sheet
    return graph.path.resolve() == log.path.resolve() and not is_other_sheet


def _log(table: Entry, sources: Sources) -> Log:
    columns = table["columns"].table(dict.fromkeys(ROLES, read_column))
    request = sources.request(table, {**_TABLE_KEYS, "layout": _REPLAY["layout"]})
    request = replace(request, roles=tuple(columns), columns=tuple(columns.values()))
    return _read_once(request, sources)


def _read_once(request: Request, sources: Sources) -> Log:
    request = replace(request, is_log=True)
    return sources.once(request, lambda: read_log(request))


def _measured(
    table: Entry, settings: dict[str, Any], network: Network, sources: Sources
) -> tuple[Recorded, list[str]]:
    log, timing = _log(table, sources), Timing(**table.read(_TIMING))
    if timing.contact_seconds and (log.layout != "contacts" or log.span is not None):
        raise table["contact_seconds"].error("applies only to contacts that have no end")
    ends, is_kept, left_out = _match(log, network)
    recipe = log.request, timing, ends.tobytes(), is_kept.tobytes()
    rows = sources.once(recipe, lambda: rows_of(log, timing, ends, is_kept))
    unlisted = "absent" if log.layout == "contacts" else "lost"
    found: dict[str, Any] = {"layout": log.layout, "unlisted": unlisted}
    if log.lane is not None and log.layout == "rates":
        found["channels"] = tuple(np.flatnonzero(np.bincount(log.lane)).tolist())
    elif log.lane is not None:
        found["rounds"] = int(log.lane.max()) + 1
    if not set(settings.get("channels", ())) <= set(found.get("channels", ())):
        known = listed(found.get("channels", ())) or "none, since it has no rates by channel"
        raise table["channels"].error("names a channel that the log lacks", f"It has {known}.")
    fault = Recorded(**found | settings, log=rows.log, length=rows.length)
    name = log.pairs.where
    doubts = [*left_out, *_doubts(log, rows, fault)]
    sources.notices.extend((*log.request.notices, *(f"{name}: {text}" for text in doubts)))
    reading = f"{name}: {log.layout}, {counted(len(log.pair), 'row')}; columns {log.form}."
    return fault, [reading, rows.account, *left_out]


def _doubts(log: Log, rows: Rows, fault: Recorded) -> list[str]:
    """Signs that a log of packets is replayed with losses that were never measured."""
    if log.layout != "packets":
        return []
    doubts, packets = [], len(fault.rows) + rows.repeats
    if rows.repeats >= _MANY_REPEATS * packets:
        doubts.append(
            f"{rows.repeats:,} of {packets:,} packets repeat the link and tick of another. Only "
            f"the first to arrive counts, and a tick with no packet is {fault.unlisted}. Check "
            f"the unit of the times, {log.request.key}.tick_seconds, and that no agent sends "
            "midway between two ticks."
        )
    if log.lane is not None and log.lane.min() > 0:
        doubts.append(
            f"Rounds count from 0, but its first is {log.lane.min():,}, so every message of "
            f"round 0 is {fault.unlisted}."
        )
    return doubts


def _agent(name: str, labels: Labels) -> int | None:
    """A whole number may be written as a float, such as 7.00, or 7.0e+00 by NumPy's savetxt."""
    agent = labels.find(name)
    if agent is None and _FLOAT.fullmatch(name) and float(name).is_integer():
        return labels.find(str(int(float(name))))
    return agent


def _match(log: Log, network: Network) -> tuple[Ints, Mask, list[str]]:
    """The agents of each pair of the log, whether they are linked, and what is left out."""
    cells, labels = log.pairs.cells, network.labels
    found = {name: _agent(name, labels) for name in set(cells.flat)}
    is_known = np.array([found[name] is not None for name in cells.flat]).reshape(-1, 2)
    ends = np.array([found[name] or 0 for name in cells.flat], np.int32).reshape(-1, 2)
    is_linked = network.adjacency[ends[:, 1], ends[:, 0]] > 0
    if log.layout == "contacts":
        is_linked |= network.adjacency[ends[:, 0], ends[:, 1]] > 0
    has_agents, rows = is_known.all(axis=1), np.bincount(log.pair)
    left_out = []
    for is_out, thing in ((~has_agents, "an agent"), (has_agents & ~is_linked, "a link")):
        if is_out.any():
            k = int(is_out.argmax())
            left_out.append(
                f"Left out: {counted(int(rows[is_out].sum()), 'row')} for {thing} that the graph "
                f"lacks, such as {' -> '.join(map(shown, cells[k]))} ({log.pairs.place(k)})."
            )
    if not (has_agents & is_linked).any():
        cure = f"{' '.join(left_out)} The graph's agents are {listed(map(shown, labels), most=6)}."
        raise refusal(f"{log.pairs.where} has no row for any link of the graph.", cure)
    return ends, has_agents & is_linked, left_out


def _saved(
    table: Entry, settings: dict[str, Any], network: Network, sources: Sources
) -> tuple[Recorded, list[str]]:
    for key in ("layout", "length", "unlisted"):
        if not table[key].given:
            raise table[key].error("is missing", "A saved log needs it.")
    request = sources.request(table, {"variable": Entry.text})
    agents = len(network.labels)
    log = sources.once((request, agents), lambda: _saved_rows(request, agents))
    fault = Recorded(**settings, **table.read(_SAVED), log=log)
    rows = counted(len(fault.rows), "row")
    return fault, [f"{request.name}, variable {request.variable}: {fault.layout}, {rows}."]


def _saved_rows(request: Request, agents: int) -> bytes:
    variables = npz_variables(request)
    name = request.choose("variable", {name: name for name in variables}, ())
    where, shape = f"{request.name}, variable {name}", variables[name].shape
    damaged = refusal(f"{where} is not a saved log of these agents.", "Save the scenario again.")
    if shape[1:] != (len(COLUMNS),):
        raise damaged
    limits.check(where, shape[0], limits.LOG_ROWS, "rows")
    rows = variables[name].load()
    most = agents - 1, agents - 1, LANES - 1, LAST_TICK, LAST_TICK, LAST_TICK, CERTAIN
    if rows.dtype.kind not in "iu" or (rows < 0).any() or (rows > most).any():
        raise damaged
    rows = rows.astype("<i4", copy=False)
    step = np.diff(series_of(*rows.T[:3]))
    if not np.where(step == 0, np.diff(rows[:, 3]) > 0, step > 0).all():
        raise damaged
    return bytes(rows.tobytes())


def _account(fault: Recorded, network: Network) -> list[str]:
    """What the replay makes of the rows, and of the messages that have none."""
    receiver, sender = network.adjacency.nonzero()
    scope = fault.scope(sender, receiver)
    links = len(scope.links)
    said = [f"A message that it does not list is {fault.unlisted}."]
    if unlisted := links - int(fault.lists(scope.sender, scope.receiver).sum()):
        said.append(f"It has no row for {unlisted:,} of the {links:,} one-way links.")
    if fault.layout == "contacts":
        said.append("A contact carries messages both ways.")
    elif fault.layout == "rates":
        said.append(
            "Losses are drawn from the seed. A rate holds until the link's next row on its "
            "channel, and the first also before its time. A K7 file has no row for a rate of 0, "
            "so it flatters the network."
        )
    elif fault.rounds:
        said.append(f"It has {counted(fault.rounds, 'round')} a tick, and lists no later one.")
    else:
        said.append("A row holds for every round of its tick.")
    if fault.channels:
        said.append(
            f"Ticks hop through {counted(len(fault.channels), 'channel')} "
            f"({listed(fault.channels, most=4)}); each has only its own rows."
        )
    return [*said, f"It covers {counted(fault.length, 'tick')}. {_after_the_end(fault)}"]


def _after_the_end(fault: Recorded) -> str:
    if fault.repeat:
        return "Then it begins again."
    if fault.layout == "rates":
        return "Then the last rates hold."
    return f"Then every message is {fault.unlisted}."
