"""What the builders know of a network, and which variable of its chain holds what.

Variable i counts the jobs at station i, those in service included. A *line* is the jobs of one
class at one station, and is known by the variable that counts them. With one class, that is the
station's. With several, the lines follow the stations, whose variables are then their sums. Next
come the phases, the servers that each class has under priority, the held jobs, a flag for each
station that can fail, and last the regime, from 0.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from ...aliases import Exact
from ...chain.chain import UNBOUNDED, Transition, Variable
from ...chain.expressions import state_symbol
from ...models.job_classes import of_class
from ...models.scaling import SWITCHING
from ...models.service_laws import Phases


class Station(NamedTuple):
    """`when_full` is that of a job from another station. Only a queue has a `discipline`."""

    name: str
    servers: int
    buffer: int = UNBOUNDED
    when_full: str = "lose"
    phases: Phases | None = None
    failure: Exact = 0
    repair: Exact = 0
    discipline: str | None = None


class Jobs(NamedTuple):
    """What the jobs of one class do, by station. All that changes nothing is left out.

    `held_for` has the holding stations that they go on to. A closed class has a `population`.
    """

    name: str | None = None
    batches: Mapping[int, Mapping[int, Exact]] = {}
    abandon: Mapping[int, Exact] = {}
    on_abandon: Mapping[int, Mapping[int, Exact]] = {}
    on_full: Mapping[int, Mapping[int, Exact]] = {}
    held_for: Mapping[int, Sequence[int]] = {}
    population: int | None = None


@dataclass(frozen=True, eq=False)
class Layout:
    """`switching` is the generator of the regimes, and empty if there is only one."""

    stations: Sequence[Station]
    switching: Sequence[Sequence[Exact]] = ()
    start_regime: int = 0
    switching_key: str = SWITCHING
    classes: Sequence[Jobs] = (Jobs(),)

    @property
    def has_classes(self) -> bool:
        return len(self.classes) > 1

    def lines_at(self, station: int) -> range:
        """In order of priority."""
        first = len(self.stations) + station * len(self.classes) if self.has_classes else station
        return range(first, first + len(self.classes))

    @property
    def lines(self) -> range:
        return range(self.lines_at(0).start, self.lines_at(len(self.stations) - 1).stop)

    def station_of(self, line: int) -> int:
        return (line - self.lines.start) // len(self.classes)

    def jobs_of(self, line: int) -> Jobs:
        return self.classes[(line - self.lines.start) % len(self.classes)]

    def onward(self, line: int, station: int) -> int:
        """The line that a job of this one joins at that station."""
        return self.lines_at(station)[(line - self.lines.start) % len(self.classes)]

    def name_of(self, line: int, suffix: str = "") -> str:
        """Such as "db" or "db[voice]"; and with the suffix ".service", the key of that rate."""
        job_class = self.jobs_of(line).name if self.has_classes else None
        return of_class(self.stations[self.station_of(line)].name + suffix, job_class)

    def gain(self, row: Transition, station: int) -> int:
        """The jobs that a transition with a constant change adds to a station."""
        return int(sum(row.change.get(line, 0) for line in self.lines_at(station)))

    @cached_property
    def phases(self) -> dict[int, range]:
        """One server has one variable, its phase from 0. Several have a count for each phase."""
        places = {}
        first = self.lines.stop
        for i, station in enumerate(self.stations):
            if station.phases:
                count = 1 if station.servers == 1 else len(station.phases.rates)
                places[i] = range(first, first + count)
                first += count
        return places

    @cached_property
    def taken(self) -> dict[int, int]:
        """For each line under "priority", the variable of the servers that its jobs have."""
        first = self.lines.stop + sum(map(len, self.phases.values()))
        lines = (
            x for x in self.lines if self.stations[self.station_of(x)].discipline == "priority"
        )
        return {line: variable for variable, line in enumerate(lines, first)}

    @cached_property
    def held(self) -> dict[tuple[int, int], int]:
        """For a line and a holding station, the variable of its jobs that are held for that."""
        first = self.lines.stop + sum(map(len, self.phases.values())) + len(self.taken)
        pairs = (
            (line, j)
            for line in self.lines
            for j in self.jobs_of(line).held_for.get(self.station_of(line), ())
        )
        return {pair: variable for variable, pair in enumerate(pairs, first)}

    def held_in(self, lines: Sequence[int]) -> list[int]:
        """The variables of the jobs of these lines that are held."""
        return [variable for (line, _), variable in self.held.items() if line in lines]

    @cached_property
    def broken(self) -> dict[int, int]:
        """For each station that can fail, the variable that is 1 while it is broken."""
        first = self.lines.stop + sum(map(len, [*self.phases.values(), self.taken, self.held]))
        failing = [i for i, station in enumerate(self.stations) if station.failure != 0]
        return {i: variable for variable, i in enumerate(failing, first)}

    @property
    def regime(self) -> int | None:
        return len(self.variables) - 1 if self.switching else None

    @cached_property
    def variables(self) -> list[Variable]:
        variables = [Variable(station.name, station.buffer) for station in self.stations]
        if self.has_classes:
            variables = [
                total._replace(is_derived=True, definition=sum_of(self.lines_at(i)))
                for i, total in enumerate(variables)
            ]
            variables += [
                Variable(self.name_of(x), self.stations[self.station_of(x)].buffer)
                for x in self.lines
            ]
        for i, places in self.phases.items():
            station = self.stations[i]
            assert station.phases
            if station.servers == 1:
                last = len(station.phases.rates) - 1
                variables.append(Variable(f"{station.name} phase", last, origin=1))
            else:
                names = (f"{station.name} in phase {j + 1}" for j in range(len(places)))
                variables += [Variable(name, station.servers, part_of=i) for name in names]
        for line in self.taken:
            i = self.station_of(line)
            name = f"{self.name_of(line)} in service"
            variables.append(Variable(name, self.stations[i].servers, part_of=i))
        for line, j in self.held:
            i = self.station_of(line)
            name, servers = self.stations[j].name, self.stations[i].servers
            held = Variable(f"{self.name_of(line)} held for {name}", servers)
            if i in self.phases and servers > 1:  # its server is in no phase
                variables.append(held._replace(part_of=i))
            else:
                variables.append(held._replace(most=min(servers, self.stations[i].buffer)))
        variables += [Variable(f"{self.stations[i].name} broken", 1) for i in self.broken]
        if self.switching:
            last = len(self.switching) - 1
            variables.append(Variable("regime", last, is_ordered=False, origin=1))
        return variables

    def variables_of(self, station: int) -> list[int]:
        """With one class: its jobs, its phases, its held jobs, and whether it is broken."""
        broken = [self.broken[station]] if station in self.broken else []
        return [station, *self.phases.get(station, ()), *self.held_in([station]), *broken]

    def excess(self, line: int) -> sympy.Expr:
        """A linear form. If it is above 0, so many jobs of the line have no server, or all that
        are not held. Under "sharing", where no job waits, it means nothing."""
        i = self.station_of(line)
        if line in self.taken:
            return state_symbol(line) - state_symbol(self.taken[line])
        lines = self.lines_at(i)
        lower = self.held_in(range(line + 1, lines.stop))
        return sum_of([*range(lines.start, line + 1), *lower]) - self.stations[i].servers

    def not_held(self, line: int) -> sympy.Expr:
        """The jobs of the line that wait or are being served."""
        return state_symbol(line) - sum_of(self.held_in([line]))

    def state(self, jobs: np.ndarray) -> np.ndarray:
        """At the start, from the jobs of each line. Every service has just begun, the first
        classes have the servers, and every station is in working order."""
        state = np.zeros(len(self.variables), np.int64)
        state[self.lines.start :][: len(jobs)] = jobs
        for i, station in enumerate(self.stations if self.has_classes else ()):
            for line in self.lines_at(i):
                if line in self.taken:
                    state[self.taken[line]] = min(state[line], max(station.servers - state[i], 0))
                state[i] += state[line]
        for i, places in self.phases.items():
            if self.stations[i].servers > 1:
                state[places[0]] = min(state[i], self.stations[i].servers)
        if self.regime is not None:
            state[self.regime] = self.start_regime
        return state


def sum_of(variables: Sequence[int]) -> sympy.Expr:
    return sympy.Add(*map(state_symbol, variables))
