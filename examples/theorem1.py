"""Theorem 1 on each side of κ·ρ(A*) = 1.

Y grows like 1.5ᵗ and leaks into the stable part Z through a block that fades like κᵗ. Z dies out
when the leak fades faster than Y grows, that is for κ < 2/3.
"""

import numpy as np

import hetsync

A_STAR = np.array([[1.5, 1.0], [0.0, 1.1]])
A_S = np.array([[0.3, 0.4], [-0.4, 0.3]])


def show(kappa: float) -> None:
    def perturbation(t: int) -> np.ndarray:
        P = np.full((4, 4), 0.1 / (t + 1) ** 2)  # Only the lower-left block must fade fast.
        P[2:, :2] = kappa**t
        return P

    system = hetsync.decoupling(A_STAR, A_S, perturbation)
    run = system.simulate([1, 1, 1, 1], ticks=300)
    print(f"κ = {kappa}. {system.explain()}")
    for t in (0, 100, 200, 300):
        print(f"  tick {t:3}   ‖Y‖ = {10 ** run.log10_Y[t]:.2e}   ‖Z‖ = {10 ** run.log10_Z[t]:.2e}")
    print(f"  measured rate of Z: {10 ** ((run.log10_Z[300] - run.log10_Z[200]) / 100):.4f}")


if __name__ == "__main__":
    show(0.6)
    show(0.7)
