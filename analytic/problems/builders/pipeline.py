"""A network's chain: the moves of its jobs, and then each feature's builder in turn."""

import enum
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ...chain.chain import Chain, Count, Transition, Workers
from ...chain.forms import within_ranges
from ...chain.job_moves import Move
from .abandonment import with_abandonment
from .batches import with_batches
from .closed import with_populations
from .counts import ADMITTED, ARRIVED, SERVED
from .disciplines import with_disciplines
from .failures import with_failures
from .full_stations import LOST_AT, with_full_stations
from .holding import with_held_jobs, with_releases
from .layout import Layout
from .overflows import with_overflows
from .phases import with_phases
from .regimes import SWITCH, with_regimes


class Theorem(enum.Flag):
    """What holds for a Jackson network, and goes on holding only if every builder says so."""

    NONE = 0

    TRAFFIC = enum.auto()
    """Jobs come one by one, are served in order of arrival, and leave a station only by service
    and routing. So the traffic equations bound the flows, and decide stability."""

    OVERLOAD = enum.auto()
    """A job leaves a station only by service, at no more than its rate, or by `abandon`. So one
    without a buffer is unstable if the jobs that never give up bring a load of 1 or more."""
    MONOTONE = enum.auto()
    """With smaller buffers that lose jobs, no station ever holds more jobs, by a coupling."""


class Builder(NamedTuple):
    """`build` gives the chain with its feature, and may add variables that start at 0.

    `grants` says which theorems survive it, for the stations that matter to a question.
    """

    feature: str
    build: Callable[[Layout, Chain], Chain]
    grants: Callable[[Layout, list[int]], Theorem] = lambda layout, stations: Theorem.NONE


def _all(layout: Layout, stations: list[int]) -> Theorem:
    return Theorem.TRAFFIC | Theorem.OVERLOAD | Theorem.MONOTONE


def _overload(layout: Layout, stations: list[int]) -> Theorem:
    return Theorem.OVERLOAD


def _with_phases_grants(layout: Layout, stations: list[int]) -> Theorem:
    """A job that the smaller network lacks may be in any phase, so the coupling fails."""
    granted = _all(layout, stations)
    return granted & ~Theorem.MONOTONE if layout.phases.keys() & stations else granted


CLOSED = "a closed population"
BUILDERS = [
    Builder("batches", with_batches, _overload),
    Builder("abandonment", with_abandonment, _overload),
    Builder("failures", with_failures, _all),
    Builder("finite buffers", with_full_stations, _all),
    Builder("held jobs", with_held_jobs, _overload),
    Builder("overflow to other stations", with_overflows, _overload),
    Builder("held jobs", with_releases, _overload),
    Builder("classes", with_disciplines, _overload),
    Builder("phases", with_phases, _with_phases_grants),
    Builder(CLOSED, with_populations, _overload),
]


def build_chain(
    layout: Layout, regimes: Sequence[Sequence[Iterable[Move]]]
) -> tuple[Chain, list[Builder]]:
    """From the moves of each regime and class; and the builders that changed it.

    At a station with phases, a move's rate is its share of the services. A transition that would
    take a variable out of its range cannot happen.
    """
    tables = [
        [row for k, moves in enumerate(classes) for row in _moves_of_jobs(layout, moves, k)]
        for classes in regimes
    ]
    chain = Chain(layout.variables, list(with_regimes(layout, tables)))
    used = []
    for builder in BUILDERS:
        before, chain = chain, builder.build(layout, chain)
        if (chain.rows, chain.variables) != (before.rows, before.variables):
            used.append(builder)
    if beyond_traffic(layout, used):
        rows = (within_ranges(chain.variables, row) for row in chain.rows)
        chain = chain.with_rows(row for row in rows if row.factor != 0)
    return chain, used


def beyond_traffic(layout: Layout, used: Iterable[Builder]) -> list[str]:
    """The features with which the traffic equations no longer hold."""
    everywhere = list(range(len(layout.stations)))
    features = [x.feature for x in used if Theorem.TRAFFIC not in x.grants(layout, everywhere)]
    is_closed = any(jobs.population for jobs in layout.classes)  # even if no range is the narrower
    return list(dict.fromkeys(features + [CLOSED] * is_closed))


def jackson_chain(layout: Layout, moves: Iterable[Move]) -> Chain:
    """That of these moves between plain stations, without counts."""
    chain = Chain(layout.variables, list(_moves_of_jobs(layout, moves, 0)))
    return with_full_stations(layout, chain).counting(())


def move_of(row: Transition) -> str:
    """Its label, but the same whether or not the job finds room, and with the two regimes."""
    source, _, rate = (row.key or "").rpartition(".")
    if row.label == SWITCH:
        (regime,), (step,) = (x.least + 1 for x in row.guard), row.change.values()
        return f"from regime {regime} to {regime + step}"
    if (destination := row.label.removeprefix(LOST_AT)) == row.label:
        return row.label
    rate, bracket, job_class = rate.partition("[")
    if rate == "arrival":
        return f"arrival at {destination}"
    way = "from {} to {}" if rate == "service" else "abandonment at {}, on to {}"
    return way.format(source + bracket + job_class, destination)


def _moves_of_jobs(layout: Layout, moves: Iterable[Move], job_class: int) -> Iterator[Transition]:
    """Arrivals come from one source that never rests. A server works while it has a job."""
    outside = len(layout.stations)
    for origin, end, rate in moves:
        source, destination = (layout.lines_at(i)[job_class] for i in (origin, end))
        admitted = {} if end == outside else {Count(ADMITTED, destination): 1}
        where = "outside" if end == outside else layout.name_of(destination)
        if origin == outside:
            yield Transition(
                label=f"arrival at {where}",
                rate=rate,
                change={destination: +1},
                counts={ARRIVED: 1, **admitted},
                key=layout.name_of(destination, ".arrival"),
            )
            continue
        change = {source: -1} if end == outside else {source: -1, destination: +1}
        yield Transition(
            label=f"from {layout.name_of(source)} to {where}",
            rate=rate,
            change={} if source == destination else change,
            workers=Workers(source, layout.stations[origin].servers),
            counts={Count(SERVED, source): 1, **admitted},
            key=layout.name_of(source, ".service"),
        )
