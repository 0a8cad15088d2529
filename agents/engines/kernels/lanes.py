"""A row of float64 in SIMD registers, for Numba.

Numba does not vectorise short rows by itself. Each operation here is the IEEE one, lane by lane,
with no fusing or reordering, so it gives the bits that NumPy gives. The width is the length of a
tuple, `shape`, which makes it a constant of the compiled code.
"""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

AHEAD = 32
"""How many links ahead a row is prefetched: about one memory latency of work."""
_WORD = ir.IntType(32)


class Lanes(types.Type):  # type: ignore[misc]
    """Vectors of four, and the rest. LLVM would split one vector of twelve into single numbers."""

    def __init__(self, width: int) -> None:
        self.starts = range(0, width, 4)
        self.vectors = [ir.VectorType(ir.DoubleType(), min(4, width - k)) for k in self.starts]
        super().__init__(f"Lanes({width})")

    def pack(self, builder: Any, parts: Iterable[Any]) -> Any:
        return cgutils.make_anonymous_struct(builder, list(parts))


class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.LiteralStructType(lanes.vectors))


register_model(Lanes)(_Model)


def _intrinsic(typer: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = intrinsic(typer)
    return compiled


def _address(context: Any, builder: Any, kinds: Any, args: Any, column: int, pointee: Any) -> Any:
    """Where `column` of row args[1] lies in the C-ordered matrix args[0]."""
    if kinds.args[0].layout != "C":
        raise TypeError("the entries of a row must lie side by side")
    matrix = context.make_array(kinds.args[0])(context, builder, args[0])
    row = context.cast(builder, args[1], kinds.args[1], types.intp)
    entry = cgutils.get_item_pointer(
        context, builder, kinds.args[0], matrix, [row, row.type(column)]
    )
    return builder.bitcast(entry, pointee.as_pointer())


@_intrinsic
def load(_: Any, matrix: Any, row: Any, shape: Any) -> Any:
    lanes = Lanes(len(shape))

    def build(context: Any, builder: Any, kinds: Any, args: Any) -> Any:
        places = zip(lanes.starts, lanes.vectors, strict=True)
        addresses = [_address(context, builder, kinds, args, *place) for place in places]
        return lanes.pack(builder, (builder.load(address, align=8) for address in addresses))

    return lanes(matrix, row, shape), build


@_intrinsic
def store(_: Any, matrix: Any, row: Any, lanes: Any) -> Any:
    def build(context: Any, builder: Any, kinds: Any, args: Any) -> None:
        for start, part in zip(lanes.starts, cgutils.unpack_tuple(builder, args[2]), strict=True):
            builder.store(part, _address(context, builder, kinds, args, start, part.type), align=8)

    return types.void(matrix, row, lanes), build


@_intrinsic
def prefetch(_: Any, matrix: Any, row: Any, shape: Any) -> Any:
    """Start to fetch a row into the cache. A row that does not exist is harmless."""

    def build(context: Any, builder: Any, kinds: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [ir.IntType(8).as_pointer(), _WORD, _WORD, _WORD])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for column in (*range(0, min(len(shape), 32), 8), len(shape) - 1):
            address = _address(context, builder, kinds, args, column, ir.IntType(8))
            builder.call(fetch, [address, _WORD(0), _WORD(3), _WORD(1)])

    return types.void(matrix, row, shape), build


@_intrinsic
def fill(_: Any, number: Any, shape: Any) -> Any:
    lanes = Lanes(len(shape))

    def build(context: Any, builder: Any, kinds: Any, args: Any) -> Any:
        parts = [ir.Constant(vector, None) for vector in lanes.vectors]
        for lane in range(len(shape)):
            parts[lane // 4] = builder.insert_element(parts[lane // 4], args[0], _WORD(lane % 4))
        return lanes.pack(builder, parts)

    return lanes(types.float64, shape), build


def _define(symbol: Callable[[Any, Any], Any], emit: Callable[[Any, Any, Any], Any]) -> None:
    @_intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def build(context: Any, builder: Any, kinds: Any, args: Any) -> Any:
            pairs = zip(*(cgutils.unpack_tuple(builder, value) for value in args), strict=True)
            return a.pack(builder, (emit(builder, *pair) for pair in pairs))

        return a(a, b), build

    def choose(a, b):  # type: ignore[no-untyped-def]  # Numba compares the two signatures.
        return (lambda a, b: apply(a, b)) if isinstance(a, Lanes) and a == b else None

    overload(symbol)(choose)


def _bitwise_or(builder: Any, a: Any, b: Any) -> Any:
    words = ir.VectorType(ir.IntType(64), a.type.count)
    return builder.bitcast(
        builder.or_(builder.bitcast(a, words), builder.bitcast(b, words)), a.type
    )


_define(operator.add, ir.IRBuilder.fadd)
_define(operator.sub, ir.IRBuilder.fsub)
_define(operator.mul, ir.IRBuilder.fmul)
_define(operator.or_, _bitwise_or)
