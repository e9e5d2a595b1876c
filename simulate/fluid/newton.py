"""The twist of one background path: the theta >= 0 that maximises theta' a - log M(theta).

That is equation (16) of Boxma et al. (2017), solved by a projected Newton method with backtracking.
It runs for every replication, from the last one's twist. The estimator is unbiased for any theta,
so unlike `ShotNoise.twist` it may stop early.
"""

import math

import numpy as np

from ...analytic.compiled import helper
from .cells import NEWTON_STEP, PREVIOUS_TWIST, Cells, Net, is_fine, lay_cells, log_mgf
from .regime_paths import Path

_SHRINK = 0.7  # of a starting twist beyond a pole; the last shrink takes it to 0
_MOST_SHRINKS = 13
_MOST_STEPS = 40
_MOST_GROWTH = 3  # of a twist in one step
_SHORTEST_STEP = 1e-9  # of a line search, relative to its first


@helper
def fit_twist(
    net: Net,
    path: Path,
    sojourns: int,
    theta: np.ndarray,
    cells: Cells,
    tolerance: float,
    enough: float,
) -> tuple[int, float]:
    """Improve theta until the predicted gain is below `tolerance`, or the decay passes `enough`.

    Returns the number of cells, which are laid for the final theta, and the decay rate
    theta' a - log M(theta). No cells means that the path exceeded the workspace.
    """
    count, decay = _before_the_poles(net, path, sojourns, theta, cells) if sojourns else (0, 0.0)
    if count == 0:
        return 0, 0.0
    step = cells.vectors[NEWTON_STEP]
    before = cells.vectors[PREVIOUS_TWIST]
    if decay < 0 and tolerance < math.inf:  # no twist at all is a better start
        for k in range(len(theta)):
            theta[k] = 0.0
        count = lay_cells(net, path, sojourns, theta, cells)
        decay = _decay(net, cells, count, theta)
    radius = math.inf  # the trust region: twice the last step, if that one backtracked
    for _ in range(_MOST_STEPS if tolerance < math.inf else 0):
        if decay > enough or not _newton_step(net, cells, theta, step) > tolerance:
            break
        length = 1.0
        size = 0.0
        for k in range(len(theta)):
            before[k] = theta[k]
            size += abs(step[k]) * net.levels[k]
            # Far above the mean, Newton's step is vast.
            length = min(length, _MOST_GROWTH * (theta[k] + 1 / net.levels[k]) / abs(step[k]))
        first = length = min(length, radius / size)
        reached = -math.inf
        while not reached >= decay and length > 0:
            length = length if length > _SHORTEST_STEP * first else 0.0  # at last, go back
            for k in range(len(theta)):
                theta[k] = max(before[k] + length * step[k], 0.0)
            if not _all_fine(net, cells, count, theta):
                count = lay_cells(net, path, sojourns, theta, cells)
            reached = _decay(net, cells, count, theta) if count else -math.inf
            length = length / 2
        decay = reached
        if length == 0:
            break
        radius = math.inf if 2 * length == first else 4 * length * size
    if not decay > -math.inf:  # finer cells have shown that the last twist was just beyond a pole
        return _before_the_poles(net, path, sojourns, theta, cells)
    return count, decay


@helper
def _before_the_poles(
    net: Net, path: Path, sojourns: int, theta: np.ndarray, cells: Cells
) -> tuple[int, float]:
    """Shrink theta until it has cells and a finite decay rate, and return those."""
    for tries in range(1, _MOST_SHRINKS + 2):
        count = lay_cells(net, path, sojourns, theta, cells)
        decay = _decay(net, cells, count, theta) if count else -math.inf
        if decay > -math.inf:
            return count, decay
        for k in range(len(theta)):
            theta[k] *= _SHRINK if tries < _MOST_SHRINKS else 0.0
    return 0, 0.0


@helper
def _all_fine(net: Net, cells: Cells, count: int, theta: np.ndarray) -> bool:
    for cell in range(count):
        if not is_fine(net, cells, cell, theta):
            return False
    return count > 0


@helper
def _decay(net: Net, cells: Cells, count: int, theta: np.ndarray) -> float:
    decay = -log_mgf(net, cells, count, theta)
    for k in range(len(theta)):
        decay += theta[k] * net.levels[k]
    return decay


@helper
def _newton_step(net: Net, cells: Cells, theta: np.ndarray, step: np.ndarray) -> float:
    """Fill `step`, with the active constraints theta = 0 held. Returns the predicted gain."""
    size = len(theta)
    matrix = cells.square
    gain = 0.0
    for k in range(size):
        slope = net.levels[k] - cells.mean[k]
        step[k] = slope if (theta[k] > 0 or slope > 0) and cells.hessian[k, k] > 0 else 0.0
    for k in range(size):
        for other in range(size):
            matrix[k, other] = cells.hessian[k, other] if step[k] and step[other] else 0.0
        matrix[k, k] = matrix[k, k] * (1 + 1e-9) if step[k] else 1.0
    for k in range(size):  # elimination; the matrix is positive definite
        gain += step[k] ** 2 / matrix[k, k] / 2
        for row in range(k + 1, size):
            factor = matrix[row, k] / matrix[k, k]
            step[row] -= factor * step[k]
            for column in range(k, size):
                matrix[row, column] -= factor * matrix[k, column]
    for k in range(size - 1, -1, -1):
        for column in range(k + 1, size):
            step[k] -= matrix[k, column] * step[column]
        step[k] /= matrix[k, k]
    return gain
