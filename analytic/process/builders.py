"""From a queueing network to its table of transitions. Each feature is one builder of rows.

Variable i of the table counts the jobs at station i, those in service included.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from .rates import Move
from .transitions import UNBOUNDED, Range, Transition, Transitions, Variable, Workers


class Stations(NamedTuple):
    names: list[str]
    servers: list[int]
    buffers: list[int]


def build_table(stations: Stations, moves: Iterable[Move]) -> Transitions:
    variables = list(map(Variable, stations.names, stations.buffers))
    rows = _moves_of_jobs(stations, moves)
    rows = _losses_at_full_stations(stations, rows)
    return Transitions(variables, list(rows))


def _moves_of_jobs(stations: Stations, moves: Iterable[Move]) -> Iterator[Transition]:
    """Arrivals come from one source that never rests. A server works while it has a job."""
    names = stations.names
    outside = len(names)
    for source, destination, rate in moves:
        if source == outside:
            yield Transition(f"arrival at {names[destination]}", rate, {destination: +1})
            continue
        servers = Workers(source, most=stations.servers[source])
        if destination == outside:
            yield Transition(f"exit from {names[source]}", rate, {source: -1}, workers=servers)
        else:
            label = f"from {names[source]} to {names[destination]}"
            yield Transition(label, rate, {source: -1, destination: +1}, workers=servers)


def _losses_at_full_stations(
    stations: Stations, rows: Iterable[Transition]
) -> Iterator[Transition]:
    """A row that brings a job to a finite buffer becomes two: it finds room, or it is lost."""
    for row in rows:
        entered = next((station for station, jobs in row.change.items() if jobs > 0), None)
        if entered is None or stations.buffers[entered] == UNBOUNDED:
            yield row
            continue
        places = stations.buffers[entered]
        yield row._replace(guard=(*row.guard, Range(entered, most=places - 1)))
        yield row._replace(
            label=f"lost at {stations.names[entered]}",
            change={station: jobs for station, jobs in row.change.items() if station != entered},
            guard=(*row.guard, Range(entered, least=places)),
            lost_at=entered,
        )
