"""Algorithm SA of Blanchet, Leder and Shi (2011), run depth first.

A particle that enters the next level set of the importance function splits into `factor` copies.
The estimate is the particles that overflow, over factor**stages. It needs a stable network of
single servers, a plain sum of jobs as the target, and the whole network's busy period.

Only one waiting state for each level is stored, so memory is linear in the level.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty, zeros
from ...analytic.compiled import kernel
from ...analytic.errors import InputError, NotApplicable
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.subsolution import stages_at_origin, stages_per_job
from ...analytic.models.numbers import whole
from ...analytic.problems.problem import Problem
from ..engine.coverage import Coverage, Excursion, log_share_by_splitting, path_by_path
from ..engine.sampler import Kernel, Sampler, halted
from ..walks.walk import WalkTable, new_walker, wait_for_job, walk_table, walk_to
from ..walks.walker import FOREVER, Watch, copy, padded, state_of, watch_of
from .blanchet import require_hypotheses
from .walk_length import require_short_walks

_UNIT = 2**24  # importance is counted in whole numbers, this many to a stage
_MOST_PARTICLES = 1e8
_MOST_STAGES = 10**5
_MOST_FACTOR = 10**6
_ESTIMATE, _TERMINAL, _PARTICLES, _WORK = range(4)  # the columns of a replication


class LevelSets(NamedTuple):
    """x is in the set C_j if importance @ x >= thresholds[j].

    The last is the start's own set. C_0 is the overflow itself, whatever thresholds[0] says.
    """

    importance: np.ndarray
    thresholds: np.ndarray


def prepare(problem: Problem, factor: int = 2) -> Sampler:
    """`factor` is the r of the paper: the number of copies at each splitting."""
    require_hypotheses(problem)
    factor = whole(factor, "factor", 2)
    if factor > _MOST_FACTOR:
        raise InputError(
            field="factor",
            cause=f"{factor} passes the limit.",
            fix=f"Use at most {_MOST_FACTOR:,}.",
        )
    question = problem.question
    assert question.start is not None
    law = ProductForm(problem)
    importance, thresholds = level_sets(law, factor, law.log_loads)
    # A level set has this many states, and each is about as likely to be entered as the others.
    log_volume = np.log(np.maximum(thresholds[0] / importance, 1)).sum() - math.lgamma(problem.size)
    if log_volume - math.log(thresholds[0] / importance.min() + 1) > math.log(_MOST_PARTICLES):
        raise NotApplicable("one replication would have over 1e8 particles")
    table = walk_table(problem.chain)
    require_short_walks(law, table)
    stages = len(thresholds) - 1
    watch = watch_of(question)
    arguments = {
        "table": table,
        "scoring": Watch(padded(importance[None]), watch.stop),
        "watch": watch,
        "start": state_of(question.start),
        "thresholds": thresholds,
        "level": question.level,
        "factor": factor,
    }
    return Sampler(
        Kernel(_trees, arguments, columns=4),
        log_factor=-stages * math.log(factor),
        coverage=Coverage(path_by_path(partial(_log_share, importance, question.start, factor))),
        observed=("terminal_particles", "particles", "work"),
        details={"factor": factor, "stages": stages},
    )


def _log_share(importance: np.ndarray, start: np.ndarray, factor: int, path: Excursion) -> float:
    """A particle has been split once for each level set that it has entered."""
    gains = (path.states[:, : len(importance)] - start) @ importance / _UNIT
    return log_share_by_splitting(path, np.maximum.accumulate(gains).clip(0) * math.log(factor))


def level_sets(law: ProductForm, factor: int, log_loads: np.ndarray) -> LevelSets:
    """Those of (20), which weighs the jobs of each station by these logarithms."""
    question = law.question
    log_factor = math.log(factor)
    per_job = stages_per_job(log_loads, log_factor)
    total = stages_at_origin(law.log_decay(question.groups[0]), log_factor, question.level)
    stages = max(1, math.ceil(total - per_job @ question.start - 1e-9))
    if stages > _MOST_STAGES:
        raise NotApplicable(f"it would need {stages:,} stages, and the limit is {_MOST_STAGES:,}")
    return LevelSets(
        importance=np.ceil(per_job * _UNIT).astype(np.int64),
        thresholds=np.floor((total - np.arange(stages + 1)) * _UNIT).astype(np.int64),
    )


@kernel
def _trees(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: WalkTable,
    scoring: Watch,
    watch: Watch,
    start: np.ndarray,
    thresholds: np.ndarray,
    level: int,
    factor: int,
) -> int:
    """Stages count down to 0. Each has one parent, and its copies that are still `unborn`."""
    first = len(thresholds) - 1
    parents = empty((first + 1, len(start)), np.int64)
    unborn = zeros(first + 1, np.int64)
    walker = new_walker(table, watch, rng, halt)
    state = walker.state
    steps = 0
    for k in range(len(out)):
        copy(start, state)
        work = wait_for_job(table, watch, walker, FOREVER)
        copy(state, parents[first])
        stage = first
        unborn[first] = 1
        terminal = 0
        particles = 0
        while stage <= first and not halted(halt):
            if unborn[stage] == 0:
                stage += 1
                continue
            unborn[stage] -= 1
            for i in range(len(state)):  # a slice would cost a reference count for each particle
                state[i] = parents[stage, i]
            if stage == 1:
                end = walk_to(table, watch, walker, level)
                if end.score >= level:
                    terminal += factor
            else:
                end = walk_to(table, scoring, walker, thresholds[stage - 1])
                if end.score >= thresholds[stage - 1]:
                    stage -= 1
                    unborn[stage] = factor
                    for i in range(len(state)):
                        parents[stage, i] = state[i]
            work += end.steps
            particles += 1
        out[k, _ESTIMATE] = out[k, _TERMINAL] = terminal
        out[k, _PARTICLES] = particles
        out[k, _WORK] = work
        steps += work
    return steps
