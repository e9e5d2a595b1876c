"""The kernel that the fluid methods share: a background path, its twist, and then its shots."""

import math
from collections.abc import Sequence

import numpy as np

from ...analytic.compiled import kernel
from ...analytic.errors import TooLarge
from ...analytic.models.laws import JobLaw
from ...analytic.process.fluid_problem import FluidProblem
from ..engine.random import uniform
from ..engine.sampler import Kernel, halted
from . import jobs
from .cells import LONGEST, TERMS, Net, workspace
from .newton import fit_twist
from .regime_paths import Steering, draw_steered, empty_path
from .shots import empty_batch, fill_bounds, shoot

STEP_COST = 2
DECAY_TOLERANCE = 1e-3  # of scale times decay rate: what a twist may leave ungained
_PATH_STEPS = 200  # the work of fitting a twist, in shots for each cell
_HOPELESS = 15  # the log odds against surviving the roulette at which a twist is left unfinished
_MOST_NUMBERS = 1e8
_SPARE_STRETCHES = 100
_SPARE_CELLS = 2000  # for where a twist near a law's limit needs fine ones
MOST_SPEEDUP = 20  # of a switching rate, when steered


def laws_of(problem: FluidProblem) -> list[JobLaw]:
    """The distinct laws of the jobs that can come."""
    return list(dict.fromkeys(job for row in _jobs_by_regime(problem) for job in row if job))


def _jobs_by_regime(problem: FluidProblem) -> list[Sequence[JobLaw | None]]:
    """The laws of a regime without shots must not limit the twist."""
    on_switch = problem.network.shots == "switches"
    none = [None] * problem.network.size
    return [regime.jobs if regime.arrival or on_switch else none for regime in problem.regimes]


def net_of(problem: FluidProblem) -> Net:
    """The problem in arrays."""
    network = problem.network
    distinct = laws_of(problem)
    places = [[distinct.index(x) if x else -1 for x in row] for row in _jobs_by_regime(problem)]
    flows = np.array([np.array(regime.flow, float) for regime in problem.regimes])
    norms = np.abs(flows).sum(axis=2).max(axis=1).clip(1e-300)
    arrivals = np.array([float(regime.arrival) for regime in problem.regimes])
    scale = float(problem.event.scale)
    switches = problem.switching.sum(axis=1).max() * problem.time
    stretches = int(MOST_SPEEDUP * 1.5 * (switches + len(flows)) + _SPARE_STRETCHES)
    most_cells = int(norms.max() * problem.time / LONGEST) + stretches + len(problem.density)
    most_cells += _SPARE_CELLS
    if most_cells * network.size * len(problem.watched) * TERMS > _MOST_NUMBERS:
        raise TooLarge(
            field="event.time",
            cause="it is so long beside the drain and switching rates that a path may need "
            f"{most_cells:,} cells.",
            fix="Shorten it.",
        )
    # Finer cells waste fewer shots, but under regimes they are laid anew for each replication.
    shots = scale * arrivals.max() * problem.time
    spread = 0.5 if problem.is_modulated else float(np.clip(3 / math.sqrt(1 + shots), 0.05, 0.5))
    return Net(
        flows=flows,
        norms=norms,
        arrivals=arrivals,
        jobs=np.array(places, np.int64),
        laws=jobs.laws(distinct),
        start=problem.floats(network.start),
        start_regime=network.start_regime - 1,
        watched=np.array(problem.watched, np.int64),
        levels=problem.levels,
        time=problem.time,
        scale=scale,
        density=np.array(problem.density, float),
        on_switch=network.shots == "switches",
        spread=spread,
        most_cells=most_cells,
        most_stretches=stretches,
    )


def unsteered(problem: FluidProblem) -> Steering:
    return Steering(problem.switching[None], problem.switching[None], 1.0)


def replications(
    problem: FluidProblem,
    theta: np.ndarray | None,
    steer: Steering | None = None,
    log_typical: float = -math.inf,
    columns: int = 1,
) -> Kernel:
    """A kernel whose first column is the log weight; any others are the watched contents.

    Without `theta`, each background path gets a twist of its own. A path whose bound on the weight
    is below exp(log_typical) plays Russian roulette before its shots are drawn.
    """
    net = net_of(problem)
    arguments = {
        "distinct": laws_of(problem),
        "net": net,
        "steer": steer or unsteered(problem),
        "first_twist": np.zeros(len(net.watched)) if theta is None else np.array(theta, float),
        "tolerance": DECAY_TOLERANCE / net.scale if theta is None else math.inf,
        "log_typical": log_typical,
    }
    return Kernel(run, arguments, columns, logs=True)


def run(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    distinct: Sequence[JobLaw],
    net: Net,
    steer: Steering,
    first_twist: np.ndarray,
    tolerance: float,
    log_typical: float,
) -> int:
    """Link the samplers of users' own laws, in whichever process this is, and run the kernel."""
    linked = net._replace(laws=jobs.linked(net.laws, distinct))
    return _replications(rng, halt, out, linked, steer, first_twist, tolerance, log_typical)


@kernel
def _replications(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    net: Net,
    steer: Steering,
    first_twist: np.ndarray,
    tolerance: float,
    log_typical: float,
) -> int:
    path = empty_path(net.most_stretches)
    cells = workspace(net)
    theta = first_twist.copy()
    contents = np.empty(len(theta))
    bounds = np.empty((net.most_cells, len(net.start) + 1))
    batch = empty_batch(len(theta))
    steps = 0
    count = 0
    decay = 0.0
    log_ratio = 0.0
    enough = np.inf
    for row in range(len(out)):
        if halted(halt):
            break
        if row == 0 or len(net.flows) > 1:
            stretches, log_ratio = draw_steered(steer, net.start_regime, net.time, path, rng)
            if decay > enough:  # the last path was hopeless, and its twist is a poor start
                theta[:] = first_twist
            enough = (log_ratio - log_typical + _HOPELESS) / net.scale
            count, decay = fit_twist(net, path, stretches, theta, cells, tolerance, enough)
            fill_bounds(net, cells, count, theta, bounds)
            steps += _PATH_STEPS * count
        log_weight = log_ratio - net.scale * decay
        out[row, 0] = -np.inf if count else np.nan  # the engine refuses a path that did not fit
        if count == 0 or (
            log_weight < log_typical and math.log(uniform(rng)) > log_weight - log_typical
        ):
            continue
        steps += shoot(net, cells, count, theta, bounds, batch, contents, rng, halt) + count
        log_weight = max(log_weight, log_typical)
        reached = True
        for k in range(len(theta)):
            level = net.scale * net.levels[k]
            reached &= contents[k] >= level * (1 - 1e-12)  # constant jobs can meet it exactly
            log_weight -= theta[k] * (contents[k] - level)
            if k + 1 < out.shape[1]:
                out[row, k + 1] = contents[k]
        out[row, 0] = log_weight if reached else -np.inf
    return steps
