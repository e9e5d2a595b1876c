"""Importance sampling of the background process, with piecewise constant switching rates."""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import zeros
from ...analytic.compiled import allocating, helper
from ..engine.random import draw_index, exponential, total_of


class Path(NamedTuple):
    """The process is in `regimes[k]` from `times[k]` on. The entry after the last holds the end."""

    times: np.ndarray
    regimes: np.ndarray


class RegimeProposal(NamedTuple):
    """A defensive mixture of laws for the background path, with the weights `shares`.

    Law 0 is the original, so the likelihood ratio is at most 1/shares[0]. `rates` has the axes law,
    bin, from and to. Bin k runs from `ages[k]` to `ages[k + 1]` before the path's end. The first
    reaches back to its start, and the last age is 0.
    """

    rates: np.ndarray
    shares: np.ndarray
    ages: np.ndarray


def one_bin(rates: np.ndarray) -> RegimeProposal:
    """One law, whose rates are the same at all times."""
    return RegimeProposal(rates[None, None].copy(), np.ones(1), np.array([np.inf, 0.0]))


@allocating
def empty_path(capacity: int) -> Path:
    return Path(zeros(capacity + 1), zeros(capacity + 1, np.int64))


@helper
def _draw_path(
    rates: np.ndarray, ages: np.ndarray, regime: int, end: float, path: Path, rng: np.ndarray
) -> int:
    """Fill `path`, and return its number of sojourns; or 0 if they do not fit."""
    path.times[0] = 0.0
    path.regimes[0] = regime
    sojourns = 1
    now = 0.0
    for bin_ in range(len(rates)):
        edge = end - ages[bin_ + 1]
        while now < edge:
            stay = exponential(rng) / total_of(rates[bin_, regime])  # perhaps infinite
            now = min(now + stay, edge)
            if now < edge:
                if sojourns == len(path.times) - 1:
                    return 0
                regime = draw_index(rates[bin_, regime], rng)
                path.times[sojourns] = now
                path.regimes[sojourns] = regime
                sojourns += 1
    path.times[sojourns] = end
    return sojourns


@helper
def _log_density(rates: np.ndarray, ages: np.ndarray, path: Path, sojourns: int) -> float:
    """The sum of log(rate) over the jumps, less the integral of the rate of leaving."""
    end = path.times[sojourns]
    total = now = 0.0
    k = 0
    for bin_ in range(len(rates)):
        edge = end - ages[bin_ + 1]
        while now < edge:
            later = min(path.times[k + 1], edge)
            total -= total_of(rates[bin_, path.regimes[k]]) * (later - now)
            now = later
            if now < edge:
                total += math.log(rates[bin_, path.regimes[k], path.regimes[k + 1]])
                k += 1
    return total


@helper
def draw_regimes(
    proposal: RegimeProposal, regime: int, end: float, path: Path, rng: np.ndarray
) -> tuple[int, float]:
    """Fill `path`. Returns its number of sojourns, and log(original density/mixture density)."""
    if len(proposal.shares) == 1:
        return _draw_path(proposal.rates[0], proposal.ages, regime, end, path, rng), 0.0
    law = draw_index(proposal.shares, rng)
    sojourns = _draw_path(proposal.rates[law], proposal.ages, regime, end, path, rng)
    if sojourns == 0:
        return 0, 0.0
    log_original = _log_density(proposal.rates[0], proposal.ages, path, sojourns)
    log_mixture = math.log(proposal.shares[0])
    for law in range(1, len(proposal.shares)):
        gain = _log_density(proposal.rates[law], proposal.ages, path, sojourns) - log_original
        log_mixture = np.logaddexp(log_mixture, math.log(proposal.shares[law]) + gain)
    return sojourns, -log_mixture
