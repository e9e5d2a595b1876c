"""The draft of a derivation, to which formulas are added one by one.

Formulas are derived as a paper writes them, in named quantities such as the loads. Adding one puts
it in the model's parameters too, and that form is what a `Derivation` maps its name to.
"""

import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TypedDict, TypeVar

import sympy

from ..formulas.naming import expanded
from ..formulas.requirement import PINNED, Point, Requirement, symbolic
from ..formulas.statements import SHORT, Phrase, Statement
from ..time_limit import within
from .derivation import Derivation, Formula
from .tidying import tidy, tidy_parts

Value = TypeVar("Value")


class Scope(TypedDict, total=False):
    """When a formula holds: the keywords of `Draft.add` that several formulas may share."""

    hypotheses: str
    branch: list[Requirement]
    needs: list[Requirement]


class Draft:
    """Collects formulas within a time limit.

    `point` has the parameters' values, and `typical` adds plausible ones for the symbols that have
    none. `taken` are the model's symbols. Each formula needs whatever is in `always` when it is
    added.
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
        taken = set(taken)
        self.has_values = taken <= point.keys()
        self.taken = {str(symbol) for symbol in [*taken, *point]}
        self.deadline = time.monotonic() + seconds
        self.solved: dict[sympy.Symbol, sympy.Expr] = {}
        self.formulas: list[Formula] = []
        self.notes: list[str] = []
        self.always: list[Requirement] = []
        self.names_numbers = True  # if not, a quantity that is a plain number stays one
        self.solves_numerically = True  # for a constant, which may take seconds
        self.definitions: dict[sympy.Symbol, sympy.Expr] = {}
        self._meanings: dict[sympy.Symbol, sympy.Expr] = {}  # the same, in the parameters
        self._defined: set[sympy.Symbol] = set()  # by a formula
        self._statements: dict[sympy.Basic, sympy.Basic] = {}

    def symbol(self, name: str, value: sympy.Expr | None = None) -> sympy.Symbol:
        """A symbol with this name, or with underscores added if the model has taken it."""
        while name in self.taken:
            name += "_"
        symbol = sympy.Symbol(name)
        if value is not None:
            self.point[symbol] = self.typical[symbol] = sympy.S(value)
        return symbol

    def reserve_names(self) -> None:
        """From now on, a new symbol differs from each quantity that has been named so far."""
        self.taken |= {symbol.name for symbol in self.definitions}

    def symbols(self, name: str, numbers: Iterable[int]) -> list[sympy.Symbol]:
        return [self.symbol(f"{name}_{number + 1}") for number in numbers]

    def name(self, name: str | Phrase, definition: sympy.Expr) -> sympy.Expr:
        """A symbol that stands for `definition`. The first formula equal to it displays that."""
        if definition.is_number and not self.names_numbers:
            return definition
        symbol = name if isinstance(name, Phrase) else self.symbol(name)
        self.define(symbol, definition)
        return symbol

    def define(self, symbol: sympy.Symbol, definition: sympy.Expr) -> None:
        self.definitions[symbol] = definition
        self._meanings[symbol] = self.in_parameters(definition)
        if all(power.exp.is_number for power in definition.atoms(sympy.Pow)):  # others may be huge
            self.typical[symbol] = expanded(definition, self.typical)

    def written(self, name: str) -> Statement:
        """A formula that was added, in named quantities."""
        return next(formula for formula in self.formulas if formula.name == name).as_written

    def __contains__(self, name: str) -> bool:
        return any(formula.name == name for formula in self.formulas)

    def names(
        self, name: str, numbers: Iterable[int], definitions: Iterable[sympy.Expr]
    ) -> list[sympy.Expr]:
        return [self.name(f"{name}_{i + 1}", sympy.S(x)) for i, x in zip(numbers, definitions)]

    def in_parameters(self, written: sympy.Basic) -> sympy.Basic:
        """With the named quantities substituted, and simplified if there is time."""
        if written in self._meanings:
            return self._meanings[written]
        if not written.free_symbols & self._meanings.keys():
            return written
        if isinstance(written, sympy.Piecewise):
            pairs = [(self.in_parameters(x), self._statement(test)) for x, test in written.args]
            return sympy.Piecewise(*pairs)
        plain = expanded(written, self._meanings)
        if not plain.free_symbols:
            return plain
        tidied = self.attempt(lambda: tidy_parts(plain, self.typical))
        return plain if tidied is None else tidied

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def attempt(self, compute: Callable[[], Value]) -> Value | None:
        """The value, or None if it takes more than a third of the time left."""
        return within(self.seconds_left / 3, compute)

    def add(
        self,
        name: str,
        symbol: str,
        value: sympy.Basic | list[sympy.Basic],
        meaning: str,
        source: str,
        hypotheses: str = "",
        branch: Iterable[Requirement] = (),
        needs: Iterable[Requirement] = (),
        general: sympy.Basic | None = None,
        shown: sympy.Basic | None = None,
    ) -> None:
        """See `Formula`. A list becomes a column, and a list of statements a tuple.

        `branch` is displayed as the formula's conditions. It must be among `needs` too, unless
        `general` holds without it. `shown` is printed in place of an expression that is too large,
        or that SymPy rearranges.
        """
        expression = _as_one(value, symbol)
        plain = self.in_parameters(expression)
        entries = list(expression) if isinstance(expression, sympy.MatrixBase) else [expression]
        defines = ()
        if shown is None and all(x in self.definitions and x not in self._defined for x in entries):
            defines = tuple(entries)
            self._defined.update(entries)
            expression = expression.xreplace(self.definitions)
        elif isinstance(expression, sympy.MatrixBase):
            entries = list(map(_simpler, entries, plain))
            expression = sympy.ImmutableMatrix(*expression.shape, entries)
        conditions = _open(x.statement if x.shown is None else x.shown for x in branch)
        as_written = {self._requirement(need): need for need in [*self.always, *needs]}
        needs = symbolic(as_written)
        about = (meaning, source, hypotheses)
        written_needs = tuple(as_written[need] for need in needs)
        # What holds for this model's numbers is still a condition of the formula in names.
        met = [x.statement for x in symbolic(as_written.values()) if x not in written_needs]
        told = (*conditions, *(x for x in met if x.lhs.is_Atom and x.rhs.is_Atom))
        written = Formula(name, symbol, expression, *about, told, written_needs, general)
        if shown is not None:
            written = replace(written, expression=shown, general=written.computed)
        conditions = _open(map(self._statement, conditions))
        if general is not None:
            general = self.in_parameters(general)
        self.formulas.append(
            Formula(name, symbol, plain, *about, conditions, needs, general, written, defines)
        )

    def _requirement(self, written: Requirement) -> Requirement:
        """In the parameters."""
        return replace(
            written,
            left=expanded(written.left, self._meanings),
            right=expanded(written.right, self._meanings),
            shown=None if written.shown is None else self._statement(written.shown),
        )

    def _statement(self, written: sympy.Basic) -> sympy.Basic:
        """In the parameters."""
        if isinstance(written, sympy.And):
            return sympy.And(*map(self._statement, written.args))
        if not written.free_symbols & self._meanings.keys():
            return written
        if written not in self._statements:
            plain = expanded(written, self._meanings)
            if plain.rel_op in ("<", "<="):
                plain = self._below(plain.lhs, plain.rhs, plain.rel_op)
            elif plain.rel_op == "==" and plain.lhs == plain.rhs:
                plain = sympy.true
            self._statements[written] = plain
        return self._statements[written]

    @property
    def known(self) -> Point:
        return self.point | self.solved

    def value(self, expression: sympy.Expr) -> sympy.Expr | None:
        """The exact value at the parameters, or None if some symbol has no value."""
        value = self.number(expression)
        return None if value.free_symbols else value

    def number(self, expression: sympy.Expr) -> sympy.Expr:
        """The same where the caller knows that every symbol has a value."""
        return sympy.S(expression).xreplace(self._meanings).xreplace(self.known)

    def tidy(self, expression: sympy.Expr) -> sympy.Expr:
        return tidy(sympy.S(expression), self.typical)

    def tidied(self, expressions: Iterable[sympy.Expr]) -> list[sympy.Expr]:
        """Each expression simplified, or all unchanged if that takes too long."""
        given = [sympy.S(expression) for expression in expressions]
        return self.attempt(lambda: [self.tidy(expression) for expression in given]) or given

    def need_below(
        self, small: sympy.Expr, large: sympy.Expr, meaning: str, strictly: bool = False
    ) -> Requirement:
        """The requirement that one positive expression is below another."""
        relation = "<" if strictly else "<="
        return Requirement(small, relation, large, meaning, self._below(small, large, relation))

    def _below(self, small: sympy.Expr, large: sympy.Expr, relation: str) -> sympy.Basic:
        """The inequality with its fractions cleared, unless it is between named quantities."""
        if sympy.Tuple(small, large).free_symbols & self._meanings.keys():
            return sympy.Rel(small, large, relation, evaluate=False)
        return sympy.Rel(*sympy.fraction(self.tidied([small / large])[0]), relation)

    def pinned(self, symbols: Iterable[sympy.Symbol]) -> list[Requirement]:
        """Requirements that these symbols keep their values, for a result found numerically."""
        return [Requirement(s, "=", self.point[s], PINNED) for s in sorted(symbols, key=str)]

    def derivation(self, validity: Iterable[Requirement]) -> Derivation:
        return Derivation(
            formulas=tuple(self.formulas),
            point=self.point,
            solved=self.solved,
            notes=tuple(self.notes),
            validity=symbolic(validity),
            definitions=self.definitions,
        )


def _open(statements: Iterable[sympy.Basic]) -> tuple[sympy.Basic, ...]:
    """The statements that still depend on a symbol, each once."""
    return tuple(dict.fromkeys(s for s in map(sympy.S, statements) if s.free_symbols))


def _as_one(expression: sympy.Basic | list[sympy.Basic], symbol: str) -> sympy.Basic:
    if isinstance(expression, list):
        return sympy.ImmutableMatrix(expression) if symbol else sympy.Tuple(*expression)
    return sympy.S(expression)


def _simpler(written: sympy.Expr, plain: sympy.Expr) -> sympy.Expr:
    """A matrix entry in the parameters, unless that is long and its named form is shorter."""
    return plain if sympy.count_ops(plain) <= max(SHORT, sympy.count_ops(written)) else written
