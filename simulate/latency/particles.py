"""A population of copies of a network, each with a weight and a tagged job, and its resampling.

A particle is expected to leave as many copies as the sum of two shares of the population. The first
goes by its weight times the importance function. The second needs no theory of the model: for each
variable, it goes by the particle's part of the weight that lies as high or higher. That keeps a few
particles at every length of every queue, and in every phase, failure and regime, however rare. Each
copy has the weight divided by that expected number, so the resampling is unbiased.
"""

from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.compiled import allocating, helper, hot
from ..engine.random import uniform

_VALUES = 4096  # of a variable that are told apart


class Particles(NamedTuple):
    """Row i of each array is particle i. `spent` has its job's time at each station so far."""

    states: np.ndarray
    groups: np.ndarray
    ranks: np.ndarray
    weights: np.ndarray
    spent: np.ndarray


class Shares(NamedTuple):
    """Work space, with an entry for each particle; `tails` has one for each value."""

    importance: np.ndarray
    copies: np.ndarray
    values: np.ndarray
    tails: np.ndarray


@allocating
def new_particles(count: int, width: int, stations: int) -> Particles:
    states = empty((count, width), np.int64)
    groups, ranks = empty(count, np.int64), empty(count, np.int64)
    return Particles(states, groups, ranks, empty(count), empty((count, stations)))


@allocating
def new_shares(count: int, groups: int) -> Shares:
    return Shares(empty(count), empty(count), empty(count, np.int64), empty(max(_VALUES, groups)))


@hot
def copy_particle(source: Particles, i: int, target: Particles, j: int, weight: float) -> None:
    for variable in range(source.states.shape[1]):
        target.states[j, variable] = source.states[i, variable]
    for station in range(source.spent.shape[1]):
        target.spent[j, station] = source.spent[i, station]
    target.groups[j], target.ranks[j], target.weights[j] = source.groups[i], source.ranks[i], weight


@helper
def _add_windows(
    weights: np.ndarray, count: int, least: float, is_ordered: bool, shares: Shares
) -> None:
    """For one variable, whose `values` are set. Weight below `least` cannot matter."""
    values, tails = shares.values, shares.tails
    low = high = values[0]
    for i in range(count):
        low, high = min(low, values[i]), max(high, values[i])
    if low == high:
        return
    width = (high - low) // len(tails) + 1
    bins = (high - low) // width + 1
    for i in range(count):
        values[i] = values[i] - low if width == 1 else (values[i] - low) // width
    for value in range(bins):
        tails[value] = 0.0
    for i in range(count):
        tails[values[i]] += weights[i]
    above = 0.0
    for value in range(bins - 1, -1, -1):
        above = tails[value] + above * is_ordered
        tails[value] = 1 / max(above + least, 1e-305)
    for i in range(count):
        shares.copies[i] += weights[i] * tails[values[i]]


@helper
def resample(
    rng: np.ndarray,
    old: Particles,
    count: int,
    new: Particles,
    is_ordered: np.ndarray,
    least: float,
    shares: Shares,
) -> int:
    """The `importance` of each particle is set. Returns the number of the new ones."""
    weighted, copies = shares.importance, shares.copies
    total = 0.0
    for i in range(count):
        weighted[i] *= old.weights[i]
        total += weighted[i]
        copies[i] = 0.0
        shares.values[i] = old.groups[i]
    if total == 0:
        return 0
    _add_windows(old.weights, count, least, False, shares)
    for variable in range(len(is_ordered)):
        # By its weight alone too, in case the importance function is far off in such a state.
        for weights, floor in ((weighted, least * total), (old.weights, least)):
            for i in range(count):
                shares.values[i] = old.states[i, variable]
            _add_windows(weights, count, floor, is_ordered[variable], shares)
    windows = 0.0
    for i in range(count):
        windows += copies[i]
    half = (len(new.weights) - 1) / 2
    kept = 0
    point = uniform(rng)
    for i in range(count):
        expected = half * (weighted[i] / total + (copies[i] / windows if windows else 0.0))
        point += expected
        while kept + 1 <= point:
            copy_particle(old, i, new, kept, old.weights[i] / expected)
            kept += 1
    return kept
