"""Plants: the physical systems behind the agents, which the runtime moves and a protocol steers.

    x_i ← A_i x_i + B_i v_i        y_i = C_i x_i

Each plant has its own *order* (the length of x_i) and number of inputs. All have q outputs.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from protocols.arrays import Array, Floats, Ints, matvec, norm


class PlantModel(NamedTuple):
    """What an agent believes of its plant. A protocol reads it as ``own.plant``."""

    A: Floats | None
    B: Floats | None
    C: Floats | None
    """Each is None if the scenario leaves it to a `Plant` class."""
    limit: float | None


@dataclass(frozen=True, slots=True, eq=False)
class Plants:
    """The plants of some agents. Every array has a first axis over them.

    The arrays are padded with zeros to the greatest order and the most inputs in the network.
    A matrix is None where the scenario leaves it to a `Plant` class.
    """

    orders: Ints
    inputs: Ints
    x: Floats
    """The first states."""
    A: Floats | None = None
    B: Floats | None = None
    C: Floats | None = None
    model_A: Floats | None = None
    model_B: Floats | None = None
    model_C: Floats | None = None
    """What the controllers believe, where the scenario says that it differs from the truth."""
    offset: Floats | None = None
    limit: float | None = None
    dt: float | None = None
    """The period with which A and B were sampled, if they were."""
    options: dict[str, Any] = field(default_factory=dict)
    K: Floats | None = None
    largest_solution: Floats | None = None
    """The tracker's gain, and the size past which it takes its equations to have no solution."""

    def take(self, which: Any) -> Self:
        """The plants at these positions."""
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        arrays = {name: v[which] for name, v in values.items() if isinstance(v, np.ndarray)}
        return replace(self, **arrays)

    def truth(self, which: Any) -> PlantModel:
        """One plant, or several of the same size, without the padding."""
        return self._unpadded(which, self.A, self.B, self.C)

    def model(self, which: Any) -> PlantModel:
        """Likewise, as the controllers believe them to be."""
        A = self.A if self.model_A is None else self.model_A
        B = self.B if self.model_B is None else self.model_B
        C = self.C if self.model_C is None else self.model_C
        return self._unpadded(which, A, B, C)

    def by_size(self) -> list[Ints]:
        """The positions of the plants, in groups of the same order and number of inputs."""
        sizes = self.orders * (self.inputs.max() + 1) + self.inputs
        return [np.flatnonzero(sizes == size) for size in np.unique(sizes)]

    def _unpadded(
        self, which: Any, A: Floats | None, B: Floats | None, C: Floats | None
    ) -> PlantModel:
        n, m = int(np.max(self.orders[which])), int(np.max(self.inputs[which]))
        return PlantModel(
            A=None if A is None else A[which, :n, :n],
            B=None if B is None else B[which, :n, :m],
            C=None if C is None else C[which, :, :n],
            limit=self.limit,
        )


@dataclass(frozen=True, slots=True, eq=False)
class PlantPlan:
    """What every block, and the monitor, knows of the plants. It is part of the `Plan`."""

    order: int
    inputs: int
    """The greatest of any plant."""
    outputs: int
    C: Floats | None
    """The tracker makes y_i follow C ξ_i. None if there can be no tracker."""
    why_no_tracker: str | None
    has_own_error: bool
    """Whether the user's `Plant.error` takes the place of the outputs' spread."""
    largest_offset: float
    has_agents: bool
    """Whether the scenario gives S and ξ. If not, they are placeholders, never to be shown."""


class Plant:
    """Plants that are not linear, or a goal other than agreement. Override any of the methods.

    Give the class to a run as ``plant=``, or with ``--plant FILE.py:CLASS``. One object serves many
    agents, so keep all that changes in x. In a many-bit run the arrays hold gmpy2 numbers.

    Attributes:
        options: parameters with their defaults. The scenario's ``plants.options`` replace them.
        dt: the scenario's ``plants.dt``, or None.

    Example:
        Phases that must agree up to whole turns:

        >>> import numpy as np, hetsync
        >>> class Phases(hetsync.Plant):
        ...     def step(self, agent, x, v):
        ...         return x + 0.1 * (1 + v)
        ...     def error(self, y):
        ...         return abs(np.exp(1j * y) - np.exp(1j * y).mean()).max()
        >>> class Kuramoto(hetsync.Protocol):
        ...     needs_design, sends = False, ("y",)
        ...     def step(self, own, heard):
        ...         return hetsync.Step(v=heard.weighted_sum(np.sin(heard["y"] - own.y)))
        >>> plants = {"x": [[0.0], [1.0], [8.0]], "inputs": 1}
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 3}, plants=plants, run={"ticks": 50})
        >>> hetsync.run(ring, protocol=Kuramoto, plant=Phases, backend="local").verdict
        'synchronized'
    """

    options: Mapping[str, Any] = {}
    dt: float | None = None
    _plants: Plants
    _position: dict[int, int]

    def step(self, agent: int, x: Array, v: Array) -> Array:
        """Move one plant on by a tick. By default this is A x + B v.

        Args:
            agent: its position, from 0.
            x: its true state.
            v: its input, after any limit.

        Returns:
            Its next state, as long as x.
        """
        A, B, *_ = self._plants.truth(self._position[agent])
        assert A is not None and B is not None, "plants.A and plants.B are not given"
        return np.asarray(matvec(A, x) + matvec(B, v))

    def output(self, agent: int, x: Array) -> Array:
        """Give one plant's output. By default this is C x, or x itself if there is no C.

        Args:
            agent: its position, from 0.
            x: its true state.

        Returns:
            Its output: as many numbers as every other plant's.
        """
        C = self._plants.truth(self._position[agent]).C
        return x if C is None else matvec(C, x)

    def error(self, y: Array) -> Any:
        """Say how far the network is from its goal. The verdict is about this number.

        By default it is the largest distance of y_i − offset_i from their mean. Only then are
        crashed and Byzantine agents left out.

        Args:
            y: the true outputs of all N plants, N × q.

        Returns:
            One number, which is 0 at the goal and never negative.
        """
        if self._plants.offset is not None:
            y = y - self._plants.offset
        return norm(y - y.sum(axis=0) / len(y), axis=1).max()


def overrides(plant: type[Plant], method: str) -> bool:
    return getattr(plant, method) is not getattr(Plant, method)


def plant_object(plant: type[Plant], plants: Plants, agents: Ints) -> Plant:
    """The object for these agents. Its options are in place before its ``__init__`` runs."""
    made = plant.__new__(plant)
    made.options, made.dt = {**plant.options, **plants.options}, plants.dt
    made._plants, made._position = plants, {agent: k for k, agent in enumerate(agents.tolist())}
    plant.__init__(made)
    return made
