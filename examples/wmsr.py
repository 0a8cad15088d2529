"""A trimmed-mean agent that withstands F Byzantine neighbours.

This is W-MSR (LeBlanc, Zhang, Koutsoukos and Sundaram, 2013), applied to each entry of ξ and S:
drop the F values furthest above one's own and the F furthest below, and average the rest.
"""

import numpy as np

import hetsync


class WMSR(hetsync.Protocol):
    F = 1
    """How many liars to withstand. With 0, nothing is dropped."""

    def step(self, own: hetsync.Own, heard: hetsync.Heard) -> hetsync.Step:
        z = self.trimmed_mean(heard.xi - own.xi)
        u = self.gains.G @ own.S @ z
        xi = own.S @ own.xi + self.gains.B @ u
        return hetsync.Step(u, xi, S=own.S + self.trimmed_mean(heard.S - own.S))

    def trimmed_mean(self, differences: np.ndarray) -> np.ndarray:
        """Entry by entry, the mean of the differences that are kept and of the agent's own 0."""
        ordered = np.sort(differences, axis=0)
        keep = np.ones(ordered.shape, bool)
        keep[: self.F] &= ordered[: self.F] >= 0
        keep[::-1][: self.F] &= ordered[::-1][: self.F] <= 0
        return np.where(keep, ordered, 0 * ordered).sum(axis=0) / (1.0 + keep.sum(axis=0))
