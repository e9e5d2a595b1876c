"""Sums over the paths of a weighted graph: the least solution of x = K x + b, for K, b >= 0.

It is finite exactly when elimination of I - K without pivoting meets only positive pivots, that is,
when I - K is an M-matrix. Otherwise a linear solver would still return a plausible number.

Weights and sums are logarithms. Each unknown is divided by a guess of its size, which changes no
pivot. Where the guess is off by more than doubles hold, the sums under a discount improve it.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order, dijkstra
from scipy.sparse.linalg import SuperLU

from ...background import interruptible
from ..linear.sparse import Stalled, m_matrix_factors

_LARGEST = 1e250  # of a scaled unknown, so that what underflows beside it cannot matter
_ROUNDING = 1e-15  # the relative error that each step of a path adds to its weight
_CLEARLY = 1e-10  # a discount, far above that error, under which a divergent sum must still diverge


class Graph(NamedTuple):
    """Edge e leads from `sources[e]` to `targets[e]`. Several may join the same two nodes."""

    size: int
    sources: np.ndarray
    targets: np.ndarray

    def reversed(self) -> "Graph":
        return Graph(self.size, self.targets, self.sources)

    def only(self, edges: np.ndarray) -> "Graph":
        return Graph(self.size, self.sources[edges], self.targets[edges])

    def rooted(self, roots: np.ndarray, weights: np.ndarray) -> csr_array:
        """With one more node, which leads to the roots. `weights` has those edges last."""
        sources = np.append(self.sources, np.full(len(roots), self.size))
        order = np.argsort(sources, kind="stable")
        starts = np.append(0, np.bincount(sources, minlength=self.size + 1).cumsum())
        targets = np.append(self.targets, roots)[order].astype(np.int32)
        return csr_array((weights[order], targets, starts.astype(np.int32)), (self.size + 1,) * 2)

    def reached_from(self, roots: np.ndarray) -> np.ndarray:
        """Whether a path leads to each node."""
        matrix = self.rooted(roots, np.ones(len(self.sources) + len(roots)))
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
    """The largest term of each sum, or less: a first guess, for weights of at most 1."""
    roots = np.flatnonzero(log_ends > -np.inf)
    highest = log_ends.max()
    lengths = np.append(-log_weights, highest - log_ends[roots]).clip(np.finfo(float).tiny)
    return highest - dijkstra(graph.reversed().rooted(roots, lengths), indices=graph.size)[:-1]


@dataclass(frozen=True)
class PathSums:
    """The sums are `scaled` times exp(`log_scale`). `factors` are those of the scaled I - K."""

    factors: SuperLU
    log_scale: np.ndarray
    scaled: np.ndarray

    @cached_property
    def logs(self) -> np.ndarray:
        return self.log_scale + np.log(self.scaled)

    def means(self, rewards: np.ndarray) -> np.ndarray:
        """From each node, the mean sum of the rewards along a path that is drawn by its weight."""
        return (self.factors.solve((rewards.T * self.scaled).T).T / self.scaled).T

    def visits(self, start: int) -> np.ndarray:
        """The mean visits to each node, of such a path from this start."""
        unit = np.zeros(len(self.scaled))
        unit[start] = 1
        return self.factors.solve(unit, "T") * (self.scaled / self.scaled[start])

    @cached_property
    def errors(self) -> np.ndarray:
        """About the relative error of each sum, at most. It grows with the length of its paths."""
        return _ROUNDING * self.means(np.ones(len(self.scaled)))


@np.errstate(all="ignore")  # what is out of range shows in the solution
def path_sums(
    graph: Graph, log_weights: np.ndarray, log_ends: np.ndarray, log_guess: np.ndarray
) -> PathSums | None:
    """None if they diverge. Every node must lead to an end, and the guess may be far too low only.

    Raises `Stalled` where rounding cannot tell whether they diverge.
    """
    log_scale = log_guess
    solved = None  # the logarithm of the last discount that could be solved for
    tried = 0.0
    while True:
        logs = log_weights + (log_scale[graph.targets] - log_scale[graph.sources])
        factors, diverges = _factored(graph, np.exp(logs + tried))
        if diverges and tried < -_CLEARLY / 2:
            return None
        if diverges:
            if _factored(graph, np.exp(logs - _CLEARLY))[1]:
                return None
            raise Stalled
        ends = np.ones(graph.size) if tried else np.exp(log_ends - log_scale)
        scaled = factors.solve(ends) if factors else np.full(1, np.nan)
        if factors and scaled.min() > 0 and scaled.max() < _LARGEST:
            if not tried:
                return PathSums(factors, log_scale, scaled)
            log_scale, solved, tried = log_scale + np.log(scaled), tried, 0.0
            continue
        if solved is None:  # under this discount, no row adds up to more than 1/e
            solved = -1 - max(log_sums(graph.size, graph.sources, logs).max(), 0)
        if tried - solved < _CLEARLY:
            raise Stalled
        tried = (solved + tried) / 2


def converges(graph: Graph, log_weights: np.ndarray, log_scale: np.ndarray) -> bool:
    """Whether the sums are finite, for weights near those that have this scale."""
    logs = log_weights + (log_scale[graph.targets] - log_scale[graph.sources])
    return _factored(graph, np.exp(logs))[0] is not None


def _factored(graph: Graph, weights: np.ndarray) -> tuple[SuperLU | None, bool]:
    """The factors of I - K if its pivots are positive; and whether one is surely negative."""
    if not weights.max(initial=0) < _LARGEST:
        return None, False
    nodes = np.arange(graph.size)
    places = np.append(graph.sources, nodes), np.append(graph.targets, nodes)
    matrix = csc_array((np.append(-weights, np.ones(graph.size)), places), (graph.size,) * 2)
    try:
        factors = interruptible(m_matrix_factors)(matrix)
    except RuntimeError:  # a pivot is 0, or no number
        return None, False
    pivots = factors.U.diagonal()
    if (factors.perm_r != factors.perm_c).any():  # SuperLU has stepped around a pivot of 0
        return None, False
    first = pivots[np.argmin(pivots > 0)]
    return (factors, False) if first > 0 else (None, bool(-math.inf < first < 0))
