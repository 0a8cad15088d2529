"""`elected` beside the paper's law on the same faults: the table of docs/elected.md.

python benchmarks/elected.py [SEEDS]      # the table
python benchmarks/elected.py karate       # 100 seeds under 50% loss and delays of 0 to 3
python benchmarks/elected.py timeouts     # a ring that loses its root, with several timeouts
"""

import sys
from statistics import median

import networkx as nx
from common import PAPER_MEAN

import hetsync
from hetsync.planning.setup import prepare
from hetsync.runs.in_memory import simulate

SPIRAL = [[1.056, -0.308], [0.308, 1.056]]
"""A rotation that grows by a tenth each tick."""
LIAR = {"kind": "byzantine", "agents": [1], "mode": "random"}
FAULTS = {
    "none": [],
    "20% loss": [{"kind": "drop", "probability": 0.2}],
    "1 tick of delay": [{"kind": "delay", "ticks": 1}],
    "agent 0 down, ticks 2 to 30": [{"kind": "crash", "agents": [0], "start": 2, "stop": 30}],
    "agent 0 down for good from 2": [{"kind": "crash", "agents": [0], "start": 2}],
    "noise of 10⁻³ on ξ": [{"kind": "noise", "sigma": 1e-3}],
    "agent 1 lies, ticks 0 to 30": [LIAR | {"stop": 30}],
    "agent 1 lies for good": [LIAR],
}


def summaries(scenario, protocol, seeds):
    for seed in range(seeds):
        yield simulate(prepare(scenario.replace({"run.seed": seed}), protocol)).summary


def middle(values, form):
    known = [value for value in values if value is not None]
    return format(median(known), form) if known else "–"


def table(seeds):
    S, tables = {"mean": SPIRAL, "spread": 0.05}, {"design": {"rounds": "auto"}}
    base = hetsync.Scenario({"kind": "ring", "n": 12}, S, [0, 1], **tables)
    base = base.replace({"protocol.max_age": 10, "run.ticks": 400})
    print(
        "| fault | protocol | synchronized | ticks | exchanges | peak error | last error | drift |"
    )
    print("| --- " * 8 + "|")
    for name, faults in FAULTS.items():
        for protocol in (hetsync.HuLiang, hetsync.Elected):
            scenario = base.replace({"faults": faults})
            if protocol is hetsync.Elected:
                scenario = scenario.replace({"protocol.max_age": None})
            runs = list(summaries(scenario, protocol, seeds))
            good = [
                run
                for run in runs
                if run["verdict"] == "synchronized"
                and not any(finding["kind"] == "collapsed" for finding in run["findings"])
            ]
            last = [0 if run["hidden_from"] else run["final_error"] for run in runs]
            cells = (
                *(name, protocol.__name__, f"{len(good)} of {seeds}"),
                middle([run["settled_at"] for run in good], ".0f"),
                middle([run["settled_at"] * run["rounds"] for run in good], ".0f"),
                middle([run["peak_error"] for run in runs], ".2g"),
                middle(last, ".1g") if median(last) else "under the floor",
                middle([run["drift"] for run in runs], ".1g"),
            )
            print("|", " | ".join(cells), "|", flush=True)


def karate():
    faults = [{"kind": "drop", "probability": 0.5}, {"kind": "delay", "max_ticks": 3}]
    S = {"mean": PAPER_MEAN, "spread": 0.5}
    scenario = hetsync.Scenario(nx.karate_club_graph(), S, [0, 0, 1], faults=faults)
    runs = list(summaries(scenario.replace({"run.ticks": 120}), hetsync.Elected, 100))
    good = [run for run in runs if run["verdict"] == "synchronized" and not run["findings"]]
    print(
        f"{len(good)} of 100 synchronized with no finding, by tick "
        f"{max(run['settled_at'] for run in good)}; drift {max(run['drift'] for run in runs):.1g}"
    )


def timeouts(seeds=24):
    faults = [{"kind": "drop", "probability": 0.4}, {"kind": "crash", "agents": [0], "start": 40}]
    S = {"mean": [[0.96, -0.28], [0.28, 0.96]], "spread": 0.05}
    ring = hetsync.Scenario({"kind": "ring", "n": 8}, S, [0, 1], faults=faults, run={"ticks": 300})
    print("| `root_timeout` | synchronized | ticks | greatest drift |")
    print("| --- " * 4 + "|")
    for timeout in (3, 5, 10):
        scenario = ring.replace({"protocol.options.root_timeout": timeout})
        runs = list(summaries(scenario, hetsync.Elected, seeds))
        good = [run for run in runs if run["verdict"] == "synchronized"]
        ticks = middle([run["settled_at"] for run in good], ".0f")
        drift = max(run["drift"] for run in runs)
        print(f"| {timeout} | {len(good)} of {seeds} | {ticks} | {drift:.1g} |", flush=True)


if __name__ == "__main__":
    asked = sys.argv[1] if sys.argv[1:] else "20"
    if asked.isdigit():
        table(int(asked))
    else:
        {"karate": karate, "timeouts": timeouts}[asked]()
