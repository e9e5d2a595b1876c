"""The one crossing from symbols to numbers."""

import inspect
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import flint
import mpmath
import numpy as np
import sympy
from gmpy2 import mpq

from ..aliases import Number
from ..clock import loading


class Rule:
    """A formula derived once for every model of a structure, and lambdified once, when first used.

    Decorate a function that builds the expression from its arguments, which it gets as symbols.
    Call the rule with numbers of any type that has the operators (floats, exact rationals,
    arrays), or use `at` to substitute SymPy expressions.
    """

    def __init__(self, build: Callable[..., sympy.Expr]) -> None:
        self.symbols = [sympy.Symbol(name) for name in inspect.signature(build).parameters]
        self._build = build
        self.__doc__ = build.__doc__

    @cached_property
    def expression(self) -> sympy.Expr:
        return self._build(*self.symbols)

    @cached_property
    def _function(self) -> Callable[..., Number]:
        with loading():
            return lambdified(self.symbols, self.expression, "math")

    def __call__(self, *numbers: Number) -> Any:  # noqa: ANN401
        """The value, of whichever type the numbers' own arithmetic gives."""
        return self._function(*numbers)

    def at(self, *expressions: sympy.Expr) -> sympy.Expr:
        return self.expression.xreplace(dict(zip(self.symbols, map(sympy.S, expressions))))


def rational(number: mpq) -> sympy.Rational:
    """An exact number back in SymPy, which left to itself would round it to a float."""
    return sympy.Rational(int(number.numerator), int(number.denominator))


def lambdified(
    symbols: Sequence[sympy.Symbol], expression: sympy.Expr, modules: str | list[object]
) -> Callable[..., Number]:
    """`expression` as a function of `symbols`."""
    return sympy.lambdify(symbols, expression, modules, docstring_limit=0)


def in_balls(
    symbols: Sequence[sympy.Symbol], expression: sympy.Expr, private: mpmath.MPContext
) -> Callable[..., Number]:
    """`expression` as a function of arrays of FLINT's complex numbers, at FLINT's precision.

    A function that FLINT knows by another name is computed in the mpmath context `private`.
    """

    def elementwise(name: str, arity: int) -> np.ufunc:
        if arity == 1 and hasattr(flint.acb, name):
            return np.frompyfunc(lambda x: getattr(flint.acb(x), name)(), 1, 1)
        return np.frompyfunc(lambda *x: flint.acb(getattr(private, name)(*x)), arity, 1)

    used = {(type(call).__name__, len(call.args)) for call in expression.atoms(sympy.Function)}
    names: dict[str, object] = {
        name: elementwise(name, arity) for name, arity in used | {("sqrt", 1), ("exp", 1)}
    }
    names |= {"pi": flint.acb.pi(), "e": flint.acb(1).exp()}
    # A float is printed as mpmath's tuple, which FLINT would read as 0.
    names["mpf"] = lambda number: flint.acb(private.mpf(number))
    return lambdified(symbols, expression, [names, "mpmath"])
