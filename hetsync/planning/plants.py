"""Checking a scenario's plants against its `Plant` class and its protocol, and explaining them."""

from dataclasses import replace
from typing import Any

import numpy as np

from agents.user_plant import UserPlant
from coordinator.design.formatting import show
from coordinator.tracking import Tracking, design_tracker
from hetsync.scenario import Scenario
from protocols.arrays import Floats
from protocols.declarations import checked_options
from protocols.errors import BadInput, NoDesign, RunFailed, as_failure
from protocols.interface import Fact, Protocol
from protocols.numbers import Numbers
from protocols.plant import Plant, PlantPlan, Plants, overrides
from protocols.registry import built_in_name
from protocols.wording import counted

_MOST_EXPLAINED = 12


def prepare_plants(
    scenario: Scenario, protocol: type[Protocol], plant: type[Plant] | None, S_inf: Floats
) -> tuple[Plants | None, PlantPlan | None, tuple[Fact, ...]]:
    """The plants with their tracker, their plan, and the facts to show, if there are plants.

    A built-in protocol always leaves the plants to the tracker, so it is refused if they cannot
    track. A user's may steer them itself, which shows only in the run.
    """
    given = scenario.plants
    if given is None:
        if plant is not None:
            raise BadInput(
                f"{plant.__name__} is given, but there are no plants. Add a [plants] table with "
                "their first states x, and B or the number of `inputs`."
            )
        return None, None, ()
    plant = plant or Plant
    plants = _completed(given, plant)
    outputs = _outputs(plants, plant)
    if plants.offset is not None and plants.offset.shape[1] != outputs:
        raise BadInput(
            f"plants.offset has {counted(plants.offset.shape[1], 'number')} for each agent, but a "
            f"plant has {counted(outputs, 'output')}."
        )
    C0, tracking, obstacle = None, None, None
    try:
        reference = _reference_output(scenario, plants, outputs)
        tracking = design_tracker(plants, S_inf, reference, scenario.labels)
        plants, C0 = tracking.plants, reference
    except NoDesign as error:
        if built_in_name(protocol):
            raise
        obstacle = str(error)
    plan = PlantPlan(
        order=int(plants.orders.max()),
        inputs=int(plants.inputs.max()),
        outputs=outputs,
        C=C0,
        why_no_tracker=obstacle,
        has_own_error=overrides(plant, "error"),
        largest_offset=0.0 if plants.offset is None else float(np.abs(plants.offset).max()),
        has_agents=scenario.has_agents,
    )
    return plants, plan, _facts(scenario, plants, plan, tracking)


def _completed(plants: Plants, plant: type[Plant]) -> Plants:
    """The plants, once all that the class leaves to matrices has them. With no C, y is x."""
    if plant is Plant and plants.options:
        raise BadInput("plants.options is for a Plant class. Name yours with --plant (plant=).")
    checked_options(plant, plants.options, "plants")
    if not overrides(plant, "step") and (plants.A is None or plants.B is None):
        raise BadInput(
            f"plants.{'A' if plants.A is None else 'B'} is missing. Give plants.A and plants.B, or "
            "with --plant (in Python, plant=) a Plant class that has a step method."
        )
    if plants.C is not None or overrides(plant, "output"):
        return plants
    count, order = plants.x.shape
    if (plants.orders != order).any():
        raise BadInput(
            "plants.C is missing. Plants of different orders need it, to have like outputs."
        )
    return replace(plants, C=np.broadcast_to(np.eye(order), (count, order, order)))


def _outputs(plants: Plants, plant: type[Plant]) -> int:
    if not overrides(plant, "output"):
        assert plants.C is not None
        return int(plants.C.shape[1])
    first = plants.x[0, : plants.orders[0]]
    try:
        alone = UserPlant(plant, plants.take([0]), np.zeros(1, int), Numbers())
        return len(alone.output(0, first, None))
    except RunFailed:
        raise
    except Exception as error:
        raise as_failure(error) from error


def _reference_output(scenario: Scenario, plants: Plants, outputs: int) -> Floats:
    """C₀. Raises NoDesign if the tracker lacks a reference, or a model of the plants."""
    if not scenario.has_agents:
        raise NoDesign(
            "there is no [agents] table, so the plants have no ξ to follow.\n"
            "  Add one, or use a protocol that gives every agent's v."
        )
    model = plants.model(0)
    if missing := [name for name in "ABC" if getattr(model, name) is None]:
        raise NoDesign(
            f"the tracker needs a linear model of the plants, and there is no {missing[0]}.\n"
            "  Give A, B and C in plants.model, or use a protocol that gives every agent's v."
        )
    assert model.C is not None
    if len(model.C) != outputs:
        raise NoDesign(
            f"the model's C has {counted(len(model.C), 'row')}, but a plant has "
            f"{counted(outputs, 'output')}."
        )
    C0 = np.eye(scenario.p)[:outputs] if scenario.C is None else scenario.C
    if len(C0) == outputs:
        return C0
    problem = f"a plant has {counted(outputs, 'output')}, but "
    if scenario.C is not None:
        raise BadInput(f"{problem}agents.C has {counted(len(C0), 'row')}. Give one for each.")
    raise NoDesign(
        f"{problem}ξ has only {counted(scenario.p, 'number')} for them to follow.\n"
        f"  Give agents.C, of {outputs}×{scenario.p}, or a plants.C of fewer rows."
    )


def _facts(
    scenario: Scenario, plants: Plants, plan: PlantPlan, tracking: Tracking | None
) -> tuple[Fact, ...]:
    """What `hetsync design` shows: a line for all plants, and one for each of the first few."""
    least = int(plants.orders.min())
    orders = f"order {least}" if least == plan.order else f"orders {least} to {plan.order}"
    text = f"{scenario.agents:,} of {orders}, with {counted(plan.outputs, 'output')} each"
    sizes = {"least_order": least, "greatest_order": plan.order, "outputs": plan.outputs}
    facts = [Fact("plants", sizes, text)]
    if tracking is None:
        reason = str(plan.why_no_tracker).partition("\n")[0]
        return *facts, Fact("tracker", None, f"none, so the protocol must give v: {reason}")
    slowest = int(tracking.rates.argmax())
    text = (
        f"every plant can follow C ξ; the slowest is that of agent {scenario.labels[slowest]}, at "
        f"a rate of {show(tracking.rates[slowest])}"
    )
    if any(model is not None for model in (plants.model_A, plants.model_B, plants.model_C)):
        text += ". That is by plants.model: the true plants may be left with an error"
    facts.append(Fact("tracker", {"slowest_rate": float(tracking.rates[slowest])}, text))
    explained = range(min(scenario.agents, _MOST_EXPLAINED))
    return *facts, *(_plant_fact(tracking, agent, scenario.labels[agent]) for agent in explained)


def _plant_fact(tracking: Tracking, agent: int, label: str) -> Fact:
    plants, rate = tracking.plants, float(tracking.rates[agent])
    order, inputs, A = int(plants.orders[agent]), int(plants.inputs[agent]), plants.model(agent).A
    assert A is not None and plants.K is not None
    radius = float(np.abs(np.linalg.eigvals(A)).max())
    value: dict[str, Any] = {"label": label, "order": order, "inputs": inputs, "rate": rate}
    value |= {"spectral_radius": radius, "K": plants.K[agent, :inputs, :order].tolist()}
    name = "" if label == str(agent) else f"{label}: "
    text = f"order {order}, {counted(inputs, 'input')}; ρ(A) = {show(radius)}"
    return Fact(f"plant_{agent}", value, f"{name}{text}, and with the LQR gain {show(rate)}")
