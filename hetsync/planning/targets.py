"""Checking the faults that alter messages against what the protocol sends."""

import math
from collections.abc import Mapping

from hetsync.scenario import Scenario
from protocols.declarations import PLANT_PARTS
from protocols.errors import BadInput
from protocols.faults import Byzantine, Noise, Quantize
from protocols.interface import Protocol
from protocols.registry import built_in_name, name_of
from protocols.wording import counted, listed, nearest

_OF_THE_STATE = ("xi", "S", "both")


def check_targets(
    scenario: Scenario, protocol: type[Protocol], sent: Mapping[str, tuple[int, ...]]
) -> list[str]:
    """Refuse a target that cannot be, and give notices of faults that miss what is sent.

    `sent` has the shape of each part of a message besides ξ and S.
    """
    name, notices = name_of(protocol), []
    faults = {
        k: f for k, f in enumerate(scenario.faults) if isinstance(f, Noise | Quantize | Byzantine)
    }
    for index, fault in faults.items():
        where, target = f"faults.{index}", fault.target
        if target in sent:
            size = math.prod(sent[target])
            value = fault.value if isinstance(fault, Byzantine) else None
            if isinstance(value, tuple) and len(value) != size:
                raise BadInput(
                    f"{where}.value has {counted(len(value), 'number')}, but {target} has {size}. "
                    "Give one number for all, or one for each."
                )
        elif target in PLANT_PARTS and scenario.plants is not None:
            notices.append(
                f"{where} ({fault.kind}) targets {target}, which {name} does not send, so it "
                "alters no message."
            )
        elif target not in _OF_THE_STATE:
            hint = nearest(target, [*_OF_THE_STATE, *sent])
            raise BadInput(f'{where}.target is "{target}", which {name} does not send. {hint}')
    spares_the_rest = sent and not any(fault.target in sent for fault in faults.values())
    if faults and spares_the_rest and not built_in_name(protocol):
        notices.append(
            f"{name} also sends {listed(sent)}, which no fault alters. To change that, give a "
            f'fault target = "{next(iter(sent))}".'
        )
    return notices
