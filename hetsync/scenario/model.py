"""The `Scenario`: checked when it is made, and never changed after."""

import copy
import os
from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from coordinator.design.options import DesignOptions
from hetsync.readers.documents import read_document
from hetsync.readers.messages import refusal, shown
from hetsync.scenario.build import Inputs, build
from hetsync.scenario.changes import changed
from hetsync.scenario.entry import Entry
from hetsync.scenario.objects import graph_table, plain
from hetsync.scenario.options import OnMissing, ProtocolOptions, RunOptions
from hetsync.scenario.plants import for_each_agent, output_count
from hetsync.scenario.store import store
from hetsync.scenario.systems import agents_table, dropped_outputs, plants_table
from protocols import html
from protocols.arrays import Floats, Ints
from protocols.errors import located
from protocols.faults import Fault
from protocols.plant import Plants
from protocols.wording import counted, listed


class Scenario:
    """One experiment: a graph, the agents on it and their plants, the options and the faults.

    Agent i has a state ξ_i of p numbers and m inputs u_i, and follows
    ξ_i(t + 1) = S_i(t) ξ_i(t) + B_i u_i(t). A scenario is checked when it is made and never
    changes afterwards; `replace` gives a changed one. `load` reads one from a file.

    S, B and xi may also be dicts, Series or DataFrames. Their labels are matched to the agents'.

    Args:
        graph: a NetworkX graph, a dense or sparse adjacency or Laplacian matrix, a DataFrame of
            either or of links, the path of a graph file, or a dict like the ``[graph]`` table.
        S: the S_i(0). N×p×p, p×p for all agents, a path, a dict as in a scenario file, or
            python-control's state-space systems: one, or one for each agent. It may be left out
            if there are plants, and the protocol drives them itself.
        B: p numbers or p×m for all agents, N×p×m, or a path. It may be left out if S holds
            systems.
        xi: the ξ_i(0), N×p. If left out, they are drawn from the standard normal distribution.
        plants: a dict like the ``[plants]`` table, or python-control's state-space systems: one,
            or one for each agent. In the dict, ``"systems"`` may take the place of A, B and C.
        C: q×p. The plants' outputs are to follow C ξ_i; by default, the first q entries of ξ_i.
        limit: each entry of u_i is clipped to ±limit.
        dt: if given, S and B are continuous-time, and are sampled with a zero-order hold of this
            period. So are plants that are continuous-time systems, and any plants if there is no
            S. Systems that are discrete-time already are left as they are.
        directed: whether links are one-way. An edge (a, b) then carries a's messages to b, and
            row i of a matrix lists whom agent i hears.
        design: a dict like the ``[design]`` table.
        protocol: a dict like the ``[protocol]`` table.
        run: a dict like the ``[run]`` table.
        faults: dicts like the ``[[faults]]`` tables.
        name: what messages and run folders call this scenario.

    Raises:
        BadInput: if anything is wrong. The message names the place and the cure.

    Example:
        Three double integrators in a chain, of which the first is the leader:

        >>> from hetsync import Scenario
        >>> chain = {"edges": [[0, 1], [1, 2]]}
        >>> scenario = Scenario(chain, S=[[0, 1], [0, 0]], B=[0, 1], dt=0.5, directed=True)
        >>> scenario.agents, scenario.links, scenario.B.round(3).tolist()
        (3, 2, [[0.125], [0.5]])
    """

    _source: str
    _stem: str
    _folder: Path
    _source_notices: tuple[str, ...] = ()
    _document: object
    _inputs: Inputs

    def __init__(
        self,
        graph: object,
        S: object = None,
        B: object = None,
        xi: object = None,
        *,
        plants: object = None,
        C: object = None,
        limit: float | None = None,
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
            has_agents = S is not None
            agents = agents_table(S, B, xi, dt if has_agents else None, C, limit)
            document = {"name": name, "graph": graph_table(graph), "agents": agents}
            document |= {key: plain(table, key) for key, table in tables.items()}
            document["plants"] = plants_table(plants, dt, has_agents)
        self._source_notices = dropped_outputs(S)
        self._source, self._stem, self._folder = name, name, Path.cwd()
        self._build(document, {} if directed is False else {"graph.directed": directed}, {})

    def _build(
        self, document: object, changes: Mapping[str, object], earlier: dict[Hashable, Any]
    ) -> None:
        with _speaking_of(self._source):
            self._document = changed(document, changes)
            self._inputs = build(self._document, self._folder, earlier)

    def __repr__(self) -> str:
        sizes = [f"{self.agents} agents", f"{self.links} links"]
        if self.has_agents:
            sizes.append(f"p = {self.p}")
        if self.plants is not None:
            sizes.append(f"plants of {_span(self.plants.orders, 'state')}")
        return f"<Scenario {self.name!r}: {', '.join(sizes)}, {len(self.faults)} faults>"

    def _repr_html_(self) -> str:
        faults = Counter(fault.kind for fault in self.faults)
        kinds = (f"{kind} ({count})" if count > 1 else kind for kind, count in faults.items())
        rows = [
            ("Agents", f"{self.agents:,}: {listed(self.labels, most=6)}"),
            ("Links", f"{self.links:,}, {'one-way' if self.directed else 'two-way'}"),
            *self._system_rows(),
            ("Protocol", self.protocol.name or "hu_liang"),
            ("Run", f"{counted(self.run.ticks, 'tick')}, seed {self.run.seed}"),
            ("Faults", listed(kinds) or "none"),
            *(("Read", line) for line in self.readings),
            *(("Notice", line) for line in self.notices),
        ]
        return html.table(rows, f"Scenario {self.name}")

    def _system_rows(self) -> Iterator[tuple[str, str]]:
        if self.has_agents:
            facts = [counted(self.p, "state"), counted(self.m, "input")]
            facts.append("one B" if self.shares_B else "a B for each agent")
            if self.limit is not None:
                facts.append(f"inputs within ±{self.limit:g}")
            yield "Dynamics", ", ".join(facts)
        if self.plants is not None:
            yield "Plants", ", ".join(_plant_facts(self.plants))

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
        """The number of agents, N."""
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
    def has_agents(self) -> bool:
        """Whether S and B are given. If not, `S`, `B` and `xi` are the placeholders 1, 1 and 0."""
        return self._inputs.dynamics.is_given

    @property
    def C(self) -> Floats | None:
        """``agents.C``, q×p: the plants' outputs are to follow C ξ_i. None if it is not given."""
        C = self._inputs.dynamics.C
        return None if C is None else _read_only(C)

    @property
    def limit(self) -> float | None:
        """``agents.limit``: each entry of u_i is clipped to ±limit."""
        return self._inputs.dynamics.limit

    @property
    def plants(self) -> Plants | None:
        """The ``[plants]`` table, or None. With ``plants.dt``, the matrices are the sampled ones.

        Its arrays ``orders``, ``inputs``, ``x``, ``A``, ``B``, ``C`` and ``offset`` run over the
        agents, and are padded with zeros to the largest plant.
        """
        plants = self._inputs.plants
        return None if plants is None else for_each_agent(plants)

    @property
    def design(self) -> DesignOptions:
        """The ``[design]`` table, with ``graph.weights``."""
        return self._inputs.design

    @property
    def protocol(self) -> ProtocolOptions:
        """The ``[protocol]`` table."""
        return self._inputs.protocol

    @property
    def on_missing(self) -> OnMissing:
        """What an agent does about a missing message: ``protocol.on_missing``."""
        return self.protocol.on_missing

    @property
    def run(self) -> RunOptions:
        """The ``[run]`` table."""
        return self._inputs.run

    @property
    def faults(self) -> tuple[Fault, ...]:
        """The faults, with agents given by position."""
        return self._inputs.faults

    @property
    def notices(self) -> tuple[str, ...]:
        """What was assumed, merged or left out, or will have no effect. One line for each."""
        return (*self._source_notices, *self._inputs.notices)

    @property
    def readings(self) -> tuple[str, ...]:
        """How each file was read, one line for each."""
        return self._inputs.readings

    def replace(self, changes: Mapping[str, object]) -> "Scenario":
        """A scenario like this one, with some keys changed.

        Files are not read again. A new ``run.seed`` redraws whatever has no seed of its own.

        Args:
            changes: values by dotted key, such as ``{"faults.0.probability": 0.2}``. None
                removes a key.

        Returns:
            The new scenario, checked like any other. This one stays as it is.

        Example:
            >>> from hetsync import Scenario
            >>> ring = Scenario({"kind": "ring", "n": 4}, S=1, B=1)
            >>> ring.replace({"graph.n": 9, "run.ticks": 50}).agents
            9
        """
        other = copy.copy(self)
        other._build(self._document, changes, self._inputs.made)
        return other

    def agent_index(self, name: int | str) -> int:
        """The position of an agent in `S`, `xi` and `adjacency`.

        Args:
            name: its label. If no label is a whole number, its position will do as well.

        Returns:
            A number from 0 to N − 1.

        Example:
            >>> from hetsync import Scenario
            >>> Scenario({"edges": [["Oslo", "Bern"]]}, S=1, B=1).agent_index("Bern")
            1
        """
        with _speaking_of(self._source):
            return self._inputs.network.labels.agent(Entry(plain(name, "agent"), "the argument"))

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write ``scenario.toml`` and ``inputs.npz``, which load to the same bits anywhere.

        Args:
            folder: where they go. It is made if it does not exist.

        Returns:
            The path of ``scenario.toml``, for `load`.

        Example:
            >>> import tempfile, hetsync
            >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=1, B=1)
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     hetsync.load(ring.save(folder)).links
            4
        """
        return store(self._inputs, self.name, Path(folder))


def load(path: str | os.PathLike[str], changes: Mapping[str, object] | None = None) -> Scenario:
    """Read a scenario file, and the graph and data files that it names.

    Args:
        path: a .toml, .json, .yaml or .yml file. Paths in it are relative to its folder.
        changes: values by dotted key, as for `Scenario.replace`. They are set before the scenario
            is checked.

    Returns:
        The checked scenario. Its `readings` say how each file was read.

    Raises:
        BadInput: if a file is missing or wrong. The message names the place and the cure.

    Example:
        >>> import pathlib, tempfile, hetsync
        >>> text = "graph = { kind = 'ring', n = 4 }\\nagents = { S = 1, B = 1 }"
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     file = pathlib.Path(folder, "ring.toml")
        ...     _ = file.write_text(text)
        ...     hetsync.load(file, {"graph.n": 6})
        <Scenario 'ring': 6 agents, 6 links, p = 1, 0 faults>
    """
    file = Path(path)
    notices: list[str] = []
    document = read_document(file, notices.append)
    scenario = Scenario.__new__(Scenario)
    scenario._source, scenario._stem = file.name, file.stem
    scenario._folder, scenario._source_notices = file.absolute().parent, tuple(notices)
    with _speaking_of(file.name):
        document = plain(document, "the scenario")
    scenario._build(document, changes or {}, {})
    return scenario


def _span(counts: Ints, noun: str) -> str:
    """Such as "2 states", or "1 to 3 states"."""
    least, most = int(counts.min()), int(counts.max())
    return counted(most, noun) if least == most else f"{least} to {counted(most, noun)}"


def _plant_facts(plants: Plants) -> Iterator[str]:
    yield _span(plants.orders, "state")
    yield _span(plants.inputs, "input")
    if (outputs := output_count(plants)) is not None:
        yield counted(outputs, "output")
    if plants.dt is not None:
        yield f"dt = {plants.dt:g}"
    if plants.limit is not None:
        yield f"inputs within ±{plants.limit:g}"
    if plants.offset is not None:
        yield "with offsets"
    if any(model is not None for model in (plants.model_A, plants.model_B, plants.model_C)):
        yield "with a model"
    for name, value in plants.options.items():
        yield f"{name} = {shown(value)}"


def _read_only(array: Floats) -> Floats:
    return np.broadcast_to(array, array.shape)


@contextmanager
def _speaking_of(source: str) -> Iterator[None]:
    """Start the message of every refusal with the name of the scenario."""
    try:
        with located(source):
            yield
    except MemoryError as error:
        problem = f"{source}: this scenario does not fit in the memory that is free."
        raise refusal(problem, "Use fewer agents or links, or a larger machine.") from error
