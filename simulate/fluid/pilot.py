"""Pilot samples, which set up a method on random streams that no seed changes.

`pilot_sample` draws background paths and their decay rates, without any shots. `pilot_run` draws
whole replications.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import zeros
from ...analytic.background import interruptible
from ...analytic.compiled import helper, kernel
from ..engine.sampler import Kernel, Sampler, halted
from ..engine.set_up import CutShort, set_up_halt
from .cells import AT_LEVEL, MOMENTS, Cells, Net, workspace
from .grid import Grid, Leads, MomentLaw, draw_moments, draw_point
from .newton import fit_twist
from .regime_paths import Path, RegimeProposal, draw_regimes, empty_path

NEVER = 1e100  # the decay rate of a path that cannot reach the level
PILOT_RUNS = 400  # they give a mean to 5%, if the weights' coefficient of variation is 1
_FAR = 40  # a decay rate this many times the least is not worth finding exactly


class PilotSample(NamedTuple):
    """One row for each path, which ends at a moment of the grid."""

    times: np.ndarray
    regimes: np.ndarray
    sojourns: np.ndarray
    moments: np.ndarray
    leads: np.ndarray  # of each node before that moment, if the levels are reached apart
    log_ratios: np.ndarray  # the likelihood ratio of the path, over the chance of its moment
    log_path_ratios: np.ndarray  # that of the path alone
    twists: np.ndarray
    decays: np.ndarray

    def log_bounds(self, scale: float) -> np.ndarray:
        """log(L exp(-n I)): Chernoff's bound on the weight of a replication with each path."""
        return self.log_ratios - scale * self.decays

    def log_mean_bound(self, scale: float) -> float:
        return float(np.logaddexp.reduce(self.log_bounds(scale))) - math.log(len(self.decays))

    @property
    def reaches_level(self) -> bool:
        return bool(self.decays.min() < NEVER)

    def rare_paths_warnings(self, scale: float) -> tuple[str, ...]:
        """Whether a run that draws paths from their own law would miss those that count.

        With B a path's bound, about one path in E[B**2]/E[B]**2 counts. A run cannot see weights
        that it never draws, but this sample can. The shortest run should meet two such paths.
        """
        if not self.reaches_level:
            return ()
        log_squares = 2 * self.log_bounds(scale) - self.log_path_ratios
        log_mean_square = np.logaddexp.reduce(log_squares) - math.log(len(log_squares))
        decades = (log_mean_square - 2 * self.log_mean_bound(scale)) / math.log(10)
        if decades <= math.log10(Sampler.fewest / 2):
            return ()
        warning = (
            f"Only about one background path in 1e{decades:.0f} counts, so the estimate may be far "
            "too small and its interval too narrow. Use method twist-regimes."
        )
        return (warning,)


def pilot_run(work: Kernel, count: int = PILOT_RUNS) -> tuple[np.ndarray, int]:
    """Replications and their steps. Raises `CutShort` once set-up has had its share of the time."""
    halt = set_up_halt()
    drawn = work.draw(count, 0, halt=halt)
    if halt[0]:
        raise CutShort
    return drawn


@helper
def _decay_or_never(net: Net, cells: Cells, theta: np.ndarray, decay: float) -> float:
    """A node that no shot can reach on this path gets no twist, so its decay rate would read 0.

    If it lacks fluid, the supremum is infinite, and `NEVER` stands for that.
    """
    for k in range(len(theta)):
        shortfall = net.levels[k] * AT_LEVEL - cells.mean[k]
        if cells.hessian[k, k] == 0 and shortfall > 0:
            theta[k] = NEVER / shortfall
            decay = NEVER
    return decay


def pilot_sample(
    rng: np.ndarray,
    net: Net,
    proposal: RegimeProposal,
    grid: Grid,
    count: int,
    tolerance: float,
    lead_laws: Sequence[MomentLaw] = (),
) -> PilotSample:
    """`count` paths. Raises `CutShort` once set-up has had its share of the time."""
    capacity = net.most_sojourns + 1
    found = PilotSample(
        times=np.empty((count, capacity)),
        regimes=np.empty((count, capacity), np.int64),
        sojourns=np.empty(count, np.int64),
        moments=np.empty(count),
        leads=np.zeros((count, len(lead_laws))),
        log_ratios=np.empty(count),
        log_path_ratios=np.empty(count),
        twists=np.zeros((count, len(net.watched))),
        decays=np.full(count, NEVER),
    )
    halt = set_up_halt()
    _fill(rng, halt, found, net, proposal, grid, Leads.on(grid, lead_laws), tolerance)
    if halt[0]:
        raise CutShort
    return found


@interruptible
@kernel
def _fill(
    rng: np.ndarray,
    halt: np.ndarray,
    found: PilotSample,
    net: Net,
    proposal: RegimeProposal,
    grid: Grid,
    leads: Leads,
    tolerance: float,
) -> None:
    cells = workspace(net)
    theta = zeros(len(net.watched))
    least = np.inf
    for row in range(len(found.decays)):
        if halted(halt):
            return
        point, log_chance = draw_point(grid, rng)
        log_chance += draw_moments(leads, point, grid.spacing, cells.vectors[MOMENTS], rng)
        end = min(point, grid.reach) * grid.spacing
        path = Path(found.times[row], found.regimes[row])
        sojourns, log_ratio = draw_regimes(proposal, net.start_regime, end, path, rng)
        enough = _FAR * (least + 1 / net.scale)
        laid, decay = 0, 0.0
        if log_chance < np.inf:
            laid, decay = fit_twist(net, path, sojourns, theta, cells, tolerance, enough)
        for k in range(len(leads.edges)):
            found.leads[row, k] = end - cells.vectors[MOMENTS, k]
        found.sojourns[row] = sojourns
        found.moments[row] = point * grid.spacing
        found.log_ratios[row] = log_ratio - log_chance
        found.log_path_ratios[row] = log_ratio
        for k in range(len(theta)):
            found.twists[row, k] = theta[k]
            theta[k] *= decay <= enough
        if laid:
            found.decays[row] = _decay_or_never(net, cells, found.twists[row], decay)
        least = min(least, max(found.decays[row], 0.0))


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
