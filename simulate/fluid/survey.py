"""Background paths with their decay rates, and without their shots."""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.background import interruptible
from ...analytic.compiled import helper, kernel
from ..engine.sampler import halted
from ..engine.set_up import CutShort, set_up_halt
from .cells import Cells, Net, workspace
from .grid import Grid, draw_point
from .newton import fit_twist
from .regime_paths import Path, Steering, draw_steered, empty_path, tally_path
from .shots import AT_LEVEL

NEVER = 1e100  # the decay rate of a path that cannot reach the level
_FAR = 40  # a decay rate this many times the least is not worth finding exactly


class Survey(NamedTuple):
    """One row for each path, which ends at a moment of the grid."""

    times: np.ndarray
    regimes: np.ndarray
    stretches: np.ndarray
    moments: np.ndarray
    log_ratios: np.ndarray  # of the path, and of its moment: one over its chance
    log_steering: np.ndarray  # that of the path alone
    twists: np.ndarray
    decays: np.ndarray

    def log_bounds(self, scale: float) -> np.ndarray:
        """On the weight of a replication with each path."""
        return self.log_ratios - scale * self.decays

    def log_mean_bound(self, scale: float) -> float:
        return float(np.logaddexp.reduce(self.log_bounds(scale))) - math.log(len(self.decays))


def survey_size(net: Net) -> int:
    """The paths of one survey: fewer, where each is long."""
    return int(np.clip(2e7 / net.most_stretches, 100, 1000))


@helper
def _decay_or_never(net: Net, cells: Cells, theta: np.ndarray, decay: float) -> float:
    """A node that no shot can reach on this path gets no twist, so its decay rate would read 0.

    It gets a vast twist instead, and the path the decay rate that goes with it.
    """
    for k in range(len(theta)):
        shortfall = net.levels[k] * AT_LEVEL - cells.mean[k]
        if cells.hessian[k, k] == 0 and shortfall > 0:
            theta[k] = NEVER / shortfall
            decay = NEVER
    return decay


def survey(
    rng: np.ndarray, net: Net, steer: Steering, grid: Grid, count: int, tolerance: float
) -> Survey:
    """`count` paths. Raises `CutShort` once set-up has had its share of the time."""
    room = net.most_stretches + 1
    found = Survey(
        times=np.empty((count, room)),
        regimes=np.empty((count, room), np.int64),
        stretches=np.empty(count, np.int64),
        moments=np.empty(count),
        log_ratios=np.empty(count),
        log_steering=np.empty(count),
        twists=np.zeros((count, len(net.watched))),
        decays=np.full(count, NEVER),
    )
    halt = set_up_halt()
    _fill(rng, halt, found, net, steer, grid, tolerance)
    if halt[0]:
        raise CutShort
    return found


@interruptible
@kernel
def _fill(
    rng: np.ndarray,
    halt: np.ndarray,
    found: Survey,
    net: Net,
    steer: Steering,
    grid: Grid,
    tolerance: float,
) -> None:
    cells = workspace(net)
    theta = np.zeros(len(net.watched))
    least = np.inf
    for row in range(len(found.decays)):
        if halted(halt):
            return
        point, log_chance = draw_point(grid, rng)
        end = min(point, grid.reach) * grid.spacing
        path = Path(found.times[row], found.regimes[row])
        stretches, log_ratio = draw_steered(steer, net.start_regime, end, path, rng)
        enough = _FAR * (least + 1 / net.scale)
        laid, decay = fit_twist(net, path, stretches, theta, cells, tolerance, enough)
        found.stretches[row] = stretches
        found.moments[row] = point * grid.spacing
        found.log_ratios[row] = log_ratio - log_chance
        found.log_steering[row] = log_ratio
        for k in range(len(theta)):
            found.twists[row, k] = theta[k]
            theta[k] *= decay <= enough
        if laid:
            found.decays[row] = _decay_or_never(net, cells, found.twists[row], decay)
        least = min(least, max(found.decays[row], 0.0))


@interruptible
@kernel
def occupancy(
    found: Survey, weights: np.ndarray, ages: np.ndarray, stays: np.ndarray, jumps: np.ndarray
) -> None:
    """Add up the paths' weighted time in each bin and regime, and their jumps."""
    for row in range(len(weights)):
        if weights[row] > 0:
            path = Path(found.times[row], found.regimes[row])
            tally_path(path, found.stretches[row], ages, weights[row], stays, jumps)


@kernel
def fit_path(net: Net, regimes: np.ndarray, ends: np.ndarray, theta: np.ndarray) -> float:
    """The decay rate of the path whose regimes end at these times. Its twist is left in theta."""
    path = empty_path(len(regimes))
    for k in range(len(regimes)):
        path.regimes[k] = regimes[k]
        path.times[k + 1] = ends[k]
    cells = workspace(net)
    laid, decay = fit_twist(net, path, len(regimes), theta, cells, 1e-15, np.inf)
    return _decay_or_never(net, cells, theta, decay) if laid else NEVER
