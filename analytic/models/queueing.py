"""Queueing networks with random routing."""

from __future__ import annotations  # so that help() shows the aliases, and not all they stand for

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from dataclasses import field as dataclass_field
from functools import cached_property

import sympy

from ..aliases import Entries, Entry, Record, Routing, Values
from ..errors import InputError, NotApplicable
from . import soundness
from .approximated_laws import ApproximatedLaw, Samples
from .fields import Matrix, Vector, is_list, names_of, offered_names, set_fields
from .graphs import reachable
from .job_classes import (
    GivenTable,
    JobClass,
    JobTable,
    given_classes,
    read_disciplines,
    require_rates,
)
from .job_flow import JobFlow
from .job_traits import Batch, Traits
from .measure import Measure, measure_given
from .numbers import evaluate, number
from .parameters import Parameters, substituted
from .queue_regimes import QueueRegime, Settings, given_services, require_one_law
from .regimes import read_generator, read_start_regime
from .service_laws import FIT_WARNING, Fitted, Service, ServiceLaw, has_phases, mean_rate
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
        `Fitted`, `Constant`, `Gamma`, `Lognormal`, `Samples`, or text such as
        "erlang(shape=2, mean=0.5)".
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
        With "hold", it ends its service, and keeps its server until a place comes free.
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
    abandon
        The rate at which each waiting job gives up.
    on_abandon, on_full
        Where a job goes that gives up, or that finds no place, written as `routing`. The rest
        leaves, or is lost.
    batch
        The size of an arrival, or the shares of the sizes 1, 2, 3 and so on. `arrival` counts
        batches.
    population
        The jobs with which a closed network starts. It has no arrivals, and no way out.
    classes, discipline
        A dictionary for each class of jobs, in order of priority. It has a name, and may set
        arrival, service, routing, regime and the five above. The classes share the servers by
        "priority", which lets a service finish, "preemptive" or "sharing".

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
    abandon: Vector | None
    on_abandon: Matrix | None
    on_full: Matrix | None
    batch: tuple[Batch, ...] | None
    population: tuple[int, ...] | None
    discipline: tuple[str, ...] | None
    classes: tuple[JobTable, ...]  # a lone class has only its name, and the network its entries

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
        abandon: Entries | None = None,
        on_abandon: Routing | None = None,
        on_full: Routing | None = None,
        batch: Iterable[Entries] | Entry | None = None,
        population: Entries | None = None,
        discipline: Iterable[str] | str | None = None,
        classes: Iterable[Record | JobTable] | None = None,
    ) -> None:
        # An iterator can be read only once, and these two are read twice.
        counts = list(servers) if is_list(servers) else servers
        places = list(buffer) if is_list(buffer) else buffer
        known = Parameters.read(parameters)
        generator = read_generator(switching, "network", known)
        common = {"arrival": arrival, "service": service, "regime": regime}
        common["routing"] = {} if routing is None else routing
        common |= zip(Traits._fields, (abandon, on_abandon, on_full, batch, population))
        given = [GivenTable.of(common, "network", None, len(generator))]
        given += given_classes(classes, len(generator))
        like = require_rates(given[0], given[1:])
        services = (x for one in given for x in given_services(one.rates))
        jobs = [one.counts for one in given]
        known = known.fixing(counts, places, start_regime, phase_counts(services), jobs)
        names = names_of(stations, "network.stations", like)
        # These have limits, so they come before the routing, which is slow to read.
        sizes = {
            "servers": read_servers(counts, known, like),
            "buffer": read_buffers(places, known, like),
        }
        may_rest = len(generator) > 1 or len(given) > 2
        unit = read_time_unit(time_unit, "network.time_unit") if time_unit else None
        shared, *tables = (one.read(known, names, like, may_rest, unit) for one in given)
        if len(tables) == 1:
            shared, tables = tables[0].over(shared), [JobTable(tables[0].name)]
        never = [0] * like.length
        set_fields(
            self,
            **shared.arguments(),
            stations=names,
            **sizes,
            parameters=known,
            when_full=read_when_full(when_full, like),
            failure=known.vector(never if failure is None else failure, "network.failure", like),
            repair=known.vector(never if repair is None else repair, "network.repair", like),
            switching=generator,
            start_regime=read_start_regime(start_regime, "network", len(generator), known),
            time_unit=unit and unit.symbol,
            measure=measure_given(measure),
            discipline=read_disciplines(discipline, len(tables), like),
            classes=tuple(tables),
        )
        for own in self.job_classes:
            require_one_law(own.regimes, names)
        self._require_repairs()
        self._require_fitting_discipline()
        self._require_laws_that_fit()
        self._require_no_deadlock()
        self._require_jobs_that_move()
        if not all(map(self.never_queues, self.fitted)):  # for the others, the question decides
            warnings.warn(FIT_WARNING, stacklevel=1)

    def __dir__(self) -> list[str]:
        return offered_names(self, "size", "regimes", "symbols", "at", "duration")

    @property
    def size(self) -> int:
        return len(self.stations)

    @property
    def _shared(self) -> JobTable:
        traits = Traits(self.abandon, self.on_abandon, self.on_full, self.batch, self.population)
        return JobTable(
            None, Settings(self.arrival, self.service, self.routing), self.regime, traits
        )

    @cached_property
    def job_classes(self) -> tuple[JobClass, ...]:
        """All that holds for each class. Without `classes` there is one."""
        tables = [own.over(self._shared) for own in self.classes] or [self._shared]
        return tuple(JobClass.of(table, len(self.switching)) for table in tables)

    @property
    def has_classes(self) -> bool:
        """Whether it has several."""
        return len(self.classes) > 1

    @property
    def is_closed(self) -> bool:
        """Whether the jobs of some class are a population."""
        return any(own.population for own in self.job_classes)

    @property
    def regimes(self) -> tuple[QueueRegime, ...]:
        """The arrival, service and routing of each regime. Without `switching` there is one."""
        if self.has_classes:
            raise NotApplicable("it needs one class of jobs, and the network has several")
        return self.job_classes[0].regimes

    @property
    def routes(self) -> tuple[dict[int, sympy.Expr], ...]:
        """The routing matrix of the first regime, without its zeros."""
        return self.regimes[0].routes

    @cached_property
    def symbols(self) -> frozenset[sympy.Symbol]:
        """The symbols in the rates, with or without a value."""
        rates = [*self.failure, *self.repair, *(rate for row in self.switching for rate in row)]
        rates += (x for own in self.job_classes for x in own.traits.numbers)
        others = {symbol for rate in rates for symbol in rate.free_symbols}
        regimes = (regime for own in self.job_classes for regime in own.regimes)
        return frozenset(others.union(*(regime.symbols for regime in regimes)))

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> QueueingNetwork:
        """The network with these values in place of their symbols."""

        def value_of(entry: sympy.Expr) -> sympy.Expr:
            return evaluate(entry, values, "parameters")

        return replace(
            self,
            **self._shared.mapped(value_of).arguments(),
            parameters=self.parameters.at(values),
            failure=substituted(self.failure, values),
            repair=substituted(self.repair, values),
            switching=[substituted(row, values) for row in self.switching],
            classes=[own.mapped(value_of) for own in self.classes],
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
        services = (enumerate(regime.service) for x in self.job_classes for regime in x.regimes)
        return {i for own in services for i, service in own if isinstance(service, Fitted)}

    def never_queues(self, station: int) -> bool:
        """Whether it has a server for each place: a loss station, or infinitely many servers."""
        return self.servers[station] >= (self.buffer[station] or math.inf)

    def is_impatient(self, job_class: JobClass, station: int) -> bool:
        """Whether jobs of the class can wait at the station, and give up."""
        return not (self.vanishes(job_class.abandon[station]) or self.never_queues(station))

    def shares_servers(self, station: int) -> bool:
        """Whether its discipline is "sharing", and it can have more jobs than servers."""
        is_sharing = self.discipline is not None and self.discipline[station] == "sharing"
        return is_sharing and not self.never_queues(station)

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
        among = list(regimes)
        return JobFlow.of_all([self.flow_of(own, among) for own in self.job_classes])

    def flow_of(self, job_class: JobClass, regimes: Iterable[int]) -> JobFlow:
        """The same for one class."""
        starts = {i for i, jobs in enumerate(job_class.population or ()) if jobs}
        flow = JobFlow(starts, [set() for _ in self.stations], set(), [])
        for regime in dict.fromkeys(job_class.regimes[j] for j in regimes):
            flow.sources.update(i for i, x in enumerate(regime.arrival) if not self.vanishes(x))
            for i, row in enumerate(regime.routes):
                if self.vanishes(mean_rate(regime.service[i])):
                    continue
                flow.links[i].update(j for j, p in row.items() if not self.vanishes(p))
                if not self.vanishes(1 - sum(row.values())):
                    flow.exits.add(i)
        for i in range(self.size):
            flow.detours.append({j for x in self.detours(job_class, i).values() for j in x})
        return flow

    def detours(self, job_class: JobClass, station: int) -> dict[str, dict[int, sympy.Expr]]:
        """The shares of "on_full" and "on_abandon" that some job at the station can take."""
        ways = {"on_full": job_class.on_full[station] if self.buffer[station] else {}}
        if job_class.on_abandon[station] and self.is_impatient(job_class, station):
            ways["on_abandon"] = job_class.on_abandon[station]
        taken = {
            key: {j: p for j, p in x.items() if not self.vanishes(p)} for key, x in ways.items()
        }
        return {key: shares for key, shares in taken.items() if shares}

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
        return self._stopping("block")

    @cached_property
    def holding(self) -> set[int]:
        """The stations for which a job can be held at another."""
        return self._stopping("hold")

    def _stopping(self, when_full: str) -> set[int]:
        entered = {j for i, row in enumerate(self.links) for j in row if j != i}
        return {j for j in entered if self.buffer[j] and self.when_full[j] == when_full}

    def fields(self) -> Record:
        """The `[network]` table of a model file."""
        infinite = "∞" if "inf" in self.parameters.names else "inf"
        shared = self._shared.settings.fields(self.stations)
        routing = shared.pop("routing")
        fields = {
            "stations": self.stations,
            **shared,
            "servers": [infinite if count == math.inf else count for count in self.servers],
            "buffer": [room or "inf" for room in self.buffer],
        }
        if self.time_unit:
            fields["time_unit"] = self.time_unit
        if set(self.when_full) != {"lose"}:
            fields["when_full"] = self.when_full
        if any(rate != 0 for rate in (*self.failure, *self.repair)):
            fields |= {"failure": self.failure, "repair": self.repair}
        if len(self.switching) > 1:
            fields |= {"switching": self.switching, "start_regime": self.start_regime}
        if self.regime:
            fields["regime"] = [own.fields(self.stations) for own in self.regime]
        fields |= self._shared.traits.fields(self.stations) | {"routing": routing}
        if self.discipline:
            fields["discipline"] = self.discipline
        if self.classes:
            fields["class"] = [own.fields(self.stations) for own in self.classes]
        return fields

    def _require_repairs(self) -> None:
        for name, failure, repair in zip(self.stations, self.failure, self.repair):
            if self.vanishes(repair) and not self.vanishes(failure):
                raise InputError(
                    field="network.repair",
                    cause=f"station {name} fails, and is never repaired.",
                    fix="Give it a positive rate of repair.",
                )

    def _require_fitting_discipline(self) -> None:
        for i, name in enumerate(self.stations if self.discipline else ()):
            is_sharing = self.shares_servers(i)
            phases = any(has_phases(own.regimes[0].service[i]) for own in self.job_classes)
            if phases and (self.has_classes or is_sharing):
                cause = (
                    f"station {name} has phases, but classes and sharing need exponential service."
                )
                raise InputError(field="network.service", cause=cause, fix="Give it a rate.")
            why = None
            if is_sharing and any(self.is_impatient(own, i) for own in self.job_classes):
                why = "no job waits, so none can abandon"
            elif is_sharing and (self.holding - {i}).intersection(self.links[i]):
                why = "no job has a server of its own, to keep while it is held"
            if why:
                raise InputError(
                    field="network.discipline",
                    cause=f'with "sharing" at station {name}, {why}.',
                    fix="Give a list, with another discipline for that station.",
                )

    def _require_laws_that_fit(self) -> None:
        for i, law in enumerate(self.job_classes[0].regimes[0].service):
            name = self.stations[i]
            if isinstance(law, ApproximatedLaw) and self.blocking.intersection(self.links[i]) - {i}:
                raise InputError(
                    field="network.when_full",
                    cause=f"a job that is blocked at station {name} repeats its last phase, and "
                    f"the law {law.name} has none.",
                    fix='Give "hold" instead of "block".',
                )
            if isinstance(law, Samples) and law.outline.unit and not self.time_unit:
                raise InputError(
                    field="network.time_unit",
                    cause=f"the log of station {name} is in {law.outline.unit.word}s, and the "
                    "model does not say in which unit its rates are.",
                    fix='Give it a time_unit such as "s"; or in a table, give the columns units.',
                )

    def _require_no_deadlock(self) -> None:
        """Only the blocked move waits, so a job that has any way out gets out in the end."""
        soundness.require_no_circle_of_holding(
            self.stations, self.flow, self.holding, self.blocking
        )
        jobs = sum(sum(own.population or [math.inf]) for own in self.job_classes)
        for regimes in self.final_regimes if self.blocking else []:
            for own in self.job_classes:
                flow = self.flow_of(own, regimes)
                ring = flow.closed_ring(
                    self.blocking & flow.fed if self.has_classes else self.blocking
                )
                if ring and jobs >= sum(self.buffer[i] or 0 for i in ring):
                    when = (
                        "" if self.regimes_recur else f" in regime {regimes[0] + 1}, which may last"
                    )
                    raise soundness.deadlock(self.stations, ring, when)

    def _require_jobs_that_move(self) -> None:
        names, stations = self.stations, range(self.size)
        if not (self.flow.sources or self.is_closed):
            where = "" if self.regimes_recur else " in the regimes that can occur"
            raise InputError(
                field="network.arrival",
                cause=f"every rate is 0{where}.",
                fix="Make at least one positive.",
            )
        for own in self.job_classes:
            flow = self.flow_of(own, self.live_regimes) if self.has_classes else self.flow
            among = flow.fed if self.has_classes else set(stations)
            soundness.require_service(names, own, flow, among)
            if own.population:
                arrivals = (rate for regime in own.regimes for rate in regime.arrival)
                soundness.require_closed(names, own, flow, not all(map(self.vanishes, arrivals)))
            else:
                soundness.require_way_out(names, own, flow, among)
            overflows = [set(self.detours(own, i).get("on_full", ())) for i in stations]
            soundness.require_no_circle_of_overflows(names, own, overflows)
        starts = zip(*(own.population for own in self.job_classes if own.population))
        soundness.require_room(names, self.buffer, list(map(sum, starts)), "network.population")


JacksonNetwork = QueueingNetwork
"""Its name in release 0.1.0."""
