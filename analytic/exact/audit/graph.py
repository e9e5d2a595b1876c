"""A directed graph by its edges, and logarithms of sums over them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra


class Graph(NamedTuple):
    """Edge e leads from `sources[e]` to `targets[e]`. Several may join the same two nodes.

    About `width` nodes cut it in two, and its factors have a dense block of that size.
    """

    size: int
    sources: np.ndarray
    targets: np.ndarray
    width: int

    def reversed(self) -> "Graph":
        return self._replace(sources=self.targets, targets=self.sources)

    def only(self, edges: np.ndarray) -> "Graph":
        return self._replace(sources=self.sources[edges], targets=self.targets[edges])

    def matrix(self, weights: np.ndarray) -> csr_array:
        """Edges that join the same nodes stay separate entries."""
        order = np.argsort(self.sources, kind="stable")
        starts = np.append(0, np.bincount(self.sources, minlength=self.size).cumsum())
        places = self.targets[order].astype(np.int32), starts.astype(np.int32)
        return csr_array((weights[order], *places), (self.size, self.size))

    def with_edges(self, sources: np.ndarray, targets: np.ndarray, size: int) -> "Graph":
        edges = np.append(self.sources, sources), np.append(self.targets, targets)
        return Graph(size, *edges, self.width)

    def rooted(self, roots: np.ndarray) -> "Graph":
        """With one more node, which leads to the roots."""
        return self.with_edges(np.full(len(roots), self.size), roots, self.size + 1)

    def reached_from(self, roots: np.ndarray) -> np.ndarray:
        """Whether a path leads to each node."""
        matrix = self.rooted(roots).matrix(np.ones(len(self.sources) + len(roots)))
        is_reached = np.zeros(self.size + 1, bool)
        is_reached[breadth_first_order(matrix, self.size, return_predecessors=False)] = True
        return is_reached[:-1]


def log_sums(size: int, places: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """For each place, the logarithm of the sum of the terms that it has."""
    highest = np.full(size, -np.inf)
    np.maximum.at(highest, places, logs)
    highest[np.isinf(highest)] = 0
    with np.errstate(divide="ignore"):
        return highest + np.log(np.bincount(places, np.exp(logs - highest[places]), size))


def heaviest_paths(graph: Graph, log_weights: np.ndarray, log_ends: np.ndarray) -> np.ndarray:
    """From each node, the logarithm of its heaviest path to an end, for weights of at most 1."""
    roots = np.flatnonzero(log_ends > -np.inf)
    highest = log_ends.max()
    lengths = np.append(-log_weights, highest - log_ends[roots]).clip(np.finfo(float).tiny)
    matrix = graph.reversed().rooted(roots).matrix(lengths)
    return highest - dijkstra(matrix, indices=graph.size)[:-1]
