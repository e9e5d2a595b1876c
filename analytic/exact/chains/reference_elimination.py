"""The elimination of the mpmath solver: states are removed one by one, and nothing is subtracted.

Removing a state hands its rates out to those that lead to it. The fast solvers have an elimination
of their own; this one repeats the idea on purpose, so that it shares no code with them.
"""

import heapq
from collections.abc import Hashable, Iterable, Mapping
from typing import TypeVar

from ...aliases import Precise
from ...clock import Progress
from ...errors import TooLarge

MAX_STATES = 20_000
MAX_OPERATIONS = 20_000_000  # products of two numbers: about a minute

Node = Hashable
Key = TypeVar("Key", bound=Hashable)
Rates = dict[Node, dict[Node, Precise]]
"""For each node, its rate to each other. A node without a row is an end."""


def too_large(cause: str) -> TooLarge:
    return TooLarge(
        field="solver",
        cause=f"mpmath solves up to {MAX_STATES:,} states in up to {MAX_OPERATIONS:,} operations, "
        f"and this system {cause}.",
        fix="Lower the level, or leave the choice of solver to rarenet.",
    )


def chances_of_ends(rates: Rates, start: Node, progress: Progress) -> dict[Node, Precise]:
    """Where the chain ends. No node leads to `start` or to itself. `rates` is used up."""
    order = cheapest_first(rates, start)
    sources = _sources(rates)
    for done, node in enumerate(order):
        progress(f"eliminating {len(order):,} states in mpmath", done / len(order))
        row = rates.pop(node)
        if not row:  # nothing ever happens here, so it is an end
            continue
        leaving = sum(row.values())
        for source in sources.pop(node):
            if source not in rates:
                continue
            own = rates[source]
            share = own.pop(node) / leaving
            for following, rate in row.items():
                if following != source:
                    own[following] = own.get(following, 0) + share * rate
                    sources[following].add(source)
    total = sum(rates[start].values())
    return {end: rate / total for end, rate in rates[start].items()}


def _sources(rates: Mapping[Key, Iterable[Key]]) -> dict[Key, set[Key]]:
    sources: dict[Key, set[Key]] = {node: set() for node in rates}
    for node, row in rates.items():
        for following in row:
            sources.setdefault(following, set()).add(node)
    return sources


def cheapest_first(rates: Mapping[Key, Iterable[Key]], start: Key) -> list[Key]:
    """An order of elimination, found without arithmetic, so that a refusal comes early."""
    nodes = list(_sources(rates))
    numbers = {node: number for number, node in enumerate(nodes)}
    targets = [{numbers[following] for following in rates.get(node, ())} for node in nodes]
    sources: list[set[int]] = [set() for _ in nodes]
    for source, row in enumerate(targets):
        for following in row:
            sources[following].add(source)
    costs = {numbers[node]: 0 for node in rates if node != start}  # of those that are left
    waiting: list[tuple[int, int]] = []

    def enter(changed: Iterable[int]) -> None:
        for node in changed:
            costs[node] = len(sources[node]) * len(targets[node])
            heapq.heappush(waiting, (costs[node], node))

    enter(list(costs))
    order = []
    operations = 0
    while waiting:
        cost, node = heapq.heappop(waiting)
        if costs.get(node) != cost:
            continue  # it is gone, or a later entry has its present cost
        operations += cost
        if operations > MAX_OPERATIONS:
            raise too_large("needs more operations")
        order.append(nodes[node])
        del costs[node]
        for source in sources[node]:
            targets[source] |= targets[node]
            targets[source] -= {source, node}
        for following in targets[node]:
            sources[following] |= sources[node]
            sources[following] -= {following, node}
        enter((sources[node] | targets[node]) & costs.keys())
    return order
