"""Splitting with a fixed effort at each stage. It needs no product form, and no stability.

A replication carries a population of particles up the levels of a score: the target's sum, plus a
share of each feeder's, by the hints. At each stage it resamples the survivors. A particle's
overflow counts whenever it happens, so the estimate is unbiased for any score, and replications are
independent. On the way down, a particle plays Russian roulette.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.row_arrays import highest, weighted_sum
from ...analytic.compiled import helper, kernel
from ...analytic.errors import NotApplicable
from ..checks.rare_stations import lingering
from ..draws.start import Starts, draw_start, starts
from ..engine.coverage import Coverage, Excursion, log_share_by_splitting, path_by_path
from ..engine.random import coin, uniform
from ..engine.resampling import parent_at
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, halted
from ..walks.walk import (
    WalkTable,
    new_walker,
    require_short_runs,
    step,
    step_cost,
    walk,
    walk_table,
)
from ..walks.walker import FOREVER, NO_LOW, STUCK, Walker, Watch, copy, padded

_UNIT = 16  # of score, for one unit of the target's weight
_MOST_STAGES = 20_000
_MOST_PARTICLES = 2_000_000
_FEWEST_SURVIVORS = 30
_SURVIVORS_PER_STAGE = 3  # the variance adds up over the stages, so the population grows with them
_LOG_RARER = 3.5  # between two checkpoints on the way down, while the weight doubles
_MOST_CHECKPOINTS = 40


class StagePlan(NamedTuple):
    """`scoring` gives the score, and `groups` the weighted jobs that must reach `level`."""

    scoring: np.ndarray
    groups: np.ndarray
    stop: np.ndarray
    level: int
    stride: int  # the level gained in one stage
    survivors: float  # aimed at in each stage
    first_chance: float


class Stage(NamedTuple):
    """One stage's threshold, and its roulette; on the scale of `_aim`."""

    high: int
    spacing: int  # between two checkpoints
    checkpoints: int


def prepare(problem: ChainProblem) -> Sampler:
    query = problem.query
    stages = query.level / query.largest_weight
    if stages > _MOST_STAGES:
        raise NotApplicable(
            f"it would need {stages:,.0f} stages, and the limit is {_MOST_STAGES:,}"
        )
    if queues := problem.facts.runaways:
        name = problem.chain.variables[min(queues)].name
        raise NotApplicable(f"station {name} is overloaded, and never empties")
    table = walk_table(problem.chain)
    require_short_runs(problem, table, walks=_FEWEST_SURVIVORS)

    # An overflow must have the score of the level, at least.
    scores = np.rint(_UNIT * np.maximum(problem.hints.importance, query.groups)).astype(np.int64)
    decay = problem.hints.decay_rates[query.target].min()
    plan = StagePlan(
        scoring=padded(scores),
        groups=padded(query.groups),
        stop=padded(query.stop),
        level=query.level,
        stride=query.largest_weight,
        survivors=_SURVIVORS_PER_STAGE * stages + _FEWEST_SURVIVORS,
        first_chance=float(np.clip(np.exp(-decay), 1e-4, 0.5)),
    )
    arguments = {"table": table, "begin": starts(problem), "plan": plan}
    work = Kernel(_populations, arguments, logs=True)
    coverage = Coverage(path_by_path(partial(_log_share, scores / (_UNIT * query.level))))
    return Sampler(
        work,
        coverage=coverage,
        fewest=2 * FEWEST_LONG,
        step_cost=1 + step_cost(table),
        unproved=lingering(problem, math.exp(problem.hints.log_run_length)),
    )


def _log_share(scores: np.ndarray, path: Excursion) -> float:
    """The stages make up for a path's rarity evenly, as its score rises to that of overflow, 1.

    So rare steps that gain no score stay rare. No state is made commoner than a typical one.
    """
    reached = np.maximum.accumulate((path.states[:, : scores.shape[1]] @ scores.T).max(axis=1))
    progress = (reached - reached[0]) / (1 - reached[0]) if reached[0] < 1 else 1.0
    log_rarities = -np.minimum.accumulate(path.log_frequencies)
    return log_share_by_splitting(path, np.minimum(log_rarities, progress * log_rarities[-1]))


@helper
def _aim(plan: StagePlan, goal: int, rows: np.ndarray) -> int:
    """Fill `rows` so that one threshold means: the score reaches `goal`, or there is overflow."""
    for g in range(len(plan.groups)):
        for i in range(len(plan.stop)):
            rows[g, i] = plan.scoring[g, i] * plan.level
            rows[len(plan.groups) + g, i] = plan.groups[g, i] * _UNIT * goal
    return _UNIT * goal * plan.level


@helper
def _climb(
    table: WalkTable, plan: StagePlan, watch: Watch, walker: Walker, stage: Stage
) -> tuple[float, int]:
    """Walk up to the threshold, with Russian roulette on the way down. Returns weight and steps."""
    steps = 0
    weight = 1.0
    low = stage.high
    while not halted(walker.halt):
        score = highest(watch.groups, walker.state)
        if score >= stage.high:
            return weight, steps
        if weighted_sum(watch.stop, walker.state) == 0:  # still waiting for the busy period
            if step(table, walker) == STUCK:
                break
            steps += 1
            continue
        low = min(low, score) - stage.spacing if weight < 2.0**stage.checkpoints else NO_LOW
        end = walk(table, watch, walker, low, stage.high, 0, FOREVER)
        steps += end.steps
        if end.jobs == 0:
            return weight * (highest(plan.groups, walker.state) >= plan.level), steps
        if end.score < stage.high:
            if coin(walker.rng):
                break
            weight *= 2
    return 0.0, steps


@kernel
def _populations(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: WalkTable,
    begin: Starts,
    plan: StagePlan,
) -> int:
    """`states` and `weights` hold two populations: the parents, and the survivors of this stage.

    A population's weights are cumulative.
    """
    groups = len(plan.groups)
    room = int(4 * plan.survivors)
    states = empty((2, room, len(plan.stop)), np.int64)
    weights = empty((2, room))
    rows = empty((2 * groups, len(plan.stop)), np.int64)
    walker = new_walker(table, Watch(rows, plan.stop, False), rng, halt)
    steps = 0
    for k in range(len(out)):
        log_mass = 0.0  # of the particles under way
        log_found = -np.inf  # of those that overflowed
        chance = plan.first_chance
        parents = 0
        old = 0
        goal = 0
        if len(begin.entries) == 0:
            goal = highest(plan.scoring, begin.fixed) // _UNIT
        while not halted(halt):
            goal += plan.stride
            fall = math.ceil(_LOG_RARER / -math.log(min(chance, 0.99)))
            stage = Stage(
                high=_aim(plan, goal, rows),
                spacing=_UNIT * plan.level * plan.stride * fall,
                checkpoints=min(int(-log_mass / (4 * math.log(2))), _MOST_CHECKPOINTS),
            )
            watch = Watch(rows[: groups if goal <= plan.level else 2 * groups], plan.stop, False)
            # What is left beside what was found is worth only its share of the effort.
            effort = min(plan.survivors / chance, _MOST_PARTICLES)
            effort *= math.exp(min(log_mass - log_found, 0))
            new = 1 - old
            parent = 0
            survivors = 0
            survived = 0.0
            found = 0.0
            point = uniform(rng)
            while point < effort and not halted(halt):  # systematic resampling
                if parents:
                    parent = parent_at(weights[old], parents, point / effort, parent)
                    copy(states[old, parent], walker.state)
                else:
                    draw_start(begin, walker.state, rng)
                weight, taken = _climb(table, plan, watch, walker, stage)
                point += 1
                steps += taken + 1
                if weight and highest(plan.groups, walker.state) >= plan.level:
                    found += weight
                elif weight:
                    if survivors == weights.shape[1]:
                        states, weights = _doubled(states, weights)
                    survived += weight
                    copy(walker.state, states[new, survivors])
                    weights[new, survivors] = survived
                    survivors += 1
            if found:
                log_found = np.logaddexp(log_found, log_mass + math.log(found / effort))
            if not survivors:
                break
            log_mass += math.log(survived / effort)
            chance = min((survived + found) / effort, 1)
            parents = survivors
            old = new
        out[k, 0] = log_found
    return steps


@kernel
def _doubled(states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate((states, states), axis=1), np.concatenate((weights, weights), axis=1)
