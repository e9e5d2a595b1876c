"""Failures: a station breaks down, busy or not, and serves nobody until it is repaired."""

from ...chain.chain import Chain, Range, Transition
from .counts import SERVED, line_of
from .layout import Layout


def with_failures(layout: Layout, chain: Chain) -> Chain:
    rows = []
    for row in chain.rows:
        if (line := line_of(row, SERVED)) is not None and (
            i := layout.station_of(line)
        ) in layout.broken:
            row = row.where(Range(layout.broken[i], most=0))
        rows.append(row)

    for i, broken in layout.broken.items():
        station = layout.stations[i]
        name, failure, repair = station.name, station.failure, station.repair
        fails = Transition(f"failure of {name}", failure, {broken: +1}, key=f"{name}.failure")
        recovers = Transition(f"repair of {name}", repair, {broken: -1}, key=f"{name}.repair")
        rows += [fails.where(Range(broken, most=0)), recovers.where(Range(broken, least=1))]
    return chain.with_rows(rows)
