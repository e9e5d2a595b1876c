"""The conditions under which a formula may be evaluated."""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import sympy

Point = Mapping[sympy.Symbol, sympy.Expr]

ROUNDING = 1e-12  # two doubles with a smaller relative gap count as equal
NEARLY_TIED = 1e-9  # a formula that divides by this relative gap keeps 7 of a double's digits
# The precision of a number that is not a fraction: a double's digits survive the loss of as many.
DIGITS = 2 * sys.float_info.dig
# The grid on which a condition "for every age" is tested, as fractions of the time. It is refined
# towards 0, where exp(-r age) varies fastest.
AGES = [sympy.Rational(k, 32) for k in range(33)] + [sympy.Rational(1, 2**k) for k in range(6, 31)]
PINNED = "the formula was worked out for this value"


class AllAges(NamedTuple):
    """A condition holds for every `age` from 0 to `time`."""

    age: sympy.Symbol
    time: sympy.Expr


@dataclass(frozen=True)
class Requirement:
    """The condition `left relation right`, where `relation` is one of <, <=, = and !=.

    `meaning` gives it in words, and `shown` in a simplified form for display; one that goes without
    saying is shown as true. In floating point, sides whose relative gap is below `margin` count as
    equal. An equation that was solved numerically lists its `unknowns`.
    """

    left: sympy.Expr
    relation: str
    right: sympy.Expr
    meaning: str
    shown: sympy.Basic | None = None
    margin: float = ROUNDING
    unknowns: tuple[sympy.Symbol, ...] = ()
    over: AllAges | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "left", sympy.S(self.left))
        object.__setattr__(self, "right", sympy.S(self.right))

    @property
    def symbols(self) -> set[sympy.Symbol]:
        symbols = self.left.free_symbols | self.right.free_symbols
        if self.over:
            return (symbols - {self.over.age}) | self.over.time.free_symbols
        return symbols

    @property
    def statement(self) -> sympy.Rel:
        relation = "==" if self.relation == "=" else self.relation
        return sympy.Rel(self.left, self.right, relation, evaluate=False)

    def __str__(self) -> str:
        statement = f"{self.left} {self.relation} {self.right}"
        if self.shown is not None and self.shown.free_symbols:
            statement = str(self.shown)
        return f"{statement} ({self.meaning})" if len(statement) < 200 else self.meaning

    def fails_at(self, point: Point) -> bool:
        """Whether it is false at these values. It does not fail while a symbol has no value."""
        if not all(symbol in point and point[symbol].is_number for symbol in self.symbols):
            return False
        if self.over is None:
            return not self._holds_at(point)
        age, time = self.over
        ages = (share * time.xreplace(point) for share in AGES)
        return not all(self._holds_at({**point, age: one}) for one in ages)

    def _holds_at(self, point: Point) -> bool:
        left = self.left.xreplace(point)
        right = self.right.xreplace(point)
        margin = 0
        if not (left.is_Rational and right.is_Rational):
            digits = 10 if self.unknowns else DIGITS
            left = left.evalf(digits)
            right = right.evalf(digits)
            if not (left.is_extended_real and right.is_extended_real):
                return False
            margin = (self.margin if self.unknowns else 10 ** (5 - DIGITS)) * abs(left)
        gap = right - left
        verdicts = {
            "<": gap > margin,
            "<=": gap >= -margin,
            "=": abs(gap) <= margin,
            "!=": abs(gap) > margin,
        }
        return bool(verdicts[self.relation])


def whole_level(level: sympy.Expr) -> Requirement:
    return Requirement(level, "=", sympy.floor(level), "a whole level")


def symbolic(requirements: Iterable[Requirement]) -> tuple[Requirement, ...]:
    """The requirements that depend on a symbol, each once."""
    found = {(r.left, r.relation, r.right): r for r in reversed(list(requirements)) if r.symbols}
    return tuple(reversed(found.values()))


def first_failure(requirements: Iterable[Requirement], point: Point) -> Requirement | None:
    return next((requirement for requirement in requirements if requirement.fails_at(point)), None)
