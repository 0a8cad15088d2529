"""The monitor: gathers the blocks' reports, turns them into results, and gives the verdict.

Like a block it is a core with no I/O. It takes batches strictly in order of tick, so its records
leave in order, and its snapshot for tick t follows the record of every tick before t.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from agents.assembly import Orders
from coordinator.monitor.verdict import LARGEST, ErrorCurve, Measurements
from protocols import measures, wire
from protocols.arrays import Array, Floats
from protocols.frame import Frame
from protocols.messages import (
    DRIVER,
    MONITOR,
    Details,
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


class Batch(NamedTuple):
    """The reports on some ticks."""

    means: Array
    readings: list[Readings]
    gaps: Floats | None


Gathering = Generator[Envelope | None, None, Batch]


class Monitor:
    def __init__(
        self, plan: Plan, blocks: int, epoch: int = 0, snapshot: bytes | None = None
    ) -> None:
        self._plan, self._blocks, self._epoch = plan, blocks, epoch
        self._numbers = numbers_for(plan.bits)
        self._context = self._numbers.context()
        self._inbox: dict[tuple[type, int], dict[int, Any]] = {}
        self._curve = ErrorCurve(plan)
        self._frame = None if plan.frame_every is None else Frame.at_rest(plan.p)
        if snapshot is not None:
            saved: dict[str, Any] = wire.decode(snapshot, dict)
            self._frame = saved["frame"]
            self._curve.restore(saved["judge"])
        self._outputs = self._run()

    @property
    def work_done(self) -> int:
        return self._curve.ticks_seen

    def receive(self, message: Message) -> bool:
        if (
            message.epoch != self._epoch
            or message.tick < self._curve.ticks_seen
            or not 0 <= message.sender < self._blocks
            or not isinstance(message, Samples | Totals | Readings)
        ):
            return False
        reports = self._inbox.setdefault((type(message), message.tick), {})
        return reports.setdefault(message.sender, message) is message

    def poll(self) -> Envelope | None:
        return self._context.run(next, self._outputs, None)

    def _run(self) -> Iterator[Envelope | None]:
        plan, curve, energy = self._plan, self._curve, None
        while not curve.is_done:
            tick = curve.ticks_seen
            batch = yield from (self._ask(tick) if plan.summarise else self._read(tick))
            records, energy = self._records(tick, batch)
            for kind in (Samples, Totals, Readings):
                self._inbox.pop((kind, tick), None)
            yield DRIVER, records
            if not curve.is_done and plan.is_checkpoint(curve.ticks_seen):
                state = wire.encode({"frame": self._frame, "judge": curve.save()})
                yield DRIVER, Snapshot(self._epoch, curve.ticks_seen, MONITOR, state)
        total = math.nan
        if energy is not None and curve.ticks_seen > plan.ticks and plan.format > 1:
            total = numbers_for(None).exact_sum(energy.tolist())
        yield DRIVER, curve.outcome(self._epoch, total if math.isfinite(total) else None)

    def _read(self, tick: int) -> Gathering:
        """Measure a batch here, from every agent's states."""
        parts = yield from self._gather(Samples, tick)
        for block in range(self._blocks):
            yield block, Receipt(self._epoch, tick, MONITOR, None)
        samples = parts[0]
        if len(parts) > 1:
            agents = np.concatenate([part.agents for part in parts])
            order = np.argsort(agents)
            states = np.concatenate([part.states for part in parts], axis=1)[:, order]
            tallies = np.sum([part.tallies for part in parts], axis=0)
            details = _merged([part.details for part in parts])
            samples = Samples(
                self._epoch, tick, MONITOR, agents[order], states, tallies, details, None
            )
        mask = measures.measured(self._plan, tick, len(samples.states), samples.agents)
        terms = measures.terms(self._numbers, samples.states, mask)
        means = measures.means(self._plan, self._numbers, tick, terms)
        return Batch(means, [measures.read(self._plan, samples, means)], _widest(parts))

    def _ask(self, tick: int) -> Gathering:
        """Have the blocks measure a batch: sums come in, means go out, readings come in."""
        totals = yield from self._gather(Totals, tick)
        terms = np.concatenate([part.terms for part in totals], axis=1)
        means, gaps = measures.means(self._plan, self._numbers, tick, terms), _widest(totals)
        offset = None if gaps is None or self._frame is None else (gaps[-1, 0] + gaps[-1, 1]) / 2
        for block in range(self._blocks):
            yield block, Receipt(self._epoch, tick, MONITOR, means, offset)
        return Batch(means, (yield from self._gather(Readings, tick)), gaps)

    def _gather(self, kind: type[Report], tick: int) -> Generator[None, None, list[Report]]:
        reports = self._inbox.setdefault((kind, tick), {})
        while len(reports) < self._blocks:
            yield None
        return list(reports.values())

    def _records(self, tick: int, batch: Batch) -> tuple[Records, Floats | None]:
        """Judge a batch. Gives its records up to where the run ends, and the agents' energies."""
        plan, p, readings = self._plan, self._plan.p, batch.readings
        spread, deviations = readings[0].spread.copy(), readings[0].deviations
        if len(readings) > 1:
            spread = np.max([part.spread for part in readings], axis=0)
            order = np.argsort(np.concatenate([part.details.agents for part in readings]))
            deviations = np.concatenate([part.deviations for part in readings], axis=1)[:, order]
        kept = plan.recorded_among(tick, len(spread))
        if self._frame is None:
            size, means = np.abs(batch.means[:, :p]).max(axis=1), np.asarray(batch.means, float)
        else:
            means, size, unit = self._follow_frame(self._frame, tick, batch.means, spread)
            spread[:, 1] *= unit
            deviations = deviations.copy()
            deviations[..., p:] *= unit
        drift = np.hypot.reduce(means[:, p:] - plan.S_inf.ravel(), axis=1, initial=0.0)
        errors = np.column_stack((spread, drift))
        errors[errors > LARGEST] = np.inf
        rounding, gap = self._numbers.times_epsilon(size), np.zeros(len(errors))
        if plan.bits is None:
            rounding[size > LARGEST] = np.inf
        faulty = measures.left_out(plan, tick, len(errors))
        rounding[[len(agents) == plan.agents - 1 for agents in faulty]] = -1
        if batch.gaps is not None:
            widths = batch.gaps[:, 1, :p] - batch.gaps[:, 0, :p]
            gap = np.fmin(np.hypot.reduce(widths, axis=1, initial=0.0), LARGEST)
        tallies = sum((part.tallies for part in readings[1:]), readings[0].tallies)

        floor = self._curve.observe(Measurements(errors, rounding, gap, means, tallies))
        count, details = len(floor), _merged([part.details for part in readings])
        kept, stepped = kept[kept < count], len(plan.recorded_among(tick - 1, count))
        records = Records(
            *(self._epoch, tick, MONITOR, errors[:count], floor, tallies[:count], means[kept]),
            *(deviations[: len(kept)], details.fields[: len(kept)], details.inputs[:stepped]),
        )
        return records, details.energy

    def _follow_frame(
        self, frame: Frame, first: int, means: Floats, spread: Floats
    ) -> tuple[Floats, Floats, float]:
        """For each tick the true mean and the size of what gets rounded; and the unit of D.

        Only a batch's last tick can recentre the frame, so until then only x̄ changes.
        """
        p, frames = self._plan.p, [frame]
        for _ in means[1:]:
            frames.append(frames[-1].advance())
        is_recentred = self._plan.moves_frame(first + len(means) - 1)
        self._frame = (frames[-1].absorb(means[-1]) if is_recentred else frames[-1]).advance()
        x = np.array([each.x for each in frames])
        absolute = frame.absolute(means)
        absolute[:, :p] = np.ldexp(x, frame.exponent) + means[:, :p]
        D = np.abs(means[:, p:]).max(axis=1) + spread[:, 1]
        size = np.abs(means[:, :p]).max(axis=1) + D * np.abs(x).max(axis=1)
        if first == 0:  # The mean goes into the frame before anything is rounded.
            size[0] = 0.0
        return absolute, size, frame.unit


def _merged(parts: Sequence[Details]) -> Details:
    """The blocks' details as one, with the recorded agents in order."""
    if len(parts) == 1:
        return parts[0]
    agents = np.concatenate([part.agents for part in parts])
    order = np.argsort(agents)
    energies = [part.energy for part in parts if part.energy is not None]
    return Details(
        agents[order],
        np.concatenate([part.fields for part in parts], axis=1)[:, order],
        np.concatenate([part.inputs for part in parts], axis=1)[:, order],
        np.concatenate(energies) if energies else None,
    )


def _widest(parts: Sequence[Samples | Totals]) -> Floats | None:
    """The gaps of the whole network, from those of its blocks."""
    gaps = [part.gaps for part in parts if part.gaps is not None]
    if len(gaps) < 2:
        return gaps[0] if gaps else None
    return np.stack((np.min(gaps, 0)[:, 0], np.max(gaps, 0)[:, 1]), 1)


def build_monitor(orders: Orders) -> Monitor:
    return Monitor(wire.decode(orders.plan, Plan), orders.blocks, orders.epoch, orders.snapshot)
