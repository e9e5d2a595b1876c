"""SymPy expressions in the state of a chain, and their exact values in given states."""

from collections.abc import Callable, Sequence
from functools import cache, lru_cache, reduce
from typing import NamedTuple

import gmpy2
import numpy as np
import sympy
from gmpy2 import mpq

from ..aliases import Exact
from ..models.branching import Choice, Greatest, Least, from_sympy
from .exact_values import NO_VALUE, RELATIONS, LeavesRange, exact_function

IRRATIONAL_DIGITS = 40
"""An irrational rate, such as a square root, is held as a fraction with so many right digits."""

_PREFIX = "x#"  # which no parameter's name can have
_LARGEST_WEIGHT = 2**20  # in a sum that 64 bits hold for any state


class Fault(Exception):
    """An expression has no proper value in this state. `ChainProblem.naming_faults` explains it."""

    def __init__(self, state: np.ndarray, what: str = "is no number") -> None:
        super().__init__(state, what)
        self.state = state
        self.what = what


@cache
def state_symbol(variable: int) -> sympy.Symbol:
    """The symbol of the variable at this place in a state."""
    return sympy.Symbol(f"{_PREFIX}{variable}", integer=True, nonnegative=True)


@lru_cache(maxsize=2**14)
def variables_in(expression: object) -> frozenset[int]:
    """The places of the variables that it reads. A number reads none."""
    if isinstance(expression, sympy.Symbol) and str(expression).startswith(_PREFIX):
        return frozenset([int(str(expression).removeprefix(_PREFIX))])
    return frozenset().union(*map(variables_in, getattr(expression, "args", ())))


def is_rational(expression: sympy.Basic) -> bool:
    """Whether it has rational values wherever its symbols have."""
    has_root = any(not power.exp.is_integer for power in expression.atoms(sympy.Pow))
    return not (has_root or expression.has(sympy.exp, sympy.log, sympy.NumberSymbol))


def fraction(value: sympy.Expr) -> mpq:
    """Of an expression without symbols."""
    return mpq(value.p, value.q) if value.is_Rational else mpq(str(value.evalf(IRRATIONAL_DIGITS)))


class Tabulated(NamedTuple):
    """A function of the state, by its distinct values: in state s it is `values[kinds[s]]`."""

    values: Sequence[Exact]
    kinds: np.ndarray

    def array(self, convert: Callable[[Exact], object], dtype: type = object) -> np.ndarray:
        """Its value in each state, in another kind of number. The array is read-only."""
        converted = np.array([convert(value) for value in self.values], dtype)
        if len(converted) == 1:
            return np.broadcast_to(converted, self.kinds.shape)
        return converted[self.kinds]

    def floats(self) -> np.ndarray:
        return self.array(float, float)


def tabulate(expression: sympy.Basic, states: np.ndarray) -> Tabulated:
    """Evaluate it once for each combination of the whole numbers that it is made of.

    The values are fractions, or SymPy expressions if it has symbols besides the state's.
    """
    expression = from_sympy(expression)
    is_symbolic = len(variables_in(expression)) < len(expression.free_symbols)
    parts = _whole_parts(expression)
    if is_symbolic:
        parts = tuple(map(state_symbol, sorted(variables_in(expression))))
    columns = [_whole_values(part, states) for part in parts]
    firsts, kinds = _distinct(columns, len(states))
    points = np.array([column[firsts] for column in columns]).reshape(len(parts), len(firsts)).T
    if is_symbolic:
        given = (dict(zip(parts, map(sympy.Integer, point))) for point in points.tolist())
        return Tabulated([expression.xreplace(point) for point in given], kinds)
    function = exact_function(expression, parts)
    values = []
    with gmpy2.context(precision=4 * IRRATIONAL_DIGITS):
        try:
            for point in points.tolist():
                values.append(mpq(function(point)))
        except LeavesRange:
            raise Fault(states[firsts[len(values)]], "takes a variable out of its range") from None
        except NO_VALUE:
            raise Fault(states[firsts[len(values)]]) from None
    return Tabulated(values, kinds)


@lru_cache(maxsize=4096)
def _whole_parts(node: sympy.Basic) -> tuple[sympy.Basic, ...]:
    """Its largest parts that NumPy can evaluate exactly, for all states at once."""
    if variables_in(node) and _is_whole(node):
        return (node,)
    return tuple(dict.fromkeys(part for child in node.args for part in _whole_parts(child)))


_WHOLE = {sympy.Add: np.add, sympy.Mul: np.multiply, Least: np.minimum, Greatest: np.maximum}
_WHOLE |= {sympy.And: np.minimum, sympy.Or: np.maximum}


@lru_cache(maxsize=2**14)
def _is_whole(node: sympy.Basic) -> bool:
    """Whether it is piecewise linear with small whole coefficients, or a condition on such."""
    if node.is_Atom:
        return abs(node) < _LARGEST_WEIGHT if node.is_Integer else bool(variables_in(node))
    if node.is_Mul:
        return len(node.args) == 2 and node.args[0].is_Integer and all(map(_is_whole, node.args))
    is_known = node.func in _WHOLE or isinstance(node, sympy.Rel | sympy.Not | sympy.Abs | Choice)
    return is_known and all(map(_is_whole, node.args))


def _whole_values(node: sympy.Basic, states: np.ndarray) -> np.ndarray:
    if node.is_Integer:
        return np.full(len(states), int(node))
    if node.is_Symbol:
        return states[:, min(variables_in(node))].astype(np.int64)
    parts = [_whole_values(part, states) for part in node.args]
    if node.is_Relational:
        return RELATIONS[node.rel_op](*parts).astype(np.int64)
    if isinstance(node, Choice):
        return np.where(*parts)
    if isinstance(node, sympy.Not | sympy.Abs):
        return 1 - parts[0] if isinstance(node, sympy.Not) else np.abs(parts[0])
    return reduce(_WHOLE[node.func], parts)


def _distinct(columns: list[np.ndarray], length: int) -> tuple[np.ndarray, np.ndarray]:
    """A row for each distinct combination of these columns, and the place of each row among them.

    NumPy's own search for them is far slower.
    """
    kinds = np.zeros(length, np.int64)
    count = min(length, 1)
    for column in columns if length else ():
        if np.ptp(column) >= length:
            column = np.unique(column, return_inverse=True)[1]
        codes = kinds * (np.ptp(column) + 1) + (column - column.min())
        if codes.max() < 8 * length:
            kinds = (np.cumsum(np.bincount(codes) > 0) - 1)[codes]
        else:
            kinds = np.unique(codes, return_inverse=True)[1]
        count = int(kinds.max()) + 1
    rows = np.zeros(count, np.int64)
    rows[kinds[::-1]] = np.arange(length)[::-1]
    return rows, kinds
