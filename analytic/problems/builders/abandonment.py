"""Abandonment: each job that has no server gives up at one rate, and leaves or goes elsewhere."""

from collections.abc import Iterator

from ...chain.chain import Chain, Count, Range, Transition, Workers
from ...chain.expressions import variables_in
from ...models.branching import Greatest, Least
from .counts import ABANDONED, admitting
from .layout import Layout


def with_abandonment(layout: Layout, chain: Chain) -> Chain:
    return chain.with_rows(
        [*chain.rows, *(x for line in layout.lines for x in _ways(layout, line))]
    )


def _ways(layout: Layout, line: int) -> Iterator[Transition]:
    i, jobs = layout.station_of(line), layout.jobs_of(line)
    if i not in jobs.abandon:
        return
    waiting, is_first = layout.excess(line), line == layout.lines_at(i)[0]
    if not (is_first or line in layout.taken):
        waiting = Least(waiting, layout.not_held(line))
    is_alone = variables_in(waiting) == {line}  # so only its own jobs take the servers
    row = Transition(
        label=f"abandonment at {layout.name_of(line)}",
        rate=jobs.abandon[i],
        change={line: -1},
        guard=(Range(line if is_alone else i, least=layout.stations[i].servers + 1),),
        workers=None if is_alone else Workers(line, 1),
        factor=waiting if is_alone else Greatest(waiting, 0),
        counts={Count(ABANDONED, line): 1},
        key=layout.name_of(line, ".abandon"),
    )
    shares = jobs.on_abandon.get(i, {})
    for j, share in shares.items():
        label = f"{row.label}, on to {layout.name_of(layout.onward(line, j))}"
        yield admitting(row._replace(label=label, rate=row.rate * share), layout.onward(line, j), 1)
    if (rest := 1 - sum(shares.values())) != 0:
        yield row._replace(rate=row.rate * rest)
