"""Regimes: each row holds in the regimes that have it, and further rows switch between them."""

from collections.abc import Iterator, Sequence

from ...chain.chain import Range, Transition
from .layout import Layout

SWITCH = "change of regime"


def with_regimes(layout: Layout, tables: Sequence[list[Transition]]) -> Iterator[Transition]:
    """Rows that differ only in their regime come out side by side, and so share a clock."""
    if layout.regime is None:
        yield from tables[0]
        return
    alike: dict[tuple[object, ...], tuple[Transition, list[int]]] = {}
    for regime, rows in enumerate(tables):
        for row in [*rows, *_switches(layout, regime, layout.regime)]:
            key = (row.rate, row.key, *row.counts, *row.change.items())
            alike.setdefault(key, (row, []))[1].append(regime)
    for row, regimes in alike.values():
        if len(regimes) == len(tables):
            yield row
        else:
            yield from (row.where(Range(layout.regime, *ends)) for ends in _runs(regimes))


def _switches(layout: Layout, regime: int, variable: int) -> Iterator[Transition]:
    for following, rate in enumerate(layout.switching[regime]):
        if following != regime and rate != 0:
            yield Transition(SWITCH, rate, {variable: following - regime}, key=layout.switching_key)


def _runs(numbers: list[int]) -> Iterator[tuple[int, int]]:
    """The first and the last of each run of consecutive numbers."""
    members = set(numbers)
    firsts = [n for n in numbers if n - 1 not in members]
    lasts = [n for n in numbers if n + 1 not in members]
    return zip(firsts, lasts)
