"""Expressions in the state as programs for a small stack machine, which kernels can run.

So no kernel is compiled for a model. The machine works in doubles; a condition is 0 or 1. What has
no value is NaN, which `and`, `or` and a choice pass over where the rest decides. No product or
power becomes 0 or infinite, so a transition is open in the same states as in exact arithmetic.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import cast

import numpy as np
import sympy
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing.context import Context as TypingContext
from numba.core.typing.templates import Signature
from numba.extending import intrinsic
from sympy.core.relational import Relational

from ..compiled import compiled, helper, hot
from ..errors import InputError, TooLarge
from ..models.branching import Choice, Greatest, Least, OutOfRange, from_sympy, may_be_undefined
from .chain import UNBOUNDED
from .expressions import Fault, variables_in

EVERY_VARIABLE = -1
_DEPTH = 256  # of the stack
_TINY, _HUGE = 1e-300, 1e280  # the second leaves room for sums, and for a rate's constant part

# These push a value, take one, take two, and take three.
_NUMBER, _REPEAT, _LOAD = range(3)
_ADD_VARIABLE, _TAKE_VARIABLE, _WHOLE, _FLOOR, _ABS, _EXP, _LOG, _STORE = range(3, 11)
_ADD, _MULTIPLY, _DIVIDE, _POWER, _MIN, _MAX, _LESS, _EQUAL, _AND, _OR = range(11, 21)
_SELECT, _RETURN = range(21, 23)

_UNARY = {sympy.floor: _FLOOR, sympy.Abs: _ABS, sympy.exp: _EXP, sympy.log: _LOG}
_FOLDED = {sympy.Add: _ADD, sympy.Mul: _MULTIPLY, sympy.Pow: _POWER}
_FOLDED |= {Least: _MIN, Greatest: _MAX, sympy.And: _AND, sympy.Or: _OR}

Instruction = tuple[int, float]
_NOT: list[Instruction] = [(_NUMBER, 0), (_EQUAL, 0)]


def value_program(expression: sympy.Expr) -> list[Instruction]:
    """One that returns the value, which must be a number of 0 or more."""
    return _checked([*_pushing(from_sympy(expression)), (_RETURN, 0)])


def change_program(amounts: Mapping[int, sympy.Expr]) -> list[Instruction]:
    """One that adds each amount to its variable. All are taken in the state as it was."""
    pushes: list[Instruction] = []
    known: dict[sympy.Expr, tuple[int, sympy.Expr]] = {}  # a sum may repeat a variable's amount
    for place, amount in enumerate(map(from_sympy, amounts.values())):
        size, shape = amount.primitive()
        first, unit = known.setdefault(shape, (place, size))
        if first == place:
            pushes += [*_pushing(amount), (_WHOLE, 0)]
        else:
            pushes += [(_REPEAT, first), (_NUMBER, float(size / unit)), (_MULTIPLY, 0), (_WHOLE, 0)]
    stores = [(_STORE, variable) for variable in reversed(list(amounts))]
    return _checked([*pushes, *stores, (_NUMBER, 0), (_RETURN, 0)])


@lru_cache(maxsize=4096)
def _pushing(node: sympy.Basic) -> tuple[Instruction, ...]:
    return tuple(_instructions(node))


def _instructions(node: sympy.Basic) -> Iterator[Instruction]:
    """Quotients are divided last, so that whole numbers and equalities come out exactly."""
    if node.is_Symbol:
        yield _LOAD, min(variables_in(node))
    elif node in (sympy.true, sympy.false):
        yield _NUMBER, bool(node)
    elif node.is_number or isinstance(node, OutOfRange):
        yield _NUMBER, math.nan if may_be_undefined(node) else float(node)
    elif isinstance(node, Relational):
        gap = _over_one_divisor(node.lhs - node.rhs)
        yield from _pushing(-gap if node.rel_op in (">", "<=") else gap)
        yield from [(_NUMBER, 0), (_EQUAL if node.rel_op in ("==", "!=") else _LESS, 0)]
        yield from _NOT if node.rel_op in ("!=", ">=", "<=") else ()
    elif isinstance(node, sympy.Not):
        yield from [*_pushing(node.args[0]), *_NOT]
    elif isinstance(node, Choice):
        yield from [*(step for part in node.args[::-1] for step in _pushing(part)), (_SELECT, 0)]
    elif isinstance(node, sympy.ceiling | sympy.floor):
        sign = 1 if isinstance(node, sympy.floor) else -1
        yield from _pushing(_over_one_divisor(sign * node.args[0]))
        yield from [(_FLOOR, 0), (_NUMBER, sign), (_MULTIPLY, 0)]
    elif node.is_Add and 1 < (divisor := node.primitive()[0].q) < 2**53:
        yield from [*_pushing(divisor * node), (_NUMBER, divisor), (_DIVIDE, 0)]
    elif isinstance(node, sympy.Mul | sympy.Pow) and (parts := sympy.fraction(node))[1] != 1:
        yield from [*_pushing(parts[0]), *_pushing(parts[1]), (_DIVIDE, 0)]
    elif node.func in _UNARY:
        yield from [*_pushing(node.args[0]), (_UNARY[node.func], 0)]
    elif node.func in _FOLDED:
        yield from _pushing(node.args[0])
        for argument in node.args[1:]:
            if node.is_Add and (argument.is_Symbol or (-argument).is_Symbol):
                operation = _ADD_VARIABLE if argument.is_Symbol else _TAKE_VARIABLE
                yield operation, min(variables_in(argument))
            else:
                yield from [*_pushing(argument), (_FOLDED[node.func], 0)]
    else:
        raise InputError(field="chain", cause=f"the function {node.func} cannot be simulated.")


def _over_one_divisor(value: sympy.Expr) -> sympy.Expr:
    if not (value.is_Add and may_be_undefined(value)):
        return value
    above, below = value.as_numer_denom()
    return above / below


def _checked(program: list[Instruction]) -> list[Instruction]:
    codes = np.array([code for code, _ in program])
    growth = np.select([codes <= _LOAD, codes < _STORE, codes < _SELECT], [1, 0, -1], -2)
    if growth.cumsum().max() > _DEPTH:
        raise TooLarge(field="chain", cause=f"an expression nests more than {_DEPTH} deep.")
    return program


def _new_stack(typing_context: TypingContext) -> tuple[Signature, Callable[..., ir.Value]]:
    """Memory in the caller's own frame, since kernels that run programs may not allocate."""

    def generate(
        context: BaseContext,
        builder: ir.IRBuilder,
        signature: Signature,
        arguments: Sequence[ir.Value],
    ) -> ir.Value:
        return cgutils.alloca_once(builder, ir.DoubleType(), size=_DEPTH)

    return types.CPointer(types.float64)(), generate


_stack = cast(Callable[[], np.ndarray], intrinsic(_new_stack))


@helper
def run(code: np.ndarray, at: int, state: np.ndarray, only: int) -> float:
    """Run the program that begins at this row of `code`.

    Unless `only` is EVERY_VARIABLE, it changes nothing, and returns the amount of that variable.
    """
    stack = _stack()
    top = -1
    while True:
        operation, argument = int(code[at, 0]), code[at, 1]
        at += 1
        if operation <= _LOAD:
            top += 1
            if operation == _LOAD:
                stack[top] = state[int(argument)]
            else:
                stack[top] = argument if operation == _NUMBER else stack[int(argument)]
            continue
        last = stack[top]
        if operation == _ADD:
            top -= 1
            stack[top] += last
            continue
        if operation <= _TAKE_VARIABLE:
            stack[top] += state[int(argument)] * (1 if operation == _ADD_VARIABLE else -1)
            continue
        if operation == _RETURN:
            if not 0 <= last < math.inf:
                _refuse(state)
            return last
        if operation == _WHOLE:
            if not abs(last - np.rint(last)) < 1e-6 or abs(last) > UNBOUNDED:
                _refuse(state)
            continue
        if operation < _STORE:
            stack[top] = _unary(operation, last)
            continue
        top -= 1
        if operation == _STORE:
            if only == argument:
                return np.rint(last)
            if only == EVERY_VARIABLE:
                state[int(argument)] += int(np.rint(last))
        elif operation == _SELECT:
            top -= 1
            stack[top] = stack[top + 1] if last == 1 else stack[top] if last == 0 else math.nan
        else:
            stack[top] = _binary(operation, stack[top], last)


@compiled(_nrt=True)
def _refuse(state: np.ndarray) -> None:
    raise Fault(state.copy())


@hot
def _unary(operation: int, x: float) -> float:
    if operation == _FLOOR:
        return np.floor(x)
    if operation == _ABS:
        return abs(x)
    if operation == _EXP:
        return _within_doubles(math.exp(x))
    return math.log(x) if x > 0 else math.nan


@hot
def _binary(operation: int, x: float, y: float) -> float:
    if operation == _MULTIPLY:
        return _within_doubles(x * y) if x and y else x * y
    if operation == _DIVIDE:
        return math.nan if y == 0 else _within_doubles(x / y) if x else 0.0
    if operation == _AND:
        return 0.0 if x == 0 or y == 0 else x * y
    if operation == _OR:
        return 1.0 if x == 1 or y == 1 else x + y
    if math.isnan(x) or math.isnan(y):
        return math.nan
    if operation == _POWER:
        return _within_doubles(x**y) if x else x**y
    if operation == _MIN:
        return min(x, y)
    if operation == _MAX:
        return max(x, y)
    return 1.0 * (x < y if operation == _LESS else x == y)


@hot
def _within_doubles(value: float) -> float:
    if abs(value) < _TINY:
        return math.copysign(_TINY, value)
    return math.copysign(_HUGE, value) if abs(value) > _HUGE else value
