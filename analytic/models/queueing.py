"""Open queueing networks with random routing."""

from __future__ import annotations  # so that help() shows the aliases, and not all they stand for

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from functools import cached_property

import sympy

from ..aliases import Entries, Entry, Record, Routing, Values
from ..errors import InputError
from .fields import Matrix, Vector, is_list, names_of, offered_names, set_fields
from .graphs import reachable
from .job_flow import JobFlow
from .measure import Measure, measure_given
from .numbers import evaluate, number
from .parameters import Parameters, substituted
from .queue_regimes import (
    QueueRegime,
    Settings,
    given_services,
    given_tables,
    read_settings,
    require_one_law,
    station_count,
)
from .regimes import read_generator, read_start_regime
from .service_laws import FIT_WARNING, Fitted, Service, ServiceLaw, mean_rate
from .service_reading import phase_counts
from .station_reading import read_buffers, read_servers, read_when_full
from .units import in_model_unit
from .units import time_unit as read_time_unit


@dataclass(frozen=True, init=False)
class QueueingNetwork:
    """Stations with Poisson arrivals, servers and random routing.

    Rates are exact: 0.1 is 1/10. They may be SymPy symbols, or formulas in `parameters`. Each list
    has an entry for each station. `JacksonNetwork` is another name for this class.

    Parameters
    ----------
    arrival
        The rate of arrivals from outside.
    service
        The rate of one exponential server, or a law: `Erlang`, `Hyperexponential`, `Coxian`,
        `Fitted`, or text such as "erlang(shape=2, mean=0.5)".
    routing
        `routing[i][j]` is the probability that a job served at i goes on to j; the rest leaves. It
        may be a table such as {"cpu": {"disk": 1}}. By default every job leaves.
    stations
        Names; by default 1, 2, and so on.
    servers
        One each by default. With "inf", no job ever waits.
    buffer
        The places, those in service included; by default "inf".
    parameters
        Named numbers, which stay symbols in `derive`.
    when_full
        One word for all stations, or a list. With "lose", a job that finds no place is lost. With
        "block", a job from another station cannot make that move, and stays in service there.
    failure, repair
        A station fails at the first rate, busy or not. Its servers then stand still until it is
        repaired, at the second.
    switching, start_regime
        The generator of a background process, and its first state, from 1.
    regime
        A dictionary for each of its states, which overrides some of arrival, service and routing.
    time_unit
        The unit of time in which the rates are, such as "s" or "min". With it, a time may be given
        as "30min" to `load` and `steady`.
    measure
        A `Measure`, for `audit` and for the method "custom".

    Examples
    --------
    >>> network = rn.QueueingNetwork(
    ...     arrival=[0.1, 0], service=[0.5, 0.4], routing=[[0, 1], ["p", 0]], parameters={"p": 0.1}
    ... )
    >>> network.service
    (1/2, 2/5)
    """

    arrival: Vector | None  # None where the regimes alone give it
    service: tuple[Service, ...] | None
    routing: Matrix
    stations: tuple[str, ...]
    servers: tuple[float, ...]  # whole numbers, or math.inf
    buffer: tuple[int | None, ...]
    parameters: Parameters
    when_full: tuple[str, ...]
    failure: Vector
    repair: Vector
    switching: Matrix
    start_regime: int
    regime: tuple[Settings, ...]  # empty where none overrides anything
    time_unit: str | None = dataclass_field(compare=False)
    measure: Measure | None

    def __init__(
        self,
        arrival: Entries | None = None,
        service: Iterable[Entry | ServiceLaw] | Entry | ServiceLaw | None = None,
        routing: Routing | None = None,
        stations: Iterable[str] | None = None,
        servers: Entries | None = None,
        buffer: Iterable[Entry | None] | Entry | None = None,
        parameters: Values | Parameters | None = None,
        when_full: Iterable[str] | str = "lose",
        failure: Entries | None = None,
        repair: Entries | None = None,
        switching: Iterable[Entries] | None = None,
        start_regime: Entry = 1,
        regime: Iterable[Record | Settings] | Record | None = None,
        time_unit: str | None = None,
        measure: Measure | None = None,
    ) -> None:
        # An iterator can be read only once, and these two are read twice.
        counts = list(servers) if is_list(servers) else servers
        places = list(buffer) if is_list(buffer) else buffer
        known = Parameters.read(parameters)
        generator = read_generator(switching, "network", known)
        is_modulated = len(generator) > 1
        common = {"arrival": arrival, "service": service}
        common["routing"] = {} if routing is None else routing
        tables = given_tables(common, regime, len(generator))
        known = known.fixing(counts, places, start_regime, phase_counts(given_services(tables)))
        like = station_count(tables)
        names = names_of(stations, "network.stations", like)
        # These have limits, so they come before the routing, which is slow to read.
        sizes = {
            "servers": read_servers(counts, known, like),
            "buffer": read_buffers(places, known, like),
        }
        shared, *own = (read_settings(one, known, names, like, is_modulated) for one in tables)
        never = [0] * like.length
        set_fields(
            self,
            **shared._asdict(),
            stations=names,
            **sizes,
            parameters=known,
            when_full=read_when_full(when_full, like),
            failure=known.vector(never if failure is None else failure, "network.failure", like),
            repair=known.vector(never if repair is None else repair, "network.repair", like),
            switching=generator,
            start_regime=read_start_regime(start_regime, "network", len(generator), known),
            regime=tuple(own) if set(own) != {Settings()} else (),
            time_unit=time_unit and read_time_unit(time_unit, "network.time_unit").symbol,
            measure=measure_given(measure),
        )
        require_one_law(self.regimes, names)
        self._require_repairs()
        self._require_open()
        if not all(map(self.never_queues, self.fitted)):  # for the others, the question decides
            warnings.warn(FIT_WARNING, stacklevel=1)

    def __dir__(self) -> list[str]:
        return offered_names(self, "size", "regimes", "symbols", "at", "duration")

    @property
    def size(self) -> int:
        return len(self.stations)

    @property
    def _shared(self) -> Settings:
        return Settings(self.arrival, self.service, self.routing)

    @cached_property
    def regimes(self) -> tuple[QueueRegime, ...]:
        """The arrival, service and routing of each regime. Without `switching` there is one."""
        overrides = self.regime or [Settings()] * len(self.switching)
        return tuple(QueueRegime.of(own, self._shared) for own in overrides)

    @property
    def routes(self) -> tuple[dict[int, sympy.Expr], ...]:
        """The routing matrix of the first regime, without its zeros."""
        return self.regimes[0].routes

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        """The symbols in the rates, with or without a value."""
        rates = [*self.failure, *self.repair, *(rate for row in self.switching for rate in row)]
        others = {symbol for rate in rates for symbol in rate.free_symbols}
        return frozenset(others.union(*(regime.symbols for regime in self.regimes)))

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> QueueingNetwork:
        """The network with these values in place of their symbols."""

        def value_of(entry: sympy.Expr) -> sympy.Expr:
            return evaluate(entry, values, "parameters")

        return replace(
            self,
            **self._shared.mapped(value_of)._asdict(),
            parameters=self.parameters.at(values),
            failure=substituted(self.failure, values),
            repair=substituted(self.repair, values),
            switching=[substituted(row, values) for row in self.switching],
            regime=[own.mapped(value_of) for own in self.regime],
        )

    def duration(self, time: Entry) -> sympy.Expr:
        """A time such as "30min" or "1d", as a number of the network's `time_unit`."""
        return number(in_model_unit(time, "time", self.time_unit), "time")

    def with_buffers(self, buffers: Mapping[int, int | None]) -> QueueingNetwork:
        """The network with these buffers at the stations with these indices; None is no limit."""
        return replace(self, buffer=[buffers.get(i, room) for i, room in enumerate(self.buffer)])

    @property
    def fitted(self) -> set[int]:
        """The stations whose law of service is fitted to two moments."""
        services = (enumerate(regime.service) for regime in self.regimes)
        return {i for own in services for i, service in own if isinstance(service, Fitted)}

    def never_queues(self, station: int) -> bool:
        """Whether it has a server for each place: a loss station, or infinitely many servers."""
        return self.servers[station] >= (self.buffer[station] or math.inf)

    def vanishes(self, rate: sympy.Expr) -> bool:
        """Whether a rate is 0 at the parameters' values."""
        return sympy.S(rate).xreplace(self.parameters.values) == 0

    @cached_property
    def _regimes_after(self) -> list[set[int]]:
        """For each regime, those that may come at any later time, itself included."""
        nexts = [[j for j, x in enumerate(row) if not self.vanishes(x)] for row in self.switching]
        return [reachable([regime], nexts) for regime in range(len(nexts))]

    @property
    def live_regimes(self) -> list[int]:
        """The indices of the regimes that can occur."""
        return sorted(self._regimes_after[self.start_regime - 1])

    @property
    def regimes_recur(self) -> bool:
        """Whether the background process is irreducible."""
        return all(len(later) == len(self.switching) for later in self._regimes_after)

    @cached_property
    def final_regimes(self) -> list[list[int]]:
        """The closed communicating classes that the background process can reach."""
        after = self._regimes_after
        final = [j for j in self.live_regimes if all(j in after[k] for k in after[j])]
        return [sorted(after[j]) for j in final if j == min(after[j])]

    def job_flow(self, regimes: Iterable[int]) -> JobFlow:
        """Where jobs can go while the background process is among these regimes."""
        flow = JobFlow(set(), [set() for _ in self.stations], set())
        for regime in dict.fromkeys(self.regimes[j] for j in regimes):
            flow.sources.update(i for i, x in enumerate(regime.arrival) if not self.vanishes(x))
            for i, row in enumerate(regime.routes):
                if self.vanishes(mean_rate(regime.service[i])):
                    continue
                flow.links[i].update(j for j, p in row.items() if not self.vanishes(p))
                if not self.vanishes(1 - sum(row.values())):
                    flow.exits.add(i)
        return flow

    @cached_property
    def flow(self) -> JobFlow:
        """Where jobs can go, in any regime that can occur."""
        return self.job_flow(self.live_regimes)

    @cached_property
    def links(self) -> list[list[int]]:
        """For each station, the stations that it sends jobs to."""
        return [sorted(row) for row in self.flow.links]

    @cached_property
    def blocking(self) -> set[int]:
        """The stations that can block another."""
        entered = {j for i, row in enumerate(self.links) for j in row if j != i}
        return {j for j in entered if self.buffer[j] and self.when_full[j] == "block"}

    def fields(self) -> Record:
        """The `[network]` table of a model file."""
        infinite = "∞" if "inf" in self.parameters.names else "inf"
        shared = self._shared.fields(self.stations)
        routing = shared.pop("routing")
        fields = {
            "stations": self.stations,
            **shared,
            "servers": [infinite if count == math.inf else count for count in self.servers],
            "buffer": [room or "inf" for room in self.buffer],
        }
        if self.time_unit:
            fields["time_unit"] = self.time_unit
        if "block" in self.when_full:
            fields["when_full"] = self.when_full
        if any(rate != 0 for rate in (*self.failure, *self.repair)):
            fields |= {"failure": self.failure, "repair": self.repair}
        if len(self.switching) > 1:
            fields |= {"switching": self.switching, "start_regime": self.start_regime}
        if self.regime:
            fields["regime"] = [own.fields(self.stations) for own in self.regime]
        return fields | {"routing": routing}

    def _require_repairs(self) -> None:
        for name, failure, repair in zip(self.stations, self.failure, self.repair):
            if self.vanishes(repair) and not self.vanishes(failure):
                raise InputError(
                    field="network.repair",
                    cause=f"station {name} fails, and is never repaired.",
                    fix="Give it a positive rate of repair.",
                )

    def _require_open(self) -> None:
        if not self.flow.sources:
            where = "" if self.regimes_recur else " in the regimes that can occur"
            raise InputError(
                field="network.arrival",
                cause=f"every rate is 0{where}.",
                fix="Make at least one positive.",
            )
        for regimes in self.final_regimes if self.blocking else []:
            self._require_no_deadlock(regimes)
        if not (trapped := self.flow.trapped):
            return
        if resting := [i for i in trapped if not self.links[i]]:
            raise InputError(
                field="network.service",
                cause=f"station {self.stations[min(resting)]} serves in no regime that can occur.",
                fix="Give it a positive rate.",
            )
        raise InputError(
            field="network.routing",
            cause=f"a job at station {self.stations[min(trapped)]} can never leave.",
            fix="Let some row on its way sum to less than 1.",
        )

    def _require_no_deadlock(self, regimes: list[int]) -> None:
        """Only the blocked move waits, so a job that has any way out gets out in the end."""
        if ring := self.job_flow(regimes).closed_ring(self.blocking):
            names = ", ".join(self.stations[i] for i in ring)
            when = "" if self.regimes_recur else f" in regime {regimes[0] + 1}, which may last"
            raise InputError(
                field="network.when_full",
                cause=f"stations {names} end in a deadlock{when}: their jobs can never leave, and "
                "once all are full, each blocks the others.",
                fix="Let some row of their routing sum to less than 1.",
            )


JacksonNetwork = QueueingNetwork
"""Its name in release 0.1.0."""
