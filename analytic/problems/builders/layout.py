"""What the builders know of a network, and which variable of its chain holds what.

Variable i counts the jobs at station i, those in service included. Then come the phases of each
station that has them, a flag for each station that can fail, and last the regime, from 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...aliases import Exact
from ...chain.chain import UNBOUNDED, Variable
from ...models.scaling import SWITCHING
from ...models.service_laws import Phases


class Station(NamedTuple):
    """A job that finds its `buffer` full is lost, unless the station `blocks` its feeders."""

    name: str
    servers: int
    buffer: int = UNBOUNDED
    blocks: bool = False
    phases: Phases | None = None
    failure: Exact = 0
    repair: Exact = 0


@dataclass(frozen=True, eq=False)
class Layout:
    """`switching` is the generator of the regimes, and empty if there is only one."""

    stations: Sequence[Station]
    switching: Sequence[Sequence[Exact]] = ()
    start_regime: int = 0
    switching_key: str = SWITCHING

    @cached_property
    def phases(self) -> dict[int, range]:
        """One server has one variable, its phase from 0. Several have a count for each phase."""
        places = {}
        first = len(self.stations)
        for i, station in enumerate(self.stations):
            if station.phases:
                count = 1 if station.servers == 1 else len(station.phases.rates)
                places[i] = range(first, first + count)
                first += count
        return places

    @cached_property
    def broken(self) -> dict[int, int]:
        """For each station that can fail, the variable that is 1 while it is broken."""
        first = len(self.stations) + sum(map(len, self.phases.values()))
        failing = [i for i, station in enumerate(self.stations) if station.failure != 0]
        return {i: variable for variable, i in enumerate(failing, first)}

    @property
    def regime(self) -> int | None:
        return len(self.variables) - 1 if self.switching else None

    @cached_property
    def variables(self) -> list[Variable]:
        variables = [Variable(station.name, station.buffer) for station in self.stations]
        for i, places in self.phases.items():
            station = self.stations[i]
            assert station.phases
            if station.servers == 1:
                last = len(station.phases.rates) - 1
                variables.append(Variable(f"{station.name} phase", last, origin=1))
            else:
                names = (f"{station.name} in phase {j + 1}" for j in range(len(places)))
                variables += [Variable(name, station.servers, part_of=i) for name in names]
        variables += [Variable(f"{self.stations[i].name} broken", 1) for i in self.broken]
        if self.switching:
            last = len(self.switching) - 1
            variables.append(Variable("regime", last, is_ordered=False, origin=1))
        return variables

    def variables_of(self, station: int) -> list[int]:
        """Its jobs, its phases, and whether it is broken."""
        broken = [self.broken[station]] if station in self.broken else []
        return [station, *self.phases.get(station, ()), *broken]

    def state(self, jobs: np.ndarray) -> np.ndarray:
        """At the start: every service has just begun, and every station is in working order."""
        state = np.zeros(len(self.variables), np.int64)
        state[: len(jobs)] = jobs
        for i, places in self.phases.items():
            if self.stations[i].servers > 1:
                state[places[0]] = min(state[i], self.stations[i].servers)
        if self.regime is not None:
            state[self.regime] = self.start_regime
        return state
