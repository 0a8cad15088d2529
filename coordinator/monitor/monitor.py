"""The monitor: gathers the blocks' reports, turns them into results, and gives the verdict.

Like a block it is a core with no I/O. It takes batches strictly in order of tick, so its records
leave in order, and its snapshot for tick t follows the record of every tick before t.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from agents import check_copy
from agents.assembly import Orders
from coordinator.monitor.inputs import InputFloor
from coordinator.monitor.verdict import LARGEST, ErrorCurve, Measurements
from protocols import measures, wire
from protocols.arrays import Array, Floats
from protocols.frame import Frame, first_coordinates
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
from protocols.numbers import Numbers, numbers_for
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
        self._inputs = InputFloor()
        self._coordinates = first_coordinates(plan.p, is_moving=plan.frame_every is not None)
        if snapshot is not None:
            saved: dict[str, Any] = wire.decode(snapshot, dict)
            self._coordinates = saved["frame"] or self._coordinates
            self._inputs = InputFloor(**saved["inputs"])
            self._curve.restore(saved["curve"])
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
                yield DRIVER, Snapshot(self._epoch, curve.ticks_seen, MONITOR, self._save())
        total = math.nan
        if energy is not None and curve.ticks_seen > plan.ticks:
            total = Numbers().exact_sum(energy.tolist())
        noise = self._inputs.energy_noise(plan)
        yield DRIVER, curve.outcome(self._epoch, total if math.isfinite(total) else None, noise)

    def _save(self) -> bytes:
        frame, inputs = self._coordinates.save(), vars(self._inputs)
        return wire.encode({"frame": frame, "inputs": inputs, "curve": self._curve.save()})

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
        gaps = check_copy.widest([part.gaps for part in parts])
        return Batch(means, [measures.read(self._plan, samples, means)], gaps)

    def _ask(self, tick: int) -> Gathering:
        """Have the blocks measure a batch: sums come in, means go out, readings come in."""
        totals = yield from self._gather(Totals, tick)
        terms = np.concatenate([part.terms for part in totals], axis=1)
        means = measures.means(self._plan, self._numbers, tick, terms)
        gaps, centres = check_copy.widest([part.gaps for part in totals]), None
        if self._plan.moves_frame(tick + len(means) - 1):
            centres = check_copy.last_means(means, gaps)
        for block in range(self._blocks):
            yield block, Receipt(self._epoch, tick, MONITOR, means, centres)
        return Batch(means, (yield from self._gather(Readings, tick)), gaps)

    def _gather(self, kind: type[Report], tick: int) -> Generator[None, None, list[Report]]:
        reports = self._inbox.setdefault((kind, tick), {})
        while len(reports) < self._blocks:
            yield None
        return list(reports.values())

    def _records(self, tick: int, batch: Batch) -> tuple[Records, Floats | None]:
        """Judge a batch. Gives its records up to where the run ends, and the agents' energies."""
        plan, readings = self._plan, batch.readings
        details = _merged([part.details for part in readings])
        spread, deviations = readings[0].spread, readings[0].deviations
        if len(readings) > 1:
            spread = np.max([part.spread for part in readings], axis=0)
            order = np.argsort(np.concatenate([part.details.agents for part in readings]))
            deviations = np.concatenate([part.deviations for part in readings], axis=1)[:, order]
        deviations = self._coordinates.true_change(deviations)
        measured = self._measurements(tick, batch, spread, details)
        floor = self._curve.observe(measured)
        input_floor = self._inputs.observe(plan, floor, details.input_gap, details.largest_input)

        count = len(floor)  # The run may end within the batch.
        kept, stepped = plan.recorded_among(tick, count), plan.recorded_among(tick - 1, count)
        records = Records(
            epoch=self._epoch,
            tick=tick,
            sender=MONITOR,
            errors=measured.curves[:count],
            floor=floor,
            input_floor=input_floor[1:] if tick == 0 else input_floor,
            tallies=measured.tallies[:count],
            means=measured.means[kept],
            deviations=deviations[: len(kept)],
            fields=details.fields[: len(kept)],
            inputs=details.inputs[: len(stepped)],
        )
        return records, details.energy

    def _measurements(
        self, tick: int, batch: Batch, spread: Floats, details: Details
    ) -> Measurements:
        """A batch in true coordinates. This moves the monitor's own frame on to the next batch."""
        plan, parts = self._plan, [each.columns for each in measures.spreads(self._plan)]
        error_part, coordinates = parts[0], self._coordinates
        if isinstance(coordinates, Frame):
            recentres = plan.moves_frame(tick + len(spread) - 1)
            means, rounded, self._coordinates = coordinates.follow(
                batch.means, spread[:, 1], recentres
            )
            if tick == 0:  # The mean goes into the frame before anything is rounded.
                rounded[0] = 0.0
        else:
            means = np.asarray(batch.means, float)
            rounded = np.abs(batch.means[:, error_part]).max(axis=1)
        units = coordinates.true_change(np.ones(plan.width))[[part.start for part in parts]]
        curves = measures.curves(plan, spread * units, means)
        curves[curves > LARGEST] = np.inf
        rounding, gap = self._numbers.times_epsilon(rounded), np.zeros(len(curves))
        if plan.bits is None:
            rounding[rounded > LARGEST] = np.inf
        if batch.gaps is not None:
            gap = np.fmin(check_copy.gap_of_error(plan, batch.gaps), LARGEST)
        left_out = measures.left_out(plan, tick, len(curves))
        return Measurements(
            curves=curves,
            size=np.abs(means[:, error_part]).max(axis=1),
            rounding=rounding,
            gap=gap,
            is_alone=np.array([len(agents) == plan.agents - 1 for agents in left_out]),
            means=means,
            tallies=np.sum([part.tallies for part in batch.readings], axis=0),
            largest_input=details.largest_input,
            input_gap=details.input_gap,
        )


def _merged(parts: Sequence[Details]) -> Details:
    """The blocks' details as one, with the recorded agents in order."""
    if len(parts) == 1:
        return parts[0]
    agents = np.concatenate([part.agents for part in parts])
    order = np.argsort(agents)
    energies = [part.energy for part in parts if part.energy is not None]
    return Details(
        agents=agents[order],
        fields=np.concatenate([part.fields for part in parts], axis=1)[:, order],
        inputs=np.concatenate([part.inputs for part in parts], axis=1)[:, order],
        largest_input=np.max([part.largest_input for part in parts], axis=0),
        input_gap=np.max([part.input_gap for part in parts], axis=0),
        energy=np.concatenate(energies) if energies else None,
    )


def build_monitor(orders: Orders) -> Monitor:
    return Monitor(wire.decode(orders.plan, Plan), orders.blocks, orders.epoch, orders.snapshot)
