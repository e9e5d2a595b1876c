"""A change of measure, as a user writes it: other rates, or an importance function."""

from __future__ import annotations  # so that help() shows the aliases, and not all they stand for

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias, cast

import sympy

from ..aliases import Entries, Entry, Record, Routing
from ..errors import InputError, brief
from .expression_text import amount_given, amount_written, syntax_tree
from .fields import ByName, clean_name, entries, is_list, offered_names, set_fields
from .law_text import law_name
from .service_laws import ServiceLaw

Nested: TypeAlias = "str | sympy.Basic | tuple[Nested, ...] | Mapping[str, Nested]"
"""An expression, or a list or a table of such."""

_DEEPEST = 4  # the list of regimes, a regime's table, its routing, and a row of that


@dataclass(frozen=True, init=False)
class Measure:
    """A change of measure for importance sampling, which `audit` solves and `estimate` can run.

    It is the `measure` of a network or a chain. Its expressions are numbers, text or SymPy, in the
    stations or variables, the parameters, and the level N.

    Parameters
    ----------
    importance
        A function h of the state. Each rate is multiplied by h of the state that it leads to.
    rates
        In its place, for a chain: the changed rate of some transitions, by their names.
    arrival, service, routing, failure, repair, switching, regime, abandon
        In its place, for a network: these arguments of `QueueingNetwork`, with other values.

    Examples
    --------
    >>> queue = rn.QueueingNetwork([1], [3], measure=rn.Measure(arrival=[3], service=[1]))
    >>> round(float(rn.audit(queue, rn.Overflow(40, start=[1]))[0].relative_variance), 6)
    0.5
    """

    importance: Nested | None
    rates: Nested | None
    arrival: Nested | None
    service: Nested | None
    routing: Nested | None
    failure: Nested | None
    repair: Nested | None
    switching: Nested | None
    regime: Nested | None
    abandon: Nested | None

    def __init__(
        self,
        importance: Entry | None = None,
        rates: Mapping[str, Entry] | None = None,
        arrival: Entries | None = None,
        service: Iterable[Entry | ServiceLaw] | Entry | ServiceLaw | None = None,
        routing: Routing | None = None,
        failure: Entries | None = None,
        repair: Entries | None = None,
        switching: Iterable[Entries] | None = None,
        regime: Iterable[Record] | None = None,
        abandon: Entries | None = None,
    ) -> None:
        given = {"importance": importance, "rates": rates, "arrival": arrival, "service": service}
        given |= {"routing": routing, "failure": failure, "repair": repair}
        given |= {"switching": switching, "regime": regime, "abandon": abandon}
        keys = [key for key, value in given.items() if value is not None]
        if not keys or (len(keys) > 1 and keys[0] in ("importance", "rates")):
            cause = f"it has both {keys[0]} and {keys[1]}." if keys else "it is empty."
            raise InputError(field="measure", cause=cause, fix="Give rates, or an importance.")
        if is_list(importance) or isinstance(importance, Mapping):
            cause = f"expected one expression, not {brief(importance)}."
            raise InputError(field="measure.importance", cause=cause, fix='Write "2**(x1 + x2)".')
        if not isinstance(rates, Mapping | None):
            cause = f"expected a table by the transitions' names, not {brief(rates)}."
            raise InputError(field="measure.rates", cause=cause, fix="Write it as { birth = 2 }.")
        set_fields(self, **dict.fromkeys(given))
        set_fields(self, **{key: _frozen(given[key], f"measure.{key}", _DEEPEST) for key in keys})

    def __dir__(self) -> list[str]:
        return offered_names(self)

    @property
    def given(self) -> dict[str, Nested]:
        """The arguments that it has."""
        return {key: value for key, value in vars(self).items() if value is not None}

    def fields(self) -> Record:
        """The `[measure]` table of a model file."""
        return {key: _written(value) for key, value in self.given.items()}


def measure_given(given: object) -> Measure | None:
    if not isinstance(given, Measure | None):
        cause = f"expected a Measure, not {brief(given)}."
        raise InputError(field="measure", cause=cause, fix="Write rn.Measure(importance=...).")
    return given


def _frozen(given: object, field: str, depth: int) -> Nested:
    """The names in an expression can be checked only against a model."""
    if isinstance(given, sympy.MatrixBase):
        matrix = cast(sympy.MatrixBase, given)
        given = matrix.tolist() if min(matrix.shape) > 1 else list(matrix)
    if depth and isinstance(given, Mapping):
        return ByName({clean_name(x): _frozen(given[x], f"{field}.{x}", depth - 1) for x in given})
    if depth and is_list(given):
        items = enumerate(entries(given, field), 1)
        return tuple(_frozen(x, f"{field}[{place}]", depth - 1) for place, x in items)
    if isinstance(given, ServiceLaw) or is_law(given):
        return str(given)
    if isinstance(value := amount_given(given, field), str):
        syntax_tree(value, field)
    return value


def is_law(given: object) -> bool:
    """Whether it is the text of a law. Unlike a function, a law has named arguments."""
    return law_name(given) in ("exponential", "erlang", "hyperexponential", "coxian", "fitted")


def _written(value: Nested) -> object:
    if isinstance(value, Mapping):
        return {key: _written(item) for key, item in value.items()}
    return list(map(_written, value)) if isinstance(value, tuple) else amount_written(value)
