"""Deepening a truncation until the error that it makes is small enough."""

import math
from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ...aliases import Exact
from ...chain.problem import ChainProblem
from ...precision import log

Answer = TypeVar("Answer")

SPARE_DECADES = 3  # of a first truncation that is meant to suffice
BRIEF_DECADES = 0.1  # for each unit, at least, where a run is too short for a long queue to form
_STEEPEST_DECADES = 1.0  # since the way to overflow raises even a light queue


class Trial(NamedTuple, Generic[Answer]):
    """`excess` is log10 of the truncation's error over that allowed: for each depth, or for all.

    `slopes` is by how much it falls with a unit of depth, if the trial has measured that.
    """

    answer: Answer
    excess: np.ndarray | float
    slopes: np.ndarray | float = 0.0


def deepen(solve: Callable[[np.ndarray], Trial[Answer]], depths: np.ndarray) -> Answer:
    """Solve at growing depths, until no excess is above 0.

    Errors fall about geometrically. So the next depth lies a little beyond the root of the line
    through the last two trials, or that of the slope given. Without a falling line, it is doubled.
    """
    last_depths, last_excess = depths, np.full(len(depths), math.nan)
    while True:
        answer, excess, slopes = solve(depths)
        if np.all(excess <= 0):
            return answer
        with np.errstate(all="ignore"):
            secants = (last_excess - excess) / (depths - last_depths)
            most = np.where(np.greater(slopes, 0), 10, 3) * depths + 1  # a secant alone may be flat
            slopes = np.where((last_excess - excess > 0.1) & np.isfinite(secants), secants, slopes)
            steps = np.where(
                (slopes > 0) & np.isfinite(excess), 1.1 * (excess + 0.5) / slopes, depths
            )
        last_depths, last_excess = depths, excess
        depths = depths + (excess > 0) * steps.clip(np.maximum(depths / 10, 1), most)


def excess_of(error: Exact, value: Exact, digits: float) -> float:
    """That of an error which is to leave so many digits of the value right."""
    if not error:
        return -math.inf
    return log(error / value) / math.log(10) + digits if value > 0 else math.inf


def decades(problem: ChainProblem, flattest: float, chosen: np.ndarray | None = None) -> np.ndarray:
    """A guess at the decades of probability that a unit costs, for the variables to truncate.

    Those are the `chosen` ones, and by default the unbounded.
    """
    chosen = problem.is_unbounded if chosen is None else chosen
    rates = problem.hints.decay_rates[chosen] / math.log(10)
    return np.where(rates > 0, rates.clip(flattest, _STEEPEST_DECADES), BRIEF_DECADES)


def limits_at(
    problem: ChainProblem, depths: np.ndarray, chosen: np.ndarray | None = None
) -> np.ndarray:
    """Each of those variables is truncated so far beyond its bulk and its start."""
    chosen = problem.is_unbounded if chosen is None else chosen
    limits = problem.chain.tops.copy()
    held = problem.hints.bulk + problem.query.initial
    limits[chosen] = np.minimum(held[chosen] + np.ceil(depths).astype(np.int64), limits[chosen])
    return limits
