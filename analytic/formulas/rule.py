"""The one crossing from symbols to numbers."""

import inspect
from collections.abc import Callable
from typing import Any

import sympy


class Rule:
    """A formula derived once for every model of a structure, and lambdified once.

    Decorate a function that builds the expression from its arguments, which it gets as symbols.
    Call the rule with numbers of any type that has the operators (floats, exact rationals,
    arrays), or use `at` to substitute SymPy expressions.
    """

    def __init__(self, build: Callable[..., Any]) -> None:
        self.symbols = [sympy.Symbol(name) for name in inspect.signature(build).parameters]
        self.expression = build(*self.symbols)
        self._function = lambdified(self.symbols, self.expression, "math")
        self.__doc__ = build.__doc__

    def __call__(self, *numbers: Any) -> Any:
        return self._function(*numbers)

    def at(self, *expressions: Any) -> Any:
        return self.expression.xreplace(dict(zip(self.symbols, map(sympy.S, expressions))))


def rational(number: Any) -> sympy.Rational:
    """An exact number back in SymPy, which left to itself would round it to a float."""
    return sympy.Rational(int(number.numerator), int(number.denominator))


def lambdified(symbols: Any, expression: Any, modules: Any) -> Callable[..., Any]:
    """`expression` as a function of `symbols`."""
    return sympy.lambdify(symbols, expression, modules, docstring_limit=0)


def in_context(symbols: Any, expression: Any, private: Any) -> Callable[..., Any]:
    """`expression` as a function that computes in a private mpmath context."""
    names = {name: getattr(private, name) for name in _MPMATH_NAMES}
    return lambdified(symbols, expression, [names, "mpmath"])


_MPMATH_NAMES = (
    *("mpf", "exp", "expm1", "log", "sqrt", "sin", "cos", "sinh", "cosh", "tanh", "erf", "erfc"),
    *("gamma", "binomial", "factorial", "pi", "e", "quad", "matrix"),
)
