"""A question that only the general methods serve: about a user's chain, or with a condition."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import sympy

from ..chain import forms
from ..chain.chain import Chain, Count
from ..chain.conditions import linear_form, simplified
from ..chain.expressions import Fault, state_symbol, tabulate
from ..chain.query import Query
from ..errors import InputError
from ..models.expression_text import read_expression
from ..models.fields import Like, entries, position
from ..models.markov_chain import MarkovChain
from ..models.overflow import ENDS_BY_NAME, LOSS, Overflow
from ..models.queueing import QueueingNetwork
from ..result import Rarity
from .builders.counts import LOST
from .event_checks import require_consistent
from .network_chain import NetworkChain
from .own_chain import Encoded, encoded
from .question import start_jobs
from .wording import rarity_of

LEVEL = sympy.Symbol("the level")  # which no name of a model can be


def numbered_stations(values: dict[str, sympy.Expr]) -> dict[str, sympy.Expr]:
    """The same by their names, and those without a name as x1, x2 and so on."""
    return {f"x{k}": values[name] for k, name in enumerate(values, 1) if name == str(k)} | values


@dataclass(frozen=True, eq=False)
class ConditionProblem:
    """Its target and its stop are conditions on the state of the `encoded` chain, and `LEVEL`."""

    network: QueueingNetwork | MarkovChain
    event: Overflow

    @classmethod
    def of(cls, network: QueueingNetwork | MarkovChain, event: object) -> "ConditionProblem":
        """Where no condition has the level in it, the event is left without one."""
        if not isinstance(event, Overflow):
            cause = f"this model needs an Overflow, not {type(event).__name__}."
            raise InputError(field="model", cause=cause)
        if isinstance(network, QueueingNetwork):
            require_consistent(event)
        if event.start == "stationary" and not event.has_horizon:
            raise InputError(
                field="event.start",
                cause='"stationary" needs a horizon here.',
                fix="Give a fixed start, or a time `within`.",
            )
        problem = cls(network, event)
        if problem.has_level and event.level is None:
            cause = "the condition has N, but no level is given."
            raise InputError(field="event.level", cause=cause, fix="Give one, or --level.")
        if problem.has_level or event.level in (None, LOSS) or not event.condition:
            return problem
        return cls(network, replace(event, level=None))

    @property
    def names(self) -> list[str]:
        """Of the variables or the stations."""
        network = self.network
        return list(network.variables if isinstance(network, MarkovChain) else network.stations)

    @cached_property
    def encoded(self) -> Encoded:
        network, event = self.network, self.event
        if isinstance(network, QueueingNetwork):
            whole = NetworkChain.of(network)
            jobs = start_jobs(network, replace(event, start="empty") if event.long_run else event)
            values = dict(zip(network.stations, map(state_symbol, range(network.size))))
            return Encoded(whole.chain, whole.state(jobs), values, network.parameters.fixed)
        return encoded(network, network.state_at(event.start))

    @cached_property
    def _read(self) -> tuple[sympy.Basic, sympy.Basic, frozenset[sympy.Symbol]]:
        """The target, the stop, and the parameters in them."""
        event, values = self.event, self.encoded.values
        is_named = event.until in ENDS_BY_NAME
        ends = is_named and not event.has_horizon
        if ends and event.until == "network-empty" and isinstance(self.network, MarkovChain):
            raise InputError(
                field="event.until",
                cause="a chain needs one, unless the question has a horizon.",
                fix='Give a condition such as "a + b == 0", a time `within`, or `long_run`.',
            )
        if ends and event.until == "target-empty" and event.condition:
            cause = '"target-empty" needs a target.'
            raise InputError(field="event.until", cause=cause, fix="Write it as a condition.")

        target = until = sympy.false
        if event.condition:
            target = self._condition(event.condition, "event.condition")
        elif event.level != LOSS:
            target = sympy.Or(
                *(sum(map(sympy.Mul, x, values.values())) >= LEVEL for x in self._weights)
            )
        if ends:
            watched = self.names if event.until == "network-empty" else self._members
            until = sympy.And(*(sympy.Eq(values[name], 0) for name in watched))
        elif not (is_named or event.long_run):
            until = self._condition(event.until, "event.until")
        known = self.network.parameters.values
        used = frozenset(sympy.Tuple(target, until).free_symbols & known.keys())
        return target.xreplace(known), until.xreplace(known), used

    def _condition(self, text: str, field: str) -> sympy.Basic:
        network, values = self.network, self.encoded.values
        own = numbered_stations(values)
        for name in own.keys() & network.parameters.names.keys():
            warnings.warn(
                f"in a condition, {name} is the station and not the parameter.", stacklevel=1
            )
        names = {"N": LEVEL} | network.parameters.names | own
        return read_expression(text, field, names, network.parameters.values, as_condition=True)

    @cached_property
    def _groups(self) -> list[list[str]]:
        is_chain = isinstance(self.network, MarkovChain)
        if self.event.target is None and is_chain:
            cause = "a chain needs one, or a condition."
            raise InputError(field="event.target", cause=cause, fix="Give --target or --condition.")
        kind = "variable" if is_chain else "station"
        groups = [
            [self.names[position(key, self.names, "event.target", kind)] for key in group]
            for group in self.event.target or [self.names]
        ]
        if any(len(set(group)) < len(group) for group in groups):
            cause = f"a {kind} appears twice in one group."
            raise InputError(field="event.target", cause=cause, fix="Use weights instead.")
        return groups

    @property
    def _members(self) -> set[str]:
        return set().union(*self._groups)

    @property
    def groups(self) -> np.ndarray:
        """The weights of each group of the target, by `names`; all 0 for a condition or a loss."""
        if self.event.condition or self.event.level == LOSS:
            return np.zeros((1, len(self.names)))
        return np.array(self._weights, float)

    @property
    def _weights(self) -> list[list[sympy.Expr]]:
        given = self.event.weights or [1] * len(self.names)
        like = Like("the model", len(self.names))
        weights = entries(given, "event.weights", like)
        return [
            [x * int(name in own) for name, x in zip(self.names, weights)] for own in self._groups
        ]

    @property
    def has_level(self) -> bool:
        return sympy.Tuple(*self._read[:2]).has(LEVEL)

    @property
    def fixed(self) -> frozenset[sympy.Symbol]:
        """The parameters that no formula or elasticity can follow."""
        return self.encoded.fixed | self._read[2]

    @property
    def rarer_towards(self) -> Literal[-1, 0, 1]:
        """1 if a higher level is surely no likelier, -1 if a lower one is, and otherwise 0."""
        target, until, _ = self._read
        signs = set()
        for test in sympy.to_nnf(target, simplify=False).atoms(sympy.Rel):
            if test.has(LEVEL):
                is_order = test.rel_op not in ("==", "!=")
                slope = (test.lts - test.gts).coeff(LEVEL) if is_order else sympy.S.Zero
                is_linear = slope.is_number and not (test.lhs - test.rhs).diff(LEVEL).has(LEVEL)
                signs.add(int(sympy.sign(slope)) if is_linear else 0)
        return signs.pop() if len(signs) == 1 and not until.has(LEVEL) else 0  # pyright: ignore

    @property
    def level_of_sum(self) -> sympy.Expr | None:
        """The query's level as a function of `LEVEL`, before it is rounded up.

        None unless the target is one weighted sum, which must rise with a level that the stop
        lacks.
        """
        target, until, _ = self._read
        if not target.is_Relational or target.rel_op in ("==", "!=") or until.has(LEVEL):
            return None
        gap = sympy.expand(target.gts - target.lts)
        rest, weighted = gap.as_independent(*(gap.free_symbols - {LEVEL}), as_Add=True)
        unit, whole = weighted.as_content_primitive()
        slope = rest.diff(LEVEL)
        if not (
            linear_form(whole)
            and slope.is_Rational
            and slope <= 0
            and rest.subs(LEVEL, 0).is_Rational
        ):
            return None
        if target.rel_op in ("<=", ">="):
            return -rest / unit
        least_step = math.lcm(*(x.q for x in (rest / unit).as_coefficients_dict().values()))
        return -rest / unit + sympy.Rational(1, least_step)

    def target_at(self, level: int) -> sympy.Basic:
        """It is plainly false where the ranges of the variables rule it out."""
        box = forms.box_of(self.encoded.chain.variables)
        return simplified(self._read[0].xreplace({LEVEL: sympy.S(level)}), box)

    def is_certain_at(self, level: int) -> bool:
        """Whether the start meets the target at this level; in the long run, every state."""
        if self.event.needs_long_run:
            return self.target_at(level) is sympy.true
        return bool(tabulate(self.target_at(level), self.encoded.initial[None]).values[0])

    def _at_the_level(self, condition: sympy.Basic) -> sympy.Basic:
        level = self.event.level
        return condition.xreplace({LEVEL: sympy.S(level)}) if isinstance(level, int) else condition

    @cached_property
    def value_at_start(self) -> int | None:
        """1 or 0, if the start counts and decides the question."""
        if self.event.start_counts and not self.event.needs_long_run:
            for value, condition in zip((1, 0), map(self._at_the_level, self._read[:2])):
                if tabulate(condition, self.encoded.initial[None]).values[0]:
                    return value
        return None

    @cached_property
    def symbolic_chain(self) -> tuple[Chain, Query]:
        """The chain with its rates as they were written, and the query about it."""
        return self.chain_and_query()

    def chain_and_query(self, usual: Sequence[list[int]] = ()) -> tuple[Chain, Query]:
        """The same, where these states of the encoded chain are known to be usual."""
        event, (chain, initial, *_) = self.event, self.encoded
        target, until = map(self._at_the_level, self._read[:2])
        counts = frozenset()
        if event.level == LOSS:
            if isinstance(self.network, MarkovChain):
                cause = "a chain loses no jobs."
                raise InputError(field="event.level", cause=cause, fix="Give a condition.")
            counts = frozenset(Count(LOST, self.names.index(name)) for name in self._members)
        try:
            if (value := self.value_at_start) is not None:
                cause = f"it decides the question, whose answer is {value}."
                raise InputError(field="event.start", cause=cause, fix="Ask another.")
            return forms.query(
                chain.counting(counts),
                counts or target,
                initial.tolist(),
                until,
                within=event.within,
                long_run=event.long_run,
                is_stationary=event.needs_long_run,
                usual=usual,
            )
        except Fault:
            cause = "a condition has no value at the start."
            raise InputError(field="event", cause=cause, fix="Check its divisors.") from None

    def decoded(self, states: np.ndarray) -> np.ndarray:
        """For states of the encoded chain, one a row, the value of each variable or station."""
        columns = np.zeros((len(self.names), len(states)), np.int64)
        for column, value in zip(columns, self.encoded.values.values()):
            weights, constant = linear_form(value) or ({}, 0)
            column += constant + sum(x * states[:, variable] for variable, x in weights.items())
        return columns.T

    @property
    def rarity(self) -> Rarity:
        """The fields of a result that say what was asked."""
        return rarity_of(self.network, self.event)
