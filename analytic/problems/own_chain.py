"""A user's `MarkovChain` in the normal form that solvers read.

There every variable starts at 0. So one with another least value is shifted, and one that has none
is the difference of two. One that no transition changes is a constant.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import sympy

from ..chain import forms
from ..chain.chain import UNBOUNDED, Chain, Transition, Variable
from ..chain.conditions import as_range, simplified
from ..chain.conservation import with_conserved_ranges
from ..chain.expressions import state_symbol, variables_in
from ..chain.intervals import bounds
from ..errors import InputError
from ..models.branching import Choice, Greatest, Least
from ..models.markov_chain import MarkovChain, Rule

_MOST_PIECES = 16  # of one transition
_STEPS = (sympy.Rel, Least, Greatest, sympy.Abs, sympy.floor, sympy.ceiling)


class Encoded(NamedTuple):
    """`values` has each variable or station of a model, as a linear form in the chain's state.

    The `fixed` parameters have given way to their values, so no formula follows a change of them.
    """

    chain: Chain
    initial: np.ndarray
    values: dict[str, sympy.Expr]
    fixed: frozenset[sympy.Symbol]


def encoded(model: MarkovChain, start: Mapping[str, int]) -> Encoded:
    """It is kept with the model, since many questions may be asked from one start."""
    known = vars(model).setdefault("_encoded", {})
    if (key := tuple(start.values())) not in known:
        known[key] = _Encoder(model, start).result()
    return known[key]


class _Encoder:
    def __init__(self, model: MarkovChain, start: Mapping[str, int]) -> None:
        self.model = model
        self.start = start
        self.rules = [rule._replace(when=self._unscaled(rule.when)) for rule in model.rules]
        self.fixed = model.parameters.fixed.union(*map(self._in_steps, self.rules))
        self.numbers = {symbol: model.parameters.numeric(symbol) for symbol in self.fixed}
        self.signed: set[str] = set()

    def _is_constant(self, expression: sympy.Basic) -> bool:
        return not any(str(symbol) in self.model.variables for symbol in expression.free_symbols)

    def _unscaled(self, condition: sympy.Basic) -> sympy.Basic:
        """A guard such as k*x > 0, which is usual in PRISM, does not depend on a positive k."""

        def is_positive(x: sympy.Expr) -> bool:
            return self._is_constant(x) and bool(
                x.xreplace(self.model.parameters.values).is_positive
            )

        def unscaled(test: sympy.Rel) -> sympy.Basic:
            factors = (x for x in sympy.Mul.make_args(test.lhs) if not is_positive(x))
            return test.func(sympy.Mul(*factors), 0)

        return condition.replace(lambda x: x.is_Relational and x.rhs == 0, unscaled)

    def _in_steps(self, rule: Rule) -> set[sympy.Symbol]:
        """The parameters that set a threshold, the size of a change, or a variable's power."""
        powers = [x.exp for x in rule.rate.atoms(sympy.Pow) if not self._is_constant(x.base)]
        parts = sympy.Tuple(rule.when, *rule.change.values(), *rule.rate.atoms(*_STEPS), *powers)
        return {symbol for symbol in parts.free_symbols if self._is_constant(symbol)}

    def result(self) -> Encoded:
        """A variable without a least value is first taken to stay at or above 0, or its start."""
        while True:
            self._lay_out()
            rows = [row for rule in self.rules for row in self._rows(rule)]
            if self.signed == self._laid_out_as_signed:
                break
        values = {x: y for x, y in self.model.parameters.values.items() if x not in self.fixed}
        initial = np.array(self.initial, np.int64)
        chain = with_conserved_ranges(Chain(self.variables, rows, values), initial)
        return Encoded(chain, initial, self.values, frozenset(self.fixed))

    def _lay_out(self) -> None:
        changed = {name for rule in self.rules for name, x in rule.change.items() if x != 0}
        self.variables: list[Variable] = []
        self.initial: list[int] = []
        self.values: dict[str, sympy.Expr] = {}
        self._laid_out_as_signed = set(self.signed)
        for name, (least, most) in self.model.variables.items():
            first, symbol = self.start[name], state_symbol(len(self.variables))
            origin = int(min(first, 0) if least == -math.inf else least)
            if name not in changed:
                self.values[name] = sympy.Integer(first)
            elif name in self.signed:
                self.values[name] = symbol - state_symbol(len(self.variables) + 1)
                self.variables += [
                    Variable(f"max({x}{name}, 0)", is_written=True) for x in ("", "-")
                ]
                self.initial += [max(first, 0), max(-first, 0)]
            else:
                self.values[name] = symbol + origin
                top = int(min(most - origin, UNBOUNDED))
                self.variables.append(Variable(name, top, is_written=True, origin=origin))
                self.initial.append(first - origin)

    def _rows(self, rule: Rule) -> Iterator[Transition]:
        meanings = self.numbers | {sympy.Symbol(name): x for name, x in self.values.items()}
        try:
            rate, when = rule.rate.xreplace(meanings), rule.when.xreplace(meanings)
            amounts = {name: x.xreplace(meanings) for name, x in rule.change.items() if x != 0}
        except TypeError:
            cause = f"{rule.name} compares a value that is no number."
            raise InputError(field="chain", cause=cause, fix="Check its divisors.") from None

        change = {}
        for name, amount in amounts.items():
            own, *negative = sorted(variables_in(self.values[name]))
            after = self.values[name] + amount
            change[own] = Greatest(after, 0) - state_symbol(own) if negative else amount
            for other in negative:
                change[other] = Greatest(-after, 0) - state_symbol(other)
                if (most := self.model.variables[name].most) < math.inf:
                    when &= after <= most

        # A transition that changes nothing is no move, and would only cost simulations time.
        when &= sympy.Or(*(sympy.Ne(amount, 0) for amount in amounts.values()))
        is_taken = rule.name in self.model.parameters.names
        for piece, guard in self._pieces(rate, when):
            row = self._row(rule.name, piece, change, guard)
            box = forms.box_of(
                self.variables, forms.transition(self.variables, "", piece, {}, guard)
            )
            for name, amount in amounts.items():
                after = state_symbol(min(variables_in(self.values[name]))) + amount
                if self.model.variables[name].least == -math.inf and bounds(after, box).low < 0:
                    self.signed.add(name)
            if row.change and row.rate != 0 and row.factor != 0:
                yield row._replace(key=f"{rule.name}.rate" if is_taken else None)

    def _pieces(self, rate: sympy.Expr, when: sympy.Basic) -> list[tuple[sympy.Expr, sympy.Basic]]:
        """A rate that jumps at a threshold of one variable becomes a transition for each side."""
        box = forms.box_of(self.variables)
        pieces, waiting = [], [(rate, when)]
        while waiting:
            rate, when = waiting.pop()
            tests = sympy.ordered({choice.args[0] for choice in rate.atoms(Choice)})
            test = next((x for x in tests if as_range(simplified(x, box))), None)
            if test is None or len(pieces) + len(waiting) >= _MOST_PIECES:
                pieces.append((rate, when))
            else:
                waiting.append((rate.xreplace({test: sympy.false}), when & ~test))
                waiting.append((rate.xreplace({test: sympy.true}), when & test))
        return pieces

    def _row(
        self, name: str, rate: sympy.Expr, change: dict[int, sympy.Expr], when: sympy.Basic
    ) -> Transition:
        """A constant part of the rate that is negative, or no number, joins its factor."""
        row = forms.transition(self.variables, name, rate, change, when, self.model.strict_ranges)
        value = row.rate.xreplace(self.model.parameters.values)
        if value.free_symbols or (value.is_finite and value.is_nonnegative):
            return row
        size = -row.rate if value.is_finite and value.is_negative else sympy.S.One
        rest = sympy.S.NegativeOne if size == -row.rate else sympy.nan
        if row.factor is None:
            return row._replace(rate=size, factor=rest)
        return row._replace(rate=size, factor=_times(rest, row.factor))


def _times(constant: sympy.Expr, factor: sympy.Expr) -> sympy.Expr:
    """Even if the constant is no number, the product is 0 where a guard makes the factor 0."""
    if isinstance(factor, Choice) and factor.args[2] == 0:
        return Choice(factor.args[0], _times(constant, factor.args[1]), 0)
    return constant * factor
