"""Graphs of stations, as adjacency lists."""

from collections.abc import Iterable, Sequence


def reachable(sources: Iterable[int], edges: Sequence[Iterable[int]]) -> set[int]:
    """The nodes that a walk along `edges` can reach from `sources`, those included."""
    found = set(sources)
    waiting = list(found)
    while waiting:
        fresh = set(edges[waiting.pop()]) - found
        found |= fresh
        waiting.extend(fresh)
    return found


def transposed(edges: Sequence[Iterable[int]]) -> list[list[int]]:
    """The same graph with every edge turned round."""
    turned: list[list[int]] = [[] for _ in edges]
    for source, targets in enumerate(edges):
        for target in targets:
            turned[target].append(source)
    return turned


def communicating_classes(edges: Sequence[Iterable[int]]) -> list[set[int]]:
    """The largest sets of nodes that all lead to each other."""
    turned = transposed(edges)
    classes: list[set[int]] = []
    left = set(range(len(edges)))
    while left:
        classes.append(reachable([min(left)], edges) & reachable([min(left)], turned))
        left -= classes[-1]
    return classes
