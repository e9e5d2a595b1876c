"""Batches: an arrival brings several jobs at once."""

from collections.abc import Iterator

from ...chain.chain import Chain, Transition
from .counts import ADMITTED, ARRIVED, admitting, line_of
from .layout import Layout


def with_batches(layout: Layout, chain: Chain) -> Chain:
    return chain.with_rows(one for row in chain.rows for one in _of_each_size(layout, row))


def _of_each_size(layout: Layout, row: Transition) -> Iterator[Transition]:
    line = line_of(row, ADMITTED) if ARRIVED in row.counts else None
    sizes = line is not None and layout.jobs_of(line).batches.get(layout.station_of(line))
    if line is None or not sizes:
        yield row
        return
    for size, share in sizes.items():
        label = row.label.replace("arrival", f"batch of {size}", 1)
        batch = row._replace(
            label=label, rate=row.rate * share, counts={**row.counts, ARRIVED: size}
        )
        yield admitting(batch, line, size - 1)
