"""What users do all day, on the local backend, against a plain NumPy script of the same law.

    export OPENBLAS_NUM_THREADS=1    # Idle BLAS threads spin, which counts as processor time.
    python benchmarks/studies.py [true_curve] [sweep] [runs] [protocol] [elected]

Times are the processor's. hetsync's is that of the whole call: the design, the ticks and the files.
The script is handed the design. Each pair alternates, after untimed runs of both, and a ratio is of
medians.
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from statistics import median

import numpy as np
from common import NEUTRAL_MEAN, PAPER_MEAN, expander, machine
from scipy.sparse import csr_array

import hetsync
from coordinator.design.cache import clear_caches

REPEATS, LIMIT = 7, 0.5


def script(scenario, design, loss, seed=0, limit=None):
    """The law under loss, with `predict`, as a careful researcher would write it: its errors."""
    receiver, sender = design.adjacency.nonzero()
    agents, p, links, rng = scenario.agents, scenario.p, len(sender), np.random.default_rng(seed)
    add_up = csr_array((design.c * design.adjacency.data, (receiver, np.arange(links))))
    degree = add_up.sum(axis=1)[:, None]
    y = np.hstack((scenario.xi, scenario.S.reshape(agents, -1)))
    heard, errors = y[sender], []
    for _ in range(scenario.run.ticks):
        xi, S = y[:, :p], y[:, p:].reshape(agents, p, p)
        errors.append(np.linalg.norm(xi - xi.mean(axis=0), axis=1).max())
        lost = np.flatnonzero(rng.random(links) < loss)
        old = heard.take(lost, 0)
        old[:, :p] = np.einsum("nij,nj->ni", old[:, p:].reshape(-1, p, p), old[:, :p])
        heard = y.take(sender, 0)
        heard[lost] = old
        pull = add_up @ heard - degree * y
        u = np.einsum("nij,nj->ni", S, pull[:, :p]) @ design.G.T
        if limit is not None:
            u = np.clip(u, -limit, limit)
        y = y + pull
        y[:, :p] = np.einsum("nij,nj->ni", S, xi) + u @ design.B.T
    return errors


class Clipped(hetsync.Protocol):
    """The law with a clipped input, in the array form."""

    def step_many(self, own, heard):
        z, S = heard.disagreement(own)
        z, S = self.gains.c * z, own.S + self.gains.c * S
        u = np.clip(hetsync.matvec(self.gains.G, hetsync.matvec(own.S, z)), -LIMIT, LIMIT)
        return hetsync.Step(u, hetsync.matvec(own.S, own.xi) + hetsync.matvec(own.B, u), S)


def lossy(agents, ticks, loss=0.1, mean=NEUTRAL_MEAN):
    changes = {"faults": [{"kind": "drop", "probability": loss}]}
    changes["graph.degree"] = 8 if agents > 10 else 5
    return expander(agents, mean, {"ticks": ticks}).replace(changes)


def run(scenario, **options):
    return hetsync.run(scenario, backend="local", quiet=True, **options)


def compare(name: str, ours: Callable, baseline: Callable, repeats: int = REPEATS) -> None:
    def seconds(function):
        clear_caches()
        began = time.process_time()
        function()
        return time.process_time() - began

    began, result = time.perf_counter(), ours()
    while time.perf_counter() - began < 2:  # Short runs get the kernels only once they add up.
        ours()
    baseline()
    pairs = [(seconds(ours), seconds(baseline)) for _ in range(repeats)]
    first, second = map(median, zip(*pairs, strict=True))
    ratios = [a / b for a, b in pairs]
    facts = f"; {result.verdict}, {result.precision}" if isinstance(result, hetsync.Run) else ""
    print(
        f"{name:<44}{1000 * first:7.0f} ms against {1000 * second:6.0f}: "
        f"{first / second:5.2f} ({min(ratios):.2f} to {max(ratios):.2f}){facts}",
        flush=True,
    )


def true_curve():
    """Against hetsync's own float64, which hides this curve."""
    scenario = lossy(1000, 100, 0.01, PAPER_MEAN).replace({"design.rounds": "auto"})
    plain = scenario.replace({"run.precision": "float64"})
    compare("true curve, 1,000 agents, ρ = 1.5", partial(run, scenario), partial(run, plain))


def sweep():
    """Each seed draws its own graph and states, so hetsync designs 100 times."""
    scenario = lossy(50, 200)
    drawn = [scenario.replace({"run.seed": seed}) for seed in range(100)]
    cases = [(each, hetsync.design(each), 0.1, each.run.seed) for each in drawn]
    fixed = scenario.replace({"graph.seed": 0, "agents.S.seed": 0})
    for name, base in (("a graph for each seed", scenario), ("one graph", fixed)):
        ours = partial(hetsync.sweep, base, {"faults.0.probability": [0.1]}, 100)
        ours = partial(ours, backend="local", quiet=True)
        compare(f"sweep of 100, {name}", ours, lambda: [script(*case) for case in cases], 3)


def runs():
    for agents in (10, 50, 200):
        scenario = lossy(agents, 1000)
        baseline = partial(script, scenario, hetsync.design(scenario), 0.1)
        compare(f"one run, {agents} agents", partial(run, scenario), baseline)


def protocol():
    for agents, ticks in ((50, 1000), (2000, 200)):
        for precision in ("float64", "auto"):
            scenario = lossy(agents, ticks).replace({"run.precision": precision})
            baseline = partial(script, scenario, hetsync.design(scenario), 0.1, limit=LIMIT)
            ours = partial(run, scenario, protocol=Clipped)
            compare(f"clipped input, {agents:,} agents, {precision}", ours, baseline, 5)


def elected():
    """Against the script of the paper's law, which has less to do."""
    scenario = lossy(10_000, 100).replace({"run.precision": "float64"})
    baseline = partial(script, scenario, hetsync.design(scenario), 0.1)
    ours = partial(run, scenario, protocol="elected")
    compare("elected, 10,000 agents, float64", ours, baseline, 5)


if __name__ == "__main__":
    print(machine())
    calm = lossy(50, 30).replace({"faults": []})
    theirs, ours = script(calm, hetsync.design(calm), 0)[-1], run(calm).error[-2]
    print(f"with no loss, the error at tick 29: script {theirs:.6e}, hetsync {ours:.6e}")
    for name in sys.argv[1:] or ("true_curve", "sweep", "runs", "protocol", "elected"):
        globals()[name]()
