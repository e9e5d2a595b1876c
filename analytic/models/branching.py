"""The functions that choose between expressions: `Choice`, `Least` and `Greatest`.

They stand for SymPy's Piecewise, Min and Max, which try to simplify themselves whenever they are
built. That takes tens of milliseconds, and exponential time for a Piecewise within a condition.
"""

from collections.abc import Callable
from functools import lru_cache

import sympy


class Choice(sympy.Function):
    """Choice(c, x, y) is x if the condition c holds, and otherwise y."""

    is_extended_real = True

    @classmethod
    def eval(cls, condition: sympy.Basic, yes: sympy.Expr, no: sympy.Expr) -> sympy.Expr | None:
        if condition is sympy.true or yes == no:
            return yes
        return no if condition is sympy.false else None

    def _eval_is_integer(self) -> bool | None:
        return all(value.is_integer for value in self.args[1:]) or None

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        condition, yes, no = self.args
        return Choice(condition, yes.diff(symbol), no.diff(symbol))


class _Extreme(sympy.Function):
    """Its arguments are distinct and sorted, with at most one number, which is the first."""

    is_extended_real = True
    pick: Callable[..., sympy.Expr]

    @classmethod
    def eval(cls, *given: sympy.Expr) -> sympy.Expr | None:
        values = {x for one in given for x in (one.args if isinstance(one, cls) else [one])}
        numbers = {x for x in values if x.is_number}
        if not all(x.is_comparable and x.is_finite for x in numbers):
            return sympy.nan
        kept = (*([cls.pick(numbers)] if numbers else []), *sympy.ordered(values - numbers))
        return kept[0] if len(kept) == 1 else None if kept == given else cls(*kept)

    def _eval_is_integer(self) -> bool | None:
        return all(value.is_integer for value in self.args) or None


class Least(_Extreme):
    pick = staticmethod(min)


class Greatest(_Extreme):
    pick = staticmethod(max)


class OutOfRange(sympy.AtomicExpr):
    """The rate of a PRISM command that takes a variable out of its range, which is an error."""

    is_commutative = True


def _chosen(*cases: tuple[sympy.Expr, sympy.Basic]) -> sympy.Expr:
    (value, condition), *others = cases
    return Choice(condition, value, _chosen(*others) if others else sympy.nan)


_OWN = {
    sympy.Piecewise: _chosen,
    sympy.Min: Least,
    sympy.Max: Greatest,
    sympy.Mod: lambda x, y: x - y * sympy.floor(x / y),
    sympy.ITE: lambda test, yes, no: (test & yes) | (~test & no),
}
_SYMPYS = {
    Choice: lambda condition, yes, no: sympy.Piecewise((yes, condition), (no, True)),
    Least: sympy.Min,
    Greatest: sympy.Max,
}


@lru_cache(maxsize=4096)
def from_sympy(expression: sympy.Basic) -> sympy.Basic:
    """With the functions above in place of SymPy's."""
    parts = list(map(from_sympy, expression.args))
    if isinstance(expression, sympy.functions.elementary.piecewise.ExprCondPair):
        return sympy.Tuple(*parts)
    if expression.func not in _OWN and tuple(parts) == expression.args:
        return expression
    return _OWN.get(expression.func, expression.func)(*parts)


def to_sympy(expression: sympy.Basic) -> sympy.Basic:
    """The reverse, for a formula that a user sees."""
    return expression.replace(lambda x: x.func in _SYMPYS, lambda x: _SYMPYS[x.func](*x.args))


@lru_cache(maxsize=4096)
def may_be_undefined(expression: sympy.Basic) -> bool:
    """Whether some values of its symbols may make it divide by 0, or leave the real numbers."""
    if expression.is_number:
        return not (expression.is_finite and expression.is_real)
    if expression.is_Pow and not (expression.exp.is_Integer and expression.exp > 0):
        return not (expression.base.is_number and expression.base > 0) or may_be_undefined(
            expression.exp
        )
    return isinstance(expression, sympy.log | OutOfRange) or any(
        map(may_be_undefined, expression.args)
    )
