"""Sums that stay sums in a formula, such as the one over the servers of a station."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterator

import flint
import sympy

from ..precision import GUARD_BITS, flint_precision

MOST_TERMS = 100_000  # each takes some microseconds, so a longer sum is not offered as a formula

_Indices = dict[sympy.Symbol, flint.arb]
_Term = Callable[[_Indices], flint.arb]
_OPERATIONS: dict[type, Callable[..., flint.arb]] = {
    sympy.Add: lambda *terms: sum(terms, flint.arb(0)),
    sympy.Mul: lambda *factors: math.prod(factors, start=flint.arb(1)),
    sympy.Pow: operator.pow,
    sympy.Min: min,
    sympy.factorial: lambda count: (count + 1).gamma(),
}


class FiniteSum(sympy.Sum):
    """A sum of positive terms, over an index from 0. `evalf` adds up every one of them.

    It may go on for ever if the logarithms of its terms are concave, which bounds their rest.

    SymPy's own `Sum.evalf` integrates instead, which takes minutes with a factorial.
    """

    __slots__ = ()

    def _eval_evalf(self, prec: int) -> sympy.Float | None:
        return None if self.free_symbols else _value(self, prec)


@functools.lru_cache(maxsize=256)
def _value(total: FiniteSum, bits: int) -> sympy.Float:
    with flint_precision(bits + GUARD_BITS):
        mantissa, exponent = _compiled(total)({}).mid().man_exp()
    power = sympy.Float(2, precision=bits) ** int(exponent)
    return sympy.Float(int(mantissa), precision=bits) * power


def _compiled(expression: sympy.Expr) -> _Term:
    """The expression as a function of the indices of the sums around it."""
    if expression.is_Symbol:
        return operator.itemgetter(expression)
    if isinstance(expression, FiniteSum):
        return _compiled_sum(expression)
    if expression.is_number:
        number = _number(expression)
        return lambda indices: number
    operation = _OPERATIONS[type(expression)]
    parts = [_compiled(part) for part in expression.args]
    return lambda indices: operation(*[part(indices) for part in parts])


def _compiled_sum(total: FiniteSum) -> _Term:
    """Memoised, since an inner sum recurs at the same values of the outer indices."""
    ((index, _, last),) = total.limits
    term = _compiled(total.function)
    limit = None if last is sympy.oo else _compiled(last)
    outer = list(total.free_symbols)
    known: dict[tuple[float, ...], flint.arb] = {}

    def value(indices: _Indices) -> flint.arb:
        key = tuple(float(indices[symbol]) for symbol in outer)
        if key not in known:
            places = range(int(float(limit(indices))) + 1) if limit else itertools.count()
            terms = (term({**indices, index: flint.arb(k)}) for k in places)
            known[key] = sum(terms, flint.arb(0)) if limit else _series(terms)
        return known[key]

    return value


def _series(terms: Iterator[flint.arb]) -> flint.arb:
    """Once terms fall by the ratio r, the rest is at most r / (1 - r) times the last."""
    total = last = next(terms)
    for term in terms:
        total += term
        if term * term * 2**flint.ctx.prec < total * (last - term):
            break
        last = term
    return total


def _number(value: sympy.Expr) -> flint.arb:
    exact = value if value.is_Rational else sympy.Rational(value.evalf(flint.ctx.dps))
    return flint.arb(flint.fmpq(int(exact.p), int(exact.q)))
