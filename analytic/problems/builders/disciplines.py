"""Classes of jobs, and how they share the servers of a station.

Under "preemptive" and "sharing" the jobs of each class tell how fast it is served. Under
"priority" a service is never interrupted, so the state also has the servers that each class holds.
"""

from collections.abc import Iterator

import sympy

from ...chain.chain import UNBOUNDED, Chain, Count, Range, Transition, Workers
from ...chain.expressions import state_symbol
from ...models.branching import Greatest, Least
from .counts import ADMITTED, SERVED, serving_line
from .layout import Layout, sum_of
from .servers import by_servers_taken, newly_held


def with_disciplines(layout: Layout, chain: Chain) -> Chain:
    if not layout.has_classes:
        return chain
    rows = []
    for row in chain.rows:
        cases = [_at_its_speed(layout, row)]
        touched = {line for line in layout.lines if _is_touched(layout, line, row)}
        for i in sorted(set(map(layout.station_of, touched))):
            cases = [case.changing(i, layout.gain(row, i)) for case in cases]
            if layout.stations[i].discipline == "priority":
                cases = [one for case in cases for one in _with_new_services(layout, i, case)]
        rows += [case for case in cases if not case.excludes(case)]
    return chain.with_rows(rows)


def _is_touched(layout: Layout, line: int, row: Transition) -> bool:
    return (
        line in row.change
        or Count(SERVED, line) in row.counts
        or bool(newly_held(layout, line, row))
    )


def _at_its_speed(layout: Layout, row: Transition) -> Transition:
    """A service, at the rate of the servers that work for its class."""
    if (line := serving_line(row)) is None:
        return row
    i = layout.station_of(line)
    servers, discipline = layout.stations[i].servers, layout.stations[i].discipline
    lines = layout.lines_at(i)
    if discipline == "sharing":
        speed = servers / Greatest(sum_of(lines), servers)
        return _times(row._replace(workers=Workers(line, UNBOUNDED)), speed)
    if discipline == "priority":
        row = row._replace(workers=Workers(layout.taken[line], servers))
        before, working = layout.held_in([line]), state_symbol(layout.taken[line])
        working -= sum_of(before)
    elif discipline == "preemptive":
        before = [*range(lines.start, line), *layout.held_in(range(line, lines.stop))]
        working = Least(layout.not_held(line), servers - sum_of(before))
    else:
        return row
    if servers == 1 or not before:
        return row.where(*(Range(variable, most=0) for variable in before))
    return _times(row._replace(workers=Workers(line, 1)), Greatest(working, 0))


def _times(row: Transition, factor: sympy.Expr) -> Transition:
    return row._replace(factor=factor if row.factor is None else row.factor * factor)


def _with_new_services(layout: Layout, i: int, row: Transition) -> Iterator[Transition]:
    """A server that comes free takes the first class that waits, and a job that comes takes a
    server that is idle. A job comes after the service that it ends, and before a release."""
    lines, servers = layout.lines_at(i), layout.stations[i].servers
    ended = {x: row.counts.get(Count(SERVED, x), 0) - newly_held(layout, x, row) for x in lines}
    freed = next((line for line in lines if ended[line]), None)
    joined = next((line for line in lines if Count(ADMITTED, line) in row.counts), None)
    if freed is None:
        for case, taken in by_servers_taken(layout, i, row) if joined is not None else [(row, 0)]:
            yield case if joined is None else case.changing(layout.taken[joined], taken)
        return
    row = row.changing(layout.taken[freed], -1)
    idle = row.where(Range(i, most=servers))
    yield idle if joined is None else idle.changing(layout.taken[joined], +1)
    row = row.where(Range(i, least=servers + 1))
    is_release = newly_held(layout, freed, row) < 0
    for line in lines:
        if line == lines[-1] or (is_release and line == joined):
            yield row.changing(layout.taken[line], +1)
            return
        if servers == 1:  # the job that leaves had the only server
            waits = row.where(Range(line, least=1 + (line == freed)))
            row = row.where(Range(line, most=int(line == freed)))
        else:
            waits, row = row.only_if(layout.excess(line) > 0), row.only_if(layout.excess(line) <= 0)
        yield waits.changing(layout.taken[line], +1)
