"""Full stations: a job that finds no room is lost, or else blocked where it is."""

from collections.abc import Iterator

from ...chain.chain import UNBOUNDED, Chain, Count, Range, Transition
from .counts import ADMITTED, BLOCKED, LOST, SERVED, admitting, counting, line_of
from .layout import Layout

LOST_AT = "lost at "


def with_full_stations(layout: Layout, chain: Chain) -> Chain:
    return chain.with_rows(one for row in chain.rows for one in _with_and_without_room(layout, row))


def _with_and_without_room(layout: Layout, row: Transition) -> Iterator[Transition]:
    """A job that returns to its own station keeps its place. Of a batch, those that fit come in."""
    source, entered = line_of(row, SERVED), line_of(row, ADMITTED)
    jobs = 0 if entered is None else row.change.get(entered, 0)
    if entered is None or not (isinstance(jobs, int) and jobs > 0):
        yield row
        return
    station, name = layout.stations[layout.station_of(entered)], layout.name_of(entered)
    for case, refused in by_room(layout, row, entered, jobs):
        if not refused:
            yield case
        elif station.when_full == "block" and source is not None:
            counts = {Count(BLOCKED, source): 1}
            yield case._replace(label=f"blocked by {name}", change={}, counts=counts)
        else:
            yield counting(case, LOST, entered, refused)._replace(label=LOST_AT + name)


def by_room(
    layout: Layout, row: Transition, line: int, jobs: int
) -> Iterator[tuple[Transition, int]]:
    """The row admits these jobs last. In each case, it is without those that find no room, and has
    their number with it."""
    i = layout.station_of(line)
    buffer = layout.stations[i].buffer
    if buffer == UNBOUNDED or layout.gain(row, i) <= 0 or not jobs:
        yield row, 0
        return
    full = buffer - (
        layout.gain(row, i) - jobs
    )  # the jobs before the move that leave these no room
    if full >= jobs:
        yield row.where(Range(i, most=full - jobs)), 0
    for room in range(min(jobs, full + 1)):
        case = row.where(Range(i, full - room, full - room if room else UNBOUNDED))
        if not case.excludes(case):
            yield admitting(case, line, room - jobs), jobs - room
