"""A finished design: its numbers, its stored form, and its explanation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np
import scipy

from protocols.arrays import Floats
from protocols.errors import BadInput

_MATRICES = ("P", "S_inf", "B", "G")


@dataclass(frozen=True)
class Assumption:
    """One of the paper's assumptions, and by how much it holds."""

    name: str
    holds: bool
    statement: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """A verified controller, K_i = coupling·G·S_i, and what to expect of it."""

    agents: int
    edges: int
    lambda_2: float
    lambda_N: float
    eigenratio: float
    """(λN − λ2)/(λN + λ2) of the graph as weighted, before rounds."""
    rounds: int
    c: float
    """The factor of the S update."""
    eta: float
    P: Floats
    S_inf: Floats
    spectral_radius: float
    mahler_measure: float
    rate_bound: float
    """The error falls faster than rᵗ for every r above this."""
    B: Floats
    G: Floats
    """(BᵀPB)⁻¹BᵀP; or zero, for a stable plant that no verified gain makes faster."""
    coupling: float
    """2/(λ2 + λN), the factor in K_i."""
    effective_eigenratio: float
    """1/T_k(1/eigenratio), for k rounds."""
    dynamics_rate: float
    """The rate at which the S_i agree."""
    amplification: float
    """Rounding by u each tick leaves a disagreement of at most about amplification·u·‖ξ‖."""
    expected_ticks: int
    """Ticks from the initial error to the tolerance at the rate bound, transients aside."""
    messages_per_tick: int
    assumptions: tuple[Assumption, ...]
    notices: tuple[str, ...]
    adjacency: scipy.sparse.csr_array = field(repr=False)
    """The graph as weighted."""

    def to_dict(self) -> dict[str, Any]:
        """Everything but the adjacency, as plain JSON values."""
        plain = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "adjacency"}
        plain |= {name: plain[name].tolist() for name in _MATRICES}
        plain["assumptions"] = [asdict(assumption) for assumption in self.assumptions]
        plain["notices"] = list(self.notices)
        return plain

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], adjacency: scipy.sparse.csr_array) -> Design:
        """The inverse of `to_dict`. `adjacency` is the graph as weighted."""
        try:
            values = {f.name: stored[f.name] for f in fields(cls) if f.name != "adjacency"}
            values |= {name: np.array(stored[name], np.float64) for name in _MATRICES}
            values["assumptions"] = tuple(Assumption(**entry) for entry in stored["assumptions"])
            values["notices"] = tuple(stored["notices"])
        except (KeyError, TypeError, ValueError) as error:
            raise BadInput(f"the stored design is damaged: {error!r}") from error
        return cls(adjacency=adjacency, **values)

    def explain(self) -> str:
        """The design in a few lines, for a person."""
        exchanges = "1 exchange" if self.rounds == 1 else f"{self.rounds:,} exchanges"
        gain = "P verified" if self.G.any() else "no gain"
        rows = [
            ("Graph", f"{self.agents:,} agents, {self.edges:,} edge{'s' * (self.edges != 1)}"),
            ("Spectrum", f"λ2 = {self.lambda_2:.6g}, λN = {self.lambda_N:.6g}"),
            *((assumption.name, assumption.statement) for assumption in self.assumptions),
            ("Controller", f"c = {self.c:.6g}, η = {show(self.eta)}, {gain}"),
            ("Rate bound", f"{show(self.rate_bound)}; the S_i agree at {show(self.dynamics_rate)}"),
            ("Ticks", f"about {self.expected_ticks:,} to reach the tolerance, transients aside"),
            ("Messages", f"{self.messages_per_tick:,} a tick, in {exchanges}"),
            *(("Notice", notice) for notice in self.notices),
        ]
        return "\n".join(f"{label:<14}{text}" for label, text in rows)


def show(x: float) -> str:
    """x to four digits, or to as many more as tell it from 1."""
    gap = abs(1 - x)
    digits = 2 - int(np.floor(np.log10(gap))) if 1e-14 < gap < 1e-3 else 4
    return f"{x:.{digits}g}"
