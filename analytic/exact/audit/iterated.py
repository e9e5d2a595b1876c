"""Sums over paths without factors, for a graph that is too thick for them.

Adding up the paths by their length finds the size of each sum, or shows that they diverge. With
the unknowns scaled to that size, BiCGSTAB finds the digits. Both verdicts are proved by a vector
w > 0: the sums converge if K w < w, and diverge if K w >= w on some set of nodes.
"""

import numpy as np
from scipy.sparse import csr_array

from ..linear.bicgstab import Iteration
from ..linear.sparse import Stalled
from .graph import Graph

_BATCH = 32  # lengths, between two looks at the sums
_MOST_WORK = 2e10  # products of two numbers: about half a minute
_SETTLED = 1.05  # the most by which a batch still raises any sum
_RESCALED = 1e30
_TOLERANCE = 1e-15
_PRUNINGS = 100


class Diverges(ArithmeticError):
    pass


class IteratedInverse:
    """Of I - K, for unknowns that are all of about the same size. It stands in for factors."""

    def __init__(self, graph: Graph, weights: np.ndarray) -> None:
        nodes = np.arange(graph.size)
        entries = np.append(-weights, np.ones(graph.size))
        self.matrix = graph.with_edges(nodes, nodes, graph.size).matrix(entries)
        self._iteration = Iteration(self.matrix, is_dominant=False)

    def solve(self, right: np.ndarray, initial: np.ndarray | None = None) -> np.ndarray:
        if right.ndim > 1:
            return np.column_stack([self.solve(column.copy()) for column in right.T])
        solution = np.zeros(len(right)) if initial is None else initial.copy()
        if right.any() and not self._iteration.improve(solution, right, _TOLERANCE, False):
            raise Stalled
        return solution


def iterated(
    graph: Graph, log_weights: np.ndarray, log_ends: np.ndarray, log_guess: np.ndarray
) -> tuple[IteratedInverse, np.ndarray, np.ndarray]:
    """The inverse, the logarithms of the scale, and the sums on that scale."""
    log_scale, work, wait = log_guess, 0.0, 0.0
    while work < _MOST_WORK:
        weights = np.exp(log_weights + (log_scale[graph.targets] - log_scale[graph.sources]))
        matrix, ends = graph.matrix(weights), np.exp(log_ends - log_scale)
        sums, rise = np.ones(graph.size), np.inf
        while sums.max() < _RESCALED and work < _MOST_WORK and (rise > _SETTLED or work < wait):
            before = sums
            for _ in range(_BATCH):  # half of the old sum stays, so that no period shows
                sums = (matrix @ sums + ends + sums) / 2
            work += _BATCH * len(weights)
            rise = (sums / before).max()
        if not np.isfinite(sums).all():
            raise Stalled
        if rise > 1 and _grows_somewhere(matrix, sums):
            raise Diverges
        log_scale = log_scale + np.log(sums)
        if rise <= _SETTLED:
            if found := _refined(graph, log_weights, log_ends, log_scale):
                return found[0], log_scale, found[1]
            wait = 4 * work
    raise Stalled


def _grows_somewhere(matrix: csr_array, sums: np.ndarray) -> bool:
    """Whether K w > w wherever w > 0, for the sums with some set to 0."""
    for _ in range(_PRUNINGS):
        falls_short = (matrix @ sums <= sums * (1 + 1e-10)) & (sums > 0)
        if not falls_short.any():
            return bool(sums.any())
        sums = np.where(falls_short, 0, sums)
    return False


def _refined(
    graph: Graph, log_weights: np.ndarray, log_ends: np.ndarray, log_scale: np.ndarray
) -> tuple[IteratedInverse, np.ndarray] | None:
    """None unless the sums are seen to converge, and to be of about this scale."""
    weights = np.exp(log_weights + (log_scale[graph.targets] - log_scale[graph.sources]))
    inverse, ones = IteratedInverse(graph, weights), np.ones(graph.size)
    try:
        sums = inverse.solve(np.exp(log_ends - log_scale), ones)
        if not 0 < sums.max() < 30 * sums.min():
            return None
        witness = inverse.solve(sums)
    except Stalled:
        return None
    return (inverse, sums) if witness.min() > 0 and (inverse.matrix @ witness).min() > 0 else None
