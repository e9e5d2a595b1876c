"""The kernel of `replay`: an excursion of the unbounded network, and the real one's part in it."""

from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.chain.row_arrays import highest, weighted_sum
from ...analytic.compiled import helper, hot, kernel
from ..draws.crossing import NO_CROSSING, draw_crossing
from ..draws.crossing_tables import DESTINATION, SOURCE, Crossings
from ..engine.random import uniform
from ..engine.sampler import halted
from ..walks.walker import copy
from .scored_step import Jackson, Score, add_score, clear, draw_step, hold, new_score

_UNDER_WAY, _RETURNED, _ENDED = range(3)


class Excursion(NamedTuple):
    """A walk back ends within `calm`, with every group at `low` or less, or with `stop` empty."""

    forward: Jackson
    backward: Jackson
    buffers: np.ndarray
    calm: np.ndarray
    stop: np.ndarray
    low: int
    counts_losses: bool  # at the target; or else the overflow is the level
    is_long_run: bool  # or else only the first overflow counts
    load_slopes: np.ndarray
    way_slopes: np.ndarray  # the rest of the score of each way to cross


class _Back(NamedTuple):
    """A walk back, so far."""

    status: int
    steps: int
    time: float
    passed_a_buffer: bool


@kernel
def excursions(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, top: Crossings, plan: Excursion
) -> int:
    """After the count come its derivatives; and then, if there is room, the time of the climb.

    The walk's own score has mean 0. So what the crossing alone would count is taken off the count
    that multiplies it, and most walks add no noise.
    """
    keys = plan.load_slopes.shape[1]
    crossing = empty(len(plan.calm), np.int64)
    unbounded = crossing.copy()
    real = crossing.copy()
    totals = empty(len(top.groups), np.int64)
    moves = empty((1024, 2), np.int64)
    back_score = new_score(plan.backward)
    score = new_score(plan.forward)
    steps = 0
    for k in range(len(out)):
        way = NO_CROSSING if halted(halt) else draw_crossing(top, crossing, rng)
        if way == NO_CROSSING:
            continue
        copy(crossing, unbounded)
        clear(back_score.gains)
        clear(back_score.work)
        back = _Back(_UNDER_WAY, 0, 0.0, False)
        while back.status == _UNDER_WAY and not halted(halt):
            if back.steps == len(moves):
                moves = np.concatenate((moves, moves))
            back = _walk_back(top, plan, unbounded, totals, moves, back_score, back, rng)
        steps += back.steps
        slopes = out[k, 1 : 1 + keys]
        is_plain = back.status == _ENDED and not back.passed_a_buffer
        count = plain = 0.0
        if is_plain or keys:
            for i in range(len(real)):
                real[i] = min(crossing[i], plan.buffers[i])
            plain, taken = _run_on(top, plan, way, True, real, score, slopes, rng, halt)
            steps += taken
        if is_plain:
            count = plain
        else:
            clear(slopes)
        if back.status == _ENDED and not is_plain:
            crosses = _replay(top, plan, way, moves[: back.steps], unbounded, real, rng)
            count, taken = _run_on(top, plan, way, crosses, real, score, slopes, rng, halt)
            steps += back.steps + taken
        add_score(plan.backward, back_score, count - plain, slopes)
        for key in range(keys):
            slopes[key] += count * plan.way_slopes[way, key]
            for i in range(len(plan.load_slopes)):
                slopes[key] += count * crossing[i] * plan.load_slopes[i, key]
        out[k, 0] = count
        if out.shape[1] > 1 + keys:
            out[k, -1] = back.time
    return steps


@hot
def _above(state: np.ndarray, limits: np.ndarray) -> int:
    count = 0
    for i in range(len(state)):
        count += state[i] > limits[i]
    return count


@helper
def _walk_back(
    top: Crossings,
    plan: Excursion,
    state: np.ndarray,
    totals: np.ndarray,
    moves: np.ndarray,
    score: Score,
    so_far: _Back,
    rng: np.ndarray,
) -> _Back:
    """Until it ends, or `moves` is full. Those are written as they happen forwards."""
    _, steps, time, passed = so_far
    passed |= _above(state, plan.buffers) > 0
    restless = _above(state, plan.calm)
    is_busy_period = weighted_sum(plan.stop, plan.stop) > 0
    jobs = weighted_sum(plan.stop, state)
    for g in range(len(totals)):
        totals[g] = weighted_sum(top.groups[g], state)
    fullest = highest(top.groups, state)
    while fullest < top.level:
        if restless == 0 or fullest <= plan.low or (is_busy_period and jobs == 0):
            return _Back(_ENDED, steps, time, passed)
        if steps == len(moves):
            return _Back(_UNDER_WAY, steps, time, passed)
        stay = hold(plan.backward, state, score)
        source, destination = draw_step(plan.backward, state, stay, score, rng)
        restless -= state[source] == plan.calm[source] + 1
        restless += state[destination] == plan.calm[destination]
        state[source] -= 1
        state[destination] += 1
        passed |= state[destination] > plan.buffers[destination]
        jobs += plan.stop[destination] - plan.stop[source]
        fullest = 0
        for g in range(len(totals)):
            totals[g] += top.groups[g, destination] - top.groups[g, source]
            fullest = max(fullest, totals[g])
        moves[steps, 0] = destination
        moves[steps, 1] = source
        steps += 1
        time += stay
    return _Back(_RETURNED, steps, time, passed)


@hot
def _is_shared(
    plan: Excursion, source: int, unbounded: np.ndarray, real: np.ndarray, rng: np.ndarray
) -> bool:
    """Whether the server that makes a move in the unbounded network has a job in the real one."""
    servers = plan.forward.servers[source]
    return uniform(rng) * min(unbounded[source], servers) <= min(real[source], servers)


@helper
def _replay(
    top: Crossings,
    plan: Excursion,
    way: int,
    moves: np.ndarray,
    unbounded: np.ndarray,
    real: np.ndarray,
    rng: np.ndarray,
) -> bool:
    """Take both from the calm state to the crossing, and say if the real one makes that move."""
    copy(unbounded, real)
    for step in range(len(moves) - 1, -1, -1):
        source = moves[step, 0]
        destination = moves[step, 1]
        if _is_shared(plan, source, unbounded, real, rng):
            real[source] -= 1
            real[destination] += real[destination] < plan.buffers[destination]
        unbounded[source] -= 1
        unbounded[destination] += 1
    return _is_shared(plan, top.ways[way, SOURCE], unbounded, real, rng)


@helper
def _run_on(
    top: Crossings,
    plan: Excursion,
    way: int,
    crosses: bool,
    state: np.ndarray,
    score: Score,
    slopes: np.ndarray,
    rng: np.ndarray,
    halt: np.ndarray,
) -> tuple[float, int]:
    """What the real network counts until it is calm, and its steps. Derivatives go to `slopes`."""
    clear(score.gains)
    clear(score.work)
    outside = len(state) - 1
    source = top.ways[way, SOURCE] if crosses else outside
    destination = top.ways[way, DESTINATION] if crosses else outside
    count = 0.0
    steps = 0
    while not halted(halt):
        state[source] -= 1
        is_lost = state[destination] >= plan.buffers[destination]
        state[destination] += not is_lost
        reward = 0.0
        if plan.counts_losses:
            for g in range(len(top.groups) if is_lost else 0):
                reward += top.groups[g, destination] > 0
        else:
            reward += highest(top.groups, state) >= top.level
        is_stay = plan.is_long_run and not plan.counts_losses
        if reward and not is_stay:
            count += reward
            add_score(plan.forward, score, reward, slopes)
        if (count and not plan.is_long_run) or _above(state, plan.calm) == 0:
            break
        stay = hold(plan.forward, state, score)
        if reward and is_stay:
            count += stay
            add_score(plan.forward, score, stay, slopes)
        source, destination = draw_step(plan.forward, state, stay, score, rng)
        steps += 1
    return count, steps
