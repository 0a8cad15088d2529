"""What the agents of a block do in a tick, however their messages travel.

A tick is `begin_tick`, and then for each round `messages` and `step`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.agent_faults import AgentFaults
from agents.check_copy import Copies
from agents.engines.base import Engine
from agents.links import Arrivals, Links
from agents.rows import ReceivedMessages, Rows
from protocols.arrays import Array, Floats, Mask, matvec
from protocols.errors import RunFailed
from protocols.faults import ProcessNoise, SensorNoise
from protocols.frame import Frame, Recentring, first_coordinates
from protocols.layout import split


class Round(NamedTuple):
    """All that went into one round, and its result. A trace records it."""

    engine: Engine
    tick: int
    round: int
    before: Rows
    arrivals: Arrivals
    received: ReceivedMessages
    awake: Mask | None
    after: Rows


class Stepper:
    """Some agents and their incoming links: at tick 0, or as they were `saved`."""

    observer: Callable[[Round], None] | None = None
    """If set, it is shown each round just after the agents step."""

    def __init__(
        self, engine: Engine, saved: dict[str, Any] | None = None, links: type[Links] = Links
    ) -> None:
        self.engine, self._plan = engine, engine.plan
        self.copies = Copies(engine.plan, engine.assignment, engine.numbers)
        self.links = links(engine, self.copies)
        self.tallies = self.links.faults.tallies
        self.agent_faults = AgentFaults(engine, self.copies, self.tallies)
        self.plants = engine.plants
        self.rows = self._first_rows() if saved is None else self._restore(saved)
        self._awake: Mask | None = None
        self._awake_at: int | None = None

    def begin_tick(self, tick: int) -> None:
        """After this, the rows are those that are measured at `tick`."""
        self.sense(tick)
        self.agent_faults.begin_tick(tick, self.rows)

    def measured(self) -> Array:
        """Each agent's row for the monitor, as `Plan.measured` lays it out."""
        if self.plants is None:
            return self.rows.state
        return np.concatenate((self.rows.state, self.plants.y - self.plants.offset), 1)

    def messages(self, round: int) -> Array:
        """The row that each agent sends in this round, unless it is among `rows.silent`."""
        engine, rows = self.engine, self.rows
        if round == 0:
            if engine.sent_in_place:
                rows.sent = rows.memory.take(engine.sent_in_place, 1)
            rows.sent_before = rows.sent
        parts = [rows.sent]
        if engine.sent_fields:
            parts.append(rows.memory.take(engine.sent_fields, 1))
        if self.plants is not None:
            parts += map(self.plants.sent, engine.sent_of_plant)
        return rows.sent if len(parts) == 1 else np.concatenate(parts, 1)

    def step(self, tick: int, round: int, table: Array, silent: Mask | None) -> None:
        """Let the faults act on a round's messages, and step. `table` begins with `messages`."""
        rows, start = self.rows, self.rows.state
        if self._awake_at != tick:
            self._awake, self._awake_at = self.agent_faults.awake(tick), tick
        awake = self._awake
        received = self.links.receive(tick, round, table, silent, rows.coordinates)
        before = rows if self.observer is None else replace(rows, memory=rows.memory.copy())
        self.engine.step(tick, round, rows, received, awake)
        is_last = round == self._plan.rounds - 1
        if is_last and self._plan.input_limit is not None:
            self._limit_inputs(self._plan.input_limit)
        if is_last and self.plants is not None:
            self.plants.steer(start, awake)
        if self.observer is not None:
            arrivals = self.links.last_arrivals
            self.observer(Round(self.engine, tick, round, before, arrivals, received, awake, rows))
        if is_last:
            self._end_tick(tick, start)

    def _limit_inputs(self, limit: float) -> None:
        """Clip u, and take what is cut off back out of ξ, to which the protocol has added B u."""
        rows, (xi, _) = self.rows, split(self.rows.state, self._plan.p)
        if (rows.u != rows.u).any() and np.isfinite(np.asarray(xi, float)).all():
            raise RunFailed("agents.limit is set, so the protocol must give u as m numbers.")
        clipped = self.engine.numbers.array(np.clip(rows.u, -limit, limit))
        xi += matvec(self.engine.assignment.B, clipped - rows.u)
        rows.u = clipped

    def _end_tick(self, tick: int, start: Array) -> None:
        rows, plants, faults = self.rows, self.plants, self.agent_faults
        crashed, noise = None, None
        if not faults.are_idle(tick):
            if self._awake is not None:
                faults.end_tick(tick, rows, start, self._awake)
            faults.count_noise(tick)
            crashed = faults.crashed(tick)
            noise = faults.noise(
                ProcessNoise, tick, self._plan.p if plants is None else plants.x.shape[1]
            )
        if plants is not None:
            plants.move(crashed, noise)
        elif noise is not None and crashed is not None:
            split(rows.state, self._plan.p)[0][~crashed] += noise[~crashed]
        self.copies.perturb(tick, rows, None if plants is None else plants.x)
        rows.coordinates = rows.coordinates.advance()

    def sense(self, tick: int) -> None:
        """Let the agents measure their plants."""
        if self.plants is not None:
            width = self.plants.x.shape[1] + self.plants.y.shape[1]
            self.plants.sense(self.agent_faults.noise(SensorNoise, tick, width))

    def recentre(self, tick: int, means: Floats) -> None:
        """Add the network's mean to the moving frame, and subtract each copy's from its rows."""
        rows, frame = self.rows, self.rows.coordinates
        assert isinstance(frame, Frame)
        rows.coordinates = recentred = frame.recentred(means[0])
        recentring = Recentring(means, recentred.exponent - frame.exponent)
        rows.state = rows.sent = rows.state.copy()
        recentring.apply(rows.state, self._plan.p, self.copies.of_row)
        self.links.recentre(tick, recentring)

    def save(self) -> dict[str, Any]:
        rows = self.rows
        return {
            "state": rows.state,
            "sent": None if rows.sent is rows.state else rows.sent,
            "memory": rows.memory,
            "u": rows.u,
            "frame": rows.coordinates.save(),
            "silent": rows.silent,
            "links": self.links.save(),
            "inexact": self.copies.save(),
            "plants": None if self.plants is None else self.plants.save(),
        }

    def _restore(self, saved: dict[str, Any]) -> Rows:
        self.links.restore(saved["links"])
        self.copies.restore(saved["inexact"])
        if self.plants is not None:
            self.plants.restore(saved["plants"])
        state, memory = saved["state"].copy(), saved["memory"].copy()
        sent = state if saved["sent"] is None else saved["sent"].copy()
        coordinates = saved["frame"] or first_coordinates(self._plan.p, is_moving=False)
        return Rows(state, sent, sent, memory, saved["u"], coordinates, saved["silent"])

    def _first_rows(self) -> Rows:
        engine, plan = self.engine, self._plan
        state = engine.numbers.array(engine.assignment.states).copy()
        self.sense(0)
        memory = engine.start(0, np.arange(len(state)))
        no_input = engine.numbers.array(np.zeros((len(state), plan.m)))
        coordinates = first_coordinates(plan.p, is_moving=plan.frame_every is not None)
        return Rows(state, state, state, memory, no_input, coordinates)
