"""A finished design: its numbers, its stored form, and its explanation."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import MISSING, asdict, dataclass, field, fields
from typing import Any

import numpy as np
import scipy

from coordinator.design.formatting import show, show_faults
from protocols import html
from protocols.arrays import Floats
from protocols.errors import BadInput
from protocols.interface import Fact
from protocols.wording import counted

_FAULTS = "The rate bound and the tick count hold only without this scenario's faults."
_NOT_FIELDS = {"format", "caveat", "checks"}
"""Keys of a stored design that `from_dict` does not need."""


@dataclass(frozen=True)
class Assumption:
    """One of the paper's three assumptions, whether it holds, and a sentence with its margin."""

    name: str
    holds: bool
    statement: str


@dataclass(frozen=True, kw_only=True)
class Tolerated:
    """The faults for which G and c were chosen, and the worst rate under them and milder ones."""

    delay: int
    loss: float
    rate: float
    usual_rate_bound: float | None
    """That of the design without `tolerate`, if there is one with as many rounds."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Design:
    """A verified controller for the paper's law, and what to expect of it.

    `hetsync.design(scenario)` returns one, and `run.design` is the one that a run used. In each
    tick (time step), agent i computes

        z_i = coupling · Σ_j a_ij (ξ_j − ξ_i)
        ξ_i ← S_i ξ_i + B G S_i z_i
        S_i ← S_i + c · Σ_j a_ij (S_j − S_i)

    With several rounds, the agents exchange messages that many times a tick to form the two sums.

    Attributes:
        agents: N, the number of agents.
        edges: The number of edges. On a directed graph each one-way link counts as one.
        lambda_2: The least nonzero eigenvalue of the Laplacian, rounded down. On a directed
            graph, the least real part of a nonzero eigenvalue.
        lambda_N: The greatest eigenvalue, rounded up. On a directed graph, the greatest modulus.
        eigenratio: η₀ = max_j |1 − coupling·λ_j|, the factor by which one round shrinks the
            disagreement. On an undirected graph it is (λN − λ2)/(λN + λ2).
        rounds: The number of exchanges with the neighbours in each tick.
        c: The factor of the S update.
        eta: The η for which P satisfies the paper's Riccati inequality. With no P, it is the
            effective eigenratio.
        P: The solution of that inequality, p×p. None under ``design.G`` or ``design.tolerate``.
        S_inf: S∞, the dynamics that the agents agree on: the mean of the S_i(0), weighted on a
            directed graph.
        spectral_radius: ρ, the largest modulus of an eigenvalue of S∞.
        mahler_measure: M, the product of those moduli that are at least 1.
        rate_bound: r*. In the long run the error falls faster than rᵗ for every r above it.
        B: The input matrix, p×m.
        G: The gain, m×p. It is (BᵀPB)⁻¹BᵀP, unless it was given or chosen to tolerate faults;
            or zero, for a stable S∞ that no verified gain makes faster.
        coupling: The factor of z_i that gives the least eigenratio. On an undirected graph it is
            2/(λ2 + λN).
        effective_eigenratio: The eigenratio of a whole tick of k rounds: 1/T_k(1/η₀), with T_k
            the Chebyshev polynomial, or η₀ᵏ on a directed graph.
        dynamics_rate: The factor by which the differences between the S_i shrink each tick.
        amplification: Rounding each number by a relative u leaves a disagreement of at most
            about amplification·u·‖ξ‖. It is capped at 1e300.
        expected_ticks: An estimate of the ticks from the initial error to the tolerance. It
            leaves out the closed loop's own transient, and includes that of a directed graph.
        messages_per_tick: The messages that all agents together send in a tick.
        assumptions: The paper's three assumptions, each with `name`, `holds` and `statement`.
        notices: Sentences on where the design is safe but slower than it might be.
        adjacency: The graph with the weights that the agents use. Row i lists whom i hears.
        directed: Whether the design is for a directed graph.
        with_faults: Whether the scenario has faults. `rate_bound` and `expected_ticks` ignore them.
        tolerated: Under ``design.tolerate``, its `delay` and `loss`, the worst `rate` under them,
            and the `usual_rate_bound` of a design without it. Otherwise None.
        checks: From `hetsync.design`, what was found of the plants and by the protocol's own
            checks, each with a `key`, a `value` and a `text`. A run has them in its summary.

    Example:
        >>> import hetsync
        >>> triangle = [[0, 1, 1], [1, 0, 1], [1, 1, 0]]
        >>> scenario = hetsync.Scenario(triangle, S=[[[1.0]], [[1.5]], [[2.0]]], B=[1])
        >>> design = hetsync.design(scenario)
        >>> design.S_inf.tolist(), round(design.c, 4), design.messages_per_tick
        ([[1.5]], 0.3333, 6)
        >>> dict(design.rows())["Graph"]
        '3 agents, 3 links'
        >>> hetsync.Design.from_dict(design.to_dict(), design.adjacency).rounds
        1
    """

    agents: int
    edges: int
    lambda_2: float
    lambda_N: float
    eigenratio: float
    rounds: int
    c: float
    eta: float
    P: Floats | None
    S_inf: Floats
    spectral_radius: float
    mahler_measure: float
    rate_bound: float
    B: Floats
    G: Floats
    coupling: float
    effective_eigenratio: float
    dynamics_rate: float
    amplification: float
    expected_ticks: int
    messages_per_tick: int
    assumptions: tuple[Assumption, ...]
    notices: tuple[str, ...]
    adjacency: scipy.sparse.csr_array = field(repr=False)
    # A field added from here on needs a default, which older stored designs are read with.
    directed: bool = False
    with_faults: bool = False
    tolerated: Tolerated | None = None
    checks: tuple[Fact, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Every attribute but the adjacency, as plain JSON values.

        Returns:
            What `hetsync design --json` prints. If the scenario has faults, the key `caveat`
            says that the rate and the tick count ignore them. `checks` has each value under its
            key. It and `tolerated` are left out if there are none.
        """
        plain = {
            name: value.tolist() if isinstance(value, np.ndarray) else value
            for name, value in vars(self).items()
            if name not in ("adjacency", "tolerated", "checks")
        }
        if self.checks:
            plain["checks"] = {fact.key: fact.value for fact in self.checks}
        if self.tolerated is not None:
            plain["tolerated"] = asdict(self.tolerated)
        plain["assumptions"] = [asdict(assumption) for assumption in self.assumptions]
        plain["notices"] = list(self.notices)
        if self.with_faults:
            plain["caveat"] = _FAULTS
        return plain

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any], adjacency: scipy.sparse.csr_array) -> Design:
        """Rebuild a design from `to_dict`, of this version or an earlier one.

        Args:
            stored: The stored values. Those that an earlier version lacked get their defaults.
            adjacency: The graph with the weights that the agents use.

        Returns:
            The design as it was stored. It is not verified again.

        Raises:
            BadInput: A value is missing, unknown, or of the wrong type or shape.
        """
        known = {f.name: f for f in fields(cls) if f.name not in ("adjacency", "checks")}
        if unknown := sorted(set(stored) - set(known) - _NOT_FIELDS):
            raise BadInput(
                f"the stored design has the unknown field {unknown[0]!r}.\n"
                "  It is damaged, or a newer hetsync wrote it: upgrade hetsync to read it."
            )
        values = {}
        for name, spec in known.items():
            if name in stored:
                try:
                    values[name] = _read(str(spec.type), stored[name])
                except (TypeError, ValueError, OverflowError):
                    raise _damaged(f"{name} cannot be {stored[name]!r:.60}") from None
            elif spec.default is MISSING:
                raise _damaged(f"{name} is missing")
        p, m = values["B"].shape
        for name, shape in {"P": (p, p), "S_inf": (p, p), "G": (m, p)}.items():
            if values[name] is not None and values[name].shape != shape:
                raise _damaged(f"{name} must be {shape[0]}×{shape[1]}, since B is {p}×{m}")
        if values["agents"] != adjacency.shape[0]:
            raise _damaged(f"it has {values['agents']} agents, and the graph {adjacency.shape[0]}")
        return cls(adjacency=adjacency, **values)

    def rows(self) -> list[tuple[str, str]]:
        """The lines of `explain`, as data.

        Returns:
            A (label, text) pair for each line. The label "Notice" may repeat.
        """
        links = counted(self.edges, "one-way link" if self.directed else "link")
        spectrum = f"λ2 = {self.lambda_2:.6g}, λN = {self.lambda_N:.6g}"
        transient = "transients aside"
        if self.directed:
            spectrum = f"Re λ ≥ {self.lambda_2:.6g}, |λ| ≤ {self.lambda_N:.6g}"
            transient = "with the time to cross the graph"
        rounds = counted(self.rounds, "round")
        return [
            ("Graph", f"{self.agents:,} agents, {links}"),
            ("Spectrum", spectrum),
            *((assumption.name, assumption.statement) for assumption in self.assumptions),
            ("Controller", f"c = {self.c:.6g}, {self._gain_text()}"),
            ("Rate bound", f"{show(self.rate_bound)}; the S_i agree at {show(self.dynamics_rate)}"),
            ("Ticks", f"about {self.expected_ticks:,} to reach the tolerance, {transient}"),
            *self._tolerance_rows(),
            *([("Faults", _FAULTS)] if self.with_faults else []),
            ("Messages", f"{self.messages_per_tick:,} a tick, in {rounds}"),
            *(fact.row() for fact in self.checks),
            *(("Notice", notice) for notice in self.notices),
        ]

    def _gain_text(self) -> str:
        if self.P is not None:
            return f"η = {show(self.eta)}, {'P verified' if self.G.any() else 'no gain'}"
        rows = ", ".join(f"[{', '.join(f'{entry:.6g}' for entry in row)}]" for row in self.G)
        return f"G = [{rows}], verified by its eigenvalues"

    def _tolerance_rows(self) -> list[tuple[str, str]]:
        if self.tolerated is None:
            return []
        faults = show_faults(self.tolerated.delay, self.tolerated.loss)
        if self.tolerated.delay or self.tolerated.loss:
            faults += ", or less"
        rows = [("Tolerates", f"{faults}, at a rate of {show(self.tolerated.rate)} at most")]
        if (usual := self.tolerated.usual_rate_bound) is not None:
            cost = f"with no fault, a rate of {show(self.rate_bound)} in place of {show(usual)}"
            if min(usual, self.rate_bound) > 0:
                cost += f": {math.log(usual) / math.log(self.rate_bound):.2f} times the ticks"
            rows.append(("Cost", cost))
        return rows

    def explain(self) -> str:
        """Describe the design for a person.

        Returns:
            The labelled lines that `hetsync design` prints.
        """
        return "\n".join(f"{label:<13} {text}" for label, text in self.rows())

    def _repr_html_(self) -> str:
        return html.table(self.rows(), "Design")


def _damaged(reason: str) -> BadInput:
    return BadInput(f"the stored design is damaged: {reason}.")


def _read(kind: str, value: Any) -> Any:
    """A stored value as a field of the type `kind`. It raises TypeError or ValueError if unfit."""
    if kind.endswith(" | None"):
        return None if value is None else _read(kind.removesuffix(" | None"), value)
    match kind, value:
        case ("bool", bool()) | ("str", str()):
            return value
        case "int", int() if not isinstance(value, bool) and value >= 0:
            return value
        case "float", int() | float() if not isinstance(value, bool) and math.isfinite(value):
            return float(value)
        case "Floats", _ if np.size(value):
            return np.array([[_read("float", entry) for entry in row] for row in value])
        case "tuple[str, ...]", [*texts]:
            return tuple(_read("str", text) for text in texts)
        case "tuple[Assumption, ...]", [*entries]:
            return tuple(_read("Assumption", entry) for entry in entries)
        case "Assumption", {"name": str(), "holds": bool(), "statement": str()}:
            return Assumption(**value)
        case "Tolerated", dict() if value.keys() == Tolerated.__annotations__.keys():
            kinds = Tolerated.__annotations__
            return Tolerated(**{key: _read(kinds[key], value[key]) for key in kinds})
    raise ValueError
