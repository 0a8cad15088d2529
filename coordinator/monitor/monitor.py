"""The monitor: gathers the blocks' reports, turns them into results, and gives the verdict.

Like a block it is a core with no I/O. It takes batches strictly in order of tick, so its records
leave in order, and its snapshot for tick t follows the record of every tick before t.
"""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from agents.actor import Actor, Core, Orders
from coordinator.monitor.verdict import Judge
from protocols import measures, wire
from protocols.arrays import Array, Floats, Ints
from protocols.frame import Frame
from protocols.interface import Protocol
from protocols.messages import (
    DRIVER,
    MONITOR,
    Envelope,
    Message,
    Readings,
    Receipt,
    Records,
    Samples,
    Snapshot,
    Totals,
)
from protocols.numbers import numbers_for
from protocols.plan import Plan

Report = TypeVar("Report", bound=Message)
Batch = Generator[Envelope | None, None, tuple[Array, list[Readings]]]

_LARGEST = 1e290
"""Past this a float64 run has overflowed: below it, no sum over the agents can."""


class Monitor:
    def __init__(
        self,
        plan: Plan,
        blocks: int,
        recorded: Ints,
        epoch: int = 0,
        snapshot: bytes | None = None,
    ) -> None:
        self._plan, self._blocks, self._recorded, self._epoch = plan, blocks, recorded, epoch
        self._numbers = numbers_for(plan.bits)
        self._context = self._numbers.context()
        self._inbox: dict[tuple[type, int], dict[int, Any]] = {}
        self._judge = Judge(plan)
        self._frame = None if plan.frame_every is None else Frame.at_rest(plan.p)
        if snapshot is not None:
            saved: dict[str, Any] = wire.decode(snapshot, dict)
            self._frame = saved["frame"]
            self._judge.restore(saved["judge"])
        self._outputs = self._run()

    @property
    def work_done(self) -> int:
        return self._judge.ticks_seen

    def receive(self, message: Message) -> bool:
        if (
            message.epoch != self._epoch
            or message.tick < self._judge.ticks_seen
            or not 0 <= message.sender < self._blocks
            or not isinstance(message, Samples | Totals | Readings)
        ):
            return False
        reports = self._inbox.setdefault((type(message), message.tick), {})
        return reports.setdefault(message.sender, message) is message

    def poll(self) -> Envelope | None:
        return self._context.run(next, self._outputs, None)

    def _run(self) -> Iterator[Envelope | None]:
        plan, judge = self._plan, self._judge
        while not judge.is_done:
            tick = judge.ticks_seen
            means, readings = yield from (self._ask(tick) if plan.summarise else self._read(tick))
            records = self._records(tick, means, readings)
            kept = judge.observe(records.errors, records.floor)
            for kind in (Samples, Totals, Readings):
                self._inbox.pop((kind, tick), None)
            yield DRIVER, self._shorten(records, kept)
            if not judge.is_done and plan.is_checkpoint(judge.ticks_seen):
                state = wire.encode({"frame": self._frame, "judge": judge.save()})
                yield DRIVER, Snapshot(self._epoch, judge.ticks_seen, MONITOR, state)
        yield DRIVER, judge.outcome(self._epoch)

    def _read(self, tick: int) -> Batch:
        """Measure a batch here, from every agent's states."""
        parts = yield from self._gather(Samples, tick)
        for block in range(self._blocks):
            yield block, Receipt(self._epoch, tick, MONITOR, None)
        agents = np.concatenate([part.agents for part in parts])
        order = np.argsort(agents)
        states = np.concatenate([part.states for part in parts], axis=1)[:, order]
        tallies = np.sum([part.tallies for part in parts], axis=0)
        samples = Samples(self._epoch, tick, MONITOR, agents[order], states, tallies)
        terms = measures.terms(self._numbers, states, measures.counted(self._plan, samples))
        means = measures.means(self._plan, self._numbers, tick, terms)
        return means, [measures.read(self._plan, samples, means, self._recorded)]

    def _ask(self, tick: int) -> Batch:
        """Have the blocks measure a batch: sums come in, means go out, readings come in."""
        totals = yield from self._gather(Totals, tick)
        terms = np.concatenate([part.terms for part in totals], axis=1)
        means = measures.means(self._plan, self._numbers, tick, terms)
        for block in range(self._blocks):
            yield block, Receipt(self._epoch, tick, MONITOR, means)
        return means, (yield from self._gather(Readings, tick))

    def _gather(self, kind: type[Report], tick: int) -> Generator[None, None, list[Report]]:
        reports = self._inbox.setdefault((kind, tick), {})
        while len(reports) < self._blocks:
            yield None
        return list(reports.values())

    def _records(self, tick: int, means: Array, readings: list[Readings]) -> Records:
        plan, p = self._plan, self._plan.p
        spread = np.max([part.spread for part in readings], axis=0)
        order = np.argsort(np.concatenate([part.recorded for part in readings]))
        deviations = np.concatenate([part.deviations for part in readings], axis=1)[:, order]
        kept = measures.recorded_ticks(plan, tick, len(means))
        if self._frame is None:
            size = np.abs(means[:, :p]).max(axis=1)
            means = np.asarray(means, float)
        else:
            means, size, units = self._follow_frame(self._frame, tick, means)
            spread[:, 1] *= units
            deviations[..., p:] *= units[kept, None, None]
        drift = np.hypot.reduce(means[:, p:] - plan.S_inf.ravel(), axis=1, initial=0.0)
        errors = np.column_stack((spread, drift))
        errors[errors > _LARGEST] = np.inf
        floor = plan.amplification * self._numbers.times_epsilon(size)
        if plan.bits is None:
            floor[size > _LARGEST] = np.inf
        tallies = np.sum([part.tallies for part in readings], axis=0)
        return Records(self._epoch, tick, MONITOR, errors, floor, tallies, means[kept], deviations)

    def _follow_frame(
        self, frame: Frame, first: int, means: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """For each tick: the true mean, the size of what gets rounded, and the unit of D."""
        p, ticks = self._plan.p, []
        for tick, mean in enumerate(means, first):
            size = np.abs(mean[:p]).max() + np.abs(mean[p:]).max() * np.abs(frame.x).max()
            ticks.append((frame.absolute(mean), size, frame.unit))
            frame = (frame.absorb(mean) if self._plan.moves_frame(tick) else frame).advance()
        self._frame = frame
        absolute, sizes, units = map(np.array, zip(*ticks, strict=True))
        return absolute, sizes, units

    def _shorten(self, records: Records, count: int) -> Records:
        """The first `count` ticks of `records`."""
        kept = len(measures.recorded_ticks(self._plan, records.tick, count))
        return replace(
            records,
            errors=records.errors[:count],
            floor=records.floor[:count],
            tallies=records.tallies[:count],
            means=records.means[:kept],
            deviations=records.deviations[:kept],
        )


class MonitorActor(Actor):
    def build(self, orders: Orders, protocol: type[Protocol]) -> Core:
        return build_monitor(orders)


def build_monitor(orders: Orders) -> Monitor:
    """The monitor's assignment is the list of recorded agents."""
    plan, recorded = wire.decode(orders.plan, Plan), wire.decode(orders.assignment, np.ndarray)
    return Monitor(plan, orders.blocks, recorded, orders.epoch, orders.snapshot)
