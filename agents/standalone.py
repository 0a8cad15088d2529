"""One agent with no clock, socket or Ray. It is a run's `Stepper`, with links fed by the caller."""

import os
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from agents.engines.arithmetic import Arithmetic
from agents.engines.array import ArrayEngine
from agents.engines.general import GeneralEngine
from agents.lone_links import WINDOW, Arrival, LoneLinks
from agents.plants import BlockPlants
from agents.stepper import Stepper
from protocols import datagram, wire
from protocols.arrays import Array, Floats
from protocols.declarations import field_shapes
from protocols.errors import BadInput, RunFailed
from protocols.interface import Protocol, Step
from protocols.layout import FieldViews, split
from protocols.messages import Exchange
from protocols.plan import Assignment, Plan
from protocols.plant import Plant
from protocols.registry import BUILT_IN, name_of

_FORMAT = 3
"""Of a saved agent."""
_ENGINES = {"general": GeneralEngine, "array": ArrayEngine}
_FILE_KEY = b"hetsync agent"
"""A saved agent is sealed only to show damage."""
REASONS = ("damaged", "stranger", "repeated", "too_early", "too_late")
"""For which a message is rejected."""


@dataclass(frozen=True)
class Brief:
    """All that an agent is told."""

    plan: Plan
    assignment: Assignment
    label: str
    key: bytes


class Agent:
    """One agent on its own: bytes in, bytes out, and a step. You supply the clock and the network.

    `make_agents` returns them. In each round, send `message` to the `listeners`, hand what comes to
    `receive`, and call `step` when the time is up. A tick has `rounds` rounds, usually one. A
    message that has not come counts as `protocol.on_missing` says, and the scenario's faults act
    too, so the agent computes exactly what it would in a run with those losses and delays.

    Attributes:
        position: its place in the scenario, from 0.
        label: its label.
        neighbours: the positions of the agents that it hears.
        listeners: those of the agents that hear it. On an undirected graph they are the same.
        tick: the present tick.
        round: the present round of that tick, from 0.
        rounds: how many rounds a tick has.
        rejected: how many messages it has ignored, by reason: "damaged" (or of another network or
            key), "stranger", "repeated", and "too_early" or "too_late" by over 1,000 ticks.

    Example:
        >>> import hetsync
        >>> pair = hetsync.Scenario({"kind": "path", "n": 2}, S=1.0, B=[1], xi=[0, 4])
        >>> first, second = hetsync.make_agents(pair)
        >>> first.receive(second.message())
        True
        >>> first.step().u, first.xi, first.tick
        (array([2.]), array([2.]), 1)
    """

    def __init__(
        self,
        brief: Brief,
        protocol: type[Protocol],
        plant: type[Plant] | None,
        saved: dict[str, Any] | None = None,
    ) -> None:
        plan, assignment = brief.plan, brief.assignment
        self._brief, self._plant = brief, plant
        engine = _ENGINES[assignment.engine](Arithmetic(plan), assignment, protocol)
        self._engine, self._run = engine, engine.numbers.context().run
        if plan.plants is not None:
            engine.plants = self._run(BlockPlants, plan, assignment, engine.numbers, plant)
        self._stepper = self._run(Stepper, engine, saved, LoneLinks)
        self.position: int = assignment.agents.item(0)
        self.label: str = brief.label
        self.neighbours: tuple[int, ...] = tuple(assignment.sender.tolist())
        self.listeners: tuple[int, ...] = assignment.listeners
        self.rounds: int = plan.rounds
        self.tick: int = 0 if saved is None else saved["tick"]
        self.round: int = 0 if saved is None else saved["round"]
        self.rejected: dict[str, int] = dict.fromkeys(REASONS, 0)
        self._link_from = {sender: link for link, sender in enumerate(self.neighbours)}
        if saved is None:
            self._run(self._stepper.begin_tick, 0)
        else:
            self.rejected |= saved["rejected"]
            self._stepper.rows.sent_before = saved["sent_before"]
            self._run(self._stepper.sense, self.tick)

    def __repr__(self) -> str:
        return (
            f"<Agent {self.label!r} under {name_of(type(self._engine.protocol))}, tick {self.tick}>"
        )

    @property
    def xi(self) -> Floats:
        """Its state ξ."""
        return np.array(split(self._stepper.rows.state[0], self._brief.plan.p)[0], float)

    @property
    def S(self) -> Floats:
        """Its dynamics."""
        return np.array(split(self._stepper.rows.state[0], self._brief.plan.p)[1], float)

    @property
    def x(self) -> Floats | None:
        """Its plant's state, as last measured and then simulated; None if it has no plant."""
        plants = self._engine.plants
        return None if plants is None else np.array(plants.x[0, : self._plant_size()[0]], float)

    def message(self, *, x: ArrayLike | None = None, xi: ArrayLike | None = None) -> bytes:
        """Give this round's message, the same for every listener.

        Args:
            x: a measured state of the plant. Give it here if the protocol sends x or y.
            xi: a measured ξ.

        Returns:
            The bytes. They are empty if the protocol is silent in this tick: send nothing then.
        """
        self._run(self._measure, x, xi)
        if self._stepper.rows.silent is not None:
            return b""
        rows = self._engine.numbers.encode(self._stepper.messages(self.round))
        exchange = Exchange(0, self.tick, self.position, self.round, rows)
        return datagram.sealed(exchange, self._brief.key)

    def receive(self, data: bytes) -> bool:
        """Take a neighbour's message: in any order, early, late or twice.

        Args:
            data: what its `message` gave.

        Returns:
            Whether it was taken. If not, it changes nothing, and unless empty counts in `rejected`.
        """
        if not data:
            return False
        if (reason := self._take(bytes(data))) is not None:
            self.rejected[reason] += 1
        return reason is None

    def step(self, *, x: ArrayLike | None = None, xi: ArrayLike | None = None) -> Step | None:
        """Act on the messages that have come, and end the round.

        Args:
            x: a measured state of the plant. Without it, the agent simulates its plant.
            xi: a measured ξ, in place of the one that it computed.

        Returns:
            After a tick's last round, the inputs to apply (`u`, and with a plant `v`), and the
            next `xi`, `S` and `fields`, all in float64. After an earlier round, None.
        """
        self._run(self._measure, x, xi)
        stepper = self._stepper
        self._run(stepper.step, self.tick, self.round, stepper.messages(self.round), None)
        self.round = (self.round + 1) % self.rounds
        if self.round:
            return None
        self.tick += 1
        self._run(stepper.begin_tick, self.tick)
        rows, plants = stepper.rows, self._engine.plants
        return Step(
            u=np.array(rows.u[0], float),
            xi=self.xi,
            S=self.S,
            fields=dict(FieldViews(self._engine.fields, np.array(rows.memory[0], float))),
            send=rows.silent is None,
            v=None if plants is None else np.array(plants.v[0, : self._plant_size()[1]], float),
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all that the agent knows and holds to a file, its key too. Nothing is pickled.

        Args:
            path: the file. One that is already there is replaced only once the new one is whole.

        Raises:
            RunFailed: the file cannot be written.
        """
        path = Path(path)
        draft = path.with_name(f"{path.name}.part")
        try:
            with open(draft, "wb", opener=partial(os.open, mode=0o600)) as file:
                file.write(self.to_bytes())
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise RunFailed(f"cannot write {path}: {error.strerror}.") from error

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        protocol: type[Protocol] | str | None = None,
        plant: type[Plant] | None = None,
    ) -> Self:
        """Read an agent that was saved. It imports neither Ray, cvxpy, Numba nor Matplotlib.

        Args:
            path: the file.
            protocol: its class, unless it is built in. The file holds no code.
            plant: its `Plant` class, if it has one.

        Returns:
            The agent, in the very state in which it was saved.

        Raises:
            BadInput: the file is missing or damaged, or a class is not the agent's.
        """
        try:
            return cls.from_bytes(Path(path).read_bytes(), protocol, plant)
        except OSError as error:
            raise BadInput(f"cannot read {path}: {error.strerror}.") from error
        except wire.Malformed as error:
            raise BadInput(f"{path} is not a saved agent, or is damaged. Copy it again.") from error
        except BadInput as error:
            raise BadInput(f"{path}: {error}") from None

    def to_bytes(self) -> bytes:
        """What `save` writes."""
        brief, stepper = self._brief, self._stepper
        state = stepper.save() | {"tick": self.tick, "round": self.round, "rejected": self.rejected}
        document = {
            "format": _FORMAT,
            "brief": (brief.plan, brief.assignment, brief.label, brief.key),
            "protocol": name_of(type(self._engine.protocol)),
            "plant": None if self._plant is None else self._plant.__name__,
            "state": state | {"sent_before": stepper.rows.sent_before},
        }
        return datagram.sealed(document, _FILE_KEY)

    @classmethod
    def from_bytes(
        cls,
        data: bytes,
        protocol: type[Protocol] | str | None = None,
        plant: type[Plant] | None = None,
    ) -> Self:
        """The inverse of `to_bytes`. The classes are as for `load`."""
        document = datagram.opened(data, _FILE_KEY, dict)
        if document["format"] > _FORMAT:
            raise BadInput("it was saved by a later hetsync. Upgrade hetsync.")
        brief, name = Brief(*document["brief"]), document["protocol"]
        chosen = protocol if isinstance(protocol, type) else BUILT_IN.get(protocol or name)
        if chosen is None or name_of(chosen) != name:
            raise BadInput(f"this agent runs {name}. Import that class, and give it as protocol=.")
        if document["plant"] != (None if plant is None else getattr(plant, "__name__", plant)):
            cure = "Import that class, and give it as" if document["plant"] else "Leave out"
            raise BadInput(f"this agent's Plant class is {document['plant']}. {cure} plant=.")
        plan = brief.plan
        fields = field_shapes(
            chosen, plan.p, plan.m, None if plan.plants is None else plan.plants.outputs
        )
        width = chosen.memory_size + sum(int(np.prod(shape)) for shape in fields.values())
        if tuple(fields.items()) != plan.fields or width != document["state"]["memory"].shape[1]:
            raise BadInput(f"{name} had other fields when the agent was saved. Make it again.")
        return cls(brief, chosen, plant, document["state"])

    @property
    def _links(self) -> LoneLinks:
        assert isinstance(self._stepper.links, LoneLinks)
        return self._stepper.links

    def _take(self, data: bytes) -> str | None:
        """Keep a message, or say why not."""
        engine, links = self._engine, self._links
        try:
            message = datagram.opened(data, self._brief.key, Exchange)
            row = engine.numbers.decode(message.rows).reshape(engine.message_layout.width)
        except ValueError:
            return "damaged"
        if message.tick < 0 or not 0 <= message.round < self.rounds:
            return "damaged"
        if message.sender not in self._link_from:
            return "stranger"
        if abs(message.tick - self.tick) > WINDOW:
            return "too_early" if message.tick > self.tick else "too_late"
        arrival = Arrival(message.tick, self._link_from[message.sender], row)
        return None if links.add(arrival, message.round, (self.tick, self.round)) else "repeated"

    def _measure(self, x: ArrayLike | None, xi: ArrayLike | None) -> None:
        """Put measured states in place of the computed ones, once both are known to be good."""
        rows, plants = self._stepper.rows, self._engine.plants
        if x is not None and plants is None:
            raise BadInput("x is given, but this agent has no plant. For its own state, give xi.")
        new_x = None if x is None else self._vector("x", x, self._plant_size()[0])
        if xi is not None:
            state = rows.state.copy()
            split(state, self._brief.plan.p)[0][:] = self._vector("xi", xi, self._brief.plan.p)
            rows.sent = state if rows.sent is rows.state else rows.sent
            rows.state = state
        if new_x is not None and plants is not None:
            plants.x = plants.x.copy()
            plants.x[0, : len(new_x)] = new_x
            self._stepper.sense(self.tick)

    def _vector(self, name: str, given: ArrayLike, size: int) -> Array:
        try:
            values = np.array(given, float).reshape(size)
            if np.isfinite(values).all():
                return self._engine.numbers.array(values)
        except (TypeError, ValueError):
            pass
        raise BadInput(
            f"agent {self.label}: {name} must be finite, of shape ({size},), not {given!r}."
        )

    def _plant_size(self) -> tuple[int, int]:
        """Its plant's order and number of inputs."""
        plants = self._brief.assignment.plants
        assert plants is not None
        return plants.orders.item(0), plants.inputs.item(0)
