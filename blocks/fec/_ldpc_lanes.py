"""96 int16 lanes held in registers: one LDPC circulant, for use inside kernels only.

Numba widens int16 arithmetic to int64, and loops of 81 are too short for its vectoriser. These
operations emit generic LLVM vector code instead, which LLVM maps to AVX-512, AVX2, SSE or NEON.
Nothing checks bounds or overflow.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic, models, register_model

Lanes: TypeAlias = Any
_Operation: TypeAlias = Callable[..., Any]

LANES = 96
_WIDTH = 32  # LLVM keeps a vector in registers only if its length is a power of two
_PARTS = LANES // _WIDTH
_VECTOR = ir.VectorType(ir.IntType(16), _WIDTH)
_ALL_PARTS = ir.ArrayType(_VECTOR, _PARTS)


class _LanesType(types.Type):  # type: ignore[misc]
    """Numba's name for the lanes."""


_LANES_TYPE = _LanesType("LdpcLanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _ALL_PARTS))


def _split(builder: Any, lanes: Any) -> list[Any]:
    return [builder.extract_value(lanes, part) for part in range(_PARTS)]


def _join(builder: Any, parts: list[Any]) -> Any:
    lanes = _ALL_PARTS(ir.Undefined)
    for index, part in enumerate(parts):
        lanes = builder.insert_value(lanes, part, index)
    return lanes


def _pointers(context: Any, builder: Any, signature: Any, args: Any) -> list[Any]:
    """Where each part lies, for a call that begins with (array, start)."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    first = builder.bitcast(builder.gep(data, [args[1]]), _VECTOR.as_pointer())
    return [builder.gep(first, [ir.IntType(32)(part)]) for part in range(_PARTS)]


def _load(_typing: Any, array: Any, start: Any) -> Any:
    """array[start : start + LANES] of a flat int16 array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointers = _pointers(context, builder, signature, args)
        return _join(builder, [builder.load(pointer, align=2) for pointer in pointers])

    return _LANES_TYPE(types.int16[::1], types.intp), emit


def _store(_typing: Any, array: Any, start: Any, lanes: Any) -> Any:
    """array[start : start + LANES] = lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pointers = _pointers(context, builder, signature, args)
        for part, pointer in zip(_split(builder, args[2]), pointers, strict=True):
            builder.store(part, pointer, align=2)

    return types.void(types.int16[::1], types.intp, _LANES_TYPE), emit


def _fill(_typing: Any, value: Any) -> Any:
    """The same value in every lane."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        first = builder.insert_element(_VECTOR(None), args[0], ir.IntType(32)(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), _WIDTH)(None))
        return _join(builder, [spread] * _PARTS)

    return _LANES_TYPE(types.int16), emit


def _total(_typing: Any, lanes: Any) -> Any:
    """The sum of the lanes, which must fit in an int16."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        reduce = builder.module.declare_intrinsic(
            f"llvm.vector.reduce.add.v{_WIDTH}i16",
            fnty=ir.FunctionType(_VECTOR.element, [_VECTOR]),
        )
        return builder.call(reduce, [functools.reduce(builder.add, _split(builder, args[0]))])

    return types.int16(_LANES_TYPE), emit


def _lane_by_lane(operation: _Operation) -> _Operation:
    """A function of two sets of lanes, from `operation(builder, a, b)` on one vector of each."""

    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        pairs = zip(_split(builder, args[0]), _split(builder, args[1]), strict=True)
        return _join(builder, [operation(builder, a, b) for a, b in pairs])

    def signature(_typing: Any, a: Any, b: Any) -> Any:
        return _LANES_TYPE(_LANES_TYPE, _LANES_TYPE), emit

    function: _Operation = intrinsic(signature)
    return function


load: _Operation = intrinsic(_load)
store: _Operation = intrinsic(_store)
fill: _Operation = intrinsic(_fill)
total: _Operation = intrinsic(_total)
add = _lane_by_lane(ir.IRBuilder.add)
subtract = _lane_by_lane(ir.IRBuilder.sub)
xor = _lane_by_lane(ir.IRBuilder.xor)
bit_and = _lane_by_lane(ir.IRBuilder.and_)
shift_right = _lane_by_lane(ir.IRBuilder.ashr)
minimum = _lane_by_lane(lambda ops, a, b: ops.select(ops.icmp_signed("<", a, b), a, b))
maximum = _lane_by_lane(lambda ops, a, b: ops.select(ops.icmp_signed(">", a, b), a, b))
# -1 (all bits set) where a == b, else 0
equal = _lane_by_lane(lambda ops, a, b: ops.sext(ops.icmp_signed("==", a, b), _VECTOR))
# -a where b is negative, else a
flip_sign = _lane_by_lane(
    lambda ops, a, b: ops.select(
        ops.icmp_signed("<", b, _VECTOR(None)), ops.sub(_VECTOR(None), a), a
    )
)
