"""The shots of one replication, under a twist, and the kernel that the fluid methods share.

Twisted shots are a Poisson process of places and jobs b, whose intensity is the original one times
exp(s(place)' b). Each cell draws them at the upper bound of s, and keeps one with probability
exp(-(bound - s)' b). That is exact for every law, and stores no shot.
"""

import math
from collections.abc import Sequence
from typing import Any

import numba
import numpy as np

from ...analytic.errors import TooLarge
from ...analytic.models.fluid_problem import FluidProblem
from ...analytic.models.laws import JobLaw
from ..engine.random import bits, kernel, poisson, uniform
from ..engine.sampler import Kernel, halted
from . import jobs
from .background import Steering, draw_steered, empty_path
from .cells import LONGEST, TERMS, Cells, Net, share, twist_range, workspace
from .newton import fit_twist

STEP_COST = 5
_PATH_STEPS = 30  # the work of fitting a twist, in shots for each cell
_MOST_NUMBERS = 1e8
MOST_SPEEDUP = 20  # of a switching rate, when steered


def net_of(problem: FluidProblem) -> tuple[Net, list[JobLaw]]:
    """The problem in arrays, and its distinct laws."""
    regimes, network = problem.regimes, problem.network
    distinct = list(dict.fromkeys(job for regime in regimes for job in regime.jobs if job))
    flows = np.array([np.array(regime.flow, float) for regime in regimes])
    norms = np.abs(flows).sum(axis=2).max(axis=1).clip(1e-300)
    arrivals, scale = (
        np.array([float(regime.arrival) for regime in regimes]),
        float(problem.event.scale),
    )
    switches = problem.switching.sum(axis=1).max() * problem.time
    stretches = int(MOST_SPEEDUP * 1.5 * (switches + len(regimes)) + 100)
    most_cells = int(norms.max() * problem.time / LONGEST) + stretches + len(problem.density) + 2000
    if most_cells * network.size * len(problem.watched) * TERMS > _MOST_NUMBERS:
        raise TooLarge(
            f"event.time: it is so long beside the drain and switching rates that a path may need "
            f"{most_cells:,} cells. Shorten it."
        )
    # Finer cells waste fewer shots, but under regimes they are laid anew for each replication.
    shots = scale * arrivals.max() * problem.time
    spread = 0.5 if problem.is_modulated else float(np.clip(3 / math.sqrt(1 + shots), 0.05, 0.5))
    return Net(
        flows,
        norms,
        arrivals,
        np.array(
            [[distinct.index(job) if job else -1 for job in r.jobs] for r in regimes], np.int64
        ),
        jobs.laws(distinct),
        problem.floats(network.start),
        network.start_regime - 1,
        np.array(problem.watched, np.int64),
        problem.levels,
        problem.time,
        scale,
        np.array(problem.density, float),
        network.shots == "switches",
        spread,
        most_cells,
        stretches,
    ), distinct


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
    net, distinct = net_of(problem)
    fixed = theta is not None
    tolerance = math.inf if fixed else 1e-3 / net.scale
    theta = np.array(theta if fixed else np.zeros(len(net.watched)), float)
    arguments = (distinct, net, steer or unsteered(problem), theta, tolerance, log_typical)
    return Kernel(run, arguments, columns, logs=True)


def run(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    distinct: Sequence[JobLaw],
    net: Net,
    *rest: Any,
) -> int:
    return _replications(rng, halt, out, net._replace(laws=jobs.linked(net.laws, distinct)), *rest)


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
    path, cells, theta = empty_path(net.most_stretches), workspace(net), first_twist.copy()
    contents, bounds = np.empty(len(theta)), np.empty((net.most_cells, len(net.start) + 1))
    steps, count, decay, log_ratio = 0, 0, 0.0, 0.0
    for row in range(len(out)):
        if halted(halt):
            break
        if row == 0 or len(net.flows) > 1:
            stretches, log_ratio = draw_steered(steer, net.start_regime, net.time, path, rng)
            count, decay = fit_twist(net, path, stretches, theta, cells, tolerance)
            _bound(net, cells, count, theta, bounds)
            steps += _PATH_STEPS * count
        log_weight = log_ratio - net.scale * decay
        out[row, 0] = -np.inf if count else np.nan  # the engine refuses a path that did not fit
        if count == 0 or (
            log_weight < log_typical and math.log(uniform(rng)) > log_weight - log_typical
        ):
            continue
        steps += _shoot(net, cells, count, theta, bounds, contents, rng, halt) + count
        log_weight, reached = max(log_weight, log_typical), True
        for k in range(len(theta)):
            level = net.scale * net.levels[k]
            reached &= contents[k] >= level * (1 - 1e-12)  # constant jobs can meet it exactly
            log_weight -= theta[k] * (contents[k] - level)
            if k + 1 < out.shape[1]:
                out[row, k + 1] = contents[k]
        out[row, 0] = log_weight if reached else -np.inf
    return steps


@kernel
def _bound(net: Net, cells: Cells, count: int, theta: np.ndarray, bounds: np.ndarray) -> None:
    """For each cell, the largest twist of each node's job, and then the mean of the proposals."""
    for cell in range(count):
        log_beta = 0.0
        for node in range(len(net.start)):
            law = net.jobs[cells.regimes[cell], node]
            if law >= 0:
                bounds[cell, node] = twist_range(cells, cell, node, theta)[1]
                log_beta += jobs.cumulants(net.laws, law, bounds[cell, node])[0]
        rate = max(cells.rates[cell, 0], cells.rates[cell, 1])
        bounds[cell, len(net.start)] = net.scale * rate * math.exp(log_beta)


@numba.njit(cache=True, error_model="numpy", fastmath={"contract"}, _nrt=False)  # pyright: ignore
def _shoot(
    net: Net,
    cells: Cells,
    count: int,
    theta: np.ndarray,
    bounds: np.ndarray,
    contents: np.ndarray,
    rng: np.ndarray,
    halt: np.ndarray,
) -> int:
    """Fill `contents` with those of the watched nodes in the end. Returns the shots proposed."""
    nodes, watched, added, proposed = len(net.start), len(theta), cells.scratch[0], 0
    for k in range(watched):
        contents[k] = 0.0
        for node in range(nodes):
            contents[k] += net.scale * net.start[node] * cells.tail[node, k]
    for cell in range(count):
        regime, peak = cells.regimes[cell], max(cells.rates[cell, 0], cells.rates[cell, 1], 1e-300)
        near, slope = (
            cells.rates[cell, 0] / peak,
            (cells.rates[cell, 1] - cells.rates[cell, 0]) / peak,
        )
        shots = int(cells.opens[cell]) if net.on_switch else poisson(rng, bounds[cell, nodes])
        proposed += shots
        for shot in range(shots):
            if shot & 0xFFFF == 0xFFFF and halted(halt):
                return proposed
            word = bits(rng)  # its halves give the place and the test
            place = 1.0 if net.on_switch else (np.int64(word >> np.uint64(32)) + 0.5) * 2.0**-32
            test, excess = (np.int64(word & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-32, 0.0
            first = True
            for node in range(nodes):
                law = net.jobs[regime, node]
                if law >= 0:
                    size = jobs.draw(net.laws, law, bounds[cell, node], rng)
                    excess += size * bounds[cell, node]
                    for k in range(watched):
                        left = size * share(cells.shares, cell, node, k, place)
                        added[k] = left if first else added[k] + left
                        excess -= theta[k] * left
                    first = False
            density = 1.0 if net.on_switch else near + slope * place
            if not first and (test < density * (1 - excess) or test < density * math.exp(-excess)):
                for k in range(watched):
                    contents[k] += added[k]
    return proposed
