"""From a scenario to its agents, each on its own."""

from agents.standalone import Agent
from hetsync.planning.lone import lone_agents, lone_plan
from hetsync.runs.start import PathLike, as_scenario, prepared
from hetsync.scenario import Scenario
from hetsync.usercode.plant_code import PlantChoice
from hetsync.usercode.protocol_code import Choice
from protocols.errors import BadInput


def make_agents(
    scenario: Scenario | PathLike,
    *,
    protocol: Choice = None,
    plant: PlantChoice = None,
    key: bytes | None = None,
) -> list[Agent]:
    """Design the controller, and give each agent what it may know: its own states and links.

    The agents compute in `run.precision`. For "auto" that is float64, or many bits if the states
    are expected to outgrow float64 within `run.ticks`. They can go on past that tick.

    Args:
        scenario: a `Scenario`, or the path of its file.
        protocol: as for `run`.
        plant: as for `run`.
        key: a secret, with which the agents authenticate their messages. Without one they notice
            damage, and agents of other networks, but anyone can forge a message.

    Returns:
        One `Agent` for each, in the scenario's order.

    Example:
        >>> import hetsync
        >>> ring = hetsync.Scenario({"kind": "ring", "n": 4}, S=[0.9, 1.0, 1.1, 1.0], B=[1])
        >>> [agent.neighbours for agent in hetsync.make_agents(ring)]
        [(1, 3), (0, 2), (1, 3), (0, 2)]
    """
    if key is not None and not isinstance(key, bytes):
        raise BadInput("key must be bytes, such as secrets.token_bytes(32).")
    setup = prepared(as_scenario(scenario), protocol, plant)
    return lone_agents(setup, lone_plan(setup), key or b"")
