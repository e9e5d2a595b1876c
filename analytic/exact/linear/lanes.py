"""Four doubles side by side in one vector register, for compiled code.

Numba vectorises only loops over contiguous arrays, and a sparse product is none. `Lanes` are added,
subtracted and multiplied like floats, all at once.
"""

import operator
from collections.abc import Callable
from typing import TypeAlias, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ...instructions import Call, Typed, typed

Lanes: TypeAlias = float
"""For the reader and the type checker. In compiled code it has four."""

_HALF = ir.VectorType(ir.DoubleType(), 2)
_VECTOR = ir.VectorType(ir.DoubleType(), 4)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Callable[..., object], instruction: str, operands: int = 2) -> None:
    type_callable(operation)(
        lambda _: lambda a, b=None: _LANES if a == (b or a) == _LANES else None
    )
    lower_builtin(operation, *[_LanesType] * operands)(
        lambda context, builder, signature, values: getattr(builder, instruction)(*values)
    )


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
_define(operator.neg, "fneg", operands=1)


def _halves(call: Call) -> list[ir.Value]:
    """The addresses of the two places that follow the array."""
    return [call.builder.bitcast(call.address(k), _HALF.as_pointer()) for k in (1, 2)]


def _chosen(call: Call, first: ir.Value, second: ir.Value, lanes: range) -> ir.Value:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return call.builder.shuffle_vector(first, second, mask)


def _load(_: object, array: types.Type, first: types.Type, second: types.Type) -> Typed:
    def emit(call: Call) -> ir.Value:
        low, high = (call.builder.load(address, align=8) for address in _halves(call))
        return _chosen(call, low, high, range(4))

    return typed(_LANES, (array, first, second), emit)


def _store(
    _: object, array: types.Type, first: types.Type, second: types.Type, lanes: types.Type
) -> Typed:
    def emit(call: Call) -> ir.Value:
        for lane, address in zip((0, 2), _halves(call)):
            half = _chosen(call, call.values[3], call.values[3], range(lane, lane + 2))
            call.builder.store(half, address, align=8)
        return call.context.get_dummy_value()

    return typed(types.none, (array, first, second, lanes), emit)


def _spread(_: object, value: types.Type) -> Typed:
    def emit(call: Call) -> ir.Value:
        lanes = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(4):
            lanes = call.builder.insert_element(lanes, call.values[0], ir.IntType(32)(lane))
        return lanes

    return typed(_LANES, (types.float64,), emit)


def _where_above(_: object, tested: types.Type, least: types.Type, kept: types.Type) -> Typed:
    def emit(call: Call) -> ir.Value:
        is_above = call.builder.fcmp_ordered(">", *call.values[:2])
        return call.builder.select(is_above, call.values[2], ir.Constant(_VECTOR, None))

    return typed(_LANES, (tested, least, kept), emit)


def _fused(_: object, a: types.Type, b: types.Type, c: types.Type) -> Typed:
    def emit(call: Call) -> ir.Value:
        kind = call.values[0].type
        name = "llvm.fma.v4f64" if kind == _VECTOR else "llvm.fma.f64"
        declared = ir.FunctionType(kind, [kind] * 3)
        function = cgutils.get_or_insert_function(call.builder.module, declared, name)
        return call.builder.call(function, call.values)

    return typed(a, (a, a, a), emit)


load = cast(Callable[[np.ndarray, int, int], Lanes], intrinsic(_load))
"""`load(array, first, second)`: two doubles from each of these places on, counted in doubles."""

store = cast(Callable[[np.ndarray, int, int, Lanes], None], intrinsic(_store))

spread = cast(Callable[[float], Lanes], intrinsic(_spread))
"""The same number in every lane."""

where_above = cast(Callable[[Lanes, Lanes, Lanes], Lanes], intrinsic(_where_above))
"""`where_above(tested, least, kept)`: each lane of `kept` where `tested` > `least`, or else 0."""

fused = cast(Callable[[Lanes, Lanes, Lanes], Lanes], intrinsic(_fused))
"""`fused(a, b, c)` is a * b + c with one rounding, for floats too."""
