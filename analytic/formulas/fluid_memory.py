"""The time after which a fluid network has forgotten how it started.

Fluid stays longest if every node has its slowest drain and its largest inflow of all regimes. The
matrix of those flows bounds the contents on every background path, however rare.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.linalg import expm

from ..models.graphs import reachable
from ..process.fluid_problem import FluidProblem

LEFT_OF_LEVEL = 1e-9  # the share of a level that is left of old fluid, after that time
REGIME_GAP = 1e-5  # and the relative effect of the first regime on the chance of any other
_GROWTH = 1.2  # from one time that is tried to the next
_MOST_TRIES = 150  # which reach 1e12 times the first


@lru_cache(maxsize=8)
def memory(problem: FluidProblem) -> float:
    """Infinite with `epochs`, with a regime that is left for good, or if fluid may never leave."""
    if problem.event.epochs:
        return math.inf
    return _draining_time(problem) + _mixing_time(problem)


def _draining_time(problem: FluidProblem) -> float:
    slowest = problem.flows[problem.reachable_regimes].min(axis=0)
    feeders = sorted(reachable(problem.watched, [np.flatnonzero(x).tolist() for x in slowest.T]))
    flow = slowest[np.ix_(feeders, feeders)]
    if np.linalg.eigvals(flow).real.min() <= 1e-12 * flow.max():
        return math.inf
    inflow = np.max(
        [
            [float(regime.arrival * job.moment(1)) if job else 0.0 for job in regime.jobs]
            for regime in problem.regimes
        ],
        axis=0,
    )
    held = problem.floats(problem.network.start) + problem.floats(problem.event.level)
    held = held[feeders] + np.linalg.solve(flow.T, inflow[feeders])
    watched = [feeders.index(node) for node in problem.watched]

    def has_drained(time: float) -> bool:
        """Both what the watched nodes hold, and what is still on its way to them."""
        left = held @ expm(-time * flow)
        to_come = np.linalg.solve(flow.T, left) * flow.diagonal()
        return bool((to_come[watched] < LEFT_OF_LEVEL * problem.levels).all())

    return _first_time(has_drained, 1 / flow.max())


def _mixing_time(problem: FluidProblem) -> float:
    regimes = problem.reachable_regimes
    if len(regimes) == 1:
        return 0.0
    rates = problem.switching[np.ix_(regimes, regimes)]
    generator = rates - np.diag(rates.sum(axis=1))

    def has_mixed(time: float) -> bool:
        chances = expm(time * generator)
        return bool((np.ptp(chances, axis=0) < REGIME_GAP * chances.min(axis=0)).all())

    return _first_time(has_mixed, 1 / rates.max())


def _first_time(holds: Callable[[float], bool], shortest: float) -> float:
    times = shortest * _GROWTH ** np.arange(_MOST_TRIES)
    return next((float(time) for time in times if holds(time)), math.inf)
