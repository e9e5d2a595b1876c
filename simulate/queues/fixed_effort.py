"""Splitting with a fixed effort at each stage. It needs no product form, and no stability.

A replication carries a population of particles up the levels of a score: the target's jobs, plus
a share of each feeder's. At each stage it resamples the survivors. A particle's overflow counts
whenever it happens, so the estimate is unbiased for any score, and replications are independent.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.errors import NotApplicable
from ...analytic.formulas.overload import carried_loads, runaways
from ...analytic.models.problem import Problem
from ..engine.random import bits, helper, kernel, uniform
from ..engine.sampler import Kernel, Sampler, halted
from .stationary import Starts, draw_start, starts
from .walk import FOREVER, Gauge, Table, copy, count, highest, padded, step, table, walk
from .walk_length import require_short_busy_periods

_UNIT = 16  # of score, for one unit of the target's weight
_MOST_STAGES = 20_000
_MOST_PARTICLES = 2_000_000
_FEWEST_SURVIVORS = 30


class Plan(NamedTuple):
    """`steering` gives the score, and `groups` the weighted jobs that must reach `level`."""

    steering: np.ndarray
    groups: np.ndarray
    stop: np.ndarray
    level: int
    stride: int  # the level gained in one stage
    survivors: float  # aimed at in each stage
    first_chance: float


def prepare(problem: Problem) -> Sampler:
    stride = int(problem.groups.max())
    stages = problem.level / stride
    if stages > _MOST_STAGES:
        raise NotApplicable(
            f"it would need {stages:,.0f} stages, and the limit is {_MOST_STAGES:,}"
        )
    if queues := runaways(problem):
        raise NotApplicable(
            f"station {problem.names[min(queues)]} is overloaded, and never empties"
        )
    chain = table(problem)
    require_short_busy_periods(problem, chain, walks=_FEWEST_SURVIVORS)
    loads = carried_loads(problem)
    steering = np.array([_score(problem, group, loads) for group in problem.groups])
    chance = float(np.clip(loads[problem.target].max(), 1e-4, 0.5))
    weights = (padded(steering), padded(problem.groups), padded(problem.stop))
    plan = Plan(*weights, problem.level, stride, 3 * stages + _FEWEST_SURVIVORS, chance)
    work = Kernel(_populations, (chain, starts(problem), plan), logs=True)
    return Sampler(work, fewest=200, step_cost=2)


def _score(problem: Problem, group: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Weigh a feeder's job by how much likelier it makes an overflow, against one of the target's.

    That is the factor (23) of Juneja and Nicola (2005). For a slow feeder it is lowered, to the
    cost of building its queue, or, within the target's busy period, to that of a critical queue.
    """
    members = group > 0
    decay = max(float((-np.log(loads[members]) / group[members]).min()), 0.05)
    gains = [math.expm1(min(decay * weight, 50)) for weight in group]
    onward = problem.rates.matrix() * ~members[:, None]
    factors = 1 + np.linalg.solve(np.eye(problem.size) - onward, gains)
    slow = 1 / loads if problem.stop.all() or problem.start is None else np.sqrt(factors / loads)
    feeders = np.log(np.maximum(np.minimum(factors, slow), 1)) / decay
    return np.rint(_UNIT * np.where(members, group, feeders)).astype(np.int64)


@helper
def _aim(plan: Plan, goal: int, rows: np.ndarray) -> int:
    """Fill `rows` so that one threshold means: the score reaches `goal`, or there is overflow."""
    for g in range(len(plan.groups)):
        for i in range(len(plan.stop)):
            rows[g, i] = plan.steering[g, i] * plan.level
            rows[len(plan.groups) + g, i] = plan.groups[g, i] * _UNIT * goal
    return _UNIT * goal * plan.level


@helper
def _climb(
    chain: Table,
    watch: Gauge,
    x: np.ndarray,
    rng: np.ndarray,
    halt: np.ndarray,
    totals: np.ndarray,
    high: int,
    gap: int,
    checkpoints: int,
) -> tuple[float, int]:
    """Walk up to `high`, with Russian roulette on the way down. Returns the weight, and steps."""
    steps, weight, low = 0, 1.0, high
    while not halted(halt):
        score = highest(watch.groups, x)
        if score >= high:
            return weight, steps
        if count(watch.stop, x) == 0:  # still waiting for the busy period
            step(chain, x, rng)
            steps += 1
            continue
        low = min(low, score) - gap if weight < 2.0**checkpoints else -1
        score, jobs, taken = walk(chain, watch, x, rng, halt, totals, low, high, 0, FOREVER)
        steps += taken
        if jobs == 0 or (score < high and bits(rng) >> np.uint64(63)):
            break
        weight *= 1 if score >= high else 2
    return 0.0, steps


@kernel
def _populations(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, chain: Table, begin: Starts, plan: Plan
) -> int:
    width, groups, steps = len(plan.stop), len(plan.groups), 0
    room = int(4 * plan.survivors)
    states, weights = np.empty((2, room, width), np.int64), np.empty((2, room))
    rows, totals = np.empty((2 * groups, width), np.int64), np.empty(2 * groups, np.int64)
    x = np.empty(width, np.int64)
    for k in range(len(out)):
        log_mass, log_found, chance, goal, alive, old = 0.0, -np.inf, plan.first_chance, 0, 0, 0
        if len(begin.entries) == 0:
            goal = highest(plan.steering, begin.fixed) // _UNIT
        while not halted(halt):
            goal += plan.stride
            high = _aim(plan, goal, rows)
            watch = Gauge(rows[: groups if goal <= plan.level else 2 * groups], plan.stop, False)
            # What is left beside what was found is worth only its share of the effort.
            effort = min(plan.survivors / chance, _MOST_PARTICLES)
            effort *= math.exp(min(log_mass - log_found, 0))
            gap = _UNIT * plan.level * plan.stride * math.ceil(3.5 / -math.log(min(chance, 0.99)))
            checkpoints = min(int(-log_mass / (4 * math.log(2))), 40)
            point, parent, reached, found, survived = uniform(rng), 0, 0, 0.0, 0.0
            while point < effort and not halted(halt):  # systematic resampling
                if alive:
                    while weights[old, parent] * effort < point * weights[old, alive - 1]:
                        parent += 1
                    copy(states[old, parent], x)
                else:
                    draw_start(begin, x, rng)
                weight, taken = _climb(chain, watch, x, rng, halt, totals, high, gap, checkpoints)
                point, steps = point + 1, steps + taken + 1
                if weight and highest(plan.groups, x) >= plan.level:
                    found += weight
                elif weight:
                    if reached == weights.shape[1]:
                        states, weights = _doubled(states, weights)
                    survived += weight
                    copy(x, states[1 - old, reached])
                    weights[1 - old, reached], reached = survived, reached + 1
            if found:
                log_found = np.logaddexp(log_found, log_mass + math.log(found / effort))
            if not reached:
                break
            log_mass += math.log(survived / effort)
            chance, alive, old = min((survived + found) / effort, 1), reached, 1 - old
        out[k, 0] = log_found
    return steps


@kernel
def _doubled(states: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.concatenate((states, states), axis=1), np.concatenate((weights, weights), axis=1)
