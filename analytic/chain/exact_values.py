"""An expression as a Python function of exact fractions.

As in the interpreter, `and` and `or` have a value wherever one of their parts decides it.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import lru_cache

import gmpy2
import sympy
from gmpy2 import mpq

from ..models.branching import Choice, Greatest, Least, OutOfRange

Function = Callable[[Sequence[mpq]], mpq]

NO_VALUE = (ArithmeticError, TypeError, ValueError)
"""What such a function raises where the expression has no value."""

RELATIONS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, "<=": operator.le}
RELATIONS |= {">": operator.gt, ">=": operator.ge}

_MOST_BITS = 10**5  # of a power, above or below the line


class LeavesRange(ValueError):
    pass


def _real(value: gmpy2.mpfr) -> mpq:
    if not gmpy2.is_finite(value) or gmpy2.get_exp(value) > _MOST_BITS:
        raise ValueError
    return mpq(value) if gmpy2.get_exp(value) > -_MOST_BITS else mpq(1, 2**_MOST_BITS)


def _power(base: mpq, exponent: mpq) -> mpq:
    """Exact for a whole exponent, and otherwise to the precision of the current context."""
    base, exponent = mpq(base), mpq(exponent)
    bits = max(base.numerator.bit_length(), base.denominator.bit_length()) * abs(exponent)
    if exponent.denominator == 1 and bits < _MOST_BITS:
        return base ** int(exponent)
    return _real(gmpy2.mpfr(base) ** exponent)


_OPERATIONS: dict[type, Callable[..., object]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: _power,
    sympy.exp: lambda x: _real(gmpy2.exp(x)),
    sympy.log: lambda x: _real(gmpy2.log(x)),
    sympy.floor: math.floor,
    sympy.ceiling: math.ceil,
    sympy.Abs: abs,
    sympy.Not: operator.not_,
    Least: min,
    Greatest: max,
}


@lru_cache(maxsize=4096)
def exact_function(node: sympy.Basic, arguments: tuple[sympy.Basic, ...]) -> Function:
    """It takes the values of `arguments`, which may be any parts of the expression."""
    if node in arguments:
        return operator.itemgetter(arguments.index(node))
    if node.is_Rational or node in (sympy.true, sympy.false):
        constant = mpq(node.p, node.q) if node.is_Rational else mpq(bool(node))
        return lambda _: constant
    if node.is_Atom:
        return lambda _: _of_atom(node)
    parts = [exact_function(part, arguments) for part in node.args]
    if isinstance(node, Choice):
        test, yes, no = parts
        return lambda point: yes(point) if test(point) else no(point)
    if isinstance(node, sympy.And | sympy.Or):
        decisive = isinstance(node, sympy.Or)
        return lambda point: _joined(parts, point, decisive)
    operation = RELATIONS[node.rel_op] if node.is_Relational else _OPERATIONS[node.func]
    return lambda point: operation(*[part(point) for part in parts])


def _of_atom(atom: sympy.Basic) -> mpq:
    if isinstance(atom, OutOfRange):
        raise LeavesRange
    if not isinstance(atom, sympy.NumberSymbol):
        raise ValueError
    return mpq(str(atom.evalf(gmpy2.get_context().precision // 3)))


def _joined(parts: list[Function], point: Sequence[mpq], decisive: bool) -> mpq:
    failure = None
    for part in parts:
        try:
            if bool(part(point)) == decisive:
                return mpq(decisive)
        except NO_VALUE as error:
            failure = error
    if failure:
        raise failure
    return mpq(not decisive)
