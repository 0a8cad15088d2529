"""The control law of Hu and Liang.

``agents.engines.kernels`` has this same arithmetic, operation for operation. Change both or
neither. To stop at a breakpoint here, set ``run.engine = "general"`` and use the local backend.
"""

import numpy as np

from protocols.arrays import Array, Floats, matvec
from protocols.interface import Gains, Heard, Own, Protocol, Step
from protocols.layout import split


class HuLiang(Protocol):
    """The paper's law, and the default protocol. In a scenario its name is "hu_liang".

        z_i = c Σ_j a_ij (ξ_j − ξ_i)
        ξ_i ← S_i ξ_i + B G S_i z_i
        S_i ← S_i + c Σ_j a_ij (S_j − S_i)

    With several rounds a tick, the agents first average their messages that many times, and each
    c Σ a_ij (…) becomes the whole distance that an agent's message has moved. To change only how
    neighbours are combined, subclass it and override `pull`.

    Args:
        gains: the design's numbers.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.2], B=[1])
        >>> hetsync.run(ring, protocol=hetsync.HuLiang, backend="local").verdict
        'synchronized'
    """

    needs_shared_B = True
    supports = frozenset({"rate_bound", "frame"})

    def __init__(self, gains: Gains) -> None:
        super().__init__(gains)
        self.p = len(gains.B)
        self.factors: Floats = np.repeat([gains.coupling, gains.c], [self.p, self.p**2])
        # Chebyshev weights need real eigenvalues. With ω = 1 a round is plain averaging.
        self.omega = round_weights(0.0 if gains.directed else gains.eigenratio, gains.rounds)

    def step(self, own: Own, heard: Heard) -> Step:
        """The three equations above."""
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
        return self.factors * heard.weighted_sum(heard.messages - own.sent[..., None, :])

    # The methods above work on one agent and on many alike.
    step_many = step
    relay_many = relay


def round_weights(eigenratio: float, rounds: int) -> list[float]:
    """ω ← 1/(1 − η₀² ω/4) from ω = 2, for each round. Round 0 does not use its entry."""
    omega = [2.0]
    for _ in range(1, rounds):
        omega.append(1 / (1 - eigenratio**2 * omega[-1] / 4))
    return omega
