"""A question that only the general methods serve: about a user's chain, with a condition, or about
a network for which the traffic equations do not hold."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import sympy
from gmpy2 import mpq

from ..chain import forms
from ..chain.chain import UNBOUNDED, Chain, Count
from ..chain.conditions import linear_form, simplified
from ..chain.expressions import Fault, state_symbol, tabulate
from ..chain.query import Query
from ..errors import InputError, NotApplicable
from ..models.expression_text import read_expression
from ..models.fields import Like, entries, position
from ..models.markov_chain import MarkovChain
from ..models.overflow import ENDS_BY_NAME, LOSS, Overflow
from ..models.queueing import QueueingNetwork
from ..result import Rarity
from .builders.counts import ABANDONED, LOST
from .builders.layout import sum_of
from .event_checks import beyond_the_buffers, never_counted, require_consistent
from .network_chain import NetworkChain
from .own_chain import Encoded, encoded
from .question import counted_classes, line_names, start_jobs
from .wording import rarity_of

LEVEL = sympy.Symbol("the level")  # which no name of a model can be


def numbered_stations(values: dict[str, sympy.Expr]) -> dict[str, sympy.Expr]:
    """The same by their names, and those without a name as x1, x2 and so on."""
    return {f"x{k}": values[name] for k, name in enumerate(values, 1) if name == str(k)} | values


def needs_general_methods(network: QueueingNetwork, event: object) -> bool:
    has_conditions = isinstance(event, Overflow) and event.has_conditions
    return has_conditions or bool(NetworkChain.of(network).general_features)


@dataclass(frozen=True, eq=False)
class GeneralProblem:
    """Its target and its stop are conditions on the state of the `encoded` chain, and `LEVEL`."""

    network: QueueingNetwork | MarkovChain
    event: Overflow

    @classmethod
    def of(cls, network: QueueingNetwork | MarkovChain, event: object) -> "GeneralProblem":
        """Where no condition has the level in it, the event is left without one."""
        if not isinstance(event, Overflow):
            cause = f"this model needs an Overflow, not {type(event).__name__}."
            raise InputError(field="model", cause=cause)
        if isinstance(network, QueueingNetwork):
            require_consistent(event)
        elif event.latency is not None:
            raise InputError(field="event.latency", cause="a chain has no jobs.", fix="Omit it.")
        elif event.classes:
            raise InputError(field="event.classes", cause="a chain has none.", fix="Leave it out.")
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
        if isinstance(network, QueueingNetwork) and not event.condition:
            problem._require_possible(network)
        if problem.has_level or not (isinstance(event.level, int) and event.condition):
            return problem
        return cls(network, replace(event, level=None))

    @property
    def names(self) -> list[str]:
        """Of the variables or the stations."""
        network = self.network
        return list(network.variables if isinstance(network, MarkovChain) else network.stations)

    @cached_property
    def classes(self) -> list[int]:
        """The places of those whose jobs count."""
        network = self.network
        return counted_classes(network, self.event) if isinstance(network, QueueingNetwork) else []

    def _lines(self, network: QueueingNetwork, name: str) -> list[int]:
        """Those of a station whose jobs count."""
        lines = NetworkChain.of(network).layout.lines_at(self.names.index(name))
        return [lines[k] for k in self.classes]

    @cached_property
    def shown(self) -> dict[str, sympy.Expr]:
        """The value of each variable or station; or with classes, of each line."""
        network = self.network
        if isinstance(network, MarkovChain):
            return self.encoded.values
        lines = NetworkChain.of(network).layout.lines
        return dict(zip(line_names(network), map(state_symbol, lines)))

    @cached_property
    def encoded(self) -> Encoded:
        network, event = self.network, self.event
        if isinstance(network, QueueingNetwork):
            whole = NetworkChain.of(network)
            values = {name: sum_of(self._lines(network, name)) for name in self.names}
            start = whole.state(start_jobs(network, event))
            return Encoded(whole.chain, start, values, network.parameters.fixed)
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
        if ends and event.until == "network-empty" and self._is_closed:
            raise InputError(
                field="event.until",
                cause="a closed network never empties.",
                fix='Give "target-empty", a condition, a time `within`, or `long_run`.',
            )
        if ends and event.until == "target-empty" and event.condition:
            cause = '"target-empty" needs a target.'
            raise InputError(field="event.until", cause=cause, fix="Write it as a condition.")

        target = until = sympy.false
        if event.condition:
            target = self._condition(event.condition, "event.condition")
        elif not event.is_counted:
            target = sympy.Or(
                *(sum(map(sympy.Mul, x, values.values())) >= LEVEL for x in self._weights)
            )
        if ends:
            watched = (
                [values[name] for name in self.names if name in self._members]
                if event.until == "target-empty"
                else self.shown.values()
            )
            until = sympy.And(*(sympy.Eq(jobs, 0) for jobs in watched))
        elif not (is_named or event.long_run):
            until = self._condition(event.until, "event.until")
        known = self.network.parameters.values
        used = frozenset(sympy.Tuple(target, until).free_symbols & known.keys())
        return target.xreplace(known), until.xreplace(known), used

    @property
    def _is_closed(self) -> bool:
        return isinstance(self.network, QueueingNetwork) and self.network.is_closed

    def _condition(self, text: str, field: str) -> sympy.Basic:
        network, values = self.network, self.encoded.values
        own = self.shown | numbered_stations(values)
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
        """The weights of each group of the target, by `shown`; all 0 for a condition or a count."""
        if self.event.condition or self.event.is_counted:
            return np.zeros((1, len(self.shown)))
        classes = len(self.shown) // len(self.names)
        is_counted = np.isin(range(classes), self.classes or [0])
        return np.kron(np.array(self._weights, float), is_counted)

    @property
    def summed_stations(self) -> list[int]:
        """Those of the target, if that is one plain sum of jobs; and otherwise none."""
        if self.event.condition or self.event.is_counted or len(self._groups) > 1:
            return []
        (weights,) = self._weights
        return [i for i, x in enumerate(weights) if x] if set(weights) <= {0, 1} else []

    @property
    def _weights(self) -> list[list[sympy.Expr]]:
        given = self.event.weights or [1] * len(self.names)
        like = Like("the model", len(self.names))
        weights = entries(given, "event.weights", like)
        return [
            [x * int(name in own) for name, x in zip(self.names, weights)] for own in self._groups
        ]

    def _require_possible(self, network: QueueingNetwork) -> None:
        """Refuse a level beyond the buffers and the populations, which ranges alone do not show."""
        if self.event.is_counted:
            self._counts(network)
            return
        jobs = sum(sum(network.job_classes[k].population or [math.inf]) for k in self.classes)
        most = 0
        for weights in self._weights:
            left, total = jobs, 0
            for weight, room in sorted(zip(weights, (x or UNBOUNDED for x in network.buffer)))[
                ::-1
            ]:
                total, left = total + weight * min(room, left), left - min(room, left)
            most = max(most, total)
        if isinstance(self.event.level, int) and self.event.level > most:
            raise beyond_the_buffers(self.event.level, int(most))

    def _counts(self, network: QueueingNetwork) -> frozenset[Count]:
        """Those of the jobs that are lost at the target, or give up there."""
        chain, name = self.encoded.chain, LOST if self.event.level == LOSS else ABANDONED
        wanted = {Count(name, x) for member in self._members for x in self._lines(network, member)}
        rows = (row for row in chain.rows if wanted & row.counts.keys() and not chain.vanishes(row))
        if not (counts := frozenset(x for row in rows for x in row.counts if x in wanted)):
            raise never_counted(self.event)
        return counts

    def _arrivals(self, network: QueueingNetwork) -> mpq:
        """The rate of the jobs of which the long-run answer is a share."""
        if any(network.job_classes[k].population for k in self.classes):
            raise NotApplicable(
                field="event.level",
                cause="in the long run it is a share of the arrivals, and a population has none.",
                fix="`rarenet steady` gives it as a share of the jobs that come to each station.",
            )
        return sum(NetworkChain.of(network).arrivals(self.classes).values(), mpq(0))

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
        counts, per = frozenset(), mpq(1)
        if event.is_counted:
            if isinstance(self.network, MarkovChain):
                cause = "a chain loses no jobs."
                raise InputError(field="event.level", cause=cause, fix="Give a condition.")
            counts = self._counts(self.network)
            per = self._arrivals(self.network) if event.long_run else per
        try:
            if (value := self.value_at_start) is not None:
                cause = f"it decides the question, whose answer is {value}."
                raise InputError(field="event.start", cause=cause, fix="Ask another.")
            chain, query = forms.query(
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
        return chain, replace(query, per=per)

    def decoded(self, states: np.ndarray) -> np.ndarray:
        """For states of the encoded chain, one a row, the value of all that is `shown`."""
        columns = np.zeros((len(self.shown), len(states)), np.int64)
        for column, value in zip(columns, self.shown.values()):
            weights, constant = linear_form(value) or ({}, 0)
            column += constant + sum(x * states[:, variable] for variable, x in weights.items())
        return columns.T

    @property
    def rarity(self) -> Rarity:
        """The fields of a result that say what was asked."""
        return rarity_of(self.network, self.event)
