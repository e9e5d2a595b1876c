"""Simplification of rational functions: factored, with positive factors and collected terms.

`typical` has plausible values for the symbols. They only decide whether a - b or b - a is written.
"""

import re

import sympy

from ..formulas import factoring
from ..formulas.factoring import is_rational
from ..formulas.finite_sum import FiniteSum
from ..formulas.requirement import Point

_MOST_TERMS = 20  # a longer sum is not collected, since that takes time and nobody would read it


def tidy(expression: sympy.Expr, typical: Point, collects: bool = True) -> sympy.Expr:
    """Factored, with each factor turned so that it is positive: 1 - p rather than p - 1."""
    if not expression.free_symbols:
        return expression
    if expression.has(FiniteSum):
        rest, sums = expression.as_independent(FiniteSum, as_Add=False)
        return tidy(rest, typical) * sums
    sign = 1
    factors = []
    for factor in factoring.factors(expression):
        base, power = factor.as_base_exp()
        if len(base.args) > _MOST_TERMS:
            factors.append(factor)
            continue
        if base.is_Add and power.is_Integer and base.xreplace(typical).is_negative:
            sign = sign * (-1) ** power
            base = -base
        factors.append(
            (_collected(base, typical) if collects else base) ** power if base.is_Add else factor
        )
    constant, rest = sympy.Mul(*factors, sign).as_coeff_Mul()
    if len(factors) == 1 or constant == 1:
        return constant * rest
    # SymPy would multiply a number into a lone sum.
    numbers = sympy.Mul(*(f for f in factors if f.is_number), sign)
    others = [f for f in factors if not f.is_number]
    return sympy.Mul(numbers, *others, evaluate=len(others) > 1 or numbers == 1)


def tidy_parts(expression: sympy.Basic, typical: Point) -> sympy.Basic:
    """With the rational parts of its entries, terms and factors tidy."""
    if isinstance(expression, sympy.MatrixBase):
        return expression.applyfunc(lambda entry: tidy_parts(entry, typical))
    if isinstance(expression, sympy.Tuple):
        return sympy.Tuple(*(tidy_parts(part, typical) for part in expression))
    if isinstance(expression, sympy.Rel):
        sides = (tidy_parts(side, typical) for side in expression.args)
        return expression.func(*sides, evaluate=False)
    if not isinstance(expression, sympy.Expr) or not expression.free_symbols:
        return expression
    if is_rational(expression):
        return tidy(expression, typical)
    if expression.is_Mul:
        rational, others = sympy.sift(expression.args, is_rational, binary=True)
        others = [tidy_parts(factor, typical) for factor in others]
        return sympy.Mul(tidy(sympy.Mul(*rational), typical), *others)
    if expression.is_Add or isinstance(expression, sympy.log):
        return expression.func(*(tidy_parts(part, typical) for part in expression.args))
    return expression


def in_names(product: sympy.Expr, names: Point, typical: Point) -> sympy.Expr:
    """With each named quantity taken out, as often as all its factors are among the product's."""

    def factors(value: sympy.Expr) -> set[tuple[sympy.Expr, bool]]:
        powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(value))
        return {(base, power.is_positive) for base, power in powers if base.free_symbols}

    named = sympy.S.One
    for name, value in names.items():
        while (own := factors(value)) and own <= factors(product):
            named, product = named * name, tidy(product / value, typical)
    return named * product


def _times(power: sympy.Expr, rest: sympy.Expr, typical: Point) -> sympy.Expr:
    """A power times the factors of its coefficient, each of them positive."""
    if power == 1:
        return rest
    sign = -1 if rest.xreplace(typical).is_negative else 1
    return sign * (power * tidy(sign * rest, typical, collects=False))


def _collected(polynomial: sympy.Expr, typical: Point) -> sympy.Expr:
    """Grouped by the symbol that makes it shortest: mu*(1 - p) - a rather than mu - mu*p - a."""

    def length(form: sympy.Expr) -> tuple[int, int]:
        text = str(form)
        return len(re.findall(r"\w+", text.replace("1 - ", ""))), text.count("-")

    def grouped(symbol: sympy.Symbol) -> sympy.Expr:
        is_shared = sum(symbol in term.free_symbols for term in polynomial.args) > 1
        if not is_shared or not is_rational(polynomial):
            return sympy.collect(polynomial, symbol) if is_shared else polynomial
        groups = sympy.collect(polynomial, symbol, evaluate=False).items()
        return sympy.Add(*(_times(power, rest, typical) for power, rest in groups))

    symbols = sorted(polynomial.free_symbols, key=str)
    forms = dict.fromkeys([*map(grouped, symbols), polynomial])
    return min(forms, key=length) if len(forms) > 1 else polynomial
