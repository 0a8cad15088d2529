"""The protocol written the plain way, in mpmath. It shares no code with hetsync."""

import mpmath as mp
import numpy as np


def reference_errors(scenario, design, ticks, delay_of=None):
    """(error, dynamics_error) by tick.

    `delay_of(tick, round, sender, receiver)` gives a message's delay, or None if it is lost.
    """
    with mp.workprec(700):
        A, agents = design.adjacency.toarray(), range(scenario.agents)
        xi = [mp.matrix(x.tolist()) for x in scenario.xi]
        S = [mp.matrix(s.tolist()) for s in scenario.S]
        B, P = mp.matrix(design.B.tolist()), mp.matrix(design.P.tolist())
        BG = B * (B.T * P * B) ** -1 * B.T * P
        mail, curve = {}, []

        def heard(tick, n, i, j):
            usable = [m for m in mail.get((n, j, i), []) if m[1] <= tick]
            if not usable:
                return None
            sent, _, x, s = usable[-1]
            if sent < tick and scenario.on_missing == "skip":
                return None
            return (s ** (tick - sent) * x if scenario.on_missing == "predict" else x), s

        for tick in range(ticks + 1):
            curve.append((_spread(xi), _spread(S)))
            y = before = list(zip(xi, S, strict=True))
            omega = mp.mpf(2)
            for n in range(design.rounds):
                for i, j in zip(*A.nonzero(), strict=True):
                    delay = delay_of(tick, n, j, i) if delay_of else 0
                    if delay is not None:
                        mail.setdefault((n, j, i), []).append((tick, tick + delay, *y[j]))
                omega = 1 / (1 - design.eigenratio**2 * omega / 4) if n else omega
                after = []
                for i in agents:
                    moved = list(y[i])
                    for j in A[i].nonzero()[0]:
                        if (message := heard(tick, n, i, j)) is not None:
                            for k, c in enumerate((design.coupling, design.c)):
                                moved[k] = moved[k] + (message[k] - y[i][k]) * c * float(A[i, j])
                    if n:
                        moved = [b + omega * (m - b) for m, b in zip(moved, before[i], strict=True)]
                    after.append(moved)
                before, y = y, after
            xi = [S[i] * xi[i] + BG * S[i] * (y[i][0] - xi[i]) for i in agents]
            S = [y[i][1] for i in agents]
        return curve


def plain_errors(scenario, design, ticks):
    """The error by tick with no fault, in float64, with the rounds as one matrix polynomial."""
    A = design.adjacency.toarray()
    one_round = np.eye(len(A)) - design.coupling * (np.diag(A.sum(1)) - A)
    before, mixing, omega = np.eye(len(A)), one_round, 2.0
    for _ in range(1, design.rounds):
        omega = 1 / (1 - design.eigenratio**2 * omega / 4)
        before, mixing = mixing, before + omega * (one_round @ mixing - before)
    xi, S, errors = scenario.xi, scenario.S, []
    for _ in range(ticks + 1):
        errors.append(np.linalg.norm(xi - xi.mean(0), axis=1).max())
        steering = np.einsum("nij,nj->ni", S, mixing @ xi - xi) @ (design.B @ design.G).T
        xi, S = np.einsum("nij,nj->ni", S, xi) + steering, np.einsum("nk,kij->nij", mixing, S)
    return np.array(errors)


def _spread(values):
    mean = sum(values[1:], values[0]) / len(values)
    return float(max(mp.mnorm(value - mean, "f") for value in values))
