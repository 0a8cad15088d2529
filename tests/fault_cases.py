"""Seeded scenarios with faults of every kind, for comparing `auto` with many bits.

python tests/fault_cases.py 0 2000     # compares the cases 0 to 1,999
"""

import math
import sys
from collections import Counter

import networkx as nx
import numpy as np

import hetsync

KINDS = (
    *("drop", "burst", "cut", "partition", "delay", "duplicate", "noise", "quantize", "switch"),
    *("crash", "sleep", "byzantine", "disturb"),
)


class Clipped(hetsync.HuLiang):
    """A nonlinear law with no proof."""

    def step_many(self, own, heard):
        step = super().step_many(own, heard)
        u = np.clip(step.u, -2.0, 2.0)
        return hetsync.Step(u, step.xi + hetsync.matvec(own.B, u - step.u), step.S)


class Observer(hetsync.Protocol):
    """Its field grows, and only the differences between the agents' fields reach the input."""

    needs_design = False
    fields = {"w": ()}
    sends = ("w",)

    def start_many(self, own):
        return {"w": own.agent + 1.1}

    def step_many(self, own, heard):
        mixed = (own["w"] + heard.sum(heard["w"])) / (1 + heard.present.sum(axis=1))
        apart = heard.sum(heard.xi - own.xi[:, None]) / (1 + own.degree[:, None])
        along_B = hetsync.matvec(own.B.mT, hetsync.matvec(own.S, apart))
        u = along_B / (own.B**2).sum(axis=1) + (mixed - own["w"])[:, None]
        xi = hetsync.matvec(own.S, own.xi) + hetsync.matvec(own.B, u)
        S = own.S + heard.sum(heard.S - own.S[:, None]) / (1 + own.degree[:, None, None])
        return hetsync.Step(u, xi, S, fields={"w": 1.25 * mixed})


def random_fault(rng, kind, graph, p, ticks):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    edges = [list(edge) for edge in graph.edges]
    some = [edge for edge in edges if rng.random() < 0.4] or edges[:1]
    links = pick({}, {"links": some}, {"links": edges, "one_way": True})
    agents = {"agents": [int(rng.integers(len(graph)))]}
    small, target = 10.0 ** pick(-1, -4, -9, -13), pick("xi", "xi", "S", "both")
    settings = {
        "drop": links | {"probability": pick(0.05, 0.3, 0.7), "symmetric": pick(False, True)},
        "burst": {"kind": "drop", "probability": 0.2, "burst": 5},
        "cut": links,
        "partition": {"groups": [list(range(len(graph) // 2))]},
        "delay": links | pick({"ticks": 1}, {"ticks": 3}, {"max_ticks": 2, "probability": 0.4}),
        "duplicate": {"probability": 0.5},
        "noise": links | {"sigma": small, "target": target},
        "quantize": {"step": small, "target": target},
        "switch": {"graphs": [some, edges[::2], edges[1::2] or edges], "period": pick(1, 4)},
        "crash": agents | {"restart": pick("state", "initial")},
        "sleep": pick({}, agents) | {"probability": pick(0.05, 0.4)},
        "byzantine": agents
        | {"mode": pick("constant", "random", "flip", "equivocate"), "target": target},
        "disturb": agents | pick({"xi": (small * rng.normal(size=p)).tolist()}, {"S": small}),
    }[kind]
    start = int(pick(0, rng.integers(ticks // 4), rng.integers(ticks), rng.integers(ticks)))
    stop = pick({}, {"stop": start + int(rng.integers(1, ticks // 2))})
    if settings.get("restart") == "initial":
        stop = {"stop": start + 7}
    return {"kind": kind, "start": start} | stop | settings


def random_case(seed, kind=None, agents=None):
    """A scenario and its protocol. The plant is stable, marginal or unstable."""
    rng = np.random.default_rng(seed)
    n, p = agents or int(rng.choice([2, 3, 4, 5, 6, 9, 10])), int(rng.integers(1, 4))
    graph = nx.gnp_random_graph(n, rng.choice([0.0, 0.4, 0.7]), seed=seed)
    nx.add_cycle(graph, range(n))
    mean = rng.normal(size=(p, p))
    mean *= rng.choice([0.5, 0.9, 1.0, 1.0, 1.1, 1.4]) / abs(np.linalg.eigvals(mean)).max()
    B = rng.normal(size=p)
    if rng.random() < 0.2:  # A chain of integrators, whose numbers are exact.
        mean, B = np.eye(p) + np.eye(p, k=1), np.eye(p)[-1]
    xi = None
    if rng.random() < 0.15:  # A symmetric start, which leaves modes empty.
        xi = np.outer((-1.0) ** np.arange(n), rng.normal(size=p)) + rng.integers(2)
    ticks = int(rng.choice([60, 120, 250]))
    chosen = [kind] if kind else rng.choice(KINDS, rng.integers(1, 4)).tolist()
    protocol = {"on_missing": str(rng.choice(["predict", "skip", "hold"]))}
    scenario = hetsync.Scenario(
        graph,
        {"mean": mean, "spread": float(rng.choice([0, 0.02, 0.2]))},
        B,
        xi,
        design={"rounds": "auto", "target_rate": 0.8},
        protocol=protocol | ({"max_age": 4} if rng.random() < 0.2 else {}),
        run={"ticks": ticks, "seed": seed},
        faults=[random_fault(rng, each, graph, p, ticks) for each in chosen],
    )
    protocols = [hetsync.HuLiang] * 6 + [Clipped, hetsync.Elected, Observer, Observer]
    return scenario, protocols[0 if kind else rng.integers(len(protocols))]


def compare(scenario, protocol, bits=2048):
    """Hold `auto` against many bits, and return its summary."""
    auto, exact = (
        hetsync.run(each, protocol=protocol, backend="local", quiet=True, report=False)
        for each in (scenario, scenario.replace({"run.precision": bits}))
    )
    assert auto.verdict == exact.verdict, ("verdict", auto.verdict, exact.verdict)
    assert auto.settled_at == exact.settled_at, ("settled_at", auto.settled_at, exact.settled_at)
    kinds = [[finding["kind"] for finding in run.findings] for run in (auto, exact)]
    assert kinds[0] == kinds[1], ("findings", *kinds)

    above = np.maximum(exact.error, auto.error) > scenario.run.tolerance
    np.testing.assert_allclose(auto.error[above], exact.error[above], rtol=1e-6)
    seen = auto.error >= 10 * auto.floor
    np.testing.assert_allclose(auto.error[seen], exact.error[seen], rtol=0.1, atol=1e-290)

    known = ~auto.u_noise
    np.testing.assert_allclose(auto.u[known], exact.u[known], 1e-3, 1e-290, err_msg="inputs")
    for key in ("input_energy", "rms_error"):
        value, truth = auto.summary[key], exact.summary[key]
        if value is not None:
            assert truth is not None, (key, value, truth)
            assert math.isclose(value, truth, rel_tol=1e-3, abs_tol=1e-290), (key, value, truth)
    if auto.summary["input_energy"] is None and exact.summary["input_energy"] is not None:
        assert auto.summary["input_energy_is_noise"], "the input energy is missing, and not marked"
    return auto.summary


if __name__ == "__main__":
    counts = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            summary = compare(*random_case(seed))
        except (AssertionError, hetsync.HetsyncError) as error:
            counts[type(error).__name__] += 1
            print(seed, " ".join(repr(error).split())[:300], flush=True)
        else:
            format = summary["precision"] if isinstance(summary["precision"], str) else "bits"
            counts.update(["agreed", summary["verdict"], format, summary["protocol"]])
            counts.update(finding["kind"] for finding in summary["findings"])
            counts["energy marked as noise"] += summary["input_energy_is_noise"]
    print(dict(counts))
