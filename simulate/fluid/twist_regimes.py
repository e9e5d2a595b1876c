"""Twisting with a steered background path, which goes beyond Boxma et al. (2017).

Given its path, a replication's weight is at most exp(-scale * decay). So the path's best law is
its own, times that. Cross-entropy fits switching rates that vary with time to this law, from paths
alone, without any shots. A defensive mixture with the original law bounds the likelihood ratio, and
Russian roulette spares the shots of paths that hardly count. None of it biases the estimate.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import logsumexp

from ...analytic.errors import NotApplicable
from ...analytic.process.fluid_problem import FluidProblem
from ..engine.random import stream
from ..engine.sampler import Sampler
from ..engine.set_up import CutShort
from . import twist
from .regime_paths import Steering, curious
from .replication import DECAY_TOLERANCE, MOST_SPEEDUP, STEP_COST, net_of, replications, unsteered
from .survey import Survey, occupancy, survey, survey_size

_BINS = 16
_DEFENCE = 0.1
_MOST_ROUNDS = 25
_ROUNDS_AT_SCALE = 3  # once the true scale can be borne
_LEAST_EFFECTIVE = 1 / 25  # of the paths, for a useful sample


def prepare(problem: FluidProblem) -> Sampler:
    if not problem.is_modulated:
        raise NotApplicable("it needs a network with regimes")
    steer = unsteered(problem)
    log_typical = -math.inf
    try:
        for latest in _training(problem):
            steer, log_typical = latest
    except CutShort:
        work = replications(problem, None, steer, log_typical)
        return Sampler(work, step_cost=STEP_COST, warnings=(twist.UNSURVEYED,))
    return twist.for_each_path(problem, replications(problem, None, steer, log_typical))


def _training(problem: FluidProblem) -> Iterator[tuple[Steering, float]]:
    """Round by round, the steering and the logarithm of the mean bound on the weight.

    Training has streams of its own that no seed changes: it is part of the method.
    """
    net = net_of(problem)
    original = np.repeat(problem.switching[None], _BINS, axis=0)
    first = curious(original, problem.time)
    steer = Steering(original, first, 0.5)
    settled = 0
    paths = survey_size(net)
    for round_ in range(_MOST_ROUNDS):
        found = survey(stream(0, round_), net, steer, paths, DECAY_TOLERANCE / net.scale)
        log_total = np.logaddexp.reduce(found.log_ratios - net.scale * found.decays)
        yield steer, min(float(log_total) - math.log(paths), 0.0)
        if not np.isfinite(found.decays).any():
            return
        scale = _bearable_scale(found, net.scale)
        settled += scale == net.scale
        if settled == _ROUNDS_AT_SCALE:
            return
        log_weights = found.log_ratios - scale * found.decays
        steer = Steering(original, _refitted(found, log_weights, steer.rates, first), _DEFENCE)


def _effective(log_weights: np.ndarray) -> float:
    return math.exp(2 * logsumexp(log_weights) - logsumexp(2 * log_weights))  # pyright: ignore


def _bearable_scale(found: Survey, scale: float) -> float:
    """The largest scale, up to the true one, at which the paths still make a useful sample."""
    needed = _LEAST_EFFECTIVE * len(found.decays)
    for trial in scale * 0.7 ** np.arange(80):
        if _effective(found.log_ratios - trial * found.decays) >= needed:
            return float(trial)
    return scale  # the weights are uneven for another reason


def _refitted(
    found: Survey, log_weights: np.ndarray, rates: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Weighted jumps over weighted time, with half a jump's worth of trust in the rates before."""
    weights = np.exp(log_weights - logsumexp(log_weights)) * _effective(log_weights)
    stays = np.zeros(rates.shape[:2])
    jumps = np.zeros(rates.shape)
    occupancy(found, weights, stays, jumps)
    fitted = rates * (jumps + 0.5) / (rates * stays[:, :, None] + 0.5)
    return np.minimum(fitted, MOST_SPEEDUP * first)
