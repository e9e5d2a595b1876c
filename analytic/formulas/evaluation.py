"""The value of an expression at given values of its symbols, to any number of digits."""

import functools

import mpmath
import sympy
from mpmath.libmp import prec_to_dps

from .. import decimals
from .matrix_exponential import MatrixExponential
from .requirement import Point
from .solved import Solved

_MOST_WORKING_DIGITS = 10_000
_SPARE_DIGITS = 10  # of an integral, for what cancels around it
# An exact power of a fraction of ten digits then stays within the working precision.
_LARGEST_EXACT_POWER = _MOST_WORKING_DIGITS // 10


def evaluated(expression: sympy.Basic, point: Point, digits: int) -> sympy.Basic:
    """The value to `digits` digits, or to those of the least precise float that enters it."""
    if isinstance(expression, sympy.Tuple):
        return sympy.Tuple(*(evaluated(part, point, digits) for part in expression))
    if isinstance(expression, sympy.MatrixBase):
        return expression.applyfunc(lambda entry: evaluated(entry, point, digits))
    if isinstance(expression, MatrixExponential):
        return expression.xreplace(point).value(digits)
    if not isinstance(expression, sympy.Expr):
        statement = expression.xreplace(point)
        is_between_numbers = isinstance(statement, sympy.Rel) and not statement.free_symbols
        return statement.func(*statement.args) if is_between_numbers else statement
    if expression.is_Integer:
        return expression
    used = {symbol: point[symbol] for symbol in expression.free_symbols & point.keys()}
    digits = significant_digits(sympy.Tuple(expression, *used.values()), digits)
    # Exact powers would have as many digits as the level, and nearly tied loads cancel.
    exponents = sympy.Tuple(*(power.exp for power in expression.atoms(sympy.Pow))).free_symbols
    huge = {
        symbol: x
        for symbol, x in used.items()
        if symbol in exponents and x.is_Rational and abs(x) > _LARGEST_EXACT_POWER
    }
    small = {symbol: x for symbol, x in used.items() if symbol not in huge}
    valued = integrated(expression.xreplace(small), digits)
    return valued.evalf(digits, subs=huge, maxn=_MOST_WORKING_DIGITS)


def integrated(expression: sympy.Expr, digits: int) -> sympy.Expr:
    """With a number for each integral that has one. SymPy would take each anew, many times over."""
    known = (x for x in expression.atoms(sympy.Integral) if x.is_number and len(x.limits) == 1)
    return expression.xreplace({x: _quadrature(x, digits + _SPARE_DIGITS) for x in known})


@functools.lru_cache(maxsize=256)
def _quadrature(integral: sympy.Integral, digits: int) -> sympy.Expr:
    """It stays an integral if the quadrature does not reach the digits."""
    ((variable, *ends),) = integral.limits
    context = decimals.context(digits + _SPARE_DIGITS)
    names = {name: getattr(context, name) for name in dir(context) if hasattr(mpmath, name)}
    integrand = sympy.lambdify(variable, integral.function, [names, "mpmath"], cse=True)
    span = [context.inf if x is sympy.oo else context.convert(x.evalf(context.dps)) for x in ends]
    try:
        value, error = context.quad(integrand, span, error=True)
    except (ArithmeticError, NameError):  # a pole, or a function that is only a name
        return integral
    is_known = isinstance(value, context.mpf) and error * 10**digits < abs(value)
    return sympy.Float(value._mpf_, digits) if is_known else integral


def significant_digits(expression: sympy.Basic, most: int) -> int:
    """The digits of the least precise number in the expression, or `most` if that is fewer."""
    floats = (prec_to_dps(x._prec) for x in expression.atoms(sympy.Float))
    return int(min([most, *floats, *(x.most_digits for x in expression.atoms(Solved))]))


def is_undefined(value: sympy.Basic) -> bool:
    """Whether the value contains NaN, an infinity or the imaginary unit."""
    return value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I)
