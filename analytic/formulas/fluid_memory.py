"""The memory of a fluid network: the time after which its initial state no longer matters.

It is the time for old fluid to drain to `LEFT_OF_LEVEL` of each level, plus the mixing time of the
background process. There are two bounds on the former.

- Pathwise. The entrywise minimum R of the regimes' flow matrices has the slowest drains and the
  largest inflows, so x' exp(-R t) bounds what is left of x on every background path.
- In probability. If a node hardly drains in some regime, that time is far too long. Markov's
  inequality, for the mean of what is left, then gives one that fails with chance `UNFORGOTTEN`.
"""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
import sympy
from scipy.linalg import block_diag, expm

from ..errors import NotApplicable, TooLarge
from ..models.graphs import reachable
from ..problems.fluid_problem import FluidProblem

LEFT_OF_LEVEL = 1e-9
REGIME_GAP = 1e-5  # the relative effect of the first regime on the law of a later one, once mixed
UNFORGOTTEN = 1e-30
_STEEPEST = 1e4  # of theta' a, at a probability of about exp(-1e4 n)
_MOST_MEANS = 400  # rows of the first-moment equations, whose exponential is taken many times
_MOST_STIFFNESS = 1e12  # a rate this many times below the fastest counts as 0
_GROWTH = 1.2  # from one time that is tried to the next


@lru_cache(maxsize=8)
def memory(problem: FluidProblem, surely: bool = False, left: float = LEFT_OF_LEVEL) -> float:
    """With `surely`, by the pathwise bound alone. `left` is the share of each level that remains.

    It is infinite with `epochs`, with a transient regime, or if fluid may never leave.
    """
    if problem.event.epochs:
        return math.inf
    draining = _slowest_draining(problem, left)
    if problem.is_modulated and not surely:
        draining = min(draining, _mean_draining(problem, left))
    return draining + _mixing_time(problem)


def stationary_time(problem: FluidProblem) -> sympy.Rational:
    """A time at which the probability is the stationary one, to the problem's digits.

    What is left of the start changes its logarithm by n theta' a times the share that is left.
    """
    if problem.digits > 200:
        raise TooLarge(field="digits", cause="the long run has at most 200.", fix="Ask for fewer.")
    left = 10.0**-problem.digits / _STEEPEST / math.ceil(problem.event.scale)
    if math.isinf(time := memory(problem, left=left)):
        raise NotApplicable(
            field="event.long_run",
            cause="there is no one stationary state: some fluid never drains, or the regimes do "
            "not all lead to each other.",
            fix="Give a time.",
        )
    return sympy.Rational(f"{time:.2e}")


def _feeders(problem: FluidProblem) -> list[int]:
    """The watched nodes, and those from which fluid can come to them."""
    links = problem.flows[problem.reachable_regimes].min(axis=0) < 0
    return sorted(reachable(problem.watched, [np.flatnonzero(x).tolist() for x in links.T]))


def _inflows(problem: FluidProblem) -> np.ndarray:
    """The mean input rate, by regime and node."""
    return np.array([regime.mean_input for regime in problem.regimes], float)


def _held(problem: FluidProblem) -> np.ndarray:
    """The content that a node may hold above its mean: its start plus its level."""
    return problem.floats(problem.network.start) + problem.floats(problem.event.level)


def _drains(flow: np.ndarray) -> bool:
    return bool(np.linalg.eigvals(flow).real.min() * _MOST_STIFFNESS > flow.max())


def _slowest_draining(problem: FluidProblem, left: float) -> float:
    feeders = _feeders(problem)
    flow = problem.flows[problem.reachable_regimes].min(axis=0)[np.ix_(feeders, feeders)]
    if not _drains(flow):
        return math.inf
    mean = np.linalg.solve(flow.T, _inflows(problem).max(axis=0)[feeders])
    held = _held(problem)[feeders] + mean
    watched = [feeders.index(node) for node in problem.watched]

    def has_drained(time: float) -> bool:
        """Both what the watched nodes hold, and what is still on its way to them."""
        old = held @ expm(-time * flow)
        to_come = np.linalg.solve(flow.T, old) * flow.diagonal()
        return bool((to_come[watched] < left * problem.levels).all())

    return _first_time(has_drained, 1 / flow.max())


def _mean_draining(problem: FluidProblem, left: float) -> float:
    """From the first-moment equations, for E[X_i; J = j] by regime j and node i."""
    feeders = _feeders(problem)
    regimes = problem.reachable_regimes
    if len(regimes) * len(feeders) > _MOST_MEANS:
        return math.inf
    flow = _mean_flow(problem, feeders)
    if not _drains(flow):
        return math.inf
    mean = np.linalg.solve(flow.T, _inflows(problem)[np.ix_(regimes, feeders)].ravel())
    held = np.tile(_held(problem)[feeders], len(regimes)) + mean
    allowed = UNFORGOTTEN * left * problem.levels.min()
    return _first_time(lambda time: (held @ expm(-time * flow)).sum() < allowed, 1 / flow.max())


def _mean_flow(problem: FluidProblem, nodes: list[int]) -> np.ndarray:
    """Minus the transpose of the block A_11 of `moment_equations`, in doubles."""
    flows = (problem.flows[j][np.ix_(nodes, nodes)] for j in problem.reachable_regimes)
    return block_diag(*flows) - np.kron(_generator(problem), np.eye(len(nodes)))


def _generator(problem: FluidProblem) -> np.ndarray:
    rates = problem.switching[np.ix_(problem.reachable_regimes, problem.reachable_regimes)]
    return rates - np.diag(rates.sum(axis=1))


def _mixing_time(problem: FluidProblem) -> float:
    generator = _generator(problem)
    if len(generator) == 1:
        return 0.0

    def has_mixed(time: float) -> bool:
        chances = expm(time * generator)
        return bool((np.ptp(chances, axis=0) < REGIME_GAP * chances.min(axis=0)).all())

    return _first_time(has_mixed, 1 / generator.max())


def _first_time(holds: Callable[[float], bool], shortest: float) -> float:
    times = shortest * _GROWTH ** np.arange(math.log(_MOST_STIFFNESS, _GROWTH))
    return next((float(time) for time in times if holds(time)), math.inf)
