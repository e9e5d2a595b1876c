"""The same moments by eliminating one state after another: in mpmath, or in the parameters.

It takes the plain equations M(x) = Σ p**2 / q · M(y), and shares no arithmetic with `moments`.
"""

from collections.abc import Callable
from typing import Generic, Protocol, Self, TypeVar

import mpmath
import numpy as np
import sympy
from gmpy2 import mpq

from ...aliases import Exact, Precise
from ...clock import Progress
from ...decimals import context, public
from ...errors import NotApplicable
from ...formulas.rule import rational
from ..chains.reference_elimination import MAX_STATES, cheapest_first, too_large
from ..chains.symbolic import RationalFunctions
from ..linear.elimination import Field
from .jump_chain import JumpChain
from .moments import INFINITY, Exactly

_SPARE_DIGITS = 30  # a pivot below half of them has lost too many, and they are doubled
_DOUBLINGS = 4
_END = -1


class Signed(Field, Protocol):
    def __sub__(self, other: Self, /) -> Self: ...


Value = TypeVar("Value", bound=Signed)


class _Diverges(ArithmeticError):
    pass


class _Imprecise(ArithmeticError):
    pass


class _Sums(Generic[Value]):
    """The three sums from the root, in any field. `watch` is told of each pivot."""

    def __init__(
        self, jumps: JumpChain, convert: Callable[[Exact], Value], watch: Callable[[Value], None]
    ) -> None:
        self.jumps, self.watch, self.one = jumps, watch, convert(1)
        rates, changed, tilts = (table.array(convert) for table in jumps.moves[-3:])
        self.p = self._chances(rates, jumps.is_possible)
        self.q = self._chances(changed * tilts, jumps.is_drawn)

    def _chances(self, rates: np.ndarray, is_taken: np.ndarray) -> dict[int, Value]:
        moves = np.flatnonzero(is_taken).tolist()
        sources = self.jumps.moves.sources.tolist()
        totals: dict[int, Value] = {}
        for move in moves:
            _add(totals, sources[move], rates[move])
        return {move: rates[move] / totals[sources[move]] for move in moves}

    def probability(self) -> Value:
        return self._to_overflow(lambda move: self.p[move])

    def second_moment(self) -> Value:
        return self._to_overflow(lambda move: self.p[move] * self.p[move] / self.q[move])

    def _to_overflow(self, weight: Callable[[int], Value]) -> Value:
        _, sources, targets, _ = self.jumps.graph
        rows: dict[int, dict[int, Value]] = {}
        for move in np.flatnonzero(self.jumps.counts).tolist():
            _add(rows.setdefault(int(sources[move]), {}), int(targets[move]), weight(move))
        return self._eliminated(rows)[self.jumps.overflow]

    def steps(self) -> Value | None:
        """None if a walk may never end."""
        if (is_visited := self.jumps.visited(self.jumps.is_drawn)) is None:
            return None
        _, sources, targets, _ = self.jumps.graph
        rows = {node: {_END: self.one} for node in np.flatnonzero(is_visited).tolist()}
        for move in self.jumps.among(is_visited, self.jumps.is_drawn)[1].tolist():
            _add(rows[int(sources[move])], int(targets[move]), self.q[move])
        return self._eliminated(rows)[_END] - self.one

    def _eliminated(self, rows: dict[int, dict[int, Value]]) -> dict[int, Value]:
        """The root's row, once every other has been substituted."""
        entering: dict[int, set[int]] = {}
        for node, row in rows.items():
            for following in row:
                entering.setdefault(following, set()).add(node)
        for node in cheapest_first(rows, self.jumps.root):
            row = rows.pop(node)
            self.watch(pivot := self.one - row.pop(node) if node in row else self.one)
            for source in entering.pop(node) & rows.keys():
                share = rows[source].pop(node) / pivot
                for following, weight in row.items():
                    _add(rows[source], following, share * weight)
                    entering[following].add(source)
        return rows[self.jumps.root]


def _add(row: dict[int, Value], key: int, value: Value) -> None:
    row[key] = row[key] + value if key in row else value


def in_mpmath(jumps: JumpChain, digits: int, progress: Progress) -> Exactly:
    """A pivot of the second moment that is 0 at every precision tried is taken to be 0."""
    if jumps.space.size > MAX_STATES:
        raise too_large("has more states")
    spare = _SPARE_DIGITS
    while True:
        try:
            return _at_precision(jumps, digits, spare, progress)
        except _Imprecise:
            spare *= 2


def _at_precision(jumps: JumpChain, digits: int, spare: int, progress: Progress) -> Exactly:
    mp = context(2 * digits + spare)
    least = mp.mpf(10) ** (-spare // 2)
    may_vanish = False

    def convert(value: Exact) -> Precise:
        top, bottom = value.as_integer_ratio()
        return mp.mpf(int(top)) / int(bottom)

    def watch(pivot: Precise) -> None:
        progress(f"eliminating {jumps.space.size:,} states in mpmath", None)
        if pivot < (least if may_vanish else -least):
            raise _Diverges
        if pivot < least:
            raise _Imprecise

    sums = _Sums(jumps, convert, watch)
    probability, steps = sums.probability(), sums.steps()
    may_vanish = spare >= _SPARE_DIGITS << _DOUBLINGS
    try:
        variance = sums.second_moment() / probability**2 - 1
        variance = public(variance) if variance > mp.mpf(10) ** -(digits + 10) else mpmath.mpf(0)
    except _Diverges:
        variance = INFINITY
    return Exactly(public(probability), variance, INFINITY if steps is None else public(steps))


def not_rational() -> NotApplicable:
    cause = "a rate or an importance is irrational, or no rational function of the parameters."
    return NotApplicable(field="symbolic", cause=cause, fix="Leave it out.")


def in_the_parameters(jumps: JumpChain) -> Exactly:
    """Rational functions, of which the variance holds wherever it is finite."""

    def expression(value: Exact) -> sympy.Expr:
        return rational(value) if isinstance(value, mpq) else sympy.S(value)

    values = {expression(value) for table in jumps.moves[-3:] for value in table.values}
    if not all(x.is_rational_function() for x in values):
        raise not_rational()
    field = RationalFunctions([sympy.S.One, *sympy.ordered(values)])
    sums = _Sums(jumps, lambda value: field.of(expression(value)), lambda _: field.require_time())
    probability, steps = sums.probability(), sums.steps()
    variance = sums.second_moment() / probability / probability - sums.one
    length = sympy.oo if steps is None else field.formula(steps)
    return Exactly(field.formula(probability), field.formula(variance), length)
