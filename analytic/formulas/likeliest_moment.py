"""The likeliest moment of overflow within a time, in a fluid network without regimes.

The decay rate of the event is the least of those at fixed times, since their number grows only as a
power of the scale. From empty and at a constant arrival rate, the contents grow in law, so the
least is at the end. Otherwise it is found by a scan of the moments, and a search near the best.
"""

import math
from typing import NamedTuple

import numpy as np

from ..clock import imported
from ..process.fluid_problem import FluidProblem
from .fluid_memory import memory
from .shot_noise import ShotNoise

_EVEN_MOMENTS = 24
_EARLY_RATIO = 1.5  # between the early moments of the scan
_EARLIEST = 1e-3  # of the quickest node's time to drain
_BISECTIONS = 45
_TIE = 1e-8  # of decay rates, within which the later moment is the likelier


class LikeliestMoment(NamedTuple):
    moment: float
    decay: float  # infinite if no moment has a twist
    theta: np.ndarray


def is_likeliest_at_the_end(problem: FluidProblem) -> bool:
    """Whatever the values of the parameters."""
    return not problem.event.epochs and all(content == 0 for content in problem.network.start)


def likeliest_moment(problem: FluidProblem) -> LikeliestMoment:
    """If the mean reaches the level, the moment at which it first does. For an event at a fixed
    time, that time."""
    if not problem.is_within:
        return _at(problem, problem.time)
    if (problem.floats(problem.network.start)[problem.watched] >= problem.levels).all():
        return LikeliestMoment(0.0, 0.0, np.zeros(len(problem.watched)))
    last = min(problem.time, 2 * memory(problem))  # nothing changes after that
    at_the_end = _at(problem, last)._replace(moment=problem.time)
    if is_likeliest_at_the_end(problem) and at_the_end.decay > 0:
        return at_the_end
    moments = _scanned_moments(problem, last)
    decays = [_at(problem, moment).decay for moment in moments]
    best = int(np.argmin(decays))
    earlier = moments[best - 1] if best else 0.0
    if decays[best] > 0:
        later = moments[min(best + 1, len(moments) - 1)]
        search = imported("scipy.optimize").minimize_scalar(
            lambda moment: min(_at(problem, moment).decay, 2 * decays[best]),
            bounds=(earlier, later),
            options={"xatol": 1e-8 * later},
        )
        found = _at(problem, search.x if search.fun < decays[best] else moments[best])
    else:
        found = _at(problem, moments[best])
    if found.decay == 0:
        return _first_reached(problem, earlier, found)
    return at_the_end if at_the_end.decay <= found.decay * (1 + _TIE) else found


def _at(problem: FluidProblem, moment: float) -> LikeliestMoment:
    twist = ShotNoise(problem, moment).twist()
    decay = max(twist.decay, 0.0) if twist.solved or twist.decay > 0 else math.inf
    return LikeliestMoment(float(moment), decay, twist.theta)


def _scanned_moments(problem: FluidProblem, last: float) -> np.ndarray:
    """Evenly spaced ones, and ever closer ones towards the start."""
    pieces = len(problem.density) - 1
    even = np.linspace(0, last, pieces * max(2, _EVEN_MOMENTS // pieces) + 1)[1:]
    earliest = _EARLIEST * last / max(1, last * problem.flows.max())
    count = math.ceil(math.log(last / earliest) / math.log(_EARLY_RATIO))
    return np.union1d(even, np.geomspace(earliest, last, count, endpoint=False))


def _first_reached(
    problem: FluidProblem, earlier: float, reached: LikeliestMoment
) -> LikeliestMoment:
    later = reached.moment
    for _ in range(_BISECTIONS):
        middle = (earlier + later) / 2
        mean, _ = ShotNoise(problem, middle).derivatives(reached.theta)
        if (mean >= problem.levels).all():
            later = middle
        else:
            earlier = middle
    return reached._replace(moment=later)
