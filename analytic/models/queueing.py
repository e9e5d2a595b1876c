"""Open queueing networks with exponential service and random routing."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import sympy

from ..aliases import Entries, Entry, Record, Routing, Values
from ..errors import InputError, brief
from .fields import Like, Matrix, Vector, entries, is_list, names_of, settle
from .graphs import reachable, transposed
from .parameters import Parameters, substituted

MAX_LEVEL = 10**9
MAX_SERVERS = 10_000
_INFINITE = {"inf", "+inf", ".inf", "infinity", "infinite", "unbounded", "∞", "oo"}
_UNBOUNDED = _INFINITE | {"none", ""}  # for a buffer, where no limit is the default


@dataclass(frozen=True, init=False)
class QueueingNetwork:
    """Stations with Poisson arrivals, exponential servers and random routing.

    Rates are exact: 0.1 is 1/10. They may be SymPy symbols, or formulas in `parameters`. Each list
    has an entry for each station. `JacksonNetwork` is another name for this class.

    Parameters
    ----------
    arrival, service
        The rate of arrivals from outside, and that of one server.
    routing
        `routing[i][j]` is the probability that a job served at i goes on to j; the rest leaves. It
        may be a table such as {"cpu": {"disk": 1}}. By default every job leaves.
    stations
        Names; by default 1, 2, and so on.
    servers
        One each by default. With "inf", no job ever waits.
    buffer
        The places, those in service included; by default "inf". A job that finds none is lost.
    parameters
        Named numbers, which stay symbols in `derive`.

    Examples
    --------
    >>> network = rn.QueueingNetwork(
    ...     arrival=[0.1, 0], service=[0.5, 0.4], routing=[[0, 1], ["p", 0]], parameters={"p": 0.1}
    ... )
    >>> network.service
    (1/2, 2/5)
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
        arrival: Entries,
        service: Entries,
        routing: Routing | None = None,
        stations: Iterable[str] | None = None,
        servers: Entries | None = None,
        buffer: Iterable[Entry | None] | Entry | None = None,
        parameters: Values | Parameters | None = None,
    ) -> None:
        # An iterator can be read only once, and these two are read twice.
        counts = list(servers) if is_list(servers) else servers
        places = list(buffer) if is_list(buffer) else buffer
        known = Parameters.read(parameters).fixing(counts, places)
        arrival = known.vector(arrival, "network.arrival")
        like = Like("network.arrival", len(arrival))
        names = names_of(stations, "network.stations", like)
        settle(
            self,
            arrival=arrival,
            service=known.vector(service, "network.service", like, positive=True),
            routing=known.routing(routing, names, "network.routing", like.field),
            stations=names,
            servers=_servers(counts, known, like),
            buffer=_buffers(places, known, like),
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

    def with_buffers(self, buffers: Mapping[int, int | None]) -> "QueueingNetwork":
        """The network with these buffers at the stations in these places; None is no limit."""
        rooms = [buffers.get(i, room) for i, room in enumerate(self.buffer)]
        rates = (self.arrival, self.service, self.routing)
        return QueueingNetwork(*rates, self.stations, self.servers, rooms, self.parameters)

    def vanishes(self, rate: sympy.Expr) -> bool:
        """Whether a rate is 0 at the parameters' values."""
        return sympy.S(rate).xreplace(self.parameters.values) == 0

    @cached_property
    def links(self) -> list[list[int]]:
        """For each station, the stations that it sends jobs to."""
        return [[j for j, p in row.items() if not self.vanishes(p)] for row in self.routes]

    def fields(self) -> Record:
        """The `[network]` table of a model file."""
        names = self.stations
        infinite = "∞" if "inf" in self.parameters.names else "inf"
        routes = {
            names[i]: {names[j]: p for j, p in row.items()} for i, row in enumerate(self.routes)
        }
        return {
            "stations": names,
            "arrival": self.arrival,
            "service": self.service,
            "servers": [infinite if count == math.inf else count for count in self.servers],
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


def _servers(given: object, known: Parameters, like: Like) -> tuple[float, ...]:
    if given is None:
        return (1,) * like.length
    items = entries(given, "network.servers", like)
    return tuple(_server_count(x, f"network.servers[{i}]", known) for i, x in enumerate(items, 1))


def _server_count(given: object, field: str, known: Parameters) -> float:
    word = str(given).strip()
    if given == math.inf or (word.casefold() in _INFINITE and word not in known.names):
        return math.inf
    count = known.whole(given, field, 1)
    if count > MAX_SERVERS:
        raise InputError(
            field=field,
            cause=f"{brief(count)} passes the limit, {MAX_SERVERS}.",
            fix='If no job ever waits there, write "inf".',
        )
    return count


def _buffers(given: object, known: Parameters, like: Like) -> tuple[int | None, ...]:
    def capacity(value: object, field: str) -> int | None:
        if str(value).strip().casefold() in _UNBOUNDED or value == math.inf:
            return None
        return job_count(known.whole(value, field, 1), field)

    items = [None] * like.length if given is None else entries(given, "network.buffer", like)
    return tuple(capacity(x, f"network.buffer[{i + 1}]") for i, x in enumerate(items))


def job_count(jobs: int, field: str) -> int:
    """A number of jobs, if it is within the limit."""
    if jobs > MAX_LEVEL:
        raise InputError(
            field=field,
            cause=f"{brief(jobs)} passes the limit of {MAX_LEVEL:,} jobs.",
            fix="Lower it.",
        )
    return jobs
