"""Phases of service. Several servers are told apart only by how many are in each phase."""

from collections.abc import Iterator

import numpy as np
import sympy

from ...chain.chain import UNBOUNDED, Chain, Range, Transition, Workers
from ...chain.expressions import state_symbol
from ...errors import NotApplicable
from .counts import SERVED, line_of, serving_line
from .layout import Layout
from .servers import by_servers_taken, newly_held


def with_phases(layout: Layout, chain: Chain) -> Chain:
    if not layout.phases:
        return chain
    rows = []
    for row in chain.rows:
        source = serving_line(row)
        split = [row]
        if source is not None and source in layout.phases:
            split = _in_each_phase(layout, source, row)
        for i in (i for i in layout.phases if i != source and _is_touched(layout, i, row)):
            split = [x for one in split for x in _without_service(layout, i, one)]
        rows += [one for one in split if not one.excludes(one)]
    return chain.with_rows(rows)


def _is_touched(layout: Layout, i: int, row: Transition) -> bool:
    return i in row.change or bool(layout.held and newly_held(layout, i, row))


def _in_each_phase(layout: Layout, i: int, row: Transition) -> Iterator[Transition]:
    """The row is one way on from station i, with its share as its rate. It may be blocked."""
    station = layout.stations[i]
    assert station.phases
    places = layout.phases[i]
    rates, proceed, proceed_if_blocked = station.phases
    is_blocked = line_of(row, SERVED) is None
    for phase, rate in enumerate(rates):
        chance = (proceed_if_blocked if is_blocked else proceed)[phase]
        ends = row._replace(rate=row.rate * rate * (1 - chance))
        goes_on = row._replace(
            label=f"next phase at {station.name}",
            rate=row.rate * rate * chance,
            change={},
            counts={},
        )
        if station.servers == 1:
            (own,) = places
            ends = ends.where(Range(own, phase, phase))
            endings = [ends.changing(own, -phase)]
            goes_on = goes_on.where(Range(own, phase, phase)).changing(own, +1)
        else:
            own = places[phase]
            servers = Workers(own, station.servers)
            ends = ends._replace(workers=servers)
            endings = _with_next_job(layout, i, ends.changing(own, -1))
            goes_on = goes_on._replace(workers=servers, change={own: -1, own + 1: +1})
        if chance != 0:
            yield goes_on
        if chance != 1:
            yield from [ends] if is_blocked else endings


def _with_next_job(layout: Layout, i: int, row: Transition) -> list[Transition]:
    """The server that the row frees begins a job, if one waits or has just come back."""
    if row.change.get(i, 0) not in (0, -1):
        raise _ambiguous(layout, i, row)
    return _beginning(layout, i, row, ended=1)


def _beginning(layout: Layout, i: int, row: Transition, ended: int) -> list[Transition]:
    """Of several servers, each that has a job after the row is in a phase, or holds the job."""
    more = ended - newly_held(layout, i, row)
    cases = by_servers_taken(layout, i, row)
    return [case.changing(layout.phases[i][0], taken + more) for case, taken in cases]


def _without_service(layout: Layout, i: int, row: Transition) -> list[Transition]:
    """The row adds or takes jobs at station i. The latest to have come are the first to go.

    A job that finds a free server is in the first phase. A lone server waits in that phase.
    """
    servers, places = layout.stations[i].servers, layout.phases[i]
    jobs, amount = state_symbol(i), sympy.S(row.change.get(i, 0))
    is_known = amount.is_Integer and (
        amount >= newly_held(layout, i, row) or row.range_of(i).least + amount >= servers
    )
    if is_known:  # no service ends
        return [row] if servers == 1 else _beginning(layout, i, row, ended=0)
    if amount.is_nonnegative:
        starting = sympy.Min(amount, sympy.Max(servers - jobs, 0)) if servers > 1 else 0
        return [row.changing(places[0], starting)]
    if servers > 1 and jobs + amount != 0 and not _takes_waiting_jobs(i, servers, row):
        raise _ambiguous(layout, i, row)
    for own in places:
        row = row.changing(
            own, sympy.Piecewise((-state_symbol(own), jobs + amount <= 0), (0, True))
        )
    return [row]


def _takes_waiting_jobs(i: int, servers: int, row: Transition) -> bool:
    """Whether it is known to leave every server busy."""
    if servers == UNBOUNDED or not isinstance(row.change[i], int) or row.reads - {i}:
        return False
    too_few = np.outer(np.arange(servers - row.change[i]), np.arange(i + 1) == i)
    return not row.is_open(too_few).any()


def _ambiguous(layout: Layout, i: int, row: Transition) -> NotApplicable:
    return NotApplicable(
        field="network.service",
        cause=f"{row.label} may end services at station {layout.stations[i].name}, and does not "
        "say in which phases.",
        fix="Give that station one server, or exponential service.",
    )
