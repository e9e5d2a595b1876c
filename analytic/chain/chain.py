"""A continuous-time Markov chain on whole numbers, given by its transitions.

A transition is kept in a normal form, which the solvers and kernels read quickly:

    rate in the state x = rate * min(x[v], c) * factor(x), where each variable lies in its range.

Most transitions have no factor, and a constant change. `forms.transition` takes any guard, rate
and change as SymPy expressions, and finds that form.
"""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
from gmpy2 import mpq

from ..aliases import Exact
from ..errors import InputError
from ..models.branching import Choice, Greatest, Least, from_sympy
from .expressions import (
    Fault,
    Tabulated,
    fraction,
    is_rational,
    state_symbol,
    tabulate,
    variables_in,
)

UNBOUNDED = 2**40
"""Stands for no limit. It is beyond any count, and sums of many still fit in 64 bits."""

Amount: TypeAlias = int | sympy.Expr
"""What a transition adds to a variable: a number, or an expression in the state before it."""


class Variable(NamedTuple):
    """A whole number from 0 to `most`, such as the jobs at a station.

    Variables that are `part_of` another add up to it, or to their own `most` if that is less. One
    that `is_derived` is a function of the others: its `definition`, where that is known. Values
    that are not ordered are mere labels. A user calls its value 0 `origin`. One that `is_written`
    is a variable of the user's own chain.
    """

    name: str
    most: int = UNBOUNDED
    part_of: int | None = None
    is_derived: bool = False
    is_ordered: bool = True
    is_written: bool = False
    origin: int = 0
    definition: sympy.Expr | None = None

    @property
    def shown(self) -> str:
        """A station that has only a number is x1, as in a condition."""
        return f"x{self.name}" if self.name.isdigit() else self.name


class Range(NamedTuple):
    """The condition that a variable, given by its place in the state, lies within these limits."""

    variable: int
    least: int = 0
    most: int = UNBOUNDED


class Workers(NamedTuple):
    """The factor min(x[variable], most) of a rate, such as the busy servers of a station."""

    variable: int
    most: int


class Count(NamedTuple):
    """Something that transitions count, such as the jobs lost at the station with this variable."""

    name: str
    variable: int | None = None


class Transition(NamedTuple):
    """Where all ranges of `guard` hold, `change` is added to the state at the rate given above.

    `key` names the rate in elasticities, and is the label by default. Once the parameters have
    values, `symbolic` is the transition as it was written.
    """

    label: str
    rate: Exact
    change: Mapping[int, Amount]
    guard: tuple[Range, ...] = ()
    workers: Workers | None = None
    factor: sympy.Expr | None = None
    counts: Mapping[Count, int] = {}  # never changed; a read-only view could not be pickled
    key: str | None = None
    symbolic: "Transition | None" = None

    @property
    def has_constant_change(self) -> bool:
        return not any(isinstance(amount, sympy.Basic) for amount in self.change.values())

    @property
    def reads(self) -> set[int]:
        """The variables on which its rate or its change depends."""
        read = {one.variable for one in self.ranges}
        return read.union(*map(variables_in, (self.factor, *self.change.values())))

    @property
    def ranges(self) -> tuple[Range, ...]:
        """Those of the guard, and that in which there is a worker."""
        return (*self.guard, Range(self.workers.variable, 1)) if self.workers else self.guard

    def range_of(self, variable: int) -> Range:
        """The values of this variable that `ranges` allow."""
        own = [Range(variable), *(one for one in self.ranges if one.variable == variable)]
        return Range(variable, max(one.least for one in own), min(one.most for one in own))

    def is_open(self, states: np.ndarray) -> np.ndarray:
        """For states, one a row, whether its rate is above 0."""
        is_open = np.ones(len(states), bool)
        for variable, least, most in self.ranges:
            if least > 0:
                is_open &= states[:, variable] >= least
            if most < UNBOUNDED:
                is_open &= states[:, variable] <= most
        if self.factor is not None:
            is_open[is_open] = self.rates(states[is_open]).array(lambda x: x != 0, bool)
        return is_open

    def rates(self, states: np.ndarray) -> Tabulated:
        """Its exact rate in states in which its ranges hold."""
        if self.factor is None and (self.workers is None or self.workers.most == 1):
            return Tabulated([self.rate], np.broadcast_to(0, len(states)))
        if self.factor is None and self.workers:
            counts = np.minimum(states[:, self.workers.variable], np.int64(self.workers.most))
            least, most = int(counts.min(initial=UNBOUNDED)), int(counts.max(initial=0))
            if most - least <= len(counts):  # otherwise most of that range is not needed
                return Tabulated([self.rate * k for k in range(least, most + 1)], counts - least)
        values, kinds = tabulate(self.multiplier, states)
        for kind, value in enumerate(values):
            if not isinstance(value, sympy.Basic) and value < 0:
                raise Fault(states[np.argmax(kinds == kind)], "is negative")
        if isinstance(self.rate, sympy.Basic):  # SymPy would take a GMP fraction for a float
            values = [sympy.Rational(str(x)) if isinstance(x, mpq) else x for x in values]
        return Tabulated([self.rate * value for value in values], kinds)

    @property
    def multiplier(self) -> sympy.Expr:
        """The workers times the factor."""
        factor = sympy.S.One if self.factor is None else self.factor
        if self.workers is None:
            return factor
        return Least(state_symbol(self.workers.variable), self.workers.most) * factor

    def speeds(self, states: np.ndarray) -> np.ndarray:
        """Its rate in any states, in doubles."""
        is_open = self.is_open(states)
        if self.factor is None:
            variable, most = self.workers or (0, 1)
            workers = 1 if most == 1 else np.minimum(states[:, variable], np.int64(most))
            return is_open * (float(self.rate) * workers)
        speeds = np.zeros(len(states))
        speeds[is_open] = self.rates(states[is_open]).floats()
        return speeds

    def amount(self, variable: int, states: np.ndarray) -> int | np.ndarray:
        """What it adds to a variable, from states in which it is open."""
        amount = self.change.get(variable, 0)
        if not isinstance(amount, sympy.Basic):
            return amount
        amounts = tabulate(amount, states)
        for kind, value in enumerate(amounts.values):
            if value != int(value) or abs(value) > UNBOUNDED:
                what = "is too large" if value == int(value) else "is no whole number"
                raise Fault(states[np.argmax(amounts.kinds == kind)], what)
        return amounts.array(int, np.int64)

    def after(self, states: np.ndarray) -> np.ndarray:
        """The states to which it leads from these, in which it is open."""
        following = states.astype(np.int64)
        for variable in self.change:
            following[:, variable] += self.amount(variable, states)
        return following

    def gain(self, weights: np.ndarray | list[int]) -> Amount:
        """By how much it changes weights @ state."""
        return _plain(sum(int(weights[v]) * amount for v, amount in self.change.items()))

    def where(self, *ranges: Range) -> "Transition":
        """The transition with these conditions too."""
        return self._replace(guard=(*self.guard, *ranges))

    def only_if(self, condition: sympy.Basic) -> "Transition":
        """The same for any condition on the state."""
        if condition == sympy.true:
            return self
        factor = sympy.S.One if self.factor is None else self.factor
        return self._replace(factor=Choice(condition, factor, 0))

    def changing(self, variable: int, amount: Amount) -> "Transition":
        """The transition with this change too."""
        change = {**self.change, variable: _plain(self.change.get(variable, 0) + amount)}
        return self._replace(change={key: total for key, total in change.items() if total != 0})

    def substituted(self, replace: Callable[[sympy.Expr], sympy.Expr]) -> "Transition":
        """With this done to its factor, and to the amounts that are expressions."""
        if self.factor is None and self.has_constant_change:
            return self
        row = self._replace(factor=None if self.factor is None else replace(self.factor), change={})
        for variable, amount in self.change.items():
            row = row.changing(variable, replace(sympy.S(amount)))
        return row

    def excludes(self, other: "Transition") -> bool:
        """Whether the two guards hold in no state together."""
        return any(
            mine.variable == theirs.variable
            and (mine.most < theirs.least or theirs.most < mine.least)
            for mine in self.guard
            for theirs in other.guard
        )


def _plain(amount: Amount) -> Amount:
    return int(amount) if isinstance(amount, sympy.Integer) and abs(amount) < UNBOUNDED else amount


@dataclass(frozen=True, eq=False)
class Chain:
    """The variables of a state, the transitions as `rows`, and the values of their parameters."""

    variables: list[Variable]
    rows: list[Transition]
    values: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)

    def with_rows(self, rows: Iterable[Transition]) -> "Chain":
        return replace(self, rows=list(rows))

    @cached_property
    def tops(self) -> np.ndarray:
        """The largest value of each variable."""
        return np.array([variable.most for variable in self.variables], np.int64)

    @property
    def is_rational(self) -> bool:
        """Whether every rate of a numeric chain is exactly the one that was written."""
        written = (row.symbolic for row in self.rows if row.symbolic)
        parts = (
            x.xreplace(self.values) for row in written for x in (sympy.S(row.rate), row.multiplier)
        )
        return all(is_rational(sympy.S(part)) for part in parts)

    def vanishes(self, row: Transition) -> bool:
        """Whether its rate is 0 at the parameters' values."""
        is_formula = isinstance(row.rate, sympy.Basic) and not row.rate.is_Number
        return (row.rate.xreplace(self.values) if is_formula else row.rate) == 0

    def numeric(self) -> "Chain":
        """With the parameters' values put in, so that each rate is a positive fraction."""
        rows = []
        for row in self.rows:
            rate = self.valued(sympy.S(row.rate))
            if rate.is_comparable and (value := fraction(rate)) >= 0:
                if value:
                    rows.append(row.substituted(self.valued)._replace(rate=value, symbolic=row))
            else:
                raise InputError(field="chain", cause=f"the rate of {row.label} is {rate}.")
        return self.with_rows(rows)

    def valued(self, expression: sympy.Expr) -> sympy.Expr:
        """With the values of the parameters, each of which must have one."""
        if expression.is_Number:
            return expression
        valued = sympy.S(expression.xreplace(self.values))
        if unknown := valued.free_symbols - set(map(state_symbol, variables_in(valued))):
            raise InputError(
                field="parameters",
                cause=f"this needs numbers, but {min(map(str, unknown))} has no value.",
                fix="Give it a value.",
            )
        return valued

    def counting(self, counts: Collection[Count]) -> "Chain":
        """With these counts alone, and without the transitions that then do nothing."""
        rows = []
        for row in self.rows:
            own = {count: number for count, number in row.counts.items() if count in counts}
            if own or row.change:
                rows.append(row if own == row.counts else row._replace(counts=own))
        return self.with_rows(rows)

    def with_derived(self, name: str, value: sympy.Expr, most: int = UNBOUNDED) -> "Chain":
        """With one more variable, the last, which always has this value."""
        read = variables_in(value)
        rows = []
        for row in self.rows:
            moved = {state_symbol(v): state_symbol(v) + x for v, x in row.change.items()}
            after = value.xreplace(moved) if read & row.change.keys() else value
            # The variable itself is the quickest way to its value before the move.
            before = state_symbol(len(self.variables)) if variables_in(after - value) else value
            rows.append(row.changing(len(self.variables), after - before))
        added = Variable(name, most, is_derived=True, definition=value)
        return Chain([*self.variables, added], rows, self.values)

    def state_text(self, state: np.ndarray) -> str:
        """Such as "a = 3, b = 0"."""
        pairs = zip(self.variables, state.tolist())
        return ", ".join(
            f"{x.shown} = {x.origin + value}" for x, value in pairs if not x.is_derived
        )

    def leaving_rates(self, states: np.ndarray) -> np.ndarray:
        """For states, one a row, the total rate of the transitions that change them."""
        total = np.zeros(len(states))
        merged: dict[tuple[object, ...], Transition] = {}
        for row in self.rows:
            if not row.has_constant_change:
                own = np.flatnonzero(row.is_open(states))
                own = own[(row.after(states[own]) != states[own]).any(axis=1)]
                total[own] += row.speeds(states[own])
            elif row.change:  # those that differ only in their change are added up first
                alike = merged.get(shape := (row.workers, row.guard, row.factor))
                merged[shape] = row._replace(rate=row.rate + alike.rate) if alike else row
        return total + sum(row.speeds(states) for row in merged.values())

    def largest_change(self, variable: int) -> int:
        """Of the constant ones, up or down; at least 1."""
        amounts = (row.change.get(variable, 0) for row in self.rows)
        return max([1, *(abs(x) for x in amounts if not isinstance(x, sympy.Basic))])

    @cached_property
    def thresholds(self) -> np.ndarray:
        """For each variable, the largest number with which a transition compares it."""
        found = np.zeros(len(self.variables), np.int64)
        for row in self.rows:
            pairs = [
                (v, x) for v, *ends in (*row.guard, *filter(None, [row.workers])) for x in ends
            ]
            parts = from_sympy(sympy.Tuple(*filter(None, [row.factor]), *row.change.values()))
            for step in parts.atoms(sympy.Rel, Least, Greatest):
                sizes = [abs(x) for x in step.atoms(sympy.Rational) if x] or [1]
                pairs += product(variables_in(step), [max(sizes) / min(*sizes, 1)])
            for variable, value in pairs:
                if value < UNBOUNDED // 2:
                    found[variable] = max(found[variable], int(value))
        return found

    @cached_property
    def clocks(self) -> list[list[Transition]]:
        """The rows in their order, in runs with one rate of which at most one is open in a state.

        The end of a service is one clock, whether the job then finds room or is lost.
        """
        clocks: list[list[Transition]] = []
        for row in self.rows:
            if clocks and all(_can_share_a_clock(row, other) for other in clocks[-1]):
                clocks[-1].append(row)
            else:
                clocks.append([row])
        return clocks


def _can_share_a_clock(row: Transition, other: Transition) -> bool:
    is_alike = (row.rate, row.workers, row.factor) == (other.rate, other.workers, other.factor)
    return is_alike and row.excludes(other)
