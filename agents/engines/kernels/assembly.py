"""The parts of a block that uses the kernels, each compiled before the first tick.

Compiling takes seconds, and during a tick it would be mistaken for a hang.
"""

from dataclasses import replace

from agents.block import Block
from agents.engines.array import ArrayEngine
from agents.engines.base import Engine
from agents.engines.kernels.arithmetic import CompiledArithmetic
from agents.engines.kernels.engine import CompiledEngine
from agents.engines.kernels.stretch import StretchingBlock, gains_from_stretches
from protocols.interface import Protocol
from protocols.plan import Assignment, Plan


def compiled_parts(
    plan: Plan, assignment: Assignment, protocol: type[Protocol], threads: int
) -> tuple[Engine, type[Block]]:
    """The engine, and the kind of block to put it in."""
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
