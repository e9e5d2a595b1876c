"""A network's chain: the moves of its jobs, and then each feature's builder in turn."""

import enum
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from ...chain.chain import Chain, Count, Transition, Workers
from ...chain.forms import within_ranges
from ...chain.job_moves import Move
from .counts import ADMITTED, ARRIVED, SERVED
from .failures import with_failures
from .full_stations import LOST_AT, with_full_stations
from .layout import Layout
from .phases import with_phases
from .regimes import SWITCH, with_regimes


class Theorem(enum.Flag):
    """What holds for a Jackson network, and goes on holding only if every builder says so."""

    NONE = 0

    TRAFFIC = enum.auto()
    """Jobs come one by one, are served in order of arrival, and leave a station only by service
    and routing. So the traffic equations bound the flows, and decide stability."""

    MONOTONE = enum.auto()
    """With smaller buffers that lose jobs, no station ever holds more jobs, by a coupling."""


class Builder(NamedTuple):
    """`build` gives the chain with its feature, and may add variables that start at 0.

    `grants` says which theorems survive it, for the stations that matter to a question.
    """

    feature: str
    build: Callable[[Layout, Chain], Chain]
    grants: Callable[[Layout, list[int]], Theorem] = lambda layout, stations: Theorem.NONE


def _both(layout: Layout, stations: list[int]) -> Theorem:
    return Theorem.TRAFFIC | Theorem.MONOTONE


def _with_phases_grants(layout: Layout, stations: list[int]) -> Theorem:
    """A job that the smaller network lacks may be in any phase, so the coupling fails."""
    return Theorem.TRAFFIC if layout.phases.keys() & stations else _both(layout, stations)


BUILDERS = [
    Builder("failures", with_failures, _both),
    Builder("finite buffers", with_full_stations, _both),
    Builder("phases", with_phases, _with_phases_grants),
]


def build_chain(layout: Layout, regimes: Sequence[Iterable[Move]]) -> tuple[Chain, list[Builder]]:
    """From the moves of each regime; and the builders that changed it.

    At a station with phases, a move's rate is its share of the services. A transition that would
    take a variable out of its range cannot happen.
    """
    rows = with_regimes(layout, [list(_moves_of_jobs(layout, moves)) for moves in regimes])
    chain = Chain(layout.variables, list(rows))
    used = []
    for builder in BUILDERS:
        before, chain = chain, builder.build(layout, chain)
        if chain.rows != before.rows:
            used.append(builder)
    everywhere = list(range(len(layout.stations)))
    if any(Theorem.TRAFFIC not in builder.grants(layout, everywhere) for builder in used):
        chain = chain.with_rows(within_ranges(chain.variables, row) for row in chain.rows)
    return chain, used


def jackson_chain(layout: Layout, moves: Iterable[Move]) -> Chain:
    """That of these moves between plain stations, without counts."""
    chain = Chain(layout.variables, list(_moves_of_jobs(layout, moves)))
    return with_full_stations(layout, chain).counting(())


def move_of(row: Transition) -> str:
    """Its label, but the same whether or not the job finds room, and with the two regimes."""
    source, _, rate = (row.key or "").rpartition(".")
    if row.label == SWITCH:
        (regime,), (step,) = (x.least + 1 for x in row.guard), row.change.values()
        return f"from regime {regime} to {regime + step}"
    if (destination := row.label.removeprefix(LOST_AT)) == row.label:
        return row.label
    return f"arrival at {destination}" if rate == "arrival" else f"from {source} to {destination}"


def _moves_of_jobs(layout: Layout, moves: Iterable[Move]) -> Iterator[Transition]:
    """Arrivals come from one source that never rests. A server works while it has a job."""
    names = [station.name for station in layout.stations]
    outside = len(names)
    for source, destination, rate in moves:
        admitted = {} if destination == outside else {Count(ADMITTED, destination): 1}
        if source == outside:
            yield Transition(
                label=f"arrival at {names[destination]}",
                rate=rate,
                change={destination: +1},
                counts={ARRIVED: 1, **admitted},
                key=f"{names[destination]}.arrival",
            )
            continue
        change = {source: -1} if destination == outside else {source: -1, destination: +1}
        where = "outside" if destination == outside else names[destination]
        yield Transition(
            label=f"from {names[source]} to {where}",
            rate=rate,
            change={} if source == destination else change,
            workers=Workers(source, layout.stations[source].servers),
            counts={Count(SERVED, source): 1, **admitted},
            key=f"{names[source]}.service",
        )
