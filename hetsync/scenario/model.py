"""The `Scenario`: checked when it is made, and never changed after."""

import os
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from coordinator.design.options import DesignOptions
from hetsync.readers.documents import read_document
from hetsync.scenario.build import Inputs, build
from hetsync.scenario.changes import changed
from hetsync.scenario.entry import Entry
from hetsync.scenario.objects import agents_table, graph_table, plain
from hetsync.scenario.options import OnMissing, ProtocolOptions, RunOptions
from hetsync.scenario.store import store
from protocols.arrays import Floats
from protocols.errors import BadInput
from protocols.faults import Fault


class Scenario:
    """N agents, each with dynamics S_i and a state ξ_i, that share B and sit on a graph.

    Args:
        graph: a NetworkX graph, a dense or sparse adjacency or Laplacian matrix, the path of a
            graph file, or a dict like the ``[graph]`` table.
        S: N×p×p, p×p for all agents, a dict as in a scenario file, or python-control's
            discrete-time systems: one, or one for each agent.
        B: p numbers, or p×m. It may be left out if S holds systems.
        xi: N×p. If left out, it is drawn from the standard normal distribution.
        design, protocol, run: dicts like the tables of those names.
        faults: dicts like the ``[[faults]]`` tables.
        name: what messages and run folders call this scenario.

    Raises:
        BadInput: with the place that is wrong, and the cure.
    """

    _source: str
    _stem: str
    _folder: Path
    _document: object
    _inputs: Inputs

    def __init__(
        self,
        graph: object,
        S: object,
        B: object = None,
        xi: object = None,
        *,
        dt: float | None = None,
        directed: bool = False,
        design: Mapping[str, object] | None = None,
        protocol: Mapping[str, object] | None = None,
        run: Mapping[str, object] | None = None,
        faults: Iterable[Mapping[str, object]] = (),
        name: str = "scenario",
    ) -> None:
        faults = list(faults) if isinstance(faults, Iterator) else faults
        tables = {"design": design, "protocol": protocol, "run": run, "faults": faults}
        with _speaking_of(name):
            agents = agents_table(S, B, xi, dt)
            document = {"name": name, "graph": graph_table(graph), "agents": agents}
            document |= {key: plain(table, key) for key, table in tables.items()}
        self._source, self._stem, self._folder = name, name, Path.cwd()
        self._build(document, {} if directed is False else {"graph.directed": directed}, {})

    def _build(
        self, document: object, changes: Mapping[str, object], earlier: dict[Hashable, Any]
    ) -> None:
        with _speaking_of(self._source):
            self._document = changed(document, changes)
            self._inputs = build(self._document, self._folder, earlier)

    def __repr__(self) -> str:
        sizes = f"{self.agents} agents, {self.links} links, p = {self.p}"
        return f"<Scenario {self.name!r}: {sizes}, {len(self.faults)} faults>"

    @property
    def name(self) -> str:
        """The `name` key, or else the file's name without its suffix."""
        return self._inputs.name or self._stem

    @property
    def source(self) -> str:
        """What messages about this scenario start with."""
        return self._source

    @property
    def adjacency(self) -> sparse.csr_array:
        """The weights a_ij, N×N. a_ij > 0 means that i hears j. Symmetric, unless `directed`."""
        return self._inputs.network.adjacency

    @property
    def directed(self) -> bool:
        """Whether links are one-way: the ``graph.directed`` key."""
        return self._inputs.network.directed

    @property
    def links(self) -> int:
        """The number of linked pairs, or of one-way links if the graph is directed."""
        return self._inputs.network.links

    @property
    def labels(self) -> Sequence[str]:
        """One label for each agent: "0", "1", ... if the graph has none."""
        return self._inputs.network.labels

    @property
    def agents(self) -> int:
        """N."""
        return len(self.labels)

    @property
    def p(self) -> int:
        """The number of states of an agent."""
        return self._inputs.dynamics.p

    @property
    def m(self) -> int:
        """The number of inputs of an agent."""
        return int(self._inputs.dynamics.B.shape[-1])

    @property
    def S(self) -> Floats:
        """The S_i(0), N×p×p. With ``agents.dt``, these are the sampled matrices."""
        return np.broadcast_to(self._inputs.dynamics.S, (self.agents, self.p, self.p))

    @property
    def B(self) -> Floats:
        """The input matrix, p×m, if all agents have the same; else N×p×m. Sampled, like `S`."""
        return _read_only(self._inputs.dynamics.B)

    @property
    def shares_B(self) -> bool:
        """Whether the agents were given one B, even if sampling then made theirs differ."""
        return self._inputs.dynamics.shares_B

    @property
    def xi(self) -> Floats:
        """The ξ_i(0), N×p."""
        return _read_only(self._inputs.dynamics.xi)

    @property
    def design(self) -> DesignOptions:
        return self._inputs.design

    @property
    def protocol(self) -> ProtocolOptions:
        """The ``[protocol]`` table."""
        return self._inputs.protocol

    @property
    def on_missing(self) -> OnMissing:
        return self.protocol.on_missing

    @property
    def run(self) -> RunOptions:
        return self._inputs.run

    @property
    def faults(self) -> tuple[Fault, ...]:
        """The faults, with agents given by position."""
        return self._inputs.faults

    @property
    def notices(self) -> tuple[str, ...]:
        """What was merged, left out or will have no effect."""
        return self._inputs.notices

    @property
    def readings(self) -> tuple[str, ...]:
        """How each file was read, one line for each."""
        return self._inputs.readings

    def replace(self, changes: Mapping[str, object]) -> "Scenario":
        """A scenario with these dotted keys changed, such as ``{"faults.0.probability": 0.2}``.

        Files are not read again. A new ``run.seed`` redraws whatever has no seed of its own.
        """
        other = Scenario.__new__(Scenario)
        other._source, other._stem, other._folder = self._source, self._stem, self._folder
        other._build(self._document, changes, self._inputs.made)
        return other

    def agent_index(self, name: int | str) -> int:
        """The position of an agent, named as a fault would name it."""
        with _speaking_of(self._source):
            return self._inputs.network.labels.agent(Entry(plain(name, "agent"), "the argument"))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write ``scenario.toml`` and ``inputs.npz``, which load to the same bits anywhere.

        Returns the path of ``scenario.toml``.
        """
        return store(self._inputs, self.name, Path(folder))


def load(path: str | os.PathLike[str], changes: Mapping[str, object] | None = None) -> Scenario:
    """Read a TOML, JSON or YAML scenario. `changes` are dotted keys, set before it is checked."""
    file = Path(path)
    document = read_document(file)
    scenario = Scenario.__new__(Scenario)
    scenario._source, scenario._stem = file.name, file.stem
    scenario._folder = file.absolute().parent
    with _speaking_of(file.name):
        document = plain(document, "the scenario")
    scenario._build(document, changes or {}, {})
    return scenario


def _read_only(array: Floats) -> Floats:
    return np.broadcast_to(array, array.shape)


@contextmanager
def _speaking_of(source: str) -> Iterator[None]:
    """Start the message of every refusal with the name of the scenario."""
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{source}: {error}") from error.__cause__
