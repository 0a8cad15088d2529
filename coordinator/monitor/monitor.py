"""The monitor: gathers the blocks' reports, turns them into results, and gives the verdict.

Like a block it is a core with no I/O. It takes batches strictly in order of tick, so its records
leave in order, and its snapshot for tick t follows the record of every tick before t.
"""

import math
from collections.abc import Generator, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np

from agents import check_copy
from agents.assembly import Orders
from agents.user_plant import UserPlant
from coordinator.monitor.floor import LARGEST, LEAST
from coordinator.monitor.inputs import InputFloor
from coordinator.monitor.merging import merged_readings, merged_samples
from coordinator.monitor.verdict import ErrorCurve, Measurements
from protocols import measures, wire
from protocols.arrays import Array, Floats
from protocols.frame import Frame, first_coordinates
from protocols.layout import split
from protocols.messages import (
    DRIVER,
    MONITOR,
    Envelope,
    Message,
    PlantRecords,
    Readings,
    Receipt,
    Records,
    Samples,
    Snapshot,
    Totals,
)
from protocols.numbers import Numbers, numbers_for
from protocols.plan import Plan
from protocols.plant import Plant, Plants

Report = TypeVar("Report", bound=Message)


class Batch(NamedTuple):
    """The reports on some ticks."""

    means: Array
    readings: Readings
    gaps: Floats | None


Gathering = Generator[Envelope | None, None, Batch]


class Monitor:
    def __init__(
        self,
        plan: Plan,
        blocks: int,
        epoch: int = 0,
        snapshot: bytes | None = None,
        plant: UserPlant | None = None,
    ) -> None:
        """`plant` is given if its error is the run's."""
        self._plant = plant
        self._plan, self._blocks, self._epoch = plan, blocks, epoch
        self._numbers = numbers_for(plan.bits)
        self._context = self._numbers.context()
        self._inbox: dict[tuple[type, int], dict[int, Any]] = {}
        self._curve = ErrorCurve(plan)
        self._inputs, self._plant_inputs = InputFloor(), InputFloor()
        self._coordinates = first_coordinates(plan.p, is_moving=plan.frame_every is not None)
        if snapshot is not None:
            saved: dict[str, Any] = wire.decode(snapshot, dict)
            self._coordinates = saved["frame"] or self._coordinates
            self._inputs = InputFloor(**saved["inputs"])
            if plan.plants is not None:
                self._plant_inputs = InputFloor(**saved["plant_inputs"])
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
        noise = (self._inputs if plan.plants is None else self._plant_inputs).energy_noise(plan)
        yield DRIVER, curve.outcome(self._epoch, total if math.isfinite(total) else None, noise)

    def _save(self) -> bytes:
        floors = {"inputs": vars(self._inputs), "plant_inputs": vars(self._plant_inputs)}
        return wire.encode(
            {"frame": self._coordinates.save(), "curve": self._curve.save()} | floors
        )

    def _read(self, tick: int) -> Gathering:
        """Measure a batch here, from every agent's states."""
        parts = yield from self._gather(Samples, tick)
        for block in range(self._blocks):
            yield block, Receipt(self._epoch, tick, MONITOR, None)
        samples = merged_samples(parts)
        mask = measures.measured(self._plan, tick, len(samples.states), samples.agents)
        terms = measures.terms(self._numbers, samples.states, mask)
        means = measures.means(self._plan, self._numbers, tick, terms)
        gaps = check_copy.widest([part.gaps for part in parts])
        return Batch(means, measures.read(self._plan, samples, means), gaps)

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
        readings = yield from self._gather(Readings, tick)
        return Batch(means, merged_readings(readings), gaps)

    def _gather(self, kind: type[Report], tick: int) -> Generator[None, None, list[Report]]:
        reports = self._inbox.setdefault((kind, tick), {})
        while len(reports) < self._blocks:
            yield None
        return list(reports.values())

    def _records(self, tick: int, batch: Batch) -> tuple[Records, Floats | None]:
        """Judge a batch. Gives its records up to where the run ends, and the agents' energies."""
        plan, details = self._plan, batch.readings.details
        deviations = self._coordinates.true_change(batch.readings.deviations)
        measured = self._measurements(tick, batch)
        floor = self._curve.observe(measured)

        count = len(floor)  # The run may end within the batch.
        kept, stepped = plan.recorded_among(tick, count), plan.recorded_among(tick - 1, count)
        with_inputs = slice(1 if tick == 0 else 0, None)
        # The error of one agent alone is exact, but its input is not.
        states_floor = floor
        if not plan.checked:
            states_floor = np.maximum(floor, plan.amplification * measured.rounding[:count])
        plants = None
        if details.plants is not None:
            inputs = details.plants.inputs
            plants = PlantRecords(
                state_floor=self._state_floor(batch, floor),
                input_floor=self._plant_inputs.observe(plan, states_floor, inputs)[with_inputs],
                states=details.plants.states[: len(kept)],
                inputs=inputs.recorded[: len(stepped)],
            )
        records = Records(
            epoch=self._epoch,
            tick=tick,
            sender=MONITOR,
            errors=measured.curves[:count],
            floor=floor,
            input_floor=self._inputs.observe(plan, states_floor, details.inputs)[with_inputs],
            tallies=measured.tallies[:count],
            means=measured.means[kept],
            deviations=deviations[: len(kept)],
            fields=details.fields[: len(kept)],
            inputs=details.inputs.recorded[: len(stepped)],
            plants=plants,
        )
        return records, details.energy

    def _measurements(self, tick: int, batch: Batch) -> Measurements:
        """A batch in true coordinates. This moves the monitor's own frame on to the next batch."""
        plan, parts = self._plan, [each.columns for each in measures.spreads(self._plan)]
        details, coordinates = batch.readings.details, self._coordinates
        units = coordinates.true_change(np.ones(plan.measured.width))
        spread = batch.readings.spread * units[[part.start for part in parts]]
        means, rounded = self._true_means(tick, batch)
        gap = np.zeros(len(spread))
        if batch.gaps is not None:
            gap = check_copy.gap_of_spread(plan, batch.gaps, parts[0])
        is_alone = measures.how_many(plan, tick, len(spread)) == 1
        if self._plant is not None and details.plants is not None:
            assert details.plants.outputs is not None
            errors = np.array(
                [list(map(self._plant.error, each)) for each in details.plants.outputs]
            )
            spread[:, 0], is_alone[:] = errors[:, 0], False
            gap = np.maximum(gap, np.abs(errors[:, -1] - errors[:, 0]))
        curves = measures.curves(plan, spread, means)
        curves[curves > LARGEST] = np.inf
        applied = details.inputs if details.plants is None else details.plants.inputs
        rounding = self._numbers.times_epsilon(rounded)
        if plan.bits is None:
            rounding[rounded > LARGEST] = np.inf
        return Measurements(
            curves=curves,
            size=np.abs(means[:, parts[0]]).max(axis=1),
            rounding=rounding,
            gap=np.fmin(gap, LARGEST),
            is_alone=is_alone,
            means=means,
            tallies=batch.readings.tallies,
            largest_input=np.minimum(details.inputs.largest, applied.largest),
            plant_sizes=None if details.plants is None else details.plants.largest,
        )

    def _true_means(self, tick: int, batch: Batch) -> tuple[Floats, Array]:
        """Each tick's mean row, and the largest number that is rounded on the way to the error."""
        plan, frame = self._plan, self._coordinates
        if isinstance(frame, Frame):
            recentres = plan.moves_frame(tick + len(batch.means) - 1)
            spread_of_D = batch.readings.spread[:, 1]
            means, rounded, self._coordinates = frame.follow(batch.means, spread_of_D, recentres)
            if tick == 0:  # The mean goes into the frame before anything is rounded.
                rounded[0] = 0.0
            return means, rounded
        rounded = np.abs(batch.means[:, measures.spreads(plan)[0].columns]).max(axis=1)
        if plan.plants is not None and not plan.checked:
            # An estimate must allow for all that the outputs may be computed from.
            states = np.abs(split(batch.means, plan.p)[0]).max(axis=1)
            rounded = np.maximum(rounded, states) + plan.plants.largest_offset
            if plan.plants.has_own_error:  # The outputs may lie far apart at the goal.
                rounded = rounded + batch.readings.spread[:, 0]
        return np.asarray(batch.means, float), rounded

    def _state_floor(self, batch: Batch, floor: Floats) -> Floats:
        """With plants, the floor of the error of ξ. An estimate of the error's covers it."""
        if batch.gaps is None:
            return floor
        columns = self._plan.layout.columns["xi"]
        rounding = self._numbers.times_epsilon(np.abs(batch.means[:, columns]).max(axis=1))
        gap = check_copy.gap_of_spread(self._plan, batch.gaps, columns)
        return np.asarray(np.maximum(np.fmax(gap, rounding), LEAST)[: len(floor)])


def build_monitor(orders: Orders, plant: type[Plant] | None = None) -> Monitor:
    plan, user_plant = wire.decode(orders.plan, Plan), None
    if plant is not None and plan.plants is not None and plan.plants.has_own_error:
        plants, numbers = wire.decode(orders.assignment, Plants), numbers_for(plan.bits)
        user_plant = UserPlant(plant, plants, np.arange(plan.agents), numbers)
    return Monitor(plan, orders.blocks, orders.epoch, orders.snapshot, user_plant)
