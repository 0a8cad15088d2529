"""1,000 linear plants of orders 1 to 3 under the tracker, against a NumPy script of the same.

    python benchmarks/plants.py [TICKS]

The method is that of studies.py. The script is handed the design and the LQR gains, which hetsync
computes within its time. Both solve every plant's regulator equations in every tick.
"""

import sys
from functools import partial

import numpy as np
from common import NEUTRAL_MEAN, expander, machine
from scipy.linalg import solve_discrete_are
from scipy.sparse.csgraph import laplacian
from studies import compare, run

import hetsync

AGENTS, ORDERS = 1000, (1, 2, 3)


def random_plants():
    """Chains of delays with random poles, some unstable, and no zeros."""
    rng, plants = np.random.default_rng(0), {"A": [], "B": [], "C": [], "x": []}
    for order in rng.choice(ORDERS, AGENTS):
        plants["A"].append(np.diag(rng.uniform(0.2, 1.2, order)) + np.eye(order, k=1))
        plants["B"].append(rng.uniform(0.5, 2) * np.eye(order)[:, -1:])
        plants["C"].append(np.eye(1, order))
        plants["x"].append(rng.normal(size=order))
    return plants


def lqr(A, B):
    P = solve_discrete_are(A, B, np.eye(len(A)), np.eye(B.shape[1]))
    return np.linalg.solve(np.eye(B.shape[1]) + B.T @ P @ B, B.T @ P @ A)


def stacked_by_order(plants):
    """For each order: its agents, and their A, B, C, K and first x."""
    stacks = []
    for order in ORDERS:
        agents = np.flatnonzero([len(x) == order for x in plants["x"]])
        A, B, C, x = (np.array([plants[key][i] for i in agents]) for key in "ABCx")
        stacks.append((agents, A, B, C, np.array(list(map(lqr, A, B))), x))
    return stacks


def times(M, x):
    return np.einsum("nij,nj->ni", M, x)


def script(scenario, design, stacks):
    """The paper's law and the tracker, with one LAPACK call for each order: the errors."""
    pull, BG = (-design.c * laplacian(design.adjacency)).tocsr(), design.B @ design.G
    xi, S, p = scenario.xi, scenario.S, scenario.p
    states = [x for *_, x in stacks]
    systems = [
        np.kron(np.block([[A, B], [C, np.zeros((len(A), 1, 1))]]), np.eye(p))
        for _, A, B, C, _, _ in stacks
    ]
    y, errors = np.empty((AGENTS, 1)), []
    for _ in range(scenario.run.ticks):
        for k, (agents, A, B, C, K, _) in enumerate(stacks):
            x, order, M = states[k], A.shape[1], systems[k].copy()
            transposed = S[agents].mT
            for row in range(0, order * p, p):
                M[:, row : row + p, row : row + p] -= transposed
            solution = np.linalg.solve(M, np.eye((order + 1) * p)[order * p])
            wanted = times(solution.reshape(-1, order + 1, p), xi[agents])
            v = wanted[:, order:] - times(K, x - wanted[:, :order])
            y[agents], states[k] = times(C, x), times(A, x) + times(B, v)
        errors.append(np.linalg.norm(y - y.mean(axis=0), axis=1).max())
        xi = times(S, xi) + times(S, pull @ xi) @ BG.T
        S = S + (pull @ S.reshape(AGENTS, -1)).reshape(S.shape)
    return np.array(errors)


def main(ticks=200):
    print(machine())
    plants = random_plants()
    scenario = expander(AGENTS, NEUTRAL_MEAN, {"ticks": ticks}).replace({"plants": plants})
    baseline = partial(script, scenario, hetsync.design(scenario), stacked_by_order(plants))
    theirs, ours = baseline(), run(scenario).error[:-1]
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12)
    print(f"the error at tick 29: script {theirs[29]:.6e}, hetsync {ours[29]:.6e}")
    for precision in ("float64", "auto"):
        ours = partial(run, scenario.replace({"run.precision": precision}))
        compare(f"{AGENTS:,} plants, {ticks} ticks, {precision}", ours, baseline)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
