"""Sums over the paths of a weighted graph: the least solution of x = K x + b, for K, b >= 0.

It is finite exactly when elimination of I - K without pivoting meets only positive pivots, that is,
when I - K is an M-matrix. Otherwise a linear solver would still return a plausible number.

Weights and sums are logarithms. Each unknown is divided by a guess of its size, which changes no
pivot. Where the guess is off by more than doubles hold, the sums under a discount improve it.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from ..linear.sparse import Factors, Stalled
from .graph import Graph, heaviest_paths, log_sums
from .iterated import Diverges, IteratedInverse, iterated

_LARGEST = 1e250  # of a scaled unknown, so that what underflows beside it cannot matter
_ROUNDING = 1e-15  # the relative error that each step of a path adds to its weight
_CLEARLY = 1e-10  # a discount, far above that error, under which a divergent sum must still diverge
_NARROW = 500  # a width whose factors take a tenth of a second
_WIDEST = 2500  # whose factors still take less than half a minute, and a GiB


@dataclass(frozen=True)
class PathSums:
    """The sums are `scaled` times exp(`log_scale`). `inverse` is that of the scaled I - K."""

    graph: Graph
    log_weights: np.ndarray
    inverse: Factors | IteratedInverse
    log_scale: np.ndarray
    scaled: np.ndarray

    @cached_property
    def logs(self) -> np.ndarray:
        return self.log_scale + np.log(self.scaled)

    def means(self, rewards: np.ndarray) -> np.ndarray:
        """From each node, the mean sum of the rewards along a path that is drawn by its weight."""
        return (self.inverse.solve((rewards.T * self.scaled).T).T / self.scaled).T

    def visits(self, start: int) -> np.ndarray:
        """The mean visits to each node, of such a path from this start."""
        unit = np.zeros(len(self.scaled))
        unit[start] = 1
        if isinstance(self.inverse, Factors):
            return self.inverse.solve(unit, is_transposed=True) * (self.scaled / self.scaled[start])
        _, sources, targets, _ = self.graph
        log_chances = self.log_weights + (self.logs[targets] - self.logs[sources])
        system = self.graph.reversed(), log_chances, np.where(unit > 0, 0, -np.inf)
        return np.exp(surely_finite(path_sums(*system, heaviest_paths(*system))).logs)

    def noise(self, rewards: np.ndarray) -> float:
        """The error of `means` in each step, beyond its relative one."""
        return 0.0 if isinstance(self.inverse, Factors) else _ROUNDING * float(rewards.max())

    @cached_property
    def errors(self) -> np.ndarray:
        """About the relative error of each sum, at most. It grows with the length of its paths."""
        spread = (
            1 if isinstance(self.inverse, Factors) else 2 * self.scaled.max() / self.scaled.min()
        )
        return _ROUNDING * spread * self.means(np.ones(len(self.scaled)))


@np.errstate(all="ignore")  # what is out of range shows in the solution
def path_sums(
    graph: Graph, log_weights: np.ndarray, log_ends: np.ndarray, log_guess: np.ndarray
) -> PathSums | None:
    """None if they diverge. Every node must lead to an end, and the guess may be far too low only.

    Raises `Stalled` where rounding cannot tell whether they diverge.
    """
    if _is_thick(graph):
        try:
            return PathSums(graph, log_weights, *iterated(graph, log_weights, log_ends, log_guess))
        except Diverges:
            return None
        except Stalled:
            if graph.width > _WIDEST:
                raise
    return _by_factors(graph, log_weights, log_ends, log_guess)


def _is_thick(graph: Graph) -> bool:
    """Whether an iteration is the quicker. A plane of any size has factors that are small."""
    return graph.size >= 10 * _NARROW and graph.width > max(_NARROW, math.sqrt(8 * graph.size))


def surely_finite(sums: PathSums | None) -> PathSums:
    """For the sums of a chain that ends. If they seem to diverge, it ends too seldom to see."""
    if sums is None:
        raise Stalled
    return sums


def _by_factors(
    graph: Graph, log_weights: np.ndarray, log_ends: np.ndarray, log_scale: np.ndarray
) -> PathSums | None:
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
                return PathSums(graph, log_weights, factors, log_scale, scaled)
            log_scale, solved, tried = log_scale + np.log(scaled), tried, 0.0
            continue
        if solved is None:  # under this discount, no row adds up to more than 1/e
            solved = -1 - max(log_sums(graph.size, graph.sources, logs).max(), 0)
        if tried - solved < _CLEARLY:
            raise Stalled
        tried = (solved + tried) / 2


def _factored(graph: Graph, weights: np.ndarray) -> tuple[Factors | None, bool]:
    """The factors of I - K if its pivots are positive; and whether one is surely negative."""
    if not weights.max(initial=0) < _LARGEST:
        return None, False
    nodes = np.arange(graph.size)
    places = np.append(graph.sources, nodes), np.append(graph.targets, nodes)
    matrix = csc_array((np.append(-weights, np.ones(graph.size)), places), (graph.size,) * 2)
    try:
        factors = Factors(matrix)
    except RuntimeError:  # a pivot is 0, or no number
        return None, False
    if (pivots := factors.pivots()) is None:
        return None, False
    first = pivots[np.argmin(pivots > 0)]
    return (factors, False) if first > 0 else (None, bool(-math.inf < first < 0))
