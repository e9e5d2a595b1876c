"""Blocking after service: a job that finds no place keeps its server until one comes free.

A job is held before any overflow is sent on, and places are given out after that, since a job
that overflows back to its own station keeps its place.
"""

from collections.abc import Iterator

from ...chain.chain import UNBOUNDED, Chain, Range, Transition
from ...chain.expressions import state_symbol
from ...models.branching import Greatest, Least
from .counts import LOST, SERVED, admitting, counting, line_of, serving_line
from .layout import Layout, sum_of


def with_held_jobs(layout: Layout, chain: Chain) -> Chain:
    if not layout.held:
        return chain
    return chain.with_rows(_held(layout, _at_free_servers(layout, row)) for row in chain.rows)


def _held(layout: Layout, row: Transition) -> Transition:
    source, full = line_of(row, SERVED), line_of(row, LOST)
    if source is None or full is None or (source, layout.station_of(full)) not in layout.held:
        return row
    held = layout.held[source, layout.station_of(full)]
    row = counting(row, LOST, full, -1).changing(source, +1).changing(held, +1)
    return row._replace(label=layout.variables[held].name)


def _at_free_servers(layout: Layout, row: Transition) -> Transition:
    """A server that holds a job ends no service. Counts of phases and disciplines see to that."""
    line = serving_line(row)
    if line is None or not (held := layout.held_in([line])):
        return row
    station = layout.stations[layout.station_of(line)]
    if station.discipline or (station.phases and station.servers > 1):
        return row
    if station.servers == 1:
        return row.where(*(Range(variable, most=0) for variable in held))
    busy = (
        state_symbol(line)
        if station.servers == UNBOUNDED
        else Least(state_symbol(line), station.servers)
    )
    working = Greatest(busy - sum_of(held), 0)
    return row._replace(workers=None, factor=working).where(Range(line, least=1))


def with_releases(layout: Layout, chain: Chain) -> Chain:
    if not layout.held:
        return chain
    rows = []
    for row in chain.rows:
        left = [layout.station_of(x) for x, n in row.change.items() if x in layout.lines and n < 0]
        rows += _giving_out(layout, row, left[0]) if left else [row]
    return chain.with_rows(rows)


def _giving_out(layout: Layout, row: Transition, station: int) -> Iterator[Transition]:
    """A place that the row frees goes to one of the jobs held for it, each as likely."""
    held = {line: variable for (line, j), variable in layout.held.items() if j == station}
    if not held or layout.gain(row, station) >= 0:
        yield row
        return
    yield row.where(*(Range(variable, most=0) for variable in held.values()))
    for line, variable in held.items():
        case = row.where(Range(variable, least=1), Range(station, layout.stations[station].buffer))
        if len(held) > 1:
            share = state_symbol(variable) / sum_of([*held.values()])
            case = case._replace(factor=share if row.factor is None else row.factor * share)
        case = admitting(
            case.changing(variable, -1).changing(line, -1), layout.onward(line, station), 1
        )
        if not case.excludes(case):
            yield from _giving_out(layout, case, layout.station_of(line))
