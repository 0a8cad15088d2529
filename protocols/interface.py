"""The public interface of a protocol: what a control law declares, is given, and gives back.

A tick is one step of time. It has one or more rounds, and in each round every agent sends one
message to its neighbours. A protocol object is shared by all agents of a block, and is built anew
after a recovery, so whatever an agent must remember goes in its fields, which checkpoints keep.
"""

import typing
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from protocols.arrays import Array, Floats, Ints, Mask, ordered_sum
from protocols.draws import generator
from protocols.layout import split

Shape: TypeAlias = tuple[int | str, ...]


@dataclass(frozen=True, slots=True, eq=False)
class Gains:
    """The part of the design that every agent is told. A protocol reads it as ``self.gains``.

    Attributes:
        B: the input matrix that the design is for, p×m.
        P: the solution of the Riccati inequality, p×p; None if G was given or searched for.
        G: (BᵀPB)⁻¹ BᵀP, so that the paper's gain is K_i = coupling · G S_i.
        coupling: 2/(λ2 + λN), or its counterpart on a directed graph.
        c: the factor in the update of S_i. It is `coupling`, unless the scenario sets another.
        lambda_2: the least nonzero eigenvalue of the Laplacian.
        lambda_N: the greatest one.
        eigenratio: (λN − λ2)/(λN + λ2), the share of a disagreement that one round can leave.
        rounds: how many messages an agent sends to each neighbour in a tick.
        directed: whether the graph is directed, so that its eigenvalues may be complex.

    Example:
        >>> import hetsync
        >>> class Half(hetsync.HuLiang):
        ...     def pull(self, own, heard):
        ...         return self.gains.c / 2 * heard.weighted_sum(heard.messages - own.sent)
    """

    B: Floats
    P: Floats | None
    G: Floats
    coupling: float
    c: float
    lambda_2: float
    lambda_N: float
    eigenratio: float
    rounds: int
    directed: bool = False


@dataclass(slots=True, eq=False)
class Own:
    """What an agent knows of itself in one round. ``own["name"]`` reads one of its fields.

    In `Protocol.step_many`, everything but `tick` and `round` has a first axis over the agents.

    Attributes:
        agent: its position, from 0.
        tick: the present tick.
        round: the present round of that tick, from 0.
        xi: its state ξ_i, p numbers.
        S: its dynamics S_i, p×p.
        sent: the row (ξ, S) that it sent this round, p + p² numbers.
        sent_before: the row that it sent in the round before; `sent` again in round 0.
        memory: `Protocol.memory_size` numbers, the only part that may be written to.
        B: its input matrix B_i, p×m.
        degree: how many links lead to it, working or not.
        fields: its fields by name.
        x: the state of its plant, as it measures it. This and the next three are None if the
            scenario has no plants.
        y: the plant's output, as it measures it.
        offset: its place in the formation, q numbers; zero if the scenario gives none.
        plant: its model of the plant: the matrices `A`, `B` and `C`, and the `limit` of v.

    Example:
        >>> import hetsync
        >>> class Free(hetsync.Protocol):
        ...     def step(self, own, heard):
        ...         return hetsync.Step(u=0, xi=own.S @ own.xi, S=own.S)
    """

    agent: Any
    tick: int
    round: int
    xi: Array
    S: Array
    sent: Array
    sent_before: Array
    memory: Array
    B: Floats = field(default_factory=lambda: np.empty((0, 0)))
    degree: Any = 0
    fields: Mapping[str, Any] = field(default_factory=dict)
    x: Any = None
    y: Any = None
    offset: Any = None
    plant: Any = None
    _seed: int = 0
    _random: Any = None

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    @property
    def random(self) -> np.random.Generator:
        """A NumPy generator that depends on the run's seed, the agent and the tick alone.

        In `Protocol.step_many` each call is made for every agent, with the same arguments, so
        ``own.random.normal(size=2)`` is agents × 2.
        """
        if self._random is None:
            self._random = generator(self._seed, self.agent, self.tick)
        return typing.cast(np.random.Generator, self._random)


@dataclass(slots=True, eq=False)
class Heard:
    """The neighbours that count this round, in order of position, after faults and `on_missing`.

    Each array has one entry for each such neighbour, and there may be none. ``heard["name"]``
    reads a field that the protocol `sends`.

    In `Protocol.step_many` the arrays are agents × slots × shape. A slot with no neighbour in it
    has weight 0 and holds the agent's own message, so that it adds nothing to a sum of differences.

    Attributes:
        p: the number of states.
        agents: the neighbours' positions; −1 in an empty slot.
        weights: the weights a_ij of their links.
        messages: their rows (ξ_j, S_j), p + p² numbers each.
        age: how many ticks ago each message was sent.
        fields: the fields that were sent with them, by name.

    Example:
        >>> import hetsync
        >>> class Averaging(hetsync.Protocol):
        ...     needs_design = False
        ...     def step(self, own, heard):
        ...         u = 0.2 * own.B.T @ heard.weighted_sum(heard.xi - own.xi)
        ...         return hetsync.Step(u, xi=own.S @ own.xi + own.B @ u, S=own.S)
    """

    p: int
    agents: Ints
    weights: Floats
    messages: Array
    age: Ints
    fields: Mapping[str, Any] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]

    @property
    def xi(self) -> Array:
        """The neighbours' ξ_j."""
        return split(self.messages, self.p)[0]

    @property
    def S(self) -> Array:
        """The neighbours' S_j."""
        return split(self.messages, self.p)[1]

    @property
    def present(self) -> Mask:
        """Which slots hold a neighbour. In `Protocol.step`, all do."""
        return self.agents >= 0

    def sum(self, values: Array) -> Array:
        """Σ_j values_j over the neighbours, first to last. Empty slots are left out.

        Args:
            values: one number or array for each neighbour, such as ``heard["gain"]``.
        """
        present = self.present[..., *(None,) * (values.ndim - self.agents.ndim)]
        return ordered_sum(np.where(present, values, 0), self.agents.ndim - 1)

    def weighted_sum(self, values: Array) -> Array:
        """Σ_j a_ij values_j over the neighbours, first to last.

        Args:
            values: one number or array for each neighbour, such as ``heard.xi - own.xi``.
        """
        weights = self.weights
        return ordered_sum(
            weights[..., *(None,) * (values.ndim - weights.ndim)] * values, weights.ndim - 1
        )

    def disagreement(self, own: Own) -> tuple[Array, Array]:
        """Σ_j a_ij (ξ_j − ξ_i) and Σ_j a_ij (S_j − S_i), where (ξ_i, S_i) is what the agent sent.

        It equals two calls of `weighted_sum`. In `Protocol.step_many` it is much faster.

        Args:
            own: the agent, or the agents, that heard this.
        """
        return split(self.weighted_sum(self.messages - own.sent[..., None, :]), self.p)


@dataclass(slots=True, eq=False)
class Step:
    """What an agent did in a tick. From `Protocol.step_many`, each part is for all its agents.

    Attributes:
        u: the input that it applied, m numbers; by default zero. If the protocol gives `xi`, it
            must have added B u to that itself.
        xi: its next state; by default S ξ + B u.
        S: its next dynamics; by default as they were.
        message: a row (ξ, S) to send in the next tick, in place of the true ones.
        fields: new values of its fields. A field that is left out keeps its value.
        send: if false, it is silent in the next tick, which its neighbours take as a missing
            message.
        v: the input of its plant. If it is left out, the tracker makes the plant follow ξ.

    Example:
        >>> import numpy as np, hetsync
        >>> hetsync.Step(np.zeros(1), xi=np.ones(2), S=np.eye(2), fields={"gain": 0.5}).send
        True
    """

    u: Any = 0
    xi: Array | None = None
    S: Array | None = None
    message: Array | None = None
    fields: Mapping[str, Any] | None = None
    send: Any = True
    v: Any = None


class Network(typing.Protocol):
    """The whole network as `Protocol.check_network` sees it before a run. No agent ever does."""

    labels: Sequence[str]
    S: Floats
    B: Floats
    """One matrix for each agent."""

    @property
    def sender(self) -> Ints:
        """Link k carries the messages of sender[k] to receiver[k]."""

    @property
    def receiver(self) -> Ints:
        """The links are sorted by receiver, then by sender."""

    def distances_from(self, agent: int) -> Ints:
        """The least number of links from `agent` to each agent; −1 where no path leads."""

    def require_stabilizable(self, S: Floats) -> None:
        """Raise NoDesign, naming the agent and the mode, unless every (S, B_i) is stabilizable."""


class Fact(NamedTuple):
    """A result of `Protocol.check_network`, which `hetsync design` shows.

    Attributes:
        key: its name in JSON, and with spaces for underscores, its label in the terminal.
        value: a plain JSON value.
        text: the same for a person.

    Example:
        >>> import hetsync
        >>> class Careful(hetsync.Elected):
        ...     @classmethod
        ...     def check_network(cls, network):
        ...         far = int(network.distances_from(0).max())
        ...         return [hetsync.Fact("depth", far, f"{far} links")]
        >>> path = hetsync.Scenario({"kind": "path", "n": 4}, S=1.1, B=[1])
        >>> hetsync.design(path, protocol=Careful).to_dict()["depth"]
        3
    """

    key: str
    value: object
    text: str

    def row(self) -> tuple[str, str]:
        """Give its label and its text."""
        return self.key.replace("_", " ").capitalize(), self.text


class Protocol:
    """A control law. Subclass it, declare what it holds and sends, and write `step`.

    In a many-bit run the arrays hold gmpy2 numbers. Arithmetic, ``@``, comparison and sorting work
    on them as on floats. In place of ``np.linalg``, use `norm` and `solve`.

    Args:
        gains: the design's numbers, kept as ``self.gains``; None if `needs_design` is false.

    Attributes:
        needs_design: if false, no assumption of the paper is checked and no P is computed.
        options: parameters with their defaults. The scenario's ``protocol.options`` replace them,
            and the protocol reads them as ``self.options["name"]``.
        fields: the state that an agent has besides ξ and S, as names with shapes. A shape is a
            tuple of numbers, "p", "m" and with plants "q"; () is one number. Fields start at zero.
        sends: the fields that travel with ξ and S. With plants it may also name "y" or "x", for
            this tick's measurement, and "offset".
        sends_in_place: two fields, of shapes (p,) and (p, p), that are sent in place of ξ and S.
        missing_policy: "hold", "predict" or "skip", if the protocol needs that `on_missing`.
        keeps_messages: if true, a neighbour's newest message counts however old it is, whatever
            `max_age` says, and also while a `switch` leaves its link out.
        needs_shared_B: if true, agents that were given different B_i are refused.
        memory_size: how many unnamed numbers an agent has in ``own.memory``.
        supports: what holds of this very class, for the runtime to rely on; it is not inherited.
            With "rate_bound" the design's theorem applies, and with "frame" the law depends only
            on differences between agents. Any other entry is ignored.

    Example:
        >>> import hetsync
        >>> class Averaging(hetsync.Protocol):
        ...     needs_design = False
        ...     options = {"gain": 0.2}
        ...     def step(self, own, heard):
        ...         u = self.options["gain"] * heard.weighted_sum(heard.xi - own.xi)
        ...         return hetsync.Step(u, xi=own.S @ own.xi + own.B @ u, S=own.S)
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 5}, S=[[1.0]], B=[1])
        >>> hetsync.run(ring, protocol=Averaging, backend="local").verdict
        'synchronized'
    """

    needs_design: ClassVar[bool] = True
    options: Mapping[str, Any] = {}
    fields: ClassVar[Mapping[str, Shape]] = {}
    sends: ClassVar[Sequence[str]] = ()
    sends_in_place: ClassVar[Sequence[str]] = ()
    missing_policy: ClassVar[str | None] = None
    keeps_messages: ClassVar[bool] = False
    needs_shared_B: ClassVar[bool] = False
    memory_size: ClassVar[int] = 0
    supports: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "supports" not in vars(cls):  # A subclass may change the law in any way.
            cls.supports = frozenset()

    def __init__(self, gains: Gains) -> None:
        self.gains = gains

    def start(self, own: Own) -> Mapping[str, Any] | None:
        """Give one agent's fields their first values, at tick 0 and after a restart. Optional.

        Args:
            own: the agent, with all its fields at zero.

        Returns:
            Values by name. A field that is left out stays zero.
        """
        return None

    def step(self, own: Own, heard: Heard) -> Step:
        """Finish the tick for one agent.

        Args:
            own: the agent.
            heard: its neighbours' messages of the tick's last round.

        Returns:
            Its input, and its next state.
        """
        raise NotImplementedError

    def relay(self, own: Own, heard: Heard) -> Array:
        """Pass on a message between two rounds. Needed only if a tick has several.

        Args:
            own: the agent.
            heard: its neighbours' messages of this round.

        Returns:
            The row (ξ, S) to send in the next round.
        """
        raise NotImplementedError

    def start_many(self, own: Own) -> Mapping[str, Any] | None:
        """`start` for many agents at once, to go with `step_many`. Optional."""
        return None

    def step_many(self, own: Own, heard: Heard) -> Step:
        """`step` for many agents at once, along the first axis of every array. Optional.

        It must treat each agent by itself, and take its sums and products from `Heard.sum`,
        `Heard.weighted_sum`, `matvec`, `matmul`, `norm` and `solve`.
        """
        raise NotImplementedError

    def relay_many(self, own: Own, heard: Heard) -> Array:
        """`relay` for many agents at once, to go with `step_many`."""
        raise NotImplementedError

    @classmethod
    def check_network(cls, network: Network) -> Sequence[Fact]:
        """Before a run, check what the protocol needs, and raise NoDesign if it fails. Optional.

        Args:
            network: has `labels`; `S` and `B` by agent; the links as `sender` and `receiver`;
                and the methods `distances_from(agent)` and `require_stabilizable(S)`.

        Returns:
            What `hetsync design` shows.
        """
        return ()
