"""The likeliest background path: the one with the least decay rate, in (16) of Boxma et al. (2017).

The search is local. It samples paths with few jumps, and optimises the jump times of the best.
Within a time it optimises the moment of overflow too.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...analytic.aliases import Record
from ...analytic.background import interruptible
from ...analytic.clock import imported
from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.formulas.fluid_memory import memory
from ...analytic.formulas.likeliest_moment import likeliest_moment
from ...analytic.models.exceedance import Exceedance
from ...analytic.models.fluid import FluidNetwork
from ...analytic.problems.fluid_problem import FluidProblem
from ..engine.random import stream
from ..engine.sampler import Sampler
from ..engine.set_up import CutShort, set_up_halt
from .arrays import net_of
from .cells import Net
from .cross_entropy import initial_grid
from .pilot import NEVER, fit_path, pilot_sample
from .regime_paths import one_bin

_SAMPLES = 1500  # paths, with two jumps on average
_CANDIDATES = 4  # sequences of regimes whose jump times are optimised
_MOST_JUMPS = 6
_NOT_RARE = (
    "The event is not rare on some background paths, where the mean reaches the level. "
    "Those paths were simulated plainly."
)


class RegimePath(NamedTuple):
    """A background path, with its twist and its decay rate."""

    regimes: tuple[int, ...]  # numbered from 1
    jumps: tuple[float, ...]
    theta: tuple[float, ...]
    decay_rate: float
    moment: float  # of the overflow

    def to_dict(self) -> Record:
        return {
            "regimes": list(self.regimes),
            "jumps": list(self.jumps),
            "theta": list(self.theta),
            "decay_rate": self.decay_rate,
            "moment": self.moment,
        }


def with_likeliest_path(problem: FluidProblem, sampler: Sampler, warns: bool = False) -> Sampler:
    """With that path in its details. `warns` adds a warning if the event is not rare on it."""
    if not problem.is_modulated or problem.is_apart:
        return sampler
    try:
        path = likeliest_path(problem)
    except (CutShort, NotApplicable, TooLarge):  # it is only reported, so the estimate does without
        return sampler
    warnings = (_NOT_RARE,) if warns and path.decay_rate <= 0 else ()
    details = {**sampler.details, "likeliest_regimes": path.to_dict()}
    return replace(sampler, warnings=(*warnings, *sampler.warnings), details=details)


def likeliest_path(problem: FluidProblem) -> RegimePath:
    """It does not depend on the scale, so one search serves all."""
    if problem.is_modulated:
        path = _search(problem.network, replace(problem.event, scale=1))
    else:
        moment, decay, theta = likeliest_moment(problem)
        path = RegimePath((1,), (), tuple(theta.tolist()), decay, moment)
    if path.decay_rate >= NEVER:
        raise NotApplicable("no path was found that can reach the level")
    return path


@lru_cache(maxsize=32)
def _search(network: FluidNetwork, event: Exceedance) -> RegimePath:
    problem = FluidProblem(network, event)
    if not problem.is_within or problem.time <= (reach := memory(problem)):
        return _best_path(problem)
    path = _best_path(FluidProblem(network, replace(event, within=f"{0.9 * reach:.2g}")))
    if path.moment < reach / 2:
        return path
    # The start is forgotten by then, so the same path is as likely at the end.
    delay = problem.time - path.moment
    return path._replace(jumps=tuple(jump + delay for jump in path.jumps), moment=problem.time)


def _best_path(problem: FluidProblem) -> RegimePath:
    net = net_of(problem)._replace(most_sojourns=_MOST_JUMPS + 1)
    possible = problem.switching > 0
    # The decay rate depends on which jumps can happen, and not on their rates.
    rates = 2 * possible / possible.sum(axis=1, keepdims=True).clip(1) / problem.time
    _, grid = initial_grid(problem, net, math.inf)
    found = pilot_sample(stream(0), net, one_bin(rates), grid, _SAMPLES, 1e-10)
    starts: dict[tuple[int, ...], np.ndarray] = {}
    for row in np.argsort(found.decays):
        sojourns = found.sojourns[row]
        if sojourns and len(starts) < _CANDIDATES:
            regimes = tuple(found.regimes[row, :sojourns].tolist())
            starts.setdefault(regimes, found.times[row, 1 : sojourns + problem.is_within])
    paths = [_optimised(net, np.array(regimes), times) for regimes, times in starts.items()]
    least = min(path.decay_rate for path in paths)
    # A sojourn that shrinks to nothing leaves a longer path that ties with a shorter one.
    tied = [path for path in paths if path.decay_rate <= least + 1e-9]
    return min(tied, key=lambda path: len(path.regimes))


@interruptible
def _optimised(net: Net, regimes: np.ndarray, free: np.ndarray) -> RegimePath:
    """`free` has the times of the jumps, and then that of the overflow if it may vary."""
    theta = np.zeros(len(net.watched))

    def ends_of(times: np.ndarray) -> np.ndarray:
        return np.sort(np.append(times, net.time).clip(0, net.time))[: len(regimes)]

    def decay(times: np.ndarray) -> float:
        if set_up_halt()[0]:
            raise CutShort
        if theta @ net.levels >= NEVER:  # otherwise the last twist is a good start
            theta[:] = 0.0
        return fit_path(net, regimes, ends_of(times), theta)

    if len(free):
        options = {"xatol": 1e-5 * net.time, "fatol": 1e-12, "maxfev": 400}
        minimize = imported("scipy.optimize").minimize
        free = minimize(decay, free, method="Nelder-Mead", options=options).x
    rate = max(decay(free), 0.0)
    *jumps, moment = ends_of(free).tolist()
    numbers = tuple((regimes + 1).tolist())
    return RegimePath(numbers, tuple(jumps), tuple(theta.tolist()), rate, moment)
