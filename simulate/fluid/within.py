"""Overflow at any moment up to a time T: a mixture of twists, over a grid of moments.

Boxma et al. (2017) leave this open, in their Section 5. With g the nearness of `sweep.py`,

    P(overflow by T) = sum over the moments j of E[1{overflow} g(X_j)/(sum over i of g(X_i))].

A replication draws j, is twisted for that moment, runs on untwisted to T, and estimates term j.
Unlike the likelihood ratio of the mixture, this needs the transform at the drawn moment alone, so
each background path can have its own twist. The grid is so fine that the shortfall grows by at most
1 between two moments. So after any overflow the next moment has g >= 1/e: no overflow is missed,
and no weight exceeds e times its bound.

For T far beyond the network's memory, a replication covers only a window of one memory to either
side of j. That estimates the mean number m of separate overflows, and the Poisson approximation
gives 1 - exp(-m). It neglects two overflows in one window, so they must be rare there.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from ...analytic.errors import TooLarge
from ...analytic.formulas.fluid_memory import LEFT_OF_LEVEL, REGIME_GAP, UNFORGOTTEN, memory
from ...analytic.formulas.shot_noise import ShotNoise
from ...analytic.problems.fluid_problem import FluidProblem
from ..engine.sampler import Kernel, Sampler
from ..engine.set_up import CutShort
from .apart import apart
from .arrays import net_of, norms_of
from .cross_entropy import Round, train
from .grid import Leads, only_the_end
from .pilot import PILOT_RUNS, PilotSample, pilot_run
from .replication import LOG_NEGLIGIBLE, ChangeOfMeasure, one_twist, own_twists
from .sweep import FAR
from .swept_replication import STEP_COST, plainly_swept, swept

_LEAST_WINDOWS = 4  # memories in the event's time: a window, of two, then halves the work
_MOST_IN_WINDOW = 2e-3  # the chance of an overflow there, which is the relative bias of windows
_COMMON = 0.15  # a probability from which plain Monte Carlo is cheaper
_RARE = 1e-3  # and one below which it never is
_MOST_PLAIN_PILOT = round(50 / _RARE)  # replications, for 50 hits at that probability
_MOST_CHANGES = 2e4  # cells of a path, with which the cross-entropy fit alone takes minutes
_LOOSEST_BOUND = 1e4  # Chernoff's, over the probability
_NEAR_MISSES = 0.3  # the share that paths with a twist above the sharpness may add to the bound
_MOST_MOMENTS = 1e4  # of the grid, for each shot and each time to drain


def plain(problem: FluidProblem) -> Sampler:
    work = plainly_swept(problem)
    work = apart(work, Leads.on(only_the_end(problem.time), [])) if problem.is_apart else work
    return Sampler(work, binary=True, step_cost=STEP_COST)


def prepare(problem: FluidProblem, tilts_regimes: bool) -> Sampler:
    """With `tilts_regimes`, the background path is drawn by importance sampling too."""
    reaches = set() if problem.is_apart else {memory(problem), memory(problem, surely=True)}
    for reach in sorted(reaches):
        if problem.time > _LEAST_WINDOWS * reach and (
            sampler := _mixture(problem, tilts_regimes, reach)
        ):
            return sampler
    return _mixture(problem, tilts_regimes, math.inf) or plain(problem)


def swept_at_end(problem: FluidProblem) -> Sampler:
    """The twist for a fixed time, on swept paths. `log_ceiling` is Chernoff's bound, if proved."""
    grid = only_the_end(problem.time)
    sharpness = np.zeros(len(problem.watched))
    if problem.is_modulated:
        training = train(problem)
        if training.rounds:
            sharpness = _sharpness(problem, [one.found for one in training.rounds])
        work = swept(problem, training.measure(problem), grid, sharpness)
        return Sampler(work, step_cost=STEP_COST, warnings=training.warnings)
    twist = ShotNoise(problem).twist()
    if twist.theta.any():
        sharpness = np.maximum(twist.theta, _least_sharpness(problem))
    work = swept(problem, one_twist(problem, twist.theta), grid, sharpness)
    return Sampler(work, step_cost=STEP_COST, log_ceiling=-float(problem.event.scale) * twist.decay)


def is_plain_cheaper(problem: FluidProblem, mixture: Sampler) -> bool:
    """Whether plain hits outnumber the mixture's effective sample size, in pilots of equal work."""
    if mixture.binary:
        return True
    if mixture.is_count or mixture.log_rarity < math.log(_RARE):
        return False
    net = net_of(problem, 0)
    most_steps = 1 + problem.time * (net.scale * net.arrivals.max() + net.norms.max())
    try:
        log_weights, steps = pilot_run(mixture.kernel, 2 * PILOT_RUNS)
        count = min(math.ceil(steps / most_steps), _MOST_PLAIN_PILOT)
        log_hits, plain_steps = pilot_run(plain(problem).kernel, count)
    except CutShort:
        return False
    weights = np.exp(log_weights[:, 0])
    effective = weights.sum() ** 2 / max(weights @ weights, 1e-300)
    return bool(np.exp(log_hits).sum() * steps > max(effective, 2) * plain_steps)


def _mixture(problem: FluidProblem, tilts_regimes: bool, reach: float) -> Sampler | None:
    """None if a window of this reach would neglect too much."""
    _require_few_changes(problem, reach)
    rounds, warnings = train(problem, reach)
    if not rounds or not rounds[-1].found.reaches_level:
        return replace(plain(problem), warnings=warnings)
    last = rounds[-1]
    scale = float(problem.event.scale)
    sharpness = _sharpness(problem, [one.found for one in rounds])
    grid = last.law.on_grid(problem.time, _widest_spacing(problem, sharpness), reach)
    log_coarser = max(len(last.leads), 1) * math.log(last.grid.spacing / grid.spacing)
    log_bound = last.found.log_mean_bound(scale) + log_coarser

    def kernel_of(measure: ChangeOfMeasure) -> Kernel:
        work = swept(problem, measure, grid, sharpness)
        return apart(work, Leads.on(grid, last.leads)) if problem.is_apart else work

    work = kernel_of(own_twists(problem, last.proposal, log_bound))
    neglected = 0.0
    overflows = _rough_count(work, log_bound)
    if math.isfinite(reach):
        neglected = overflows * _share_in_a_window(problem, last, reach)
        if reach < memory(problem, surely=True):
            in_window = overflows * reach / problem.time / _LOOSEST_BOUND
            neglected += UNFORGOTTEN / max(in_window, UNFORGOTTEN)
        if neglected > _MOST_IN_WINDOW:
            return plain(problem) if overflows > _COMMON else None
        neglected += REGIME_GAP + LEFT_OF_LEVEL * scale * float(sharpness @ problem.levels)
    elif overflows > _COMMON:
        return plain(problem)
    if problem.is_modulated and not tilts_regimes:
        work = kernel_of(own_twists(problem, log_threshold=log_bound + LOG_NEGLIGIBLE))
        warnings += last.found.rare_paths_warnings(scale)
    details = {"grid_spacing": grid.spacing}
    sampler = Sampler(
        work, step_cost=STEP_COST, log_rarity=log_bound, warnings=warnings, details=details
    )
    if math.isfinite(reach):
        return replace(sampler, is_count=True, neglected=neglected)
    return sampler


def _require_few_changes(problem: FluidProblem, reach: float) -> None:
    """Every replication fits a twist over its whole path, which has a cell for each change."""
    pace = norms_of(problem.flows).max() + problem.switching.sum(axis=1).max()
    if (changes := pace * min(problem.time, reach)) > _MOST_CHANGES:
        raise TooLarge(
            field="event.within",
            cause=f"it is {changes:,.0f} times that of the quickest drain and switch, even without "
            "the part that the network forgets.",
            fix="Shorten it, or use method crude if the overflow is not rare.",
        )


def _least_sharpness(problem: FluidProblem) -> np.ndarray:
    """That at which an empty node has the nearness 0."""
    return (FAR + 1) / (float(problem.event.scale) * problem.levels)


def _sharpness(problem: FluidProblem, samples: Sequence[PilotSample]) -> np.ndarray:
    """For each watched node, about the largest twist of the paths and moments that count.

    Where a twist exceeds the sharpness, a near miss has a weight above the bound, by a factor of at
    most exp(FAR * (twist/sharpness - 1)). The sharpness rises until that adds little in the mean.
    """
    scale = float(problem.event.scale)
    log_bounds = np.concatenate([found.log_bounds(scale) for found in samples])
    log_shares = log_bounds - samples[-1].log_mean_bound(scale) - math.log(len(log_bounds))
    twists = np.concatenate([found.twists for found in samples])
    sharpness = _least_sharpness(problem)

    def near_misses(k: int) -> float:
        is_sharper = twists[:, k] > sharpness[k]
        gains = FAR * (twists[is_sharper, k] / sharpness[k] - 1)
        with np.errstate(over="ignore"):
            return float(np.exp(log_shares[is_sharper] + gains) @ -np.expm1(-gains))

    for k in range(len(sharpness)):
        while near_misses(k) > _NEAR_MISSES:
            sharpness[k] *= 1.05
    net = net_of(problem, 0)
    pace = scale * net.arrivals.max() + net.norms.max()
    return sharpness * min(1, _MOST_MOMENTS * pace * _widest_spacing(problem, sharpness))


def _widest_spacing(problem: FluidProblem, sharpness: np.ndarray) -> float:
    """The time in which the shortfall grows by at most 1, with every node at its level."""
    drains = problem.flows[:, problem.watched, problem.watched]
    speeds = float(problem.event.scale) * drains * sharpness * problem.levels
    speed = (speeds if problem.is_apart else speeds.sum(axis=1)).max()
    return 1 / speed if speed > 0 else math.inf


def _rough_count(work: Kernel, log_bound: float) -> float:
    """The mean weight, from a pilot run. Its bound serves if that is small, or time is up."""
    if log_bound > math.log(_MOST_IN_WINDOW / 10):
        with suppress(CutShort):
            log_weights, _ = pilot_run(work)
            return float(np.exp(log_weights).mean())
    return math.exp(log_bound + 1)


def _share_in_a_window(problem: FluidProblem, last: Round, reach: float) -> float:
    """The share of all overflows that lie in the first window, or in one typical window."""
    weights = softmax(last.found.log_bounds(float(problem.event.scale)))
    return float(weights[last.found.moments < reach].sum()) + 2 * reach / problem.time
