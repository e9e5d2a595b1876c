"""One replication at a fixed time: a background path, its twist, and then its shots.

With L the likelihood ratio of the path and I = theta' a - log M(theta), the weight is

    L exp(-n I) * exp(-theta' (X - n a)) 1{X >= n a}.

The first factor is known before any shot is drawn, and bounds the weight. The second may be
replaced by its mean given the path, which `conditional_tail.py` computes.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.compiled import helper, hot, kernel
from ...analytic.models.laws import JobLaw
from ...analytic.problems.fluid_problem import FluidProblem
from ..engine.random import uniform
from ..engine.sampler import Kernel, Sampler, halted
from . import jobs
from .arrays import laws_of, net_of
from .cells import Cells, Net, workspace
from .conditional_tail import Points, empty_points, log_tail
from .newton import fit_twist
from .regime_paths import Path, RegimeProposal, draw_regimes, empty_path, one_bin
from .shots import Batch, empty_batch, fill_bounds, log_weight_at_end, shoot

# The costs that the engine plans with. A step is one shot.
STEP_COST = 2
PATH_STEPS = 200  # of fitting a twist, for each cell
_TERM_STEPS = 6  # of a term of the inversion, for each cell
DECAY_TOLERANCE = 1e-3  # of n I, so a fitted twist bounds the weights within 0.1% of the best one
LOG_NEGLIGIBLE = math.log(1e-6)  # a ratio of weights, or a chance to survive the roulette
# The replications before a normal interval is trusted, where rare paths carry the variance.
FEWEST_WITH_RARE_PATHS = 5 * Sampler.fewest


class ChangeOfMeasure(NamedTuple):
    """The law of a replication's background path, and how it gets its twist.

    A path whose bound on the weight is below exp(log_threshold) plays Russian roulette before its
    shots are drawn.
    """

    proposal: RegimeProposal
    first_twist: np.ndarray
    tolerance: float  # of the search for each path's own twist; infinite to keep the first
    log_threshold: float


def one_twist(problem: FluidProblem, theta: np.ndarray | float = 0.0) -> ChangeOfMeasure:
    """Every path gets this twist, and follows its own law. The default is plain Monte Carlo."""
    twist = np.full(len(problem.watched), theta)
    return ChangeOfMeasure(one_bin(problem.switching), twist, math.inf, -math.inf)


def own_twists(
    problem: FluidProblem, proposal: RegimeProposal | None = None, log_threshold: float = -math.inf
) -> ChangeOfMeasure:
    """Each background path gets its own twist. Without a proposal, paths follow their own law."""
    tolerance = DECAY_TOLERANCE / float(problem.event.scale)
    proposal = proposal or one_bin(problem.switching)
    return ChangeOfMeasure(proposal, np.zeros(len(problem.watched)), tolerance, log_threshold)


def replications(problem: FluidProblem, measure: ChangeOfMeasure, inverts: bool = False) -> Kernel:
    """A kernel of log weights. With `inverts`, shots are drawn only where inversion fails.

    Further columns get the watched contents. With `inverts`, a second column says whether the
    inversion succeeds; no shots are then drawn, and the first column has each path's bound.
    """
    arguments = {"laws": laws_of(problem), "net": net_of(problem), "measure": measure}
    return Kernel(run, arguments | {"inverts": inverts}, logs=True)


def run(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    laws: Sequence[JobLaw],
    net: Net,
    measure: ChangeOfMeasure,
    inverts: bool,
) -> int:
    points = empty_points(net) if inverts else None
    return _replications(rng, halt, out, linked(net, laws), measure, points)


def linked(net: Net, laws: Sequence[JobLaw]) -> Net:
    """With the samplers of users' own laws, in whichever process this is."""
    return net._replace(laws=jobs.linked(net.laws, laws))


@hot
def roulette(log_weight: float, log_threshold: float, rng: np.ndarray) -> float:
    """Russian roulette: a weight below the threshold rises to it or becomes 0, without bias."""
    if log_weight >= log_threshold:
        return log_weight
    return log_threshold if math.log(uniform(rng)) <= log_weight - log_threshold else -math.inf


@helper
def draw_twisted(
    net: Net,
    measure: ChangeOfMeasure,
    end: float,
    log_chance: float,
    path: Path,
    theta: np.ndarray,
    cells: Cells,
    rng: np.ndarray,
) -> tuple[int, float]:
    """Draw a path up to `end`, a moment that had the chance exp(log_chance), and fit its twist.

    Returns the number of cells, and the log bound on the weight after the roulette. That is NaN,
    which the engine refuses, if the path exceeded the workspace.
    """
    sojourns, log_ratio = draw_regimes(measure.proposal, net.start_regime, end, path, rng)
    log_ratio -= log_chance
    enough = (log_ratio - measure.log_threshold - LOG_NEGLIGIBLE) / net.scale
    count, decay = fit_twist(net, path, sojourns, theta, cells, measure.tolerance, enough)
    log_bound = roulette(log_ratio - net.scale * decay, measure.log_threshold, rng)
    if log_bound == -math.inf and decay > enough:  # that twist is a poor start for the next path
        for k in range(len(theta)):
            theta[k] = measure.first_twist[k]
    return count, log_bound if count else np.nan


class _Workspace(NamedTuple):
    path: Path
    cells: Cells
    theta: np.ndarray
    contents: np.ndarray
    bounds: np.ndarray
    batch: Batch


@kernel
def _replications(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    net: Net,
    measure: ChangeOfMeasure,
    points: Points | None,
) -> int:
    theta = measure.first_twist.copy()
    bounds = empty((net.most_cells, len(net.start) + len(net.jobs) // len(net.arrivals)))
    path, batch = empty_path(net.most_sojourns), empty_batch(len(theta))
    space = _Workspace(path, workspace(net), theta, empty(len(theta)), bounds, batch)
    return _fill(rng, halt, out, net, measure, points, space)


@helper  # apart from the allocations, since reference counts would add a fifth to the time
def _fill(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    net: Net,
    measure: ChangeOfMeasure,
    points: Points | None,
    space: _Workspace,
) -> int:
    """Where `points` is None, Numba leaves the inversion out of the machine code."""
    path, cells, theta, contents, bounds, batch = space
    steps = count = 0
    log_bound = 0.0
    for row in range(len(out)):
        if halted(halt):
            break
        is_new_path = row == 0 or len(net.flows) > 1
        if is_new_path:
            count, log_bound = draw_twisted(net, measure, net.time, 0.0, path, theta, cells, rng)
            steps += PATH_STEPS * count
        out[row, 0] = log_bound
        needs_shots = log_bound > -np.inf
        if points is not None and needs_shots:
            log_weight, terms = log_tail(net, cells, count, theta[0], points)
            steps += _TERM_STEPS * terms * count
            needs_shots = math.isnan(log_weight) and out.shape[1] == 1
            if out.shape[1] > 1:
                out[row, 1] = not math.isnan(log_weight)
            elif not needs_shots:
                out[row, 0] += log_weight
        if needs_shots:
            if is_new_path:
                fill_bounds(net, cells, count, theta, bounds)
            steps += shoot(net, cells, count, theta, bounds, batch, contents, rng, halt) + count
            out[row, 0] += log_weight_at_end(net, theta, contents)
            for k in range(out.shape[1] - 1):
                out[row, k + 1] = contents[k]
    return steps
