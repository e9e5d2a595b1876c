"""A population of weighted walks, which is resampled when its weights grow uneven."""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, inlined
from ..engine.random import uniform
from ..walks.walker import copy

_LEAST_EVEN = 0.7  # the effective share of a population, below which it is resampled


class Walks(NamedTuple):
    """Each array has a row for each walk."""

    states: np.ndarray
    times: np.ndarray
    log_ratios: np.ndarray
    log_chances: np.ndarray  # by the guide


@inlined
def new_walks(population: int, width: int) -> Walks:
    return Walks(
        states=np.empty((population, width), np.int64),
        times=np.empty(population),
        log_ratios=np.empty(population),
        log_chances=np.empty(population),
    )


@helper
def set_out(walks: Walks, state: np.ndarray, time: float) -> None:
    """All from one state, each with its share of the weight."""
    for i in range(len(walks.times)):
        copy(state, walks.states[i])
        walks.times[i] = time
        walks.log_ratios[i] = -math.log(len(walks.times))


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
            while parent < count - 1 and sums[parent] * count < (i + offset) * total:
                parent += 1
            walks.log_ratios[i] = highest + math.log(total / count) - parents.log_chances[parent]
        else:
            parent = i
            walks.log_ratios[i] = parents.log_ratios[i]
        copy(parents.states[parent], walks.states[i])
        walks.times[i] = parents.times[parent]
    return math.log(count * squares / total**2) if is_uneven else 0.0
