"""How a move of jobs changes the servers that have one, which several builders must follow."""

from collections.abc import Iterator

from ...chain.chain import UNBOUNDED, Range, Transition
from .layout import Layout


def by_servers_taken(
    layout: Layout, station: int, row: Transition
) -> Iterator[tuple[Transition, int]]:
    """The row in each case, with the change of min(jobs, servers) at the station."""
    servers, gain = layout.stations[station].servers, layout.gain(row, station)
    if gain == 0 or servers == UNBOUNDED:
        yield row, gain
        return
    # The change is the whole gain up to these jobs, and then shrinks by one with each job more.
    last = servers - max(gain, 0)
    if last >= 0:
        yield row.where(Range(station, most=last)), gain
    for jobs in range(max(last + 1, 0), last + abs(gain)):
        change = min(jobs + gain, servers) - min(jobs, servers)
        yield row.where(Range(station, jobs, jobs)), change
    yield row.where(Range(station, least=last + abs(gain))), 0


def newly_held(layout: Layout, line: int, row: Transition) -> int:
    """By how many the held jobs of the line grow."""
    return int(sum(row.change.get(variable, 0) for variable in layout.held_in([line])))
