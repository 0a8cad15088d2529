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
from agents.plants import BlockPlants
from protocols import wire
from protocols.interface import Protocol
from protocols.plan import Assignment, Plan
from protocols.plant import Plant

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
    """A block's `Assignment`. The monitor has none, but gets the `Plants` if it needs them."""
    killed_at: frozenset[int]
    threads: int
    position: tuple[int, int]
    """This block's place among the blocks on its node, and how many they are."""


def build_block(
    orders: Orders, protocol: type[Protocol], plant: type[Plant] | None = None
) -> Block:
    plan = wire.decode(orders.plan, Plan)
    assignment = with_copy(plan, wire.decode(orders.assignment, Assignment))
    if assignment.compiled:
        engine, block_class = _compiled_parts(plan, assignment, protocol, orders.threads)
    else:
        engine = _ENGINES[assignment.engine](Arithmetic(plan), assignment, protocol)
        block_class = Block
    if plan.plants is not None:
        numbers = engine.numbers
        engine.plants = numbers.context().run(BlockPlants, plan, engine.assignment, numbers, plant)
    return block_class(engine, orders.epoch, orders.snapshot, orders.killed_at)


def _compiled_parts(
    plan: Plan, assignment: Assignment, protocol: type[Protocol], threads: int
) -> tuple[Engine, type[Block]]:
    """The engine and the kind of block for a run that uses Numba, which no other imports.

    The kernels are compiled now. That takes seconds, and in a tick would be mistaken for a hang.
    """
    from agents.engines.kernels.arithmetic import CompiledArithmetic
    from agents.engines.kernels.engine import CompiledEngine
    from agents.stretch import StretchingBlock, gains_from_stretches

    writable = {name: getattr(assignment, name).copy() for name in ("indptr", "source", "weight")}
    arithmetic, assignment = CompiledArithmetic(plan, threads), replace(assignment, **writable)
    engine: Engine
    if assignment.engine == "compiled":
        engine = CompiledEngine(arithmetic, assignment, protocol)
    else:
        engine = ArrayEngine(arithmetic, assignment, protocol)
        arithmetic.compile_for_slots(engine.message_layout.width)
    arithmetic.compile(engine.message_layout.width)
    return engine, StretchingBlock if gains_from_stretches(engine) else Block
