"""Building a block from its orders."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from agents.block import Block
from agents.check_copy import with_copy
from agents.engines.arithmetic import Arithmetic
from agents.engines.array import ArrayEngine
from agents.engines.base import Engine
from agents.engines.general import GeneralEngine
from agents.engines.unrolled import UnrolledEngine
from protocols import wire
from protocols.interface import Protocol
from protocols.plan import Assignment, Plan

_ENGINES: dict[str, Callable[..., Engine]] = {
    "general": GeneralEngine,
    "array": ArrayEngine,
    "unrolled": UnrolledEngine,
}


@dataclass(frozen=True)
class Orders:
    """What an actor needs for one epoch. `plan` and `assignment` are msgpack documents."""

    epoch: int
    plan: bytes
    blocks: int
    snapshot: bytes | None
    assignment: bytes
    killed_at: frozenset[int]
    threads: int
    position: tuple[int, int]
    """This block's place among the blocks on its node, and how many they are."""


def build_block(orders: Orders, protocol: type[Protocol]) -> Block:
    plan, own = wire.decode(orders.plan, Plan), wire.decode(orders.assignment, Assignment)
    if plan.checked:
        own = with_copy(own)
    if not own.compiled:
        engine = _ENGINES[own.engine](Arithmetic(plan), own, protocol)
    else:  # Only a run that uses Numba imports it.
        from agents.engines.kernels.arithmetic import CompiledArithmetic
        from agents.engines.kernels.engine import CompiledEngine

        writable = {name: getattr(own, name).copy() for name in ("indptr", "source", "weight")}
        arithmetic, own = CompiledArithmetic(plan, orders.threads), replace(own, **writable)
        engine = _ENGINES.get(own.engine, CompiledEngine)(arithmetic, own, protocol)
        arithmetic.warm_up(engine.message_width)
    return Block(engine, orders.epoch, orders.snapshot, orders.killed_at)
