"""Bounds on an expression over a box of states, by interval arithmetic."""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import sympy

from ..models.branching import Choice, Greatest, Least, may_be_undefined
from .expressions import variables_in


class Interval(NamedTuple):
    low: Fraction | float = -math.inf
    high: Fraction | float = math.inf


Box = Sequence[Interval]
"""The values of each variable."""


def bounds(expression: sympy.Expr, box: Box) -> Interval:
    """Nothing is said of one that may have no value."""
    return Interval() if may_be_undefined(expression) else _bounds(expression, box)


def _bounds(node: sympy.Expr, box: Box) -> Interval:
    if node.is_Rational:
        return Interval(*[Fraction(node.p, node.q)] * 2)
    if node.is_Symbol and (read := variables_in(node)):
        return box[min(read)]
    if node.is_Atom:
        return Interval()
    parts = [_bounds(part, box) for part in node.args[isinstance(node, Choice) :]]
    lows, highs = zip(*parts)
    if node.is_Add:
        return Interval(sum(lows), sum(highs))
    if node.is_Mul:
        return reduce(_product, parts)
    if node.is_Pow and node.exp.is_Integer:
        return reduce(_product, [parts[0]] * int(node.exp))
    if isinstance(node, Choice | Least | Greatest):
        low = max(lows) if isinstance(node, Greatest) else min(lows)
        return Interval(low, min(highs) if isinstance(node, Least) else max(highs))
    if isinstance(node, sympy.Abs):
        return Interval(max(lows[0], -highs[0], 0), max(-lows[0], highs[0]))
    if isinstance(node, sympy.floor | sympy.ceiling):
        rounded = math.floor if isinstance(node, sympy.floor) else math.ceil
        return Interval(*(x if abs(x) == math.inf else rounded(x) for x in parts[0]))
    return Interval()


def _product(one: Interval, other: Interval) -> Interval:
    corners = [x * y if x and y else 0 for x in one for y in other]
    return Interval(min(corners), max(corners))
