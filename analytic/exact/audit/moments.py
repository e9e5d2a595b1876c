"""The moments of importance sampling on a finite jump chain, in doubles.

With u(x) the chance of overflow from x, the k-th moment of the estimator over u(x)**k solves

    m(x) = Σ z(x, y)**k / q(x, y)**(k - 1) · m(y),   where z(x, y) = p(x, y) u(y) / u(x)

is the measure of zero variance. The relative variance m - 1 solves the same equations for k = 2,
with the χ² distance of z from q as a reward in each state. So nothing cancels where it is small.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import mpmath
import numpy as np

from ...aliases import Precise
from ...decimals import from_log
from .graph import Graph, heaviest_paths, log_sums
from .jump_chain import JumpChain
from .path_sums import PathSums, path_sums, surely_finite

INFINITY = mpmath.mpf("inf")
ROOT = -1  # the last node, in any graph that has the root
_EPSILON = np.finfo(float).eps


class Exactly(NamedTuple):
    """What an audit finds at one level. `error` is the relative error of each number, at most.

    That of a relative variance near 0 is larger, and is `variance_error`.
    """

    probability: Precise
    relative_variance: Precise
    steps: Precise
    error: float = 0.0
    variance_error: float = 0.0


@dataclass(frozen=True, eq=False)
class Conditioned:
    """The chain given that it overflows. Its graph has the nodes on the way, and their moves."""

    jumps: JumpChain

    @cached_property
    def _among(self) -> tuple[Graph, np.ndarray]:
        return self.jumps.among(self.jumps.is_on_the_way, self.jumps.counts)

    @property
    def graph(self) -> Graph:
        return self._among[0]

    @property
    def edges(self) -> np.ndarray:
        return self._among[1]

    @cached_property
    def nodes(self) -> np.ndarray:
        return np.flatnonzero(self.jumps.is_on_the_way)

    @cached_property
    def log_ends(self) -> np.ndarray:
        return np.where(self.nodes == self.jumps.overflow, 0.0, -np.inf)

    @cached_property
    def chances(self) -> PathSums:
        log_p = self.jumps.log_p[self.edges]
        guess = heaviest_paths(self.graph, log_p, self.log_ends)
        return surely_finite(path_sums(self.graph, log_p, self.log_ends, guess))

    @cached_property
    def log_z(self) -> np.ndarray:
        scale, scaled = self.chances.log_scale, self.chances.scaled
        _, sources, targets, _ = self.graph
        log_ratios = (scale[targets] - scale[sources]) + np.log(scaled[targets] / scaled[sources])
        return self.jumps.log_p[self.edges] + log_ratios

    def log_weights(self, log_q: np.ndarray, order: int = 2) -> np.ndarray:
        return order * self.log_z - (order - 1) * log_q[self.edges]

    def moment(self, log_q: np.ndarray, order: int = 2) -> PathSums | None:
        """m of each node; None if it is infinite. By Jensen's inequality it is at least 1."""
        guess = np.zeros(self.graph.size)
        return path_sums(self.graph, self.log_weights(log_q, order), self.log_ends, guess)

    def log_distances(self, log_q: np.ndarray) -> np.ndarray:
        """For each node, the logarithm of Σ (z - q)**2 / q."""
        gaps = np.full(len(log_q), -np.inf)
        gaps[self.edges] = self.log_z - log_q[self.edges]
        with np.errstate(divide="ignore"):  # this is log |z / q - 1|, for any size of z / q
            log_misfits = gaps.clip(0) + np.log(-np.expm1(-np.abs(gaps)))
        sources = self.jumps.moves.sources
        return log_sums(self.jumps.graph.size, sources, log_q + 2 * log_misfits)[self.nodes]


def importance_sampling(given: Conditioned, jumps: JumpChain, second: PathSums | None) -> Exactly:
    """`second` is the second moment under the measure of `jumps`."""
    steps, error = mean_steps(jumps)
    probability = from_log(given.chances.logs[ROOT])
    error = max(error, given.chances.errors[ROOT], _EPSILON * abs(given.chances.logs[ROOT]))
    if second is None:
        return Exactly(probability, INFINITY, steps, error)
    error = max(error, second.errors[ROOT])
    rewards = np.exp(given.log_distances(jumps.log_q) - second.logs)
    share, length = second.means(rewards)[ROOT], second.errors[ROOT] / _EPSILON
    # Each z - q is off by the rounding of its logarithms, and those errors add up in squares.
    sizes = np.abs(jumps.log_q[given.edges]).max() + np.abs(given.chances.log_scale).max()
    noise = 4 * _EPSILON * (1 + sizes) * math.sqrt(length)
    if share <= (10 * noise) ** 2 + 10 * length * second.noise(rewards):
        return Exactly(probability, mpmath.mpf(0), steps, error)
    variance = from_log(math.log(share) + second.logs[ROOT])
    variance_error = noise / math.sqrt(share) + length * second.noise(rewards) / share
    return Exactly(probability, variance, steps, error, variance_error)


def mean_steps(jumps: JumpChain) -> tuple[Precise, float]:
    """Of a walk under the measure, and the relative error of that number."""
    is_visited = jumps.visited(jumps.is_drawn)
    if is_visited is None:
        return INFINITY, 0.0
    graph, edges = jumps.among(is_visited, jumps.is_drawn)
    ones = np.zeros(graph.size)
    visits = surely_finite(path_sums(graph, jumps.log_q[edges], ones, ones))
    return mpmath.mpf(math.expm1(visits.logs[ROOT])), visits.errors[ROOT]
