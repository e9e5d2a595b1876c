"""The main trials of the form `cycles`, and the tilted walks that set out from them."""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import zeros
from ...analytic.chain.row_arrays import add_change, weighted_sum
from ...analytic.compiled import helper, hot, kernel
from ..engine.random import exponential, uniform
from ..engine.sampler import halted
from ..importance.chain_arrays import ChainArrays, high_groups
from ..importance.function import (
    ImportanceFunction,
    TiltedWalker,
    locate,
    log_chance,
    new_tilted_walker,
)
from ..importance.population import new_walks, start_at
from ..importance.score import add_count, add_weighted, score_move, score_stay, set_drift
from ..importance.trial_times import EARLY, LATE, Times
from ..importance.weighted_walks import PopulationPlan, run_population
from ..walks.walker import copy
from ..windows.passage import Passage, draw_open_row
from .typical_set import BOTTOM

PLAIN_STEPS_PER_TILTED = 4  # that take the same time
_LOG_MOST_FAVOUR = math.log(100)  # of a start with a high h, over a usual one


class Cycles(NamedTuple):
    """A main trial sets out from `first`. A usual cycle gets `share` populations on average.

    `stop` has the weights of the typical set. `sums` gives the variables that the importance
    function's arrays adds to the chain's own. A walk takes about `lag`.
    """

    passage: Passage
    times: Times
    first: np.ndarray
    stop: np.ndarray
    sums: np.ndarray
    share: float
    lag: float


@kernel
def trials(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    arrays: ChainArrays,
    importance: ImportanceFunction,
    plan: PopulationPlan,
    cycles: Cycles,
) -> int:
    """Each cycle's share of populations is added up, and one runs whenever a whole is due."""
    walker = new_tilted_walker(arrays, importance)
    walks = new_walks(plan.population, walker)
    survivors = new_walks(plan.population, walker)
    main = new_tilted_walker(cycles.passage.arrays, importance)
    retrial = new_tilted_walker(cycles.passage.arrays, importance)
    start = zeros(arrays.width, np.int64)
    high = zeros(len(cycles.stop) + 1, np.int64)
    steps = plain_steps = 0
    for k in range(len(out)):
        start_at(cycles.first, main)
        time = cycles.times.begin
        due = uniform(rng)
        while time < cycles.times.end and not halted(halt):
            _with_sums(cycles, main.state, start)
            share = _share(cycles, importance, plan, walker, start, time)
            due += share
            while due >= 1:
                due -= 1
                start_at(start, walker)
                log_weight, when, taken = run_population(
                    rng,
                    halt,
                    arrays,
                    importance,
                    plan,
                    walker,
                    walks,
                    survivors,
                    time,
                    retrial.score,
                    high,
                )
                steps += taken
                if log_weight > -np.inf:
                    count, when, taken = _from_overflow(rng, halt, cycles, high, retrial, when)
                    plain_steps += taken
                    weight = math.exp(log_weight - plan.log_unit) / share
                    column = EARLY if when < cycles.times.turn else LATE
                    add_weighted(main.score, 1.0, retrial.score)
                    add_count(out[k], column, 1.0, retrial.score, weight * count)
            count, time, taken = _rest_of_cycle(rng, halt, cycles, main, time)
            plain_steps += taken
            if count and not cycles.passage.is_long_run:
                break
    return steps + plain_steps // PLAIN_STEPS_PER_TILTED


@hot
def _with_sums(cycles: Cycles, state: np.ndarray, summed: np.ndarray) -> None:
    own = len(cycles.stop)
    copy(state, summed[:own])
    for g in range(len(cycles.sums)):
        summed[own + g] = weighted_sum(cycles.sums[g], summed[:own])


@hot
def _share(
    cycles: Cycles,
    importance: ImportanceFunction,
    plan: PopulationPlan,
    walker: TiltedWalker,
    start: np.ndarray,
    time: float,
) -> float:
    """The mean number of populations of a cycle: more for a high h, fewer long before time 0."""
    if time < 0 and cycles.passage.is_long_run:
        return 0.0
    start_at(start, walker)
    locate(importance, walker)
    favour = math.exp(min(log_chance(walker) - plan.log_unit, _LOG_MOST_FAVOUR))
    return cycles.share * (1 + favour) / 2 / (1 + (min(time, 0.0) / cycles.lag) ** 2)


@helper
def _rest_of_cycle(
    rng: np.ndarray, halt: np.ndarray, cycles: Cycles, plain: TiltedWalker, time: float
) -> tuple[float, float, int]:
    """A plain walk from the room's state: what it counts, the time at its end, and its steps.

    In the long run it counts the losses, or the time at the level. Otherwise it ends at its first
    overflow from time 0 on, and counts that if it comes in time.
    """
    passage, state = cycles.passage, plain.state
    own = state[: len(cycles.stop)]
    count = 0.0
    steps = 0
    before = after = weighted_sum(cycles.stop, own)
    while not (after <= BOTTOM < before or halted(halt)):
        set_drift(passage.arrays, plain)
        row, total = draw_open_row(rng, passage.arrays, state, plain.rows, plain.ratios)
        is_high = high_groups(passage.arrays, state) > 0
        last_time = time
        stay = exponential(rng) / total
        time += stay
        score_stay(plain, stay)
        score_move(passage.arrays, plain, row)
        steps += 1
        if passage.is_long_run:
            held = stay if len(plain.score) else 1 / total  # its mean has no score
            count += (passage.counts_time and is_high) * held + passage.arrays.counts[row]
        elif is_high and time > 0:
            return 1.0, max(last_time, 0.0), steps
        elif time > cycles.times.end:
            break
        elif passage.arrays.counts[row] and time > 0:
            return 1.0, time, steps
        add_change(passage.arrays.rows, row, state)
        before, after = after, weighted_sum(cycles.stop, own)
    return count, time, steps


@helper
def _from_overflow(
    rng: np.ndarray,
    halt: np.ndarray,
    cycles: Cycles,
    overflowed: np.ndarray,
    plain: TiltedWalker,
    time: float,
) -> tuple[float, float, int]:
    """The same from the move by which a tilted walk has overflowed: its state, and then its row."""
    if time >= 0 and not cycles.passage.is_long_run:
        return 1.0, time, 0
    arrays, row, own = cycles.passage.arrays, overflowed[-1], plain.state[: len(cycles.stop)]
    copy(overflowed, own)
    for g in range(arrays.groups):
        plain.state[len(own) + g] = weighted_sum(cycles.sums[g], own)
    before = weighted_sum(cycles.stop, own)
    add_change(arrays.rows, row, plain.state)
    counted = float(arrays.counts[row]) * cycles.passage.is_long_run
    if weighted_sum(cycles.stop, own) <= BOTTOM < before:
        return counted, time, 0
    count, time, steps = _rest_of_cycle(rng, halt, cycles, plain, time)
    return counted + count, time, steps
