"""Background paths with their decay rates, and without their shots."""

from typing import NamedTuple

import numpy as np

from ...analytic.background import interruptible
from ...analytic.compiled import helper, kernel
from ..engine.sampler import halted
from ..engine.set_up import CutShort, set_up_halt
from .cells import Cells, Net, workspace
from .newton import fit_twist
from .regime_paths import Path, Steering, draw_steered, empty_path, tally_path

_FAR = 40  # a decay rate this many times the least is not worth finding exactly


class Survey(NamedTuple):
    """One row for each path."""

    times: np.ndarray
    regimes: np.ndarray
    stretches: np.ndarray
    log_ratios: np.ndarray
    decays: np.ndarray


def survey_size(net: Net) -> int:
    """The paths of one survey: fewer, where each is long."""
    return int(np.clip(2e7 / net.most_stretches, 100, 1000))


@helper
def _can_reach(net: Net, cells: Cells) -> bool:
    """A node that no shot can reach on this path gets no twist, so its decay rate would read 0."""
    for k in range(len(net.levels)):
        if cells.hessian[k, k] == 0 and cells.mean[k] < net.levels[k]:
            return False
    return True


def survey(rng: np.ndarray, net: Net, steer: Steering, count: int, tolerance: float) -> Survey:
    """`count` paths. Raises `CutShort` once set-up has had its share of the time."""
    room = net.most_stretches + 1
    found = Survey(
        times=np.empty((count, room)),
        regimes=np.empty((count, room), np.int64),
        stretches=np.empty(count, np.int64),
        log_ratios=np.empty(count),
        decays=np.empty(count),
    )
    halt = set_up_halt()
    _fill(rng, halt, found, net, steer, tolerance)
    if halt[0]:
        raise CutShort
    return found


@interruptible
@kernel
def _fill(
    rng: np.ndarray, halt: np.ndarray, found: Survey, net: Net, steer: Steering, tolerance: float
) -> None:
    cells = workspace(net)
    theta = np.zeros(len(net.watched))
    least = np.inf
    for row in range(len(found.decays)):
        if halted(halt):
            return
        path = Path(found.times[row], found.regimes[row])
        stretches, found.log_ratios[row] = draw_steered(
            steer, net.start_regime, net.time, path, rng
        )
        enough = _FAR * (least + 1 / net.scale)
        laid, decay = fit_twist(net, path, stretches, theta, cells, tolerance, enough)
        found.stretches[row] = stretches
        found.decays[row] = decay if laid and _can_reach(net, cells) else np.inf
        least = min(least, max(found.decays[row], 0.0))
        if decay > enough:
            theta[:] = 0.0


@interruptible
@kernel
def occupancy(found: Survey, weights: np.ndarray, stays: np.ndarray, jumps: np.ndarray) -> None:
    """Add up the paths' weighted time in each bin and regime, and their jumps."""
    for row in range(len(weights)):
        if weights[row] > 0:
            path = Path(found.times[row], found.regimes[row])
            tally_path(path, found.stretches[row], weights[row], stays, jumps)


@kernel
def fit_path(net: Net, regimes: np.ndarray, jumps: np.ndarray, theta: np.ndarray) -> float:
    """The decay rate of the path with these regimes and jump times. Its twist is left in theta."""
    path = empty_path(len(regimes))
    for k in range(len(regimes)):
        path.regimes[k] = regimes[k]
        path.times[k + 1] = jumps[k] if k < len(jumps) else net.time
    cells = workspace(net)
    laid, decay = fit_twist(net, path, len(regimes), theta, cells, 1e-16, np.inf)
    return decay if laid and _can_reach(net, cells) else np.inf
