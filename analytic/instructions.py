"""For functions that are written as LLVM instructions, where Numba has none that will do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.core.typing.templates import Signature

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
