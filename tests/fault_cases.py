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


class Follower(hetsync.Protocol):
    """It drives its plant, by the differences between the outputs."""

    needs_design = False
    sends = ("y",)

    def step_many(self, own, heard):
        apart = heard.sum(heard["y"] - own.y[:, None])
        return hetsync.Step(v=0.8 * apart / (1 + own.degree[:, None]))


class Bent(hetsync.Plant):
    """A nonlinear plant with an error of its own."""

    def step(self, agent, x, v):
        return super().step(agent, x, v) + 0.05 * x / (1 + x * x)

    def error(self, y):
        return y.max() - y.min()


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


def random_case(seed):
    """A scenario, its protocol, and its `Plant` class if it has one."""
    kinds = [agents_case] * 6 + [partitioned_case, tracker_case, partitioned_case, follower_case]
    return kinds[seed % len(kinds)](seed)


def agents_case(seed, kind=None, agents=None):
    """Agents with no plants, whose dynamics are stable, marginal or unstable."""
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


def partitioned_case(seed):
    """Groups that grow apart, while the inputs within each are small: float64 loses those."""
    rng = np.random.default_rng(seed)
    n, p, ticks = int(rng.choice([4, 6, 9])), int(rng.integers(1, 3)), int(rng.choice([90, 130]))
    graph = nx.complete_graph(n)
    faults = [
        {"kind": "partition", "groups": [list(range(n // 2))], "start": int(rng.choice([0, 0, 4]))},
        random_fault(rng, str(rng.choice(["drop", "burst", "cut", "duplicate"])), graph, p, ticks),
    ]
    mean = np.diag([rng.uniform(1.3, 1.6), 0.5][:p]) + np.eye(p, k=1)
    scenario = hetsync.Scenario(
        graph,
        {"mean": mean, "spread": 0.05},
        np.eye(p)[-1],
        protocol={"on_missing": "skip"},
        run={"ticks": ticks, "seed": seed},
        faults=faults,
    )
    return scenario, Clipped if rng.random() < 0.15 else hetsync.HuLiang


def plant_noise(rng, ticks):
    """Process noise, sensor noise, both or neither."""
    return [
        {"kind": kind, "sigma": 10.0 ** rng.choice([-2, -9, -13])}
        | ({"stop": int(rng.integers(1, ticks))} if rng.random() < 0.5 else {})
        for kind in ("process_noise", "sensor_noise")
        if rng.random() < 0.4
    ]


def tracker_case(seed):
    """Plants of order 1 or 2 that the tracker steers, behind the agents of `agents_case`."""
    rng = np.random.default_rng([seed, 1])
    scenario, protocol = agents_case(seed, agents=int(rng.integers(2, 5)))
    orders = rng.integers(1, 3, scenario.agents)
    plants = {
        "A": [0.7 * rng.normal(size=(n, n)) for n in orders],
        "B": [rng.normal(size=(n, 1)) for n in orders],
        "C": [rng.normal(size=(1, n)) for n in orders],
    }
    if rng.random() < 0.3:
        plants["offset"] = rng.normal(size=(scenario.agents, 1))
    if rng.random() < 0.15:
        plants["limit"] = 5.0
    ticks = min(scenario.run.ticks, 120)
    faults = [fault.to_table() for fault in scenario.faults] + plant_noise(rng, ticks)
    return scenario.replace({"plants": plants, "faults": faults, "run.ticks": ticks}), protocol


def follower_case(seed):
    """Plants that the protocol drives, with no [agents] table."""
    rng = np.random.default_rng(seed)
    graph, ticks = nx.cycle_graph(int(rng.integers(3, 7))), int(rng.choice([60, 150]))
    kind = rng.choice([kind for kind in KINDS if kind != "disturb"])
    fault = random_fault(rng, str(kind), graph, 1, ticks)
    if "target" in fault:
        fault["target"] = "y"
    scenario = hetsync.Scenario(
        graph,
        plants={"A": float(rng.choice([0.9, 1.0, 1.1, 1.3])), "B": 1},
        protocol={"on_missing": str(rng.choice(["skip", "hold"]))},
        run={"ticks": ticks, "seed": seed},
        faults=[fault, *plant_noise(rng, ticks)],
    )
    return scenario, Follower, Bent if rng.random() < 0.4 else None


def compare(scenario, protocol, plant=None, bits=2048):
    """Hold `auto` against many bits, and return its summary."""
    options = {"protocol": protocol, "plant": plant, "backend": "local", "report": False}
    auto, exact = (
        hetsync.run(each, quiet=True, **options)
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

    inputs = [("u", auto.u, exact.u, auto.u_noise)] if scenario.has_agents else []
    if scenario.plants is not None:
        inputs += [("v", *each) for each in zip(auto.v, exact.v, auto.v_noise, strict=True)]
    for name, values, truths, is_noise in inputs:
        np.testing.assert_allclose(values[~is_noise], truths[~is_noise], 1e-3, 1e-290, err_msg=name)
    for key in ("input_energy", "rms_error"):
        value, truth = auto.summary[key], exact.summary[key]
        if value == 0 and truth is None:  # A fixed format cannot tell a zero from its floor.
            continue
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
            counts["repeated for the energy"] += any("energy" in n for n in summary["notices"])
            counts["with plants"] += "state_error" in summary
    print(dict(counts))
