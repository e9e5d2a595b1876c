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
    """

    original: np.ndarray
    rates: np.ndarray
    defence: float


def curious(rates: np.ndarray, time: float) -> np.ndarray:
    """Rates that try each possible jump often enough to see what it is worth."""
    return np.where(rates > 0, np.maximum(rates, 1 / time), 0)


@kernel
def empty_path(room: int) -> Path:
    return Path(np.zeros(room + 1), np.zeros(room + 1, np.int64))


@helper
def _leaving(rates: np.ndarray, bin_: int, regime: int) -> float:
    total = 0.0
    for rate in rates[bin_, regime]:
        total += rate
    return total


@helper
def draw_path(rates: np.ndarray, regime: int, end: float, path: Path, rng: np.ndarray) -> int:
    """Fill `path`, and return its number of stretches; or 0 if they do not fit."""
    path.times[0] = 0.0
    path.regimes[0] = regime
    stretches = 1
    now = 0.0
    for bin_ in range(len(rates)):
        edge = end * (bin_ + 1) / len(rates)
        while True:
            leaving = _leaving(rates, bin_, regime)
            now += exponential(rng) / leaving  # infinite if the regime is never left
            if now >= edge:
                break
            if stretches == len(path.times) - 1:
                return 0
            point = uniform(rng) * leaving
            row = rates[bin_, regime]
            for other in range(len(row)):
                if row[other] > 0 and point > 0:
                    regime = other
                    point = point - row[other]
            path.times[stretches] = now
            path.regimes[stretches] = regime
            stretches += 1
        now = edge
    path.times[stretches] = end
    return stretches


@hot
def _bins(path: Path, stretch: int, width: float, bins: int) -> tuple[int, int]:
    """The first and the last bin that a stretch meets."""
    last = min(int(path.times[stretch + 1] / width), bins - 1)
    return min(int(path.times[stretch] / width), last), last


@hot
def _time_in(path: Path, stretch: int, width: float, bin_: int) -> float:
    begin = max(path.times[stretch], bin_ * width)
    end = min(path.times[stretch + 1], (bin_ + 1) * width)
    return max(end - begin, 0)


@helper
def tally_path(
    path: Path, stretches: int, weight: float, stays: np.ndarray, jumps: np.ndarray
) -> None:
    """Add the path's time in each bin and regime, and its jumps, with this weight."""
    width = path.times[stretches] / len(stays)
    for k in range(stretches):
        regime = path.regimes[k]
        first, last = _bins(path, k, width, len(stays))
        for bin_ in range(first, last + 1):
            stays[bin_, regime] += weight * _time_in(path, k, width, bin_)
        if k + 1 < stretches:
            jumps[last, regime, path.regimes[k + 1]] += weight


@helper
def _log_density(rates: np.ndarray, path: Path, stretches: int) -> float:
    width = path.times[stretches] / len(rates)
    total = 0.0
    for k in range(stretches):
        regime = path.regimes[k]
        first, last = _bins(path, k, width, len(rates))
        for bin_ in range(first, last + 1):
            total -= _leaving(rates, bin_, regime) * _time_in(path, k, width, bin_)
        if k + 1 < stretches:
            total += math.log(rates[last, regime, path.regimes[k + 1]])
    return total


@helper
def draw_steered(
    steer: Steering, regime: int, end: float, path: Path, rng: np.ndarray
) -> tuple[int, float]:
    """Fill `path`, and return its stretches and its log likelihood ratio."""
    if steer.defence == 1:
        return draw_path(steer.original, regime, end, path, rng), 0.0
    rates = steer.original if uniform(rng) < steer.defence else steer.rates
    stretches = draw_path(rates, regime, end, path, rng)
    if stretches == 0:
        return 0, 0.0
    gain = _log_density(steer.rates, path, stretches)
    gain -= _log_density(steer.original, path, stretches)
    return stretches, -np.logaddexp(math.log(steer.defence), math.log1p(-steer.defence) + gain)
