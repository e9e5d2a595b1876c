"""Paths of the background process, whose rates may change from one bin of time to the next."""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, hot, kernel
from ..engine.random import draw_index, exponential, total_of


class Path(NamedTuple):
    """The process is in `regimes[k]` from `times[k]` on. The entry after the last holds the end."""

    times: np.ndarray
    regimes: np.ndarray


class Steering(NamedTuple):
    """A path follows one of several laws, each with its share. The first is the original one, so
    the likelihood ratio is at most one over its share.

    `rates` has the axes law, bin, from and to. Bin k runs from `ages[k]` to `ages[k + 1]` before
    the path's end. The first reaches back to its start, and the last age is 0.
    """

    rates: np.ndarray
    shares: np.ndarray
    ages: np.ndarray


def one_bin(*laws: np.ndarray) -> Steering:
    """Equal shares of laws whose rates are the same at all times."""
    shares = np.full(len(laws), 1 / len(laws))
    return Steering(np.array(laws)[:, None].copy(), shares, np.array([np.inf, 0.0]))


def curious(rates: np.ndarray, time: float | np.ndarray) -> np.ndarray:
    """Rates that try each possible jump often enough to see what it is worth."""
    return np.where(rates > 0, np.maximum(rates, 1 / time), 0)


@kernel
def empty_path(room: int) -> Path:
    return Path(np.zeros(room + 1), np.zeros(room + 1, np.int64))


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
            stay = exponential(rng) / total_of(rates[bin_, regime])  # perhaps infinite
            now = min(now + stay, edge)
            if now < edge:
                if stretches == len(path.times) - 1:
                    return 0
                regime = draw_index(rates[bin_, regime], rng)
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
    enters = max(path.times[stretch], end - ages[bin_] if bin_ else 0.0)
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
            total -= total_of(rates[bin_, regime]) * _time_in(path, k, ages, end, bin_)
        if k + 1 < stretches:
            total += math.log(rates[last, regime, path.regimes[k + 1]])
        first = last
    return total


@helper
def draw_steered(
    steer: Steering, regime: int, end: float, path: Path, rng: np.ndarray
) -> tuple[int, float]:
    """Fill `path`, and return its stretches and its log likelihood ratio."""
    if len(steer.shares) == 1:
        return _draw_path(steer.rates[0], steer.ages, regime, end, path, rng), 0.0
    law = draw_index(steer.shares, rng)
    stretches = _draw_path(steer.rates[law], steer.ages, regime, end, path, rng)
    if stretches == 0:
        return 0, 0.0
    log_original = _log_density(steer.rates[0], steer.ages, path, stretches)
    log_mixture = math.log(steer.shares[0])
    for law in range(1, len(steer.shares)):
        gain = _log_density(steer.rates[law], steer.ages, path, stretches) - log_original
        log_mixture = np.logaddexp(log_mixture, math.log(steer.shares[law]) + gain)
    return stretches, -log_mixture
