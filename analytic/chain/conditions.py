"""Conditions on the state: their plainest form, and how far a state is from meeting one."""

import math

import sympy
from sympy.core.relational import Relational

from ..models.branching import Choice, Greatest, Least, may_be_undefined
from .chain import Range
from .expressions import variables_in
from .intervals import Box, bounds


def simplified(condition: sympy.Basic, box: Box) -> sympy.Basic:
    """The same condition within the box, by `and` and `or` of x >= 0, x > 0, x == 0 and x != 0."""
    condition = sympy.to_nnf(condition, simplify=False)
    if isinstance(condition, sympy.And | sympy.Or):
        return condition.func(*(simplified(part, box) for part in condition.args))
    if not isinstance(condition, Relational):
        return condition
    if condition.rel_op not in ("==", "!="):
        return _above(condition.gts - condition.lts, condition.rel_op in ("<", ">"), box)
    gap = condition.lhs - condition.rhs
    low, high = bounds(gap, box)
    if low < 0 < high:
        return condition.func(gap.as_content_primitive()[1], 0, evaluate=False)
    size = gap if low >= 0 else -gap
    return _above(size, True, box) if condition.rel_op == "!=" else _above(-size, False, box)


def _above(gap: sympy.Expr, is_strict: bool, box: Box) -> sympy.Basic:
    """That the gap is above 0, or else at least 0."""
    low, high = bounds(gap, box)
    if low > 0 or (low == 0 and not is_strict):
        return sympy.true
    if high < 0 or (high == 0 and is_strict):
        return sympy.false
    gap = gap.as_content_primitive()[1]
    if is_strict and gap.is_Mul and all(bounds(x, box).low >= 0 for x in gap.args):
        return sympy.And(*(_above(x, True, box) for x in gap.args))
    constant, varying = gap.as_coeff_Add()
    scale, inner = varying.as_coeff_Mul()
    if isinstance(inner, Least | Greatest):
        join = sympy.Or if isinstance(inner, Greatest) == bool(scale > 0) else sympy.And
        return join(*(_above(scale * x + constant, is_strict, box) for x in inner.args))
    if isinstance(inner, Choice) and low > -math.inf:
        test, *values = inner.args
        yes, no = (_above(scale * x + constant, is_strict, box) for x in values)
        if {yes, no} == {sympy.true, sympy.false}:
            return simplified(test if yes else ~test, box)
    return (sympy.Gt if is_strict else sympy.Ge)(gap, 0, evaluate=False)


def narrowed(expression: sympy.Basic, box: Box) -> sympy.Basic:
    """The same expression or condition within the box, without the branches that it rules out."""
    if expression.is_Atom or not variables_in(expression):
        return expression
    parts = [narrowed(part, box) for part in expression.args]
    if isinstance(expression, Relational):
        return simplified(expression.func(*parts, evaluate=False), box)
    if isinstance(expression, Least | Greatest):
        sign = 1 if isinstance(expression, Least) else -1
        ends = {part: sorted(sign * x for x in bounds(part, box)) for part in parts}  # pyright: ignore
        safest = min(ends, key=lambda part: ends[part][1])
        parts = [safest, *(part for part in ends if ends[part][0] < ends[safest][1])]
    return expression.func(*parts)


def linear_form(value: sympy.Expr) -> tuple[dict[int, int], int] | None:
    """The whole numbers w and c with which it is w @ x + c, if there are any."""
    terms = dict(value.as_coefficients_dict())
    constant = terms.pop(sympy.S.One, sympy.S.Zero)
    is_linear = all(term.is_Symbol and variables_in(term) for term in terms)
    if not (is_linear and all(x.is_Integer for x in (constant, *terms.values()))):
        return None
    return {min(variables_in(term)): int(x) for term, x in terms.items()}, int(constant)


def at_least(condition: sympy.Basic) -> tuple[dict[int, int], int] | None:
    """The w and n with which a simplified condition is w @ x >= n, if it is a linear inequality."""
    form = isinstance(condition, sympy.Ge | sympy.Gt) and linear_form(condition.lhs)
    if not (form and form[0]):
        return None
    weights, constant = form
    unit = math.gcd(*weights.values())
    least = isinstance(condition, sympy.Gt) - constant
    return {variable: x // unit for variable, x in weights.items()}, -(-least // unit)


def as_range(condition: sympy.Basic) -> Range | None:
    """A simplified condition as the range of one variable, if it is that."""
    form = isinstance(condition, sympy.Eq) and linear_form(condition.lhs)
    if form and list(map(abs, form[0].values())) == [1]:
        ((variable, sign),) = form[0].items()
        return Range(variable, -sign * form[1], -sign * form[1])
    weights, least = at_least(condition) or ({}, 0)
    if len(weights) != 1:
        return None
    ((variable, sign),) = weights.items()
    return Range(variable, least=least) if sign > 0 else Range(variable, most=-least)


def distance(condition: sympy.Basic, box: Box) -> sympy.Expr:
    """A whole number that is 0 where a simplified condition holds, and grows away from there."""
    if isinstance(condition, sympy.And | sympy.Or) and not may_be_undefined(condition):
        join = sympy.Add if isinstance(condition, sympy.And) else Least
        return join(*(distance(part, box) for part in condition.args))
    if isinstance(condition, sympy.Eq):
        return sympy.ceiling(abs(condition.lhs))
    if isinstance(condition, sympy.Gt):
        return positive_part(sympy.floor(-condition.lhs) + 1, box)
    if isinstance(condition, sympy.Ge):
        return positive_part(sympy.ceiling(-condition.lhs), box)
    return Choice(condition, 0, 1)


def positive_part(value: sympy.Expr, box: Box) -> sympy.Expr:
    return value if bounds(value, box).low >= 0 else Greatest(value, 0)
