"""Ratios of an importance function, in a form whose parts doubles can hold.

h itself may be 1e-5000. So it is written as m exp(L), where L follows the largest of its terms.
"""

from typing import NamedTuple

import sympy

from ..models.branching import Choice, Greatest, Least
from .expressions import variables_in

_ROUNDING = sympy.Rational(1, 10**9)  # by which terms that cancel may come out below 0
_ORDINARY = 10**30


class _Scaled(NamedTuple):
    mantissa: sympy.Expr
    log: sympy.Expr


def ratio_of(after: sympy.Expr, before: sympy.Expr) -> sympy.Expr:
    """`after`, divided by the scale of `before`. That is positive, even where `before` is 0."""
    mantissa, log = _scaled(after)
    if mantissa.has(sympy.Add):
        mantissa = Choice(mantissa > -_ROUNDING, Greatest(mantissa, 0), mantissa)
    rise = sympy.expand_mul(log - _scaled(before).log, deep=False)
    return mantissa * _exp(rise)


def _exp(log: sympy.Expr) -> sympy.Expr:
    """SymPy would turn exp(x log 2) into the power that it came from."""
    return sympy.exp(log, evaluate=not variables_in(log))


def _scaled(node: sympy.Expr) -> _Scaled:
    if node.is_number:
        is_ordinary = node == 0 or 1 / sympy.S(_ORDINARY) < abs(node) < _ORDINARY
        return _Scaled(node, sympy.S.Zero) if is_ordinary else _Scaled(sympy.sign(node), _log(node))
    if isinstance(node, sympy.exp):
        return _Scaled(sympy.S.One, node.args[0])
    if isinstance(node, sympy.Pow):
        if node.base.is_number and node.base > 0:
            return _Scaled(sympy.S.One, sympy.expand_mul(node.exp * _log(node.base)))
        mantissa, log = _scaled(node.base)
        return _Scaled(mantissa**node.exp, log * node.exp)
    if isinstance(node, Choice):
        test, yes, no = node.args[0], *map(_scaled, node.args[1:])
        return _Scaled(*(Choice(test, x, y) for x, y in zip(yes, no)))
    if not isinstance(node, sympy.Mul | sympy.Add | Least | Greatest):
        return _Scaled(node, sympy.S.Zero)
    mantissas, logs = zip(*map(_scaled, node.args))
    if isinstance(node, sympy.Mul):
        return _Scaled(sympy.Mul(*mantissas), sympy.Add(*logs))
    lead = (Least if isinstance(node, Least) else Greatest)(*logs)
    return _Scaled(node.func(*(x * _exp(log - lead) for x, log in zip(mantissas, logs))), lead)


def _log(number: sympy.Expr) -> sympy.Expr:
    """As a fraction with more digits than a double, so that differences of logarithms simplify."""
    return sympy.Rational(sympy.log(abs(number)).evalf(20))
