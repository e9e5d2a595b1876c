"""Paths of the background process, whose rates may change from one bin of time to the next."""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, hot, kernel
from ..engine.random import exponential, uniform


class Path(NamedTuple):
    """The process is in `regimes[k]` from `times[k]` on. The entry after the last holds the end."""

    times: np.ndarray
    regimes: np.ndarray


class Steering(NamedTuple):
    """A path follows `original` with probability `defence`, and otherwise `rates`.

    Both have the axes bin, from and to. The mixture keeps the likelihood ratio below 1/defence.
    Bin k runs from `ages[k]` to `ages[k + 1]` before the path's end, and the last age is 0.
    """

    original: np.ndarray
    rates: np.ndarray
    defence: float
    ages: np.ndarray


def one_bin(original: np.ndarray, rates: np.ndarray, defence: float) -> Steering:
    """Steering by rates that are the same at all times."""
    return Steering(original[None], rates[None], defence, np.array([np.inf, 0.0]))


def curious(rates: np.ndarray, time: float | np.ndarray) -> np.ndarray:
    """Rates that try each possible jump often enough to see what it is worth."""
    return np.where(rates > 0, np.maximum(rates, 1 / time), 0)


@kernel
def empty_path(room: int) -> Path:
    return Path(np.zeros(room + 1), np.zeros(room + 1, np.int64))


@helper
def leaving_rate(row: np.ndarray) -> float:
    total = 0.0
    for rate in row:
        total += rate
    return total


@helper
def next_regime(row: np.ndarray, rng: np.ndarray) -> int:
    """In proportion to the rates of leaving for each."""
    point = uniform(rng) * leaving_rate(row)
    regime = 0
    for other in range(len(row)):
        if row[other] > 0 and point > 0:
            regime = other
            point = point - row[other]
    return regime


@helper
def _draw_path(
    rates: np.ndarray, ages: np.ndarray, regime: int, end: float, path: Path, rng: np.ndarray
) -> int:
    """Fill `path`, and return its number of stretches; or 0 if they do not fit."""
    path.times[0] = 0.0
    path.regimes[0] = regime
    stretches = 1
    now = 0.0
    for bin_ in range(len(rates)):
        edge = end - ages[bin_ + 1]
        while now < edge:
            stay = exponential(rng) / leaving_rate(rates[bin_, regime])  # perhaps infinite
            now = min(now + stay, edge)
            if now < edge:
                if stretches == len(path.times) - 1:
                    return 0
                regime = next_regime(rates[bin_, regime], rng)
                path.times[stretches] = now
                path.regimes[stretches] = regime
                stretches += 1
    path.times[stretches] = end
    return stretches


@hot
def _bin_at(ages: np.ndarray, end: float, time: float) -> int:
    bin_ = 0
    while bin_ + 2 < len(ages) and time >= end - ages[bin_ + 1]:
        bin_ += 1
    return bin_


@hot
def _time_in(path: Path, stretch: int, ages: np.ndarray, end: float, bin_: int) -> float:
    enters = max(path.times[stretch], end - ages[bin_])
    leaves = min(path.times[stretch + 1], end - ages[bin_ + 1])
    return max(leaves - enters, 0)


@helper
def tally_path(
    path: Path,
    stretches: int,
    ages: np.ndarray,
    weight: float,
    stays: np.ndarray,
    jumps: np.ndarray,
) -> None:
    """Add the path's time in each bin and regime, and its jumps, with this weight."""
    end = path.times[stretches]
    first = 0
    for k in range(stretches):
        regime = path.regimes[k]
        last = _bin_at(ages, end, path.times[k + 1])
        for bin_ in range(first, last + 1):
            stays[bin_, regime] += weight * _time_in(path, k, ages, end, bin_)
        if k + 1 < stretches:
            jumps[last, regime, path.regimes[k + 1]] += weight
        first = last


@helper
def _log_density(rates: np.ndarray, ages: np.ndarray, path: Path, stretches: int) -> float:
    end = path.times[stretches]
    total = 0.0
    first = 0
    for k in range(stretches):
        regime = path.regimes[k]
        last = _bin_at(ages, end, path.times[k + 1])
        for bin_ in range(first, last + 1):
            total -= leaving_rate(rates[bin_, regime]) * _time_in(path, k, ages, end, bin_)
        if k + 1 < stretches:
            total += math.log(rates[last, regime, path.regimes[k + 1]])
        first = last
    return total


@helper
def draw_steered(
    steer: Steering, regime: int, end: float, path: Path, rng: np.ndarray
) -> tuple[int, float]:
    """Fill `path`, and return its stretches and its log likelihood ratio."""
    if steer.defence == 1:
        return _draw_path(steer.original, steer.ages, regime, end, path, rng), 0.0
    rates = steer.original if uniform(rng) < steer.defence else steer.rates
    stretches = _draw_path(rates, steer.ages, regime, end, path, rng)
    if stretches == 0:
        return 0, 0.0
    gain = _log_density(steer.rates, steer.ages, path, stretches)
    gain -= _log_density(steer.original, steer.ages, path, stretches)
    return stretches, -np.logaddexp(math.log(steer.defence), math.log1p(-steer.defence) + gain)
