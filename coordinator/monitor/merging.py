"""The reports of several blocks as one, with the agents in order."""

from collections.abc import Sequence

import numpy as np

from protocols.arrays import Array, Ints
from protocols.messages import MONITOR, Details, Inputs, PlantDetails, Readings, Samples


def merged_samples(parts: Sequence[Samples]) -> Samples:
    """The gaps are left out."""
    if len(parts) == 1:
        return parts[0]
    agents, order = _in_order([part.agents for part in parts])
    states = _side_by_side([part.states for part in parts], order)
    tallies = np.sum([part.tallies for part in parts], axis=0)
    details = _merged_details([part.details for part in parts])
    return Samples(parts[0].epoch, parts[0].tick, MONITOR, agents, states, tallies, details, None)


def merged_readings(parts: Sequence[Readings]) -> Readings:
    if len(parts) == 1:
        return parts[0]
    _, order = _in_order([part.details.agents for part in parts])
    return Readings(
        epoch=parts[0].epoch,
        tick=parts[0].tick,
        sender=MONITOR,
        spread=np.max([part.spread for part in parts], axis=0),
        deviations=_side_by_side([part.deviations for part in parts], order),
        tallies=np.sum([part.tallies for part in parts], axis=0),
        details=_merged_details([part.details for part in parts]),
    )


def _merged_details(parts: Sequence[Details]) -> Details:
    agents, order = _in_order([part.agents for part in parts])
    energies = [part.energy for part in parts if part.energy is not None]
    plants = [part.plants for part in parts if part.plants is not None]
    return Details(
        agents=agents,
        fields=_side_by_side([part.fields for part in parts], order),
        inputs=_merged_inputs([part.inputs for part in parts], order),
        energy=np.concatenate(energies) if energies else None,
        plants=_merged_plants(plants, order) if plants else None,
    )


def _merged_plants(parts: Sequence[PlantDetails], order: Ints) -> PlantDetails:
    states = _side_by_side([part.states for part in parts], order)
    inputs = _merged_inputs([part.inputs for part in parts], order)
    largest = np.max([part.largest for part in parts], axis=0)
    merged = PlantDetails(states, inputs, largest, None, None)
    if outputs := [part.outputs for part in parts if part.outputs is not None]:
        merged.agents, order = _in_order([part.agents for part in parts if part.agents is not None])
        merged.outputs = np.concatenate(outputs, axis=2)[:, :, order]
    return merged


def _merged_inputs(parts: Sequence[Inputs], order: Ints) -> Inputs:
    return Inputs(
        recorded=_side_by_side([part.recorded for part in parts], order),
        largest=np.max([part.largest for part in parts], axis=0),
        gap=np.max([part.gap for part in parts], axis=0),
    )


def _in_order(agents: list[Ints]) -> tuple[Ints, Ints]:
    """All these agents in ascending order, and where each of them was."""
    joined = np.concatenate(agents)
    order = np.argsort(joined)
    return joined[order], order


def _side_by_side(parts: list[Array], order: Ints) -> Array:
    """Arrays of ticks × agents × numbers as one."""
    return np.concatenate(parts, axis=1)[:, order]
