"""Open Jackson networks, and the overflow event on them."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import sympy

from ..aliases import Entries, Entry
from ..errors import InputError, brief
from .fields import Like, Matrix, Vector, choice, clean_name, entries, is_list, names_of, settle
from .graphs import reachable, transposed
from .numbers import number, whole
from .parameters import Parameters, substituted

MAX_LEVEL = 10**9
MAX_SERVERS = 10_000
_INFINITE = {"inf", "+inf", ".inf", "infinity", "infinite", "unbounded", "∞", "oo"}
_UNBOUNDED = _INFINITE | {"none", ""}  # for a buffer, where no limit is the default


@dataclass(frozen=True, init=False)
class QueueingNetwork:
    """Stations with Poisson arrivals, exponential servers and random routing.

    `routing[i][j]` is the probability that a job served at i goes on to j; the rest leaves.
    `buffer` counts the jobs in service too, and a job that finds it full is lost.
    Rates are exact. They may be SymPy symbols, or formulas in `parameters`.
    """

    arrival: Vector
    service: Vector
    routing: Matrix
    stations: tuple[str, ...]
    servers: tuple[float, ...]  # whole numbers, or math.inf
    buffer: tuple[int | None, ...]
    parameters: Parameters

    def __init__(
        self,
        arrival: Any,
        service: Any,
        routing: Any = None,
        stations: Any = None,
        servers: Any = None,
        buffer: Any = None,
        parameters: Any = None,
    ) -> None:
        servers, buffer = (list(x) if is_list(x) else x for x in (servers, buffer))
        known = Parameters.read(parameters).fixing(servers, buffer)
        arrival = known.vector(arrival, "network.arrival")
        like = Like("network.arrival", len(arrival))
        names = names_of(stations, "network.stations", like)
        settle(
            self,
            arrival=arrival,
            service=known.vector(service, "network.service", like, positive=True),
            routing=known.routing(routing, names, "network.routing", like.field),
            stations=names,
            servers=_servers(servers, known, like),
            buffer=_buffers(buffer, known, like),
            parameters=known,
        )
        self._require_open()

    @property
    def size(self) -> int:
        return len(self.stations)

    @cached_property
    def routes(self) -> tuple[dict[int, sympy.Expr], ...]:
        """The routing matrix without its zeros."""
        zero = sympy.S.Zero
        return tuple({j: p for j, p in enumerate(row) if p is not zero} for row in self.routing)

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        """The symbols in the rates, with or without a value."""
        rates = [*self.arrival, *self.service, *(p for row in self.routes for p in row.values())]
        return frozenset(s for rate in rates if not rate.is_Rational for s in rate.free_symbols)

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "QueueingNetwork":
        """The network with these values in place of their symbols."""
        return QueueingNetwork(
            substituted(self.arrival, values),
            substituted(self.service, values),
            [substituted(row, values) for row in self.routing],
            self.stations,
            self.servers,
            self.buffer,
            self.parameters.at(values),
        )

    def vanishes(self, rate: sympy.Expr) -> bool:
        """Whether a rate is 0 at the parameters' values."""
        return sympy.S(rate).xreplace(self.parameters.values) == 0

    @cached_property
    def links(self) -> list[list[int]]:
        """For each station, the stations that it sends jobs to."""
        return [[j for j, p in row.items() if not self.vanishes(p)] for row in self.routes]

    def fields(self) -> dict[str, Any]:
        """The `[network]` table of a model file."""
        names = self.stations
        routes = {
            names[i]: {names[j]: p for j, p in row.items()} for i, row in enumerate(self.routes)
        }
        return {
            "stations": names,
            "arrival": self.arrival,
            "service": self.service,
            "servers": ["inf" if count == math.inf else count for count in self.servers],
            "buffer": [room or "inf" for room in self.buffer],
            "routing": {name: row for name, row in routes.items() if row},
        }

    def _require_open(self) -> None:
        if all(map(self.vanishes, self.arrival)):
            raise InputError(
                field="network.arrival", cause="every rate is 0.", fix="Make at least one positive."
            )
        exits = [i for i, row in enumerate(self.routes) if not self.vanishes(1 - sum(row.values()))]
        trapped = set(range(self.size)) - reachable(exits, transposed(self.links))
        if trapped:
            raise InputError(
                field="network.routing",
                cause=f"a job at station {self.stations[min(trapped)]} can never leave.",
                fix="Let some row on its way sum to less than 1.",
            )


JacksonNetwork = QueueingNetwork
"""Its name in release 0.1.0."""


def _servers(given: Entries | None, known: Parameters, like: Like) -> tuple[float, ...]:
    if given is None:
        return (1,) * like.length
    items = entries(given, "network.servers", like)
    return tuple(_server_count(x, f"network.servers[{i}]", known) for i, x in enumerate(items, 1))


def _server_count(given: Entry, field: str, known: Parameters) -> float:
    word = str(given).strip()
    if word.casefold() in _INFINITE and word not in known.names:
        return math.inf
    count = known.whole(given, field, 1)
    if count > MAX_SERVERS:
        raise InputError(
            field=field,
            cause=f"{brief(count)} passes the limit, {MAX_SERVERS}.",
            fix='If no job ever waits there, write "inf".',
        )
    return count


def _buffers(given: Any, known: Parameters, like: Like) -> tuple[int | None, ...]:
    def capacity(value: Any, field: str) -> int | None:
        if str(value).strip().casefold() in _UNBOUNDED or value == math.inf:
            return None
        return _count(known.whole(value, field, 1), field)

    items = [None] * like.length if given is None else entries(given, "network.buffer", like)
    return tuple(capacity(x, f"network.buffer[{i + 1}]") for i, x in enumerate(items))


def _count(jobs: int, field: str) -> int:
    if jobs > MAX_LEVEL:
        raise InputError(
            field=field, cause=f"{brief(jobs)} passes the limit of {MAX_LEVEL:,} jobs."
        )
    return jobs


@dataclass(frozen=True, init=False)
class Overflow:
    """The target stations together come to hold `level` jobs before `until` happens.

    `target` lists stations by name or by number from 1; a list of lists means that any of those
    groups reaches the level. `weights`, one per station, count a weighted sum of jobs. `until` is
    "network-empty" or "target-empty"; what starts empty first waits for a job. `start` is "empty",
    a state, or "stationary": the start of a typical busy period of the target.
    """

    level: int
    target: tuple[tuple[str | int, ...], ...] | None
    until: str
    start: str | tuple[int, ...]
    weights: Vector | None

    def __init__(
        self,
        level: Any,
        target: Any = None,
        until: str = "network-empty",
        start: Any = "empty",
        weights: Any = None,
    ) -> None:
        settle(
            self,
            level=_count(whole(level, "event.level", 1), "event.level"),
            target=None if target is None else _groups(target),
            until=choice(until, "event.until", ["network-empty", "target-empty"]),
            start=_start(start),
            weights=None if weights is None else _weights(weights),
        )
        if self.start == "stationary" and self.until != "target-empty":
            raise InputError(
                field="event.start",
                cause='"stationary" is the start of a busy period of the target.',
                fix='Add until = "target-empty".',
            )

    def fields(self) -> dict[str, Any]:
        """The `[event]` table of a model file."""
        target = self.target[0] if self.target and len(self.target) == 1 else self.target
        return asdict(self) | {"target": target}


def _groups(target: Any) -> tuple[tuple[str | int, ...], ...]:
    def key(station: Any) -> str | int:
        if isinstance(station, str):
            return clean_name(station)
        return whole(station, "event.target", 1)

    items = entries(target, "event.target")
    nested = [is_list(item) for item in items]
    if any(nested) and not all(nested):
        raise InputError(
            field="event.target",
            cause="it mixes stations and groups.",
            fix="Write [1, 2] for their sum, or [[1], [2]] for either.",
        )
    groups = items if all(nested) else [items]
    return tuple(tuple(map(key, entries(group, "event.target"))) for group in groups)


def _start(start: Any) -> str | tuple[int, ...]:
    if isinstance(start, str) and not start.strip().isdigit():
        return choice(start, "event.start", ["empty", "stationary"])
    items = entries(start, "event.start")
    return tuple(_count(whole(x, "event.start", 0), "event.start") for x in items)


def _weights(weights: Any) -> Vector:
    values = tuple(number(x, "event.weights") for x in entries(weights, "event.weights"))
    if not all(x.is_Rational and x >= 0 for x in values):
        raise InputError(
            field="event.weights", cause=f"{brief(list(values))} must all be numbers, 0 or more."
        )
    return values
