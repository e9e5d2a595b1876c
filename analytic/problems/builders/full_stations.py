"""Full stations: a job that finds no room is lost, or else blocked where it is."""

from collections.abc import Iterator

from ...chain.chain import UNBOUNDED, Chain, Count, Range, Transition
from .counts import ADMITTED, BLOCKED, LOST, SERVED, station_of
from .layout import Layout

LOST_AT = "lost at "


def with_full_stations(layout: Layout, chain: Chain) -> Chain:
    return chain.with_rows(one for row in chain.rows for one in _with_and_without_room(layout, row))


def _with_and_without_room(layout: Layout, row: Transition) -> Iterator[Transition]:
    """A job that returns to its own station keeps its place. Of a batch, those that fit come in."""
    source, entered = station_of(row, SERVED), station_of(row, ADMITTED)
    jobs = 0 if entered is None else row.change.get(entered, 0)
    is_entry = isinstance(jobs, int) and jobs > 0
    if entered is None or not is_entry or layout.stations[entered].buffer == UNBOUNDED:
        yield row
        return

    station, jobs = layout.stations[entered], int(jobs)
    yield row.where(Range(entered, most=station.buffer - jobs))
    if station.blocks and source is not None:
        blocked = row.where(Range(entered, least=station.buffer - jobs + 1))
        counts = {Count(BLOCKED, source): 1}
        yield blocked._replace(label=f"blocked by {station.name}", change={}, counts=counts)
        return
    for room in range(min(jobs, station.buffer + 1)):
        held = station.buffer - room
        counts = {**row.counts, Count(ADMITTED, entered): room, Count(LOST, entered): jobs - room}
        lost = row.where(Range(entered, held, held if room else UNBOUNDED))
        yield lost.changing(entered, room - jobs)._replace(
            label=LOST_AT + station.name, counts={x: n for x, n in counts.items() if n}
        )
