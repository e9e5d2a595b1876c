"""Algorithm SA of Blanchet, Leder and Shi (2011), run depth first.

A particle that enters the next level set of the importance function splits into `factor` copies.
Only one waiting state for each level is stored, so memory is linear in the level.
"""

import math

import numpy as np

from ...analytic.errors import InputError, NotApplicable
from ...analytic.formulas.stationary import Stationary
from ...analytic.formulas.subsolution import stages_at_origin, stages_per_job
from ...analytic.models.numbers import whole
from ...analytic.models.problem import Problem
from ..engine.random import kernel
from ..engine.sampler import Kernel, Sampler, halted
from .blanchet import require_hypotheses
from .walk import FOREVER, Gauge, Table, copy, gauge, padded, state, table, wait_for_job, walk
from .walk_length import require_short_walks

_UNIT = 2**24  # importance is counted in whole numbers, this many to a stage
_MOST_PARTICLES = 1e8
_MOST_STAGES = 10**5
_MOST_FACTOR = 10**6


def prepare(problem: Problem, factor: int = 2) -> Sampler:
    """`factor` is the r of the paper: the number of copies at each splitting."""
    require_hypotheses(problem)
    factor = whole(factor, "factor", 2)
    if factor > _MOST_FACTOR:
        raise InputError(f"factor: {factor} passes the limit. Use at most {_MOST_FACTOR:,}.")
    law, start = Stationary(problem), problem.start
    assert start is not None
    importance, thresholds = levels(law, factor)
    # A level set has this many states, and each is about as likely to be entered as the others.
    log_width = np.log(np.maximum(thresholds[0] / importance, 1)).sum() - math.lgamma(problem.size)
    if log_width - math.log(thresholds[0] / importance.min() + 1) > math.log(_MOST_PARTICLES):
        raise NotApplicable("one replication would have over 1e8 particles")
    chain = table(problem)
    require_short_walks(law, chain)
    stages = len(thresholds) - 1
    watch = gauge(problem)
    steering = Gauge(padded(importance[None]), watch.stop)
    arguments = (chain, steering, watch, state(start), thresholds, problem.level, factor)
    return Sampler(
        Kernel(_trees, arguments, columns=4),
        log_factor=-stages * math.log(factor),
        observed=("terminal_particles", "particles", "work"),
        details={"factor": factor, "stages": stages},
    )


def levels(law: Stationary, factor: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights, and thresholds such that x is in the set C_j if weights @ x >= thresholds[j].

    The last is the start's own set. C_0 is the overflow itself, whatever thresholds[0] says.
    """
    problem, log_factor = law.problem, math.log(factor)
    per_job = stages_per_job(law.log_loads, log_factor)
    total = stages_at_origin(law.log_decay(problem.groups[0]), log_factor, problem.level)
    stages = max(1, math.ceil(total - per_job @ problem.start - 1e-9))
    if stages > _MOST_STAGES:
        raise NotApplicable(f"it would need {stages:,} stages, and the limit is {_MOST_STAGES:,}")
    thresholds = np.floor((total - np.arange(stages + 1)) * _UNIT).astype(np.int64)
    return np.ceil(per_job * _UNIT).astype(np.int64), thresholds


@kernel
def _trees(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    chain: Table,
    steering: Gauge,
    watch: Gauge,
    start: np.ndarray,
    thresholds: np.ndarray,
    level: int,
    factor: int,
) -> int:
    first = len(thresholds) - 1
    parents, unborn = np.empty((first + 1, len(start)), np.int64), np.zeros(first + 1, np.int64)
    x, totals, steps = np.empty(len(start), np.int64), np.empty(1, np.int64), 0
    for k in range(len(out)):
        copy(start, parents[first])
        work = wait_for_job(chain, watch.stop, parents[first], rng, halt)
        stage, unborn[first], terminal, particles = first, 1, 0, 0
        while stage <= first and not halted(halt):
            if unborn[stage] == 0:
                stage += 1
                continue
            unborn[stage] -= 1
            for i in range(len(x)):
                x[i] = parents[stage, i]
            if stage == 1:
                score, _, taken = walk(chain, watch, x, rng, halt, totals, -1, level, 0, FOREVER)
                terminal += factor * (score >= level)
            else:
                goal = thresholds[stage - 1]
                score, _, taken = walk(chain, steering, x, rng, halt, totals, -1, goal, 0, FOREVER)
                if score >= goal:
                    stage -= 1
                    unborn[stage] = factor
                    for i in range(len(x)):
                        parents[stage, i] = x[i]
            work, particles = work + taken, particles + 1
        out[k, 0], out[k, 1], out[k, 2], out[k, 3] = terminal, terminal, particles, work
        steps += work
    return steps
