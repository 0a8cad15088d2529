"""Findings held to their word: the advice in a text is followed, and what it blames is removed.

python tests/core/test_advice.py 0 1000     # tries the cases 0 to 999
"""

import json
import re
import sys
from collections import Counter

import networkx as nx
import numpy as np

import hetsync
from hetsync.planning.setup import prepare
from hetsync.runs.in_memory import simulate
from protocols.registry import BUILT_IN

KINDS = (
    *("unconnected", "stale_neighbour", "root_lost", "delayed", "runaway"),
    *("drifted", "transient"),
)
ROTATION = [[0.96, -0.28], [0.28, 0.96]]
TICKS = 60
SUCCEEDS = ("synchronized", "converging")


def faulty_case(seed):
    """A scenario with a fault that may cause one of the KINDS, and perhaps another beside it."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    kind, n = KINDS[seed % len(KINDS)], pick(4, 5, 6)
    graph = nx.gnp_random_graph(n, pick(0, 0.6, 1), seed=seed, directed=rng.random() < 0.15)
    nx.add_cycle(graph, range(n))
    mean, B = pick((1.0, [1]), (1.15, [1]), (1.3, [1]), (ROTATION, [0, 1]))
    protocol, ticks = pick({}, {}, {"on_missing": "hold"}, {"on_missing": "skip"}), TICKS
    link = [list(pick(*graph.edges))]
    cut = {"kind": "cut", "links": link, "start": 3}
    crash = {"kind": "crash", "agents": [pick(0, 0, 2)], "start": 3}
    delay = {"kind": "delay", "ticks": pick(1, 2)}
    match kind:
        case "unconnected":
            faults = [{"kind": "partition", "groups": [[0, 1]], "start": 3}]
        case "stale_neighbour":
            faults = [pick(cut, crash)]
        case "root_lost":
            protocol = {"name": "elected"}
            faults = [crash, {"kind": "noise", "sigma": 1e-3, "start": 2, "stop": 3}]
        case "delayed":
            faults = [delay | pick({}, {}, {"links": link})]
        case "runaway":
            graph, mean, B, faults = nx.complete_graph(n + 2), ROTATION, [0, 1], [delay]
        case "drifted":
            faults = [{"kind": pick("drop", "sleep"), "probability": 0.3}]
        case "transient":
            graph, mean, B, faults, ticks = nx.path_graph(n + 8), 1.3, [1], [], 20
            protocol = {"name": "elected"}
    beside = [
        {"kind": "noise", "sigma": 1e-3},
        {"kind": "drop", "probability": 0.1},
        {"kind": "duplicate", "start": 50},
        {"kind": "delay", "ticks": 1, "links": [list(pick(*graph.edges))]},
        {"kind": "cut", "links": [list(pick(*graph.edges))], "start": 20},
    ]
    return hetsync.Scenario(
        graph,
        {"mean": mean, "spread": pick(0.01, 0.05)},
        B,
        directed=graph.is_directed(),
        design={"rounds": "auto"},
        protocol=protocol,
        run={"ticks": ticks, "seed": seed},
        faults=faults + pick([], [pick(*beside)]),
    )


def result(scenario):
    summary = simulate(prepare(scenario, BUILT_IN[scenario.protocol.name or "hu_liang"])).summary
    return summary | {"findings": {each["kind"]: each["text"] for each in summary["findings"]}}


def with_faults(scenario, changed):
    """`changed` has keys to add to some faults, by index. None removes the fault."""
    tables = [fault.to_table() for fault in scenario.faults]
    faults = [
        table | changed.get(k, {})
        for k, table in enumerate(tables)
        if changed.get(k, {}) is not None
    ]
    return scenario.replace({"faults": faults})


def hold_to_its_word(scenario, kind, text):
    """Check one finding, and return what there was to check."""
    checked = []
    if blamed := [int(index) for index in re.findall(r"faults\.(\d+)", text)]:
        without = result(with_faults(scenario, dict.fromkeys(blamed)))
        assert kind not in without["findings"], text
        if kind != "unconnected" and "may not be the cause" not in text:
            assert without["verdict"] in SUCCEEDS, text
        checked.append(f"{kind} blames")
    if "a `stop`" in text:
        ended = with_faults(scenario, {index: {"stop": TICKS - 5} for index in blamed})
        assert kind not in result(ended)["findings"], text
        checked.append(f"{kind} advises")
    settings = re.findall(r'(protocol\.[\w.]+) = ("\w+"|\d+)', text)
    for key, value in settings:
        cured = result(scenario.replace({key: json.loads(value), "run.ticks": 2 * TICKS}))
        assert cured["verdict"] in SUCCEEDS, text
        assert not {kind, "collapsed", "runaway"} & set(cured["findings"]), text
        checked.append(f"{kind} advises")
    if "Raise run.ticks" in text:
        longer = result(scenario.replace({"run.ticks": 2 * TICKS}))
        assert (longer["verdict"] in SUCCEEDS, kind in longer["findings"]) == (True, False), text
        checked.append(f"{kind} advises")
    return checked


def check_case(seed):
    scenario = faulty_case(seed)
    findings = result(scenario)["findings"].items()
    return [done for kind, text in findings for done in hold_to_its_word(scenario, kind, text)]


def test_advice_works_and_blame_is_deserved():
    checked = {done for seed in range(2 * len(KINDS)) for done in check_case(seed)}
    assert checked == {f"{kind} advises" for kind in KINDS} | {f"{k} blames" for k in KINDS[:5]}


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            counts.update(check_case(seed))
        except (AssertionError, hetsync.HetsyncError) as error:
            print(seed, repr(error)[:400], flush=True)
    print(dict(counts))
