"""Time reversal for a network that seldom empties, by way of its likeliest state c.

    u = P(overflow before c or empty) + P(c first) * a/(a + b),

where a and b are the chances that a trip from c overflows, or empties, before it returns. Both are
rare. But read backwards, a trip that overflows is a walk from a crossing of the level that reaches
c before the level or empty, and a trip that empties is such a walk from the end of a busy period.
So a/b is the rate of crossings over that of busy periods, times a ratio of two ordinary chances.

A replication is three short walks. The estimate is a ratio, whose bias falls as one over the
replications.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.formulas.stationary import Stationary
from ..engine.random import kernel
from ..engine.sampler import Kernel, Sampler, halted
from .crossing import Crossings, draw_crossing
from .stationary import Starts, draw_start, ends, starts
from .walk import Gauge, Table, gauge, state, table, visits

# The columns of a replication: whether c is met from a crossing, from the start, and from the end
# of a busy period; and whether the level and empty are joined without it.
_FROM_CROSSING, _FROM_START, _FROM_END, _DIRECT = range(4)


class Centre(NamedTuple):
    jobs: np.ndarray
    log_probability: float


def centre(law: Stationary) -> Centre | None:
    """The likeliest state, if that is neither empty nor an overflow."""
    problem = law.problem
    servers = problem.servers.tolist()
    jobs = np.array([int(load * count) for load, count in zip(law.loads, servers)])
    if problem.stop @ jobs == 0 or (problem.groups @ jobs).max() >= problem.level:
        return None
    log_weight = sum(float(law.log_marginals(i, jobs[i])) for i in range(problem.size))
    return Centre(jobs, log_weight + float(law.log_idle.sum()))


def sampler(
    law: Stationary, middle: Centre, top: Crossings, backward: Table, log_crossings: float
) -> Sampler:
    """`log_crossings` is the logarithm of the crossings of the level for each busy period."""
    problem = law.problem
    # The first term of u is drawn in the direction in which a hit weighs less.
    direct_backwards = log_crossings < 0
    arguments = (
        table(problem),
        backward,
        gauge(problem),
        top,
        starts(problem),
        ends(law),
        state(middle.jobs),
        direct_backwards,
    )
    return Sampler(
        Kernel(_three_walks, arguments, columns=4),
        powers=(1, 1, 1, 0),
        combine=partial(_log_probability, log_crossings),
        from_stationary_law=True,
        step_cost=4,
        details={"central_state": dict(zip(problem.names, middle.jobs.tolist()))},
    )


def _log_probability(log_crossings: float, means: np.ndarray) -> float:
    log_odds = log_crossings + math.log(means[_FROM_CROSSING] / means[_FROM_END])
    log_by_centre = math.log(means[_FROM_START]) - np.logaddexp(0, -log_odds)
    if means[_DIRECT] == 0:
        return float(log_by_centre)
    return float(np.logaddexp(log_by_centre, min(log_crossings, 0) + math.log(means[_DIRECT])))


@kernel
def _three_walks(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    forward: Table,
    backward: Table,
    watch: Gauge,
    top: Crossings,
    begin: Starts,
    end: Starts,
    middle: np.ndarray,
    direct_backwards: bool,
) -> int:
    x = np.empty(len(middle), np.int64)
    totals = np.empty(len(watch.groups), np.int64)
    steps = 0
    for k in range(len(out)):
        if halted(halt):
            break
        if draw_crossing(top, x, rng) >= 0:
            met, jobs, taken = visits(backward, watch, x, rng, halt, totals, top.level, middle, 1)
            out[k, _FROM_CROSSING] = met
            out[k, _DIRECT] = direct_backwards and jobs == 0
            steps += taken

        draw_start(begin, x, rng)
        met, jobs, taken = visits(forward, watch, x, rng, halt, totals, top.level, middle, 1)
        out[k, _FROM_START] = met
        out[k, _DIRECT] += not direct_backwards and jobs > 0 and not met
        steps += taken

        draw_start(end, x, rng)
        met, jobs, taken = visits(backward, watch, x, rng, halt, totals, top.level, middle, 1)
        out[k, _FROM_END] = met
        steps += taken
    return steps
