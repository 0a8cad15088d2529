"""The control law of Hu and Liang, with Chebyshev rounds.

``agents.engines.kernels`` compiles this same arithmetic, operation for operation. Change both or neither.
"""

import numpy as np

from protocols.arrays import Array, Floats, matvec, split, weighted_sum
from protocols.interface import Gains, Heard, Own, Protocol, Step


class HuLiang(Protocol):
    """The paper's law, and the default protocol."""

    def __init__(self, gains: Gains) -> None:
        super().__init__(gains)
        self.p = len(gains.B)
        self.factors: Floats = np.repeat([gains.coupling, gains.c], [self.p, self.p**2])
        self.omega = round_weights(gains.eigenratio, gains.rounds)

    def step(self, own: Own, heard: Heard) -> Step:
        """z_i = c Σ_j a_ij (ξ_j − ξ_i)
        ξ_i ← S_i ξ_i + B G S_i z_i
        S_i ← S_i + c Σ_j a_ij (S_j − S_i)

        With several rounds, each c Σ a_ij (…) becomes the whole way that the rounds have moved.
        """
        xi_moved, S_moved = split(self.relay(own, heard), self.p)
        z = xi_moved - own.xi
        u = matvec(self.gains.G, matvec(own.S, z))
        return Step(u, xi=matvec(own.S, own.xi) + matvec(self.gains.B, u), S=S_moved)

    def relay(self, own: Own, heard: Heard) -> Array:
        """y¹ = y⁰ + pull(y⁰), then yⁿ⁺¹ = yⁿ⁻¹ + ω (yⁿ + pull(yⁿ) − yⁿ⁻¹), for y = (ξ, S)."""
        y: Array = own.sent + self.pull(own, heard)
        if own.round:
            y = own.sent_before + self.omega[own.round] * (y - own.sent_before)
        return y

    def pull(self, own: Own, heard: Heard) -> Array:
        """c Σ_j a_ij (y_j − y_i), kept in differences so that agreement is an exact fixed point."""
        return self.factors * weighted_sum(heard.weights, heard.messages - own.sent)


def round_weights(eigenratio: float, rounds: int) -> list[float]:
    """ω ← 1/(1 − η₀² ω/4) from ω = 2, for each round. Round 0 does not use its entry."""
    omega = [2.0]
    for _ in range(1, rounds):
        omega.append(1 / (1 - eigenratio**2 * omega[-1] / 4))
    return omega
