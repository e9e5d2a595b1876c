"""For functions that are written as LLVM instructions, where Numba has none that will do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing.templates import Signature
from numba.extending import intrinsic

Typed = tuple[Signature, Callable[..., ir.Value]]
"""What Numba's `intrinsic` expects: the types, and a function that emits the instructions."""


class Call(NamedTuple):
    context: BaseContext
    builder: ir.IRBuilder
    signature: Signature
    values: Sequence[ir.Value]

    def address(self, argument: int) -> ir.Value:
        """In the first argument, a contiguous array, at the place that this one gives."""
        context, builder, signature, values = self
        array = context.make_array(signature.args[0])(context, builder, values[0])
        place = context.cast(builder, values[argument], signature.args[argument], types.intp)
        return builder.gep(array.data, [place])


def typed(
    result: types.Type, arguments: Sequence[types.Type], emit: Callable[[Call], ir.Value]
) -> Typed:
    return result(*arguments), lambda *given: emit(Call(*given))


def _atomic_add(_: object, counters: types.Type, place: types.Type, amount: types.Type) -> Typed:
    def emit(call: Call) -> ir.Value:
        return call.builder.atomic_rmw("add", call.address(1), call.values[2], "acq_rel")

    return typed(types.int64, (counters, types.intp, types.int64), emit)


def _reader(ordering: str) -> Callable[[np.ndarray, int], int]:
    def read(_: object, counters: types.Type, place: types.Type) -> Typed:
        def emit(call: Call) -> ir.Value:
            return call.builder.load_atomic(call.address(1), ordering, 8)

        return typed(types.int64, (counters, types.intp), emit)

    return cast(Callable[[np.ndarray, int], int], intrinsic(read))


def _atomic_swap(
    _: object, counters: types.Type, place: types.Type, old: types.Type, new: types.Type
) -> Typed:
    def emit(call: Call) -> ir.Value:
        outcome = call.builder.cmpxchg(call.address(1), *call.values[2:], "acq_rel", "acquire")
        return call.builder.extract_value(outcome, 1)

    return typed(types.boolean, (counters, types.intp, types.int64, types.int64), emit)


atomic_swap = cast(Callable[[np.ndarray, int, int, int], bool], intrinsic(_atomic_swap))
"""`atomic_swap(counters, place, old, new)` sets a counter that is still `old`, or returns False."""

atomic_add = cast(Callable[[np.ndarray, int, int], int], intrinsic(_atomic_add))
"""`atomic_add(counters, place, amount)` returns what that counter was before."""

atomic_read = _reader("acquire")
"""`atomic_read(counters, place)` also shows what other threads wrote before they changed it."""

flag_read = _reader("monotonic")
"""The same without that promise. It stays inside a loop, but other loads may leave."""
