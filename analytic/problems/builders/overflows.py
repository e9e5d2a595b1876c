"""Overflow: each job that finds no place goes on to another station at random, or is lost."""

import math
from collections.abc import Iterator, Sequence
from itertools import islice

from ...aliases import Exact
from ...chain.chain import Chain, Count, Transition
from ...errors import TooLarge
from .counts import DIVERTED, LOST, admitting, counting, line_of
from .full_stations import by_room
from .layout import Layout

MOST_ROWS = 20_000


def with_overflows(layout: Layout, chain: Chain) -> Chain:
    rows = (one for row in chain.rows for one in _without_the_loss(layout, row))
    found = list(islice(rows, len(chain.rows) + MOST_ROWS))
    if next(rows, None):
        raise TooLarge(
            field="network.on_full",
            cause=f"a batch can split among its stations in more than {MOST_ROWS:,} ways.",
            fix="Give smaller batches, or fewer stations to overflow to.",
        )
    return chain.with_rows(found)


def _without_the_loss(layout: Layout, row: Transition) -> Iterator[Transition]:
    line = line_of(row, LOST)
    if line is None or not _ways(layout, line):
        yield row
        return
    jobs = row.counts[Count(LOST, line)]
    yield from _sent_on(layout, counting(row, LOST, line, -jobs), line, jobs, _ways(layout, line))


def _ways(layout: Layout, line: int) -> list[tuple[int, Exact]]:
    """The lines that its overflow joins, with their shares."""
    shares = layout.jobs_of(line).on_full.get(layout.station_of(line), {})
    return [(layout.onward(line, j), share) for j, share in shares.items()]


def _sent_on(
    layout: Layout, row: Transition, line: int, jobs: int, ways: Sequence[tuple[int, Exact]]
) -> Iterator[Transition]:
    """The row with each multinomial split of these jobs among the ways that are left, and loss."""
    rest = 1 - sum(share for _, share in _ways(layout, line))
    if not (jobs and ways):
        if not jobs or rest != 0:
            yield counting(row._replace(rate=row.rate * rest**jobs), LOST, line, jobs)
        return
    (destination, share), *others = ways
    for sent in range(jobs + 1) if others or rest != 0 else [jobs]:
        rate = row.rate * math.comb(jobs, sent) * share**sent
        label = f"{row.label}, {sent} on to {layout.name_of(destination)}" if sent else row.label
        split = counting(row._replace(label=label, rate=rate), DIVERTED, line, sent)
        for case, refused in by_room(
            layout, admitting(split, destination, sent), destination, sent
        ):
            for placed in _sent_on(layout, case, destination, refused, _ways(layout, destination)):
                yield from _sent_on(layout, placed, line, jobs - sent, others)
