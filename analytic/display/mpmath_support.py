"""What the formulas of `lambdify(name, "mpmath")` call. They take numbers, not arrays."""

from collections.abc import Callable
from typing import TypeAlias

import mpmath
import sympy

from ..errors import NotApplicable
from ..formulas.requirement import AGES

_Number: TypeAlias = "mpmath.mpf | mpmath.mpc"
_PRECISION = "a value without a division by 0 or a loss of most digits"


def _gap(left: _Number, right: _Number) -> mpmath.mpf:
    """By how much the right side is larger, relative to both. Complex sides count by real parts."""
    left = mpmath.re(left)
    right = mpmath.re(right)
    return (right - left) / (abs(left) + abs(right) or 1)


def _at_some_age(fails: Callable[[_Number], bool], time: _Number) -> bool:
    return any(fails(time * share.p / share.q) for share in AGES)


def _outside(name: str, failures: dict[str, bool]) -> bool:
    for condition, fails in failures.items():
        if fails:
            raise NotApplicable(
                field=name, cause=f"it needs {condition}, which fails at these values."
            )
    return False


def _answer(name: str, outside: bool, value: "_Number | list") -> "_Number | list":
    if isinstance(value, list):
        return [_answer(name, outside, entry) for entry in value]
    _outside(name, {_PRECISION: not mpmath.isfinite(value)})
    return value


def _total(*terms: _Number) -> _Number:
    """The sum, or NaN if the terms cancel in half their digits."""
    total = mpmath.fsum(terms)
    size = mpmath.fsum(terms, absolute=True)
    return mpmath.nan if size * mpmath.sqrt(mpmath.eps) > abs(total) else total


def _sum(total: sympy.Expr, symbols: list[sympy.Symbol], *values: _Number) -> mpmath.mpf:
    if any(map(mpmath.isnan, values)):
        return mpmath.nan
    point = {symbol: sympy.Rational(sympy.S(x)) for symbol, x in zip(symbols, values)}
    value = total.xreplace(point).evalf(mpmath.mp.dps + 3)
    return mpmath.mpf(value) if value.is_finite else mpmath.nan


def _integral(
    integrand: Callable[[_Number], _Number], low: _Number, high: _Number, *rates: _Number
) -> _Number:
    """Quadrature on panels that resolve the fastest of `rates`; NaN if half the digits are lost."""
    reach = max([1, *(abs(rate * (high - low)) for rate in rates)])
    edges = [low + (high - low) / 8**k for k in range(int(mpmath.log(reach, 8)), -1, -1)]
    value, error = mpmath.quad(integrand, [low, *edges], error=True)
    return mpmath.nan if error > mpmath.sqrt(mpmath.eps) * (1 + abs(value)) else value
