"""From the user's choice of a protocol to its class and code."""

import inspect

from hetsync.scenario import Scenario
from hetsync.usercode.classes import Code, chosen
from protocols.declarations import steps_many, steps_one
from protocols.errors import BadInput
from protocols.interface import Protocol
from protocols.registry import BUILT_IN, DEFAULT, built_in_name

Choice = type[Protocol] | str | None
"""A class, a built-in name, ``module:Class``, ``file.py:Class``, or None for the scenario's."""
ProtocolCode = Code[Protocol]

ROLE = "protocol"


def choose(choice: Choice, scenario: Scenario) -> ProtocolCode:
    """The protocol that `choice` names."""
    if choice is None:
        choice = scenario.protocol.name or DEFAULT
    if isinstance(choice, str) and choice in BUILT_IN:
        return Code(ROLE, BUILT_IN[choice])
    code = chosen(choice, ROLE, Protocol, BUILT_IN)
    if inspect.isabstract(code.cls) or not (steps_one(code.cls) or steps_many(code.cls)):
        raise BadInput(f"protocol {choice}: the class has no step method.")
    return Code(ROLE, code.cls) if built_in_name(code.cls) else code


def with_protocol_name(scenario: Scenario, protocol: type[Protocol]) -> Scenario:
    """The scenario with `protocol.name` set to this protocol, if it is built in."""
    name = built_in_name(protocol)
    if name is None or name == (scenario.protocol.name or DEFAULT):
        return scenario
    return scenario.replace({"protocol.name": name})
