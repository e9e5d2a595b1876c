"""Where the jobs of a queueing network can go, whatever the rates."""

from collections.abc import Sequence
from typing import NamedTuple

from .graphs import reachable, transposed


class JobFlow(NamedTuple):
    """Jobs come to `sources`, or start there. Service takes them from i to `links[i]`, or out of
    the network from the `exits`. Those that give up or find i full may go to `detours[i]`."""

    sources: set[int]
    links: list[set[int]]
    exits: set[int]
    detours: list[set[int]]

    @classmethod
    def of_all(cls, flows: Sequence["JobFlow"]) -> "JobFlow":
        """Of several classes, each where it can get to."""
        if len(flows) == 1:
            return flows[0]
        stations = range(len(flows[0].links))
        fed = [(flow, flow.fed) for flow in flows]
        return cls(
            sources=set().union(*(flow.sources for flow in flows)),
            links=[set().union(*(x.links[i] for x, own in fed if i in own)) for i in stations],
            exits=set().union(*(flow.exits & own for flow, own in fed)),
            detours=[set().union(*(x.detours[i] for x, own in fed if i in own)) for i in stations],
        )

    @property
    def fed(self) -> set[int]:
        """The stations that jobs reach."""
        return reachable(self.sources, list(map(set.union, self.links, self.detours)))

    @property
    def trapped(self) -> set[int]:
        """The stations from which service never takes a job out of the network."""
        return set(range(len(self.links))) - reachable(self.exits, transposed(self.links))

    def closed_ring(self, among: set[int]) -> list[int]:
        """Some of these stations that send their jobs only to each other; empty if none do."""
        for station in sorted(self.trapped & among):
            ring = reachable([station], self.links)
            if ring <= among and all(self.links[i] - {i} for i in ring):
                return sorted(ring)
        return []
