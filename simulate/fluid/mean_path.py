"""The fluid limit of the path to overflow: the mean contents under the twist.

On the likeliest background path, x'(u) = -R'x + arrival(u) * grad beta(P(u) theta).
"""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from ...analytic.formulas.shot_noise import transform
from ...analytic.problems.fluid_problem import FluidProblem
from .likeliest import RegimePath
from .streams import jobs_by_regime

_TOLERANCE = 1e-8


class MeanPath(NamedTuple):
    """Per unit of scale. A change of regime has two rows."""

    times: np.ndarray
    contents: np.ndarray
    regimes: np.ndarray  # from 1


def mean_path(problem: FluidProblem, path: RegimePath, marks: np.ndarray, begin: float) -> MeanPath:
    """At the times `marks`, which end at the overflow. The path starts at the time `begin`."""
    edges = np.array([0, *path.jumps, path.moment]).clip(begin)
    sojourns = [(j - 1, *ends) for j, ends in zip(path.regimes, pairwise(edges)) if np.ptp(ends)]
    twist = np.zeros(problem.network.size)
    twist[problem.watched] = path.theta
    last_twists = []
    for regime, early, late in reversed(sojourns):
        last_twists.insert(0, twist)
        twist = expm((early - late) * problem.flows[regime]) @ twist
    contents = problem.floats(problem.network.start)
    rows = [(begin, contents, path.regimes[0])] if not sojourns else []
    for (regime, early, late), twist in zip(sojourns, last_twists):
        times = np.union1d(marks[(early < marks) & (marks < late)], [early, late])
        solution = solve_ivp(
            partial(_drift, problem, regime, late, twist),
            (early - late, 0),
            contents,
            "LSODA",
            times - late,
            rtol=_TOLERANCE,
            atol=_TOLERANCE * problem.levels.min(),
            max_step=(late - early) / len(problem.density),
        )
        contents = solution.y[:, -1]
        rows += [(t, x, regime + 1) for t, x in zip(times, solution.y.T) if t >= marks[0]]
    times, states, regimes = map(np.array, zip(*rows))
    return MeanPath(times, states.clip(0), regimes)


def _drift(
    problem: FluidProblem,
    regime: int,
    end: float,
    last_twist: np.ndarray,
    offset: float,
    contents: np.ndarray,
) -> np.ndarray:
    """At `offset` from the end of a sojourn, where the jobs have `last_twist`."""
    flow = problem.flows[regime]
    twists = expm(offset * flow) @ last_twist
    rate = float(problem.regimes[regime].arrival)
    rate *= problem.density_at((end + offset) / problem.time)
    sizes = np.zeros(len(contents))
    for node, job in enumerate(jobs_by_regime(problem)[regime]):
        if job:
            beta = transform(job)(twists[node])
            rate *= beta
            sizes[node] = transform(job)(twists[node], 1) / beta
    return rate * sizes - contents @ flow
