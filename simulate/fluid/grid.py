"""The grid of moments that a replication may be twisted for, and the law that draws one."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper
from ..engine.random import pick, uniform

# A fitted law is uniform between these quantiles, which are denser in its tails.
_LOWER_QUANTILES = np.array([0, 0.002, 0.01, 0.03, 0.07, 0.15, 0.25, 0.37])
_QUANTILES = np.concatenate([_LOWER_QUANTILES, [0.5], 1 - _LOWER_QUANTILES])


class Grid(NamedTuple):
    """The moments are 1, 2, ..., `points` times the spacing. None of them is stored.

    The probability of moment j is constant for edges[k] < j <= edges[k + 1], and `cumulative` is
    the distribution function at the upper edges. A replication covers the moments within `reach` of
    its own. Numbers of moments are floats, since a long time has more than an integer holds.
    """

    spacing: float
    points: float
    reach: float
    edges: np.ndarray
    cumulative: np.ndarray


def only_the_end(time: float) -> Grid:
    return Grid(time, 1.0, 1.0, np.array([0.0, 1.0]), np.ones(1))


@helper
def draw_point(grid: Grid, rng: np.ndarray) -> tuple[float, float]:
    """The number of a moment, and the logarithm of its chance."""
    if grid.points == 1:
        return 1.0, 0.0
    return _draw(grid.edges, grid.cumulative, rng)


@helper
def _draw(edges: np.ndarray, cumulative: np.ndarray, rng: np.ndarray) -> tuple[float, float]:
    piece = pick(rng, cumulative)
    chance = cumulative[piece] - (cumulative[piece - 1] if piece else 0.0)
    width = edges[piece + 1] - edges[piece]
    return edges[piece + 1] - np.floor(uniform(rng) * width), math.log(chance / width)


class Leads(NamedTuple):
    """For levels that are reached apart, the law of each node's lead before the last moment.

    Row k has the edges and the distribution function of a `Grid`, whose point 1 is no lead. Levels
    that are reached together have no rows.
    """

    edges: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def on(cls, grid: Grid, laws: Sequence["MomentLaw"]) -> "Leads":
        grids = [
            law.on_grid(grid.points * grid.spacing, grid.spacing * (1 + 1e-12), 0) for law in laws
        ]
        length = max((len(one.edges) for one in grids), default=1)
        edges, cumulative = np.zeros((len(grids), length)), np.ones((len(grids), length - 1))
        for k, one in enumerate(grids):
            edges[k, : len(one.edges)], cumulative[k, : len(one.cumulative)] = one[-2:]
        return cls(edges, cumulative)


@helper
def draw_moments(
    leads: Leads, last: float, spacing: float, moments: np.ndarray, rng: np.ndarray
) -> float:
    """Fill in each node's moment, given the number of the last. Returns the log of their chance.

    That is infinite, which makes a weight 0, if one is before the first moment, or none the last.
    """
    log_chance = 0.0
    has_last, is_possible = len(leads.edges) == 0, True
    for k in range(len(leads.edges)):
        point, log_own = _draw(leads.edges[k], leads.cumulative[k], rng)
        log_chance += log_own
        moments[k] = (last - (point - 1)) * spacing
        has_last |= point == 1
        is_possible &= point <= last
    return log_chance if has_last and is_possible else math.inf


class MomentLaw(NamedTuple):
    """A law of times, by its distribution function, which is linear between the edges."""

    edges: np.ndarray
    cumulative: np.ndarray

    @classmethod
    def broad(cls, time: float, finest: float) -> "MomentLaw":
        """A third is uniform. The rest is log-uniform in the distance from either end."""
        count = math.ceil(math.log2(time / finest))
        early = np.append(0, np.geomspace(finest, time, count))
        steps = np.linspace(0, 1, count + 1)
        ends = cls(early, steps).mixed(cls(time - early[::-1], steps), 1 / 2)
        return ends.mixed(cls(np.array([0, time]), np.array([0, 1])), 1 / 3)

    @classmethod
    def fitted(cls, moments: np.ndarray, weights: np.ndarray, spacing: float) -> "MomentLaw":
        """By the quantiles of weighted moments, each of which stands for the spacing before it."""
        order = np.argsort(moments)
        moments = moments[order]
        below = np.append(0, np.cumsum(weights[order]))
        below /= below[-1]
        quantiles = moments[np.searchsorted(below[1:], _QUANTILES)]
        edges = np.union1d(quantiles, quantiles - spacing)
        return cls(edges, below[np.searchsorted(moments, edges + spacing / 2)])

    def mixed(self, other: "MomentLaw", share: float) -> "MomentLaw":
        """With this share of the other."""
        edges = np.union1d(self.edges, other.edges)
        return MomentLaw(edges, (1 - share) * self.below(edges) + share * other.below(edges))

    def below(self, times: np.ndarray) -> np.ndarray:
        return np.interp(times, self.edges, self.cumulative)

    def on_grid(self, time: float, widest: float, reach: float) -> Grid:
        """A moment gets the chance of the spacing before it, which is at most `widest`."""
        points = max(float(np.ceil(time / widest)), 1.0)
        spacing = time / points
        places = self.edges / spacing
        edges = np.union1d(np.floor(places), np.ceil(places))
        edges = np.append(edges[(edges >= 0) & (edges < points)], points)
        cumulative = np.append(self.below(edges[1:-1] * spacing), 1.0)
        reached = min(float(np.ceil(reach / spacing)), points)
        return Grid(spacing, points, reached, edges, cumulative)
