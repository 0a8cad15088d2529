"""Reading the arrays of a finished run from its folder. `last` is always the run's last tick."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from coordinator.monitor.floor import CLEAR
from coordinator.monitor.inputs import input_floor_from
from hetsync.planning.setup import Setup
from hetsync.results.recorded import Measure, RecordedPlants, Recording, allocate
from hetsync.results.replay import replay
from hetsync.scenario import Scenario
from hetsync.store.files import reading
from hetsync.store.migration.runs import kept
from hetsync.store.run_folder import RunFolder, StoredPlan
from protocols.arrays import Floats, Ints
from protocols.errors import BadInput
from protocols.layout import Layout
from protocols.plan import Plan


def read_array(path: Path, shape: tuple[int, ...] | None = None) -> Floats:
    """A .npy file, mapped into memory. It must have `shape`, if that is given."""
    if shape is not None and 0 in shape:  # A file of empty rows does not know how many it has.
        return np.empty(shape)
    with reading(path):
        array: Floats = np.load(path, mmap_mode="r")
        if shape not in (None, array.shape):
            raise ValueError(f"its shape is {array.shape}, not {shape}")
    return array


def recorded_ticks(plan: Plan, last: int) -> Ints:
    return plan.recorded_among(0, last + 1)


def read_measure(values: Floats, floor_file: Path, hidden_from: int | None = None) -> Measure:
    """An error with its floor. From `hidden_from` on it says nothing, however large it is."""
    floor = read_array(floor_file)
    is_noise = values < CLEAR * floor
    if hidden_from is not None:
        is_noise[hidden_from:] = True
    return Measure(values, floor, is_noise)


def read_deviations(folder: RunFolder, stored: StoredPlan, last: int) -> Floats:
    rows = len(recorded_ticks(stored.plan, last))
    return read_array(folder.deviations, (rows, len(stored.recorded), stored.plan.measured.width))


def read_inputs(
    folder: RunFolder, stored: StoredPlan, last: int, load_setup: Callable[[], Setup]
) -> Floats:
    """u at the recorded ticks before the last. A folder that does not store it is replayed."""
    shape = len(recorded_ticks(stored.plan, last - 1)), len(stored.recorded), stored.plan.m
    if kept(stored.plan, [folder.u.name]) or 0 in shape:
        return read_array(folder.u, shape)
    try:
        setup = load_setup()
    except BadInput as error:
        raise BadInput(
            f"the folder has no inputs, so the run must be replayed, but {error}\n"
            "  In Python, name the protocol with open_run(folder, protocol=...)."
        ) from None
    inputs, done = allocate(shape), 0
    for records in replay(folder, setup, 0, last):
        rows = records.inputs[: len(inputs) - done]
        inputs[done : done + len(rows)] = rows
        done += len(rows)
    return inputs


def read_input_floor(folder: RunFolder, plan: Plan, last: int) -> Floats:
    """By tick. The last tick has no input, and a floor of 0."""
    if kept(plan, [folder.input_floor.name]):
        return np.append(read_array(folder.input_floor, (last,)), 0.0)
    return np.append(input_floor_from(plan, read_array(folder.floor)[:last]), 0.0)


def read_recording(
    folder: RunFolder,
    stored: StoredPlan,
    last: int,
    scenario: Scenario,
    errors: tuple[Measure, Measure],
    inputs: Callable[[], Floats],
) -> Recording:
    """`errors` are the run's error, and that of ξ."""
    plan, layout = stored.plan, Layout(stored.plan.fields)
    ticks = recorded_ticks(plan, last)
    size = len(ticks), len(stored.recorded)
    numbers = read_array(folder.fields, (*size, layout.width))
    return Recording(
        ticks=ticks,
        agents=stored.recorded,
        all_labels=scenario.labels,
        p=plan.p,
        m=plan.m,
        means=read_array(folder.means, (len(ticks), plan.measured.width)),
        deviations=read_deviations(folder, stored, last),
        fields={name: layout.view(numbers, name) for name in layout.shapes},
        read_inputs=inputs,
        error=errors[0],
        state_error=errors[1],
        input_floor=read_input_floor(folder, plan, last)[ticks],
        plants=_read_plants(folder, stored, last, scenario),
    )


def read_v_floor(folder: RunFolder, last: int) -> Floats:
    """By tick, like `read_input_floor`."""
    return np.append(read_array(folder.v_floor, (last,)), 0.0)


def _read_plants(
    folder: RunFolder, stored: StoredPlan, last: int, scenario: Scenario
) -> RecordedPlants | None:
    plan, agents = stored.plan.plants, len(stored.recorded)
    if plan is None or scenario.plants is None:
        return None
    ticks, stepped = recorded_ticks(stored.plan, last), recorded_ticks(stored.plan, last - 1)
    offset = scenario.plants.offset
    return RecordedPlants(
        plan=plan,
        orders=scenario.plants.orders[stored.recorded],
        input_counts=scenario.plants.inputs[stored.recorded],
        offset=np.zeros((agents, plan.outputs)) if offset is None else offset[stored.recorded],
        states=read_array(folder.plants, (len(ticks), agents, plan.order + plan.outputs)),
        inputs=read_array(folder.v, (len(stepped), agents, plan.inputs)),
        input_floor=read_v_floor(folder, last)[ticks],
    )
