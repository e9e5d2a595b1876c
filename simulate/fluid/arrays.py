"""A fluid problem in the arrays that kernels take."""

import math

import numpy as np

from ...analytic.errors import TooLarge
from ...analytic.models.laws import JobLaw
from ...analytic.problems.fluid_problem import FluidProblem
from . import jobs
from .cells import LONGEST, TERMS, Net
from .streams import streams_of

MOST_SPEEDUP = 20  # of a switching rate, under importance sampling
_MOST_NUMBERS = 1e8  # in the workspace of one thread: 800 MB
_SPARE_SOJOURNS = 200  # for the upper tail of a path's number of jumps
_SPARE_CELLS = 2000  # for the fine cells that a twist near a pole needs


def laws_of(problem: FluidProblem) -> list[JobLaw]:
    """The distinct laws of the jobs that can come."""
    return list(dict.fromkeys(job for one in streams_of(problem) for job in one.jobs if job))


def norms_of(flows: np.ndarray) -> np.ndarray:
    """The infinity norm of each regime's matrix, kept above 0."""
    return np.abs(flows).sum(axis=2).max(axis=1).clip(1e-300)


def net_of(problem: FluidProblem, longest: float = math.inf) -> Net:
    """With capacity for paths as long as the event's time, or as `longest` if that is less."""
    span = min(problem.time, longest)
    network = problem.network
    distinct = laws_of(problem)
    streams = streams_of(problem)
    places = [[distinct.index(x) if x else -1 for x in one.jobs] for one in streams]
    flows = problem.flows
    norms = norms_of(flows)
    rates = np.array([one.rate for one in streams]).reshape(-1, len(flows))
    arrivals = rates.sum(axis=0)
    scale = float(problem.event.scale)
    switches = problem.switching.sum(axis=1).max() * span
    sojourns = int(MOST_SPEEDUP * 1.5 * (switches + len(flows)) + _SPARE_SOJOURNS)
    most_cells = int(norms.max() * span / LONGEST) + sojourns + len(problem.density)
    most_cells += _SPARE_CELLS
    if most_cells * network.size * len(problem.watched) * TERMS > _MOST_NUMBERS:
        raise TooLarge(
            field=problem.time_field,
            cause="it is so long beside the drain and switching rates that a path may need "
            f"{most_cells:,} cells.",
            fix="Shorten it.",
        )
    # Finer cells waste fewer shots, but under regimes they are laid anew for each replication.
    shots = scale * arrivals.max() * span
    spread = 0.5 if problem.is_modulated else float(np.clip(3 / math.sqrt(1 + shots), 0.05, 0.5))
    return Net(
        flows=flows,
        norms=norms,
        arrivals=arrivals,
        jobs=np.array(places, np.int64),
        streams=np.divide(rates, arrivals, out=np.zeros_like(rates), where=arrivals > 0).ravel(),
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
        most_sojourns=sojourns,
    )
