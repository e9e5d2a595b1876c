"""Balanced likelihood ratios for a tandem of two. Dhamodaran (2004), Chapter 3.

Two stacks keep the likelihood ratios of the arrivals and first services of the jobs present. A
second service is made just so much less likely that it cancels the tops of both, and the second
queue is never let empty. It needs a stable tandem that starts empty or with one job at each queue;
Theorem 1 bounds its relative error if the first server is the faster.

Three details follow the thesis's tables rather than its text: the split changes when x + y reaches
the level, not when it passes it; the floor of one half also holds at equal service rates when the
first buffer is finite; and a full first buffer has no arrivals.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty, zeros
from ...analytic.chain.chain import UNBOUNDED
from ...analytic.compiled import helper, kernel
from ...analytic.errors import NotApplicable
from ...analytic.formulas.tandem import Tandem, first_ratio, log_likelihood_bound
from ...analytic.problems.problem import Problem
from ..engine.random import uniform
from ..engine.sampler import Kernel, Sampler, folded, halted

_MOST_LEVEL = 10**7
# The stack of arrivals holds the jobs present, which under the tilt are a few times the level.
_ROOM_PER_LEVEL = 16
_SPARE_ROOM = 4096


_ARRIVALS, _SERVICES = range(2)  # the two stacks


class _Rates(NamedTuple):
    arrival: float
    first: float
    second: float


def prepare(problem: Problem) -> Sampler:
    tandem = Tandem.of(problem)
    tandem.require_stable()
    assert problem.question.start is not None
    start = problem.question.start[tandem.order].tolist()
    if start not in ([0, 0], [1, 1]):
        raise NotApplicable("it needs an empty start, or one job at each queue")
    if problem.question.level > _MOST_LEVEL:
        raise NotApplicable(f"its stacks need a level of at most {_MOST_LEVEL:,}")
    arguments = {
        "rates": _Rates(tandem.arrival, tandem.first, tandem.second),
        "buffer": tandem.buffer,
        "opening": first_ratio(tandem.arrival, tandem.second),
        "second_start": start[1],
        "level": problem.question.level,
        "stacks": np.zeros((0, 2, 0)),
    }
    log_ceiling = None
    if tandem.first >= tandem.second and start[1] and not tandem.is_bounded:
        log_ceiling = log_likelihood_bound(tandem.arrival / tandem.second, problem.question.level)
    work = Kernel(_cycles, arguments, logs=True)
    return Sampler(work, step_cost=5, log_ceiling=log_ceiling, warnings=_warnings(tandem))


def _warnings(tandem: Tandem) -> tuple[str, ...]:
    if tandem.first > tandem.second:
        return ()
    if tandem.first < tandem.second:
        cause = "The first server is the slower, which Theorem 1 of Dhamodaran (2004) leaves out"
    elif tandem.is_bounded:
        cause = "The first buffer is finite, which Theorem 1 of Dhamodaran (2004) leaves out"
    else:
        cause = "At equal service rates, Theorem 1 of Dhamodaran (2004) fails"
    effect = "the relative error grows with the level, and the interval may be too narrow"
    return (f"{cause}: {effect}. Use method auto.",)


@helper
def _first_share(rates: _Rates, buffer: int, x: int, deep: bool, left: float) -> float:
    """The first server's share of the probability `left` over by the second, when both are busy."""
    arrival, first, second = rates
    natural = first / (arrival + first)
    share = natural if deep else first / left
    finite = buffer < UNBOUNDED and first <= second
    if not deep and (first < second or finite):
        share = max(share, 0.5)
    return share + x / buffer * (natural - share) if finite else share


@kernel
def _cycles(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    rates: _Rates,
    buffer: int,
    opening: float,
    second_start: int,
    level: int,
    stacks: np.ndarray,
) -> int:
    """x and y are the jobs at the two queues, as in the thesis.

    Where `stacks` has room, it gets each path's final l_a(i) and l_s(i), from i = 2.
    """
    arrivals = empty(_ROOM_PER_LEVEL * level + _SPARE_ROOM)
    services = zeros(level + 2)
    steps = 0
    for k in range(len(out)):
        x = 1
        y = second_start
        height = 1
        log_ratio = 0.0
        ratio = 1.0
        arrivals[0] = 0.0
        arrivals[1] = opening
        steps += 1 - second_start
        while y < level and height < len(arrivals) - 1 and not halted(halt):
            total = rates.arrival * (x < buffer) + rates.first * (x > 0) + rates.second * (y > 0)
            second = arrivals[height] * services[y] * rates.second / total
            if x == 0 or x == buffer:
                first = (1 - second) * (x > 0)
            elif y == 0:
                first = arrivals[height] * rates.first / total
            else:
                first = (1 - second) * _first_share(rates, buffer, x, x + y >= level, 1 - second)
            point = uniform(rng)
            if point < second:
                ratio *= rates.second / (total * second)
                y -= 1
                height -= 1
            elif point < second + first or x == buffer:
                ratio *= rates.first / (total * first)
                services[y + 1] = rates.first / (total * first) if y else 0.0
                height -= y == 0
                y += 1
                x -= 1
            else:
                x += 1
                height += 1
                arrivals[height] = rates.arrival / (total * (1 - first - second))
                ratio *= arrivals[height]
            log_ratio, ratio = folded(log_ratio, ratio)
            steps += 1
        # A path that outgrows the stack is not dropped in silence: the engine refuses a NaN.
        out[k, 0] = log_ratio + math.log(ratio) if y >= level else np.nan
        for i in range(2, stacks.shape[2] if k < len(stacks) else 0):
            stacks[k, _ARRIVALS, i] = arrivals[i - 1] if 2 < i <= height + 1 else 1.0
            stacks[k, _SERVICES, i] = services[i] if i <= y else 1.0
    return steps
