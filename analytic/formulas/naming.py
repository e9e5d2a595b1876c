"""Named quantities, such as loads, replaced by what they stand for."""

from collections.abc import Iterable

import sympy

from .requirement import DIGITS, Point


def highest(values: Iterable[sympy.Expr]) -> sympy.Expr:
    """Their maximum, unevaluated: SymPy's Max would try to order every pair of symbols."""
    return _extreme(sympy.Max, values)


def lowest(values: Iterable[sympy.Expr]) -> sympy.Expr:
    return _extreme(sympy.Min, values)


def _extreme(kind: type[sympy.Max | sympy.Min], values: Iterable[sympy.Expr]) -> sympy.Expr:
    numbers, others = sympy.sift(set(values), lambda value: bool(value.is_number), binary=True)
    if numbers:
        choose = max if kind is sympy.Max else min
        others.append(
            choose(sympy.ordered(numbers), key=lambda x: x if x.is_Rational else x.evalf(DIGITS))
        )
    return kind(*others, evaluate=False)


def expanded(expression: sympy.Basic, meanings: Point) -> sympy.Basic:
    """Substitute the definitions. A relation between numbers is not reduced to a truth value."""
    if not expression.free_symbols & meanings.keys():
        return expression
    if isinstance(expression, sympy.Tuple):
        return sympy.Tuple(*(expanded(part, meanings) for part in expression))
    if isinstance(expression, sympy.Rel):
        sides = (expanded(side, meanings) for side in expression.args)
        return expression.func(*sides, evaluate=False)
    extremes = {
        extreme: _extreme(extreme.func, (expanded(value, meanings) for value in extreme.args))
        for extreme in expression.atoms(sympy.Max, sympy.Min)
    }
    return expression.xreplace({**meanings, **extremes})
