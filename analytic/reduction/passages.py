"""Which job moves where, in each transition of a network's chain. The chain itself only counts.

Every job is in one *group*, at a *rank* from 0. A line's jobs that are not held form a group in
their order of arrival, whose first ranks are being served. Where several servers have phases, only
the waiting jobs stay in that group, and each phase is a group of its own. So are the jobs of a line
that are held for one station. A transition takes jobs out of groups at random, and puts them at the
end of others.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from ..chain.chain import Transition
from ..chain.conditions import linear_form
from ..chain.expressions import state_symbol
from ..problems.builders.counts import ABANDONED, ADMITTED, SERVED, line_of
from .station_chain import StationChain

OUTSIDE = -1
"""In place of a group, for a job that arrives or is gone."""


class Group(NamedTuple):
    """It has `present` jobs, of which the last `excess` wait. Below 0, either form means none."""

    line: int
    present: sympy.Expr
    excess: sympy.Expr = sympy.S.Zero
    keeps_order: bool = False  # among those in service, since the last are the first to be stopped
    first_phase: int = OUTSIDE  # the group that its jobs join when their service begins


class Passage(NamedTuple):
    """A job leaves `source`: any of those that wait if it `gives_up`, or else any of the others.

    From outside, there may be several `jobs`. The first gets the rank `offset` plus the size that
    the destination had before the transition.
    """

    source: int
    destination: int
    gives_up: bool = False
    jobs: int = 1
    offset: int = 0


class Passages(NamedTuple):
    """Those of one transition. Then so many jobs at the head of some groups begin service."""

    moves: list[Passage]
    starts: dict[int, int]


@dataclass(frozen=True, eq=False)
class Groups:
    """A line, a phase's count or a count of held jobs is known by its place in the chain."""

    stations: StationChain

    @cached_property
    def by_variable(self) -> dict[int, Group]:
        """The lines come first."""
        stations, layout, places = self.stations, self.stations.layout, self.stations.places
        lines = [x for x in range(stations.size) if stations.is_line(x)]
        groups: dict[int, Group] = {}
        parts: dict[int, Group] = {}
        for line in lines:
            i, (excess, present) = stations.station(line), stations.line_forms(line)
            if stations.network.shares_servers(i):
                excess = sympy.S.Zero
            is_preemptive = layout.stations[i].discipline == "preemptive"
            groups[line] = Group(line, present, excess, is_preemptive)
            phases = layout.phases.get(i, ()) if stations.servers(line) > 1 else ()
            if phases:
                groups[line] = Group(line, excess, excess, first_phase=len(lines) + len(parts))
            for variable in (*phases, *layout.held_in([stations.kept[line]])):
                if variable in places:
                    parts[places[variable]] = Group(line, state_symbol(places[variable]))
        return groups | parts

    @cached_property
    def all(self) -> list[Group]:
        return list(self.by_variable.values())

    @cached_property
    def numbers(self) -> dict[int, int]:
        """Of the groups, by their variables."""
        return {variable: number for number, variable in enumerate(self.by_variable)}

    def counts(self, group: int, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In each state, its size, and how many of its jobs do not wait."""
        own = self.all[group]
        size = np.maximum(_values(own.present, states), 0)
        return size, size - _values(own.excess, states).clip(0, size)

    def passages(self, row: Transition) -> Passages:
        gained: Counter[int] = Counter()
        moves = []
        for move in self._moves(row):
            gained[move.source] -= move.jobs
            moves.append(move._replace(offset=gained[move.destination]))
            gained[move.destination] += move.jobs
        starts = {}
        for variable in row.change.keys() | {x.variable for x in row.counts}:
            own = self.by_variable.get(variable) if variable is not None else None
            if own and (phase := self.by_variable[own.line].first_phase) != OUTSIDE:
                change = int(row.change.get(list(self.by_variable)[phase], 0))
                starts[self.numbers[own.line]] = change - gained[phase]
        return Passages(moves, {group: jobs for group, jobs in starts.items() if jobs > 0})

    @cached_property
    def _released_into(self) -> dict[int, int]:
        """For each variable of held jobs, the line that they wait for."""
        layout, places = self.stations.layout, self.stations.places
        held = ((v, layout.onward(line, j)) for (line, j), v in layout.held.items())
        return {places[v]: places[line] for v, line in held if v in places}

    def _moves(self, row: Transition) -> Iterator[Passage]:
        """The job whose move it is, and then the held jobs that follow it into the free places."""
        group = self.numbers
        admitted = Counter({x.variable: n for x, n in row.counts.items() if x.name == ADMITTED})
        changed = {v: int(x) for v, x in row.change.items() if v in self.by_variable}
        released = [v for v, amount in changed.items() if v in self._released_into and amount < 0]
        admitted -= Counter(self._released_into[v] for v in released)
        held = [v for v, amount in changed.items() if v in self._released_into and amount > 0]
        destination = next((group[v] for v in (*held, *admitted) if v is not None), OUTSIDE)
        if (line := line_of(row, SERVED)) is not None:
            has_phases = self.by_variable[line].first_phase != OUTSIDE
            source = row.workers.variable if has_phases and row.workers else line
            yield Passage(group[source], destination)
        elif (line := line_of(row, ABANDONED)) is not None:
            yield Passage(group[line], destination, gives_up=True)
        elif admitted:
            yield from (
                Passage(OUTSIDE, group[v], jobs=n) for v, n in admitted.items() if v is not None
            )
        elif len(changed) == 2:  # from one phase to the next
            left, entered = sorted(changed, key=changed.__getitem__)
            yield Passage(group[left], group[entered])
        yield from (Passage(group[v], group[self._released_into[v]]) for v in released)


def _values(form: sympy.Expr, states: np.ndarray) -> np.ndarray:
    weights, constant = linear_form(form) or ({}, 0)
    terms = (weight * states[:, variable].astype(np.int64) for variable, weight in weights.items())
    return sum(terms, np.full(len(states), constant, np.int64))
