"""The rates of a queueing network that may change with the regime: arrival, service and routing."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import sympy

from ..aliases import Record
from ..errors import InputError
from .fields import Like, Matrix, Vector, entries, is_list
from .parameters import Parameters
from .regimes import Given, read_overrides
from .service_laws import Service, ServiceLaw, has_phases
from .service_reading import read_service
from .units import TimeUnit

KEYS = ("arrival", "service", "routing")


class Settings(NamedTuple):
    """What one table of a model file sets: the shared one, or a regime's. The rest is None."""

    arrival: Vector | None = None
    service: tuple[Service, ...] | None = None
    routing: Matrix | None = None

    def mapped(self, change: Callable[[sympy.Expr], sympy.Expr]) -> "Settings":
        """The table with `change` applied to every number."""
        return Settings(
            self.arrival and tuple(map(change, self.arrival)),
            self.service
            and tuple(
                x.mapped(change) if isinstance(x, ServiceLaw) else change(x) for x in self.service
            ),
            self.routing and tuple(tuple(map(change, row)) for row in self.routing),
        )

    def fields(self, names: Sequence[str]) -> Record:
        """The entries as a model file writes them."""
        return {
            "arrival": self.arrival,
            "service": self.service
            and [str(x) if isinstance(x, ServiceLaw) else x for x in self.service],
            "routing": by_names(self.routing, names),
        }


def by_names(shares: Matrix | None, names: Sequence[str]) -> Record | None:
    """A matrix of routing as a table {from: {to: share}}, without its zeros."""
    rows = zip(names, shares or ())
    routes = {name: {to: p for to, p in zip(names, row) if p != 0} for name, row in rows}
    return None if shares is None else {name: row for name, row in routes.items() if row}


@dataclass(frozen=True)
class QueueRegime:
    """The network while the background process is in one state."""

    arrival: Vector
    service: tuple[Service, ...]
    routing: Matrix

    @classmethod
    def of(cls, own: Settings, shared: Settings) -> "QueueRegime":
        service = own.service or shared.service or ()
        arrival = own.arrival or shared.arrival or (sympy.S.Zero,) * len(service)
        return cls(arrival, service, routing=own.routing or shared.routing or ())

    @cached_property
    def routes(self) -> tuple[dict[int, sympy.Expr], ...]:
        """The routing matrix without its zeros."""
        zero = sympy.S.Zero
        return tuple({j: p for j, p in enumerate(row) if p is not zero} for row in self.routing)

    @property
    def symbols(self) -> set[sympy.Symbol]:
        rates = [*self.arrival, *self.service, *(p for row in self.routes for p in row.values())]
        return {symbol for rate in rates for symbol in rate.free_symbols}


def given_tables(
    shared: Record, regime: object, count: int, section: str
) -> list[dict[str, Given]]:
    """The shared table and then each regime's, not yet checked. Their lists can be read twice."""
    if is_list(regime):
        regime = [x._asdict() if isinstance(x, Settings) else x for x in regime] or None
    common = {key: Given(f"{section}.{key}", x) for key, x in shared.items() if x is not None}
    tables = [common, *read_overrides(regime, section, count, KEYS)]
    for one in tables:
        for key in one.keys() & {"arrival", "service"}:
            field, value = one[key]
            one[key] = Given(field, entries(value, field))
    return tables


def given_services(tables: list[dict[str, Given]]) -> Iterator[Given]:
    for field, services in (one["service"] for one in tables if "service" in one):
        yield from (Given(f"{field}[{i}]", x) for i, x in enumerate(entries(services, field), 1))


def read_settings(
    given: dict[str, Given],
    known: Parameters,
    names: Sequence[str],
    like: Like,
    may_rest: bool,
    unit: TimeUnit | None,
) -> Settings:
    """`may_rest` allows a service rate of 0. `unit` is that of the model's time."""
    arrival = service = routing = None
    if "arrival" in given:
        field, value = given["arrival"]
        arrival = known.vector(value, field, like)
    if "service" in given:
        field, value = given["service"]
        items = enumerate(entries(value, field, like), 1)
        service = tuple(
            read_service(x, f"{field}[{i}]", known, not may_rest, unit) for i, x in items
        )
    if "routing" in given:
        field, value = given["routing"]
        routing = known.routing(value, names, field, like.field)
    return Settings(arrival, service, routing)


def require_one_law(regimes: Sequence[QueueRegime], names: Sequence[str]) -> None:
    for number, regime in enumerate(regimes[1:], 2):
        for name, first, own in zip(names, regimes[0].service, regime.service):
            if own != first and (has_phases(first) or has_phases(own)):
                raise InputError(
                    field=f"network.regime[{number}].service",
                    cause=f"station {name} has phases, and its law is not that of regime 1.",
                    fix="Give it one law in all regimes.",
                )
