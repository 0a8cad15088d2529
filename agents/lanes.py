"""A row of float64 as one SIMD value, for Numba.

Numba does not vectorise short rows by itself. Each operation here is the IEEE one, lane by lane,
with no fusing or reordering, so it gives the bits that NumPy gives. The width is the length of a
tuple, `shape`, which makes it a constant of the compiled code.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes({width})")


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


register_model(Lanes)(_Model)


def _intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = intrinsic(typer)
    return compiled


def _row_pointer(context: Any, builder: Any, signature: Any, args: Any, pointee: Any) -> Any:
    """The address of row args[1] of the C-ordered matrix args[0]."""
    matrix = context.make_array(signature.args[0])(context, builder, args[0])
    row = context.cast(builder, args[1], signature.args[1], types.intp)
    pointer = cgutils.get_item_pointer(
        context, builder, signature.args[0], matrix, [row, row.type(0)]
    )
    return builder.bitcast(pointer, pointee.as_pointer())


@_intrinsic
def load(_: Any, matrix: Any, row: Any, shape: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        return builder.load(_row_pointer(context, builder, signature, args, vector), align=8)

    return Lanes(len(shape))(matrix, row, shape), build


@_intrinsic
def store(_: Any, matrix: Any, row: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointer = _row_pointer(context, builder, signature, args, args[2].type)
        builder.store(args[2], pointer, align=8)

    return types.void(matrix, row, value), build


@_intrinsic
def prefetch(_: Any, matrix: Any, row: Any, shape: Any) -> Any:
    """Start to fetch a row into the cache. A row that does not exist is harmless."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> None:
        start = _row_pointer(context, builder, signature, args, ir.IntType(8))
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [start.type, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        size = 8 * len(shape)
        for offset in (*range(0, min(size, 256), 64), size - 1):
            builder.call(fetch, [builder.gep(start, [word(offset)]), word(0), word(3), word(1)])

    return types.void(matrix, row, shape), build


@_intrinsic
def fill(_: Any, number: Any, shape: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = ir.Constant(context.get_value_type(signature.return_type), None)
        for lane in range(len(shape)):
            vector = builder.insert_element(vector, args[0], ir.IntType(32)(lane))
        return vector

    return Lanes(len(shape))(types.float64, shape), build


@_intrinsic
def either(_: Any, a: Any, b: Any) -> Any:
    """The bitwise or, which is zero only where both are."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = ir.VectorType(ir.IntType(64), a.width)
        return builder.bitcast(
            builder.or_(*(builder.bitcast(x, words) for x in args)), args[0].type
        )

    return a(a, b), build


def _define(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    @_intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return a(a, b), lambda context, builder, kinds, args: getattr(builder, instruction)(*args)

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares the two signatures.
        return (lambda a, b: apply(a, b)) if isinstance(a, Lanes) and a == b else None

    overload(symbol)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
