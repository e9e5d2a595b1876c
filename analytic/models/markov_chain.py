"""A continuous-time Markov chain on whole numbers, as a user writes it."""

from __future__ import annotations  # so that help() shows the aliases, and not all they stand for

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy

from ..aliases import Entries, Entry, Record, Values
from ..errors import InputError, brief, suggest
from .expression_text import (
    Expression,
    amount_given,
    amount_written,
    condition_given,
    read_expression,
    text_of,
)
from .fields import (
    MAX_STATIONS,
    ByName,
    Like,
    clean_name,
    entries,
    is_list,
    offered_names,
    set_fields,
    table,
    truth,
)
from .measure import Measure, measure_given
from .numbers import INFINITE, number
from .parameters import Parameters
from .station_reading import MAX_LEVEL
from .units import in_model_unit
from .units import time_unit as read_time_unit

MAX_TRANSITIONS = 5000


@dataclass(frozen=True, init=False)
class Transition:
    """One way in which a `MarkovChain` moves. Its expressions are numbers, text or SymPy.

    Parameters
    ----------
    rate
        Such as 2, "0.5*min(a, 4)" or "5 if b < 10 else 2".
    change
        What it adds to each variable, such as {"a": -1, "b": 1}. {"a": "-a"} empties a.
    when
        The condition under which it can happen, such as "a <= b"; by default always. It also
        cannot happen where it would take a variable out of its range.
    name
        For messages and elasticities. Transitions with one name have one elasticity.

    Examples
    --------
    >>> rn.Transition("0.5*min(a, 4)", {"a": -1}, name="service").rate
    '0.5*min(a, 4)'
    """

    rate: Expression
    change: Mapping[str, Expression]
    when: Expression | None
    name: str | None

    def __init__(
        self,
        rate: Entry,
        change: Mapping[str, Entry],
        when: Expression | None = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(change, Mapping):
            raise InputError(
                field="change",
                cause=f"expected a table, not {brief(change)}.",
                fix="Write it as { a = 1, b = -1 }.",
            )
        amounts = {clean_name(x): amount_given(change[x], f"change.{x}") for x in change}
        if len(amounts) < len(change):
            raise InputError(field="change", cause="a variable appears twice.", fix="Keep one.")
        set_fields(
            self,
            rate=amount_given(rate, "rate"),
            change=ByName(amounts),
            when=None if when is None else condition_given(when, "when"),
            name=None if name is None else _name(name, "name"),
        )

    def fields(self) -> Record:
        """Its table in a model file."""
        change = {name: amount_written(amount) for name, amount in self.change.items()}
        when = None if self.when is None else text_of(self.when)
        return {
            "name": self.name,
            "when": when,
            "rate": amount_written(self.rate),
            "change": change,
        }


class Domain(NamedTuple):
    """The values of a variable. Each end is a whole number, or infinite."""

    least: float
    most: float


class Rule(NamedTuple):
    """A transition in SymPy, with a plain symbol for each variable. `name` is never empty."""

    name: str
    rate: sympy.Expr
    change: dict[str, sympy.Expr]
    when: sympy.Basic


@dataclass(frozen=True, init=False, eq=False)
class MarkovChain:
    """A continuous-time Markov chain: whole-number variables, and transitions with their rates.

    Expressions have arithmetic, powers, min, max, abs, floor, exp, log, comparisons, and, or, not,
    and `x if c else y`. They are parsed, and never run as code.

    Parameters
    ----------
    variables
        The largest value of each, by name, or "inf". The least is 0, unless a pair gives both.
    transitions
        Each a `Transition`, or a dictionary of its arguments.
    parameters
        Named numbers, which stay symbols in `derive`.
    start
        The values, by name, that take the place of 0 where an event gives no start.
    time_unit
        The unit of time in which the rates are, such as "s". With it, a time may be "30min".
    strict_ranges
        Whether a transition that would leave a range is an error, as in PRISM. By default it just
        cannot happen.
    measure
        A `Measure`, for `audit` and for the method "custom".

    Examples
    --------
    >>> births = rn.Transition("2*ill*(100 - ill)/100", {"ill": 1})
    >>> chain = rn.MarkovChain({"ill": 100}, [births, rn.Transition("ill", {"ill": -1})])
    >>> rn.exact(chain, rn.Overflow(condition="ill == 0", start=[50], within=100), 4).text()
    '7.371e-7'
    """

    variables: Mapping[str, Domain]
    transitions: tuple[Transition, ...]
    parameters: Parameters
    start: Mapping[str, int]
    time_unit: str | None
    strict_ranges: bool
    measure: Measure | None

    def __init__(
        self,
        variables: Mapping[str, Entries],
        transitions: Iterable[Transition | Record],
        parameters: Values | Parameters | None = None,
        start: Mapping[str, Entry] | None = None,
        time_unit: str | None = None,
        strict_ranges: bool = False,
        measure: Measure | None = None,
    ) -> None:
        known = Parameters.read(parameters)
        domains = _domains(variables, known)
        if not isinstance(start, Mapping | None):
            raise InputError(field="chain.start", cause="expected a table such as { a = 3 }.")
        values = {clean_name(x): value for x, value in (start or {}).items()}
        set_fields(
            self,
            variables=domains,
            transitions=_transitions(transitions),
            parameters=known.fixing(variables.values(), values.values()),
            start={x: known.whole(values[x], f"chain.start.{x}", -MAX_LEVEL) for x in values},
            time_unit=time_unit and read_time_unit(time_unit, "chain.time_unit").symbol,
            strict_ranges=truth(strict_ranges, "chain.strict_ranges"),
            measure=measure_given(measure),
        )
        self.state_at(self.start, "chain.start")
        _ = self.rules  # every expression is checked now

    def __dir__(self) -> list[str]:
        return offered_names(self, "size", "symbols", "duration")

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, MarkovChain) and self.parameters == other.parameters
        is_alike = is_alike and self.measure == other.measure  # pyright: ignore
        return is_alike and repr(self.fields()) == repr(other.fields())  # pyright: ignore

    def __hash__(self) -> int:
        return hash(tuple(self.variables))

    @property
    def size(self) -> int:
        return len(self.variables)

    @cached_property
    def rules(self) -> list[Rule]:
        names = self.parameters.names | {name: sympy.Symbol(name) for name in self.variables}
        rules = []
        for place, one in enumerate(self.transitions, 1):

            def read(given: Expression, key: str, place: int = place) -> sympy.Expr:
                field = f"chain.transition[{place}].{key}"
                self._require_plain_symbols(given, field)
                return read_expression(given, field, names, self.parameters.values, key == "when")

            for name in one.change:
                self._require_variable(name, f"chain.transition[{place}].change")
            change = {name: read(x, f"change.{name}") for name, x in one.change.items()}
            when = sympy.true if one.when is None else read(one.when, "when")
            name = one.name or f"transition {place}"
            rules.append(Rule(name, read(one.rate, "rate"), change, when))
        return rules

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        """The symbols in the transitions, with or without a value, but for the variables."""
        parts = (x for one in self.rules for x in (one.rate, one.when, *one.change.values()))
        return frozenset(
            x for one in parts for x in one.free_symbols if str(x) not in self.variables
        )

    def state_at(
        self, start: str | tuple[int, ...] | Mapping[str, int], field: str = "event.start"
    ) -> dict[str, int]:
        """The value of every variable: as an event's start gives it, or else as the chain's."""
        given = start if isinstance(start, Mapping) else {}
        if isinstance(start, tuple):
            values = entries(start, field, Like("chain.variables", self.size))
            given = dict(zip(self.variables, values))
        for name in given:
            self._require_variable(name, field)
        state = {}
        for name, (least, most) in self.variables.items():
            state[name] = given.get(name, self.start.get(name, int(min(max(0, least), most))))
            if not least <= state[name] <= most:
                cause = f"{name} = {state[name]} lies outside its range, from {least} to {most}."
                raise InputError(field=field, cause=cause, fix="Change one of the two.")
        return state

    def duration(self, time: Entry) -> sympy.Expr:
        """A time such as "30min" or "1d", as a number of the chain's `time_unit`."""
        return number(in_model_unit(time, "time", self.time_unit), "time")

    def fields(self) -> Record:
        """The `[chain]` table of a model file."""
        infinite = "∞" if "inf" in self.parameters.names else "inf"
        ends = {math.inf: infinite, -math.inf: f"-{infinite}"}
        ranges = {name: [ends.get(x, x) for x in one] for name, one in self.variables.items()}
        return {
            "variables": {name: pair if pair[0] else pair[1] for name, pair in ranges.items()},
            "start": self.start or None,
            "time_unit": self.time_unit,
            "strict_ranges": self.strict_ranges or None,
            "transition": [one.fields() for one in self.transitions],
        }

    def _require_plain_symbols(self, given: Expression, field: str) -> None:
        for symbol in getattr(given, "free_symbols", ()):
            domain = self.variables.get(str(symbol))
            if symbol.is_positive and domain and domain.least < 1:
                cause = f"SymPy takes {symbol} to be positive, and may have dropped the case of 0."
                raise InputError(field=field, cause=cause, fix="Use a plain symbol.")

    def _require_variable(self, name: str, field: str) -> None:
        if name not in self.variables:
            cause = f"there is no variable {brief(name)}."
            raise InputError(field=field, cause=cause, fix=suggest(name, self.variables))


def _name(given: object, field: str) -> str:
    name = "" if is_list(given) or isinstance(given, Mapping) else clean_name(given)
    if not name or not name.isprintable():
        raise InputError(field=field, cause=f"{brief(given)} is not a name.", fix="Use text.")
    return name


def _domains(given: object, known: Parameters) -> dict[str, Domain]:
    field = "chain.variables"
    if not isinstance(given, Mapping) or not 0 < len(given) <= MAX_STATIONS:
        raise InputError(
            field=field,
            cause=f"expected a table of 1 to {MAX_STATIONS} variables, not {brief(given)}.",
            fix='Give the largest value of each, as in { a = "inf", b = 30 }.',
        )
    domains = {}
    for written, ends in given.items():
        name = _name(written, field)
        if name in domains or name in known.names:
            cause = f"the name '{name}' is used twice, among the variables and parameters."
            raise InputError(field=field, cause=cause, fix="Rename one.")
        pair = entries(ends, f"{field}.{name}") if is_list(ends) else [0, ends]
        least, *most = (_end(end, f"{field}.{name}", known) for end in pair)
        if len(most) != 1 or not least <= most[0] or least == math.inf or most[0] == -math.inf:
            raise InputError(
                field=f"{field}.{name}",
                cause=f"{brief(ends)} is no range.",
                fix="Give its largest value, or its least and its largest, as in [1, 8].",
            )
        domains[name] = Domain(least, *most)
    return domains


def _end(given: object, field: str, known: Parameters) -> float:
    word = str(given).strip().removeprefix("-")
    if word.casefold() in INFINITE and word not in known.names:
        return -math.inf if str(given).strip().startswith("-") else math.inf
    if abs(value := known.whole(given, field, -MAX_LEVEL)) > MAX_LEVEL:
        cause = f"{brief(value)} passes the limit of {MAX_LEVEL:,}."
        raise InputError(field=field, cause=cause, fix='Lower it, or write "inf".')
    return value


def _transitions(given: object) -> tuple[Transition, ...]:
    field = "chain.transition"
    items = list(given) if is_list(given) else [given]
    if not 0 < len(items) <= MAX_TRANSITIONS:
        cause = f"there are {len(items):,}, and a chain has 1 to {MAX_TRANSITIONS:,}."
        raise InputError(field=field, cause=cause)
    transitions = []
    for place, item in enumerate(items, 1):
        own = f"{field}[{place}]"
        if not isinstance(item, Transition):
            fields = table(item, own, ["rate", "change", "when", "name"])
            for key in {"rate", "change"} - fields.keys():
                raise InputError(field=f"{own}.{key}", cause="it is missing.", fix="Add it.")
            try:
                item = Transition(**fields)
            except InputError as error:
                raise InputError(error.cause, field=f"{own}.{error.field}", fix=error.fix) from None
        transitions.append(item)
    return tuple(transitions)
