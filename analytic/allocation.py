"""NumPy's `empty` and `zeros`, for compiled code.

For its own, Numba compiles up to four functions at each new type of array, which adds a second to a
first run. These are a few instructions in the caller.
"""

from collections.abc import Callable

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .instructions import Call


def empty(shape: int | tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    return np.empty(shape, dtype)


def zeros(shape: int | tuple[int, ...], dtype: type = np.float64) -> np.ndarray:
    return np.zeros(shape, dtype)


def _array_type(shape: types.Type, dtype: types.NumberClass | None = None) -> types.Array:
    dimensions = len(shape) if isinstance(shape, types.BaseTuple) else 1
    return types.Array(dtype.instance_type if dtype else types.float64, dimensions, "C")


def _allocate(call: Call, clears: bool) -> ir.Value:
    from numba.np import arrayobj  # which only a compilation needs

    kind, sides = arrayobj._parse_empty_args(*call)
    array = arrayobj._empty_nd_impl(call.context, call.builder, kind, sides)
    if clears:
        cgutils.memset(call.builder, array.data, call.builder.mul(array.itemsize, array.nitems), 0)
    return array._getvalue()


def _define(function: Callable[..., np.ndarray], clears: bool) -> None:
    type_callable(function)(lambda _: _array_type)
    lower_builtin(function, types.VarArg(types.Any))(lambda *given: _allocate(Call(*given), clears))


_define(empty, clears=False)
_define(zeros, clears=True)
