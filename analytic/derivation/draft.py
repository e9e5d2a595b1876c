"""The draft of a derivation, to which formulas are added one by one."""

import re
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypedDict, TypeVar

import sympy

from ..formulas.finite_sum import FiniteSum
from ..formulas.requirement import Point, Requirement, symbolic
from ..time_limit import within
from .derivation import Derivation, Formula

Value = TypeVar("Value")


class Scope(TypedDict, total=False):
    """When a formula holds: the keywords of `Draft.add` that several formulas may share."""

    hypotheses: str
    conditions: tuple[sympy.Basic, ...]
    needs: list[Requirement]


class Draft:
    """Collects formulas within a time limit.

    `point` has the parameters' values. `typical` adds plausible ones for symbols without a value;
    they only decide which way round a difference is written. Every formula that is added needs
    what `always` holds at that moment.
    """

    def __init__(
        self,
        point: Point,
        typical: Point,
        taken: Iterable[sympy.Symbol],
        seconds: float,
    ) -> None:
        self.point = dict(point)
        self.typical = {**typical, **point}
        self.taken = {str(symbol) for symbol in [*taken, *point]}
        self.deadline = time.monotonic() + seconds
        self.solved: dict[sympy.Symbol, sympy.Expr] = {}
        self.formulas: list[Formula] = []
        self.notes: list[str] = []
        self.always: list[Requirement] = []

    def symbol(self, name: str, value: sympy.Expr | None = None) -> sympy.Symbol:
        """A symbol that is none of the user's."""
        while name in self.taken:
            name += "_"
        symbol = sympy.Symbol(name)
        if value is not None:
            self.point[symbol] = self.typical[symbol] = sympy.S(value)
        return symbol

    def symbols(self, name: str, numbers: Iterable[int]) -> list[sympy.Symbol]:
        return [self.symbol(f"{name}_{number + 1}") for number in numbers]

    def attempt(self, compute: Callable[[], Value]) -> Value | None:
        """The value, or None if it takes more than a third of the time left."""
        return within((self.deadline - time.monotonic()) / 3, compute)

    def add(
        self,
        name: str,
        symbol: str,
        expression: sympy.Basic | list[sympy.Basic],
        meaning: str,
        source: str,
        hypotheses: str = "",
        conditions: tuple[sympy.Basic, ...] = (),
        needs: Iterable[Requirement] = (),
        general: sympy.Basic | None = None,
    ) -> None:
        """See `Formula`. A list becomes a column, and a list of statements a tuple."""
        if isinstance(expression, list):
            expression = sympy.ImmutableMatrix(expression) if symbol else sympy.Tuple(*expression)
        formula = Formula(
            name, symbol, sympy.S(expression), meaning, source, hypotheses, conditions, (), general
        )
        self.append(formula, needs)

    def append(self, formula: Formula, needs: Iterable[Requirement]) -> None:
        """Add a formula, which needs these besides its own requirements."""
        needs = symbolic([*self.always, *needs, *formula.needs])
        self.formulas.append(replace(formula, needs=needs))

    def value(self, expression: sympy.Expr) -> sympy.Expr | None:
        """The exact value at the parameters, or None if some symbol has no value."""
        value = sympy.S(expression).xreplace(self.point | self.solved)
        return None if value.free_symbols else value

    def number(self, expression: sympy.Expr) -> sympy.Expr:
        """The same where the caller knows that every symbol has a value."""
        return sympy.S(expression).xreplace(self.point | self.solved)

    def tidy(self, expression: sympy.Expr) -> sympy.Expr:
        """Factored, with each factor turned so that it is positive: 1 - p rather than p - 1."""
        expression = sympy.S(expression)
        if not expression.free_symbols:
            return expression
        if expression.has(FiniteSum):
            rest, sums = expression.as_independent(FiniteSum, as_Add=False)
            return self.tidy(rest) * sums
        sign = 1
        factors = []
        for factor in sympy.Mul.make_args(sympy.factor(expression)):
            base, power = factor.as_base_exp()
            if base.is_Add and power.is_Integer and base.xreplace(self.typical).is_negative:
                sign = sign * (-1) ** power
                base = -base
            factors.append(_collected(base) ** power if base.is_Add else factor)
        constant, rest = sympy.Mul(*factors, sign).as_coeff_Mul()
        if len(factors) == 1 or constant == 1:
            return constant * rest
        # SymPy would multiply a number into a lone sum.
        numbers = sympy.Mul(*(f for f in factors if f.is_number), sign)
        others = [f for f in factors if not f.is_number]
        return sympy.Mul(numbers, *others, evaluate=len(others) > 1 or numbers == 1)

    def tidied(self, expressions: Iterable[sympy.Expr]) -> list[sympy.Expr]:
        """Each one tidy, or else as it is if that takes too long."""
        given = [sympy.S(expression) for expression in expressions]
        return self.attempt(lambda: [self.tidy(expression) for expression in given]) or given

    def below(self, small: sympy.Expr, large: sympy.Expr, strictly: bool = False) -> sympy.Basic:
        """The statement that one positive expression is below another, without fractions."""
        top, bottom = sympy.fraction(self.tidied([small / large])[0])
        return top < bottom if strictly else top <= bottom

    def need_below(
        self, small: sympy.Expr, large: sympy.Expr, meaning: str, strictly: bool = False
    ) -> Requirement:
        """That statement as a requirement."""
        shown = self.below(small, large, strictly)
        return Requirement(small, "<" if strictly else "<=", large, meaning, shown)

    def pinned(self, symbols: Iterable[sympy.Symbol]) -> list[Requirement]:
        """What a formula needs that holds for these parameters' present values alone."""
        meaning = "the formula was worked out for this value"
        return [Requirement(s, "=", self.point[s], meaning) for s in sorted(symbols, key=str)]

    def conditions(self, statements: Iterable[sympy.Basic]) -> tuple[sympy.Basic, ...]:
        """The statements that still depend on a symbol, each once."""
        return tuple(dict.fromkeys(s for s in map(sympy.S, statements) if s.free_symbols))

    def derivation(self, validity: Iterable[Requirement]) -> Derivation:
        notes = tuple(self.notes)
        return Derivation(tuple(self.formulas), self.point, self.solved, notes, symbolic(validity))


def _collected(polynomial: sympy.Expr) -> sympy.Expr:
    """Grouped by the symbol that makes it shortest: mu*(1 - p) - a rather than mu - mu*p - a."""

    def length(form: sympy.Expr) -> tuple[int, int]:
        words = re.findall(r"\w+", str(form).replace("1 - ", ""))
        return len(words), str(form).count("-")

    symbols = sorted(polynomial.free_symbols, key=str)
    return min([*(sympy.collect(polynomial, symbol) for symbol in symbols), polynomial], key=length)
