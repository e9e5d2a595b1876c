"""A population of weighted walks, which is resampled when its weights grow uneven."""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.compiled import allocating, helper, hot
from ..engine.random import uniform
from ..engine.resampling import parent_at
from ..walks.walker import copy
from .function import TiltedWalker

_LEAST_EVEN = 0.7  # the effective share of a population, below which it is resampled


class Walks(NamedTuple):
    """Each array has a row for each walk."""

    states: np.ndarray
    scores: np.ndarray
    credits: np.ndarray
    times: np.ndarray
    log_ratios: np.ndarray
    log_chances: np.ndarray  # by the importance function


@allocating
def new_walks(population: int, walker: TiltedWalker) -> Walks:
    return Walks(
        states=empty((population, len(walker.state)), np.int64),
        scores=empty((population, len(walker.score))),
        credits=empty((population, len(walker.credits))),
        times=empty(population),
        log_ratios=empty(population),
        log_chances=empty(population),
    )


@hot
def start_at(state: np.ndarray, walker: TiltedWalker) -> None:
    copy(state, walker.state)
    walker.score[:] = 0.0
    walker.credits[:] = 0.0


@hot
def take(walks: Walks, i: int, walker: TiltedWalker) -> None:
    copy(walks.states[i], walker.state)
    copy(walks.scores[i], walker.score)
    copy(walks.credits[i], walker.credits)


@hot
def keep(
    walks: Walks, i: int, walker: TiltedWalker, time: float, log_ratio: float, log_h: float
) -> None:
    copy(walker.state, walks.states[i])
    copy(walker.score, walks.scores[i])
    copy(walker.credits, walks.credits[i])
    walks.times[i] = time
    walks.log_ratios[i] = log_ratio
    walks.log_chances[i] = log_h


@helper
def set_out(walks: Walks, walker: TiltedWalker, time: float) -> None:
    """All from one place, each with its share of the weight."""
    for i in range(len(walks.times)):
        keep(walks, i, walker, time, -math.log(len(walks.times)), 0.0)


@helper
def resample(rng: np.ndarray, parents: Walks, count: int, walks: Walks) -> float:
    """Systematically if the first `count` parents are uneven; or else each goes on as it is.

    Returns about the variance of the weights' logarithms that this has taken away.
    """
    highest = -np.inf
    for i in range(count):
        highest = max(highest, parents.log_ratios[i] + parents.log_chances[i])
    sums = walks.log_chances  # which are not needed again
    total = 0.0
    squares = 0.0
    for i in range(count):
        weight = math.exp(parents.log_ratios[i] + parents.log_chances[i] - highest)
        total += weight
        squares += weight**2
        sums[i] = total
    is_uneven = total**2 < _LEAST_EVEN * count * squares
    offset = uniform(rng)
    parent = 0
    for i in range(count):
        if is_uneven:
            parent = parent_at(sums, count, (i + offset) / count, parent)
            walks.log_ratios[i] = highest + math.log(total / count) - parents.log_chances[parent]
        else:
            parent = i
            walks.log_ratios[i] = parents.log_ratios[i]
        copy(parents.states[parent], walks.states[i])
        copy(parents.scores[parent], walks.scores[i])
        copy(parents.credits[parent], walks.credits[i])
        walks.times[i] = parents.times[parent]
    return math.log(count * squares / total**2) if is_uneven else 0.0
