"""Plain simulation: run the network, and count the busy periods that overflow."""

import numpy as np

from ...analytic.formulas.overload import runaways
from ...analytic.models.problem import Problem
from ..engine.random import advance, kernel
from ..engine.sampler import Kernel, Sampler, halted
from .stationary import Starts, draw_start, starts
from .walk import FOREVER, OUTSIDE_JOBS, Gauge, Table, chosen, gauge, table, wait_for_job, walk
from .walk_length import require_short_busy_periods


def prepare(problem: Problem) -> Sampler:
    chain, watch, level = table(problem), gauge(problem), problem.level
    require_short_busy_periods(problem, chain)
    if chain.plain and watch.total and problem.waits:
        arrivals = [move for move in problem.rates.moves() if move.source == problem.size]
        work = Kernel(_one_long_walk, (chain, table(problem, arrivals), level))
        return Sampler(work, binary=True)
    if queues := runaways(problem):  # each is one more way to overflow, on a common scale
        longest = max(queues.values())
        ways = level * np.eye(problem.size + 1, dtype=np.int64)[list(queues)]
        watch, level = Gauge(np.vstack([longest * watch.groups, ways]), watch.stop), longest * level
    arguments = (chain, watch, starts(problem), level)
    return Sampler(Kernel(_busy_periods, arguments), binary=True)


@kernel
def _busy_periods(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    chain: Table,
    watch: Gauge,
    begin: Starts,
    level: int,
) -> int:
    x, totals = np.empty(len(watch.stop), np.int64), np.empty(len(watch.groups), np.int64)
    steps = 0
    for k in range(len(out)):
        draw_start(begin, x, rng)
        steps += wait_for_job(chain, watch.stop, x, rng, halt)
        score, _, taken = walk(chain, watch, x, rng, halt, totals, -1, level, 0, FOREVER)
        out[k, 0] = score >= level
        steps += taken
    return steps


@kernel
def _one_long_walk(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, chain: Table, arrivals: Table, level: int
) -> int:
    """For the whole network from empty, whose busy periods are too short to start one by one."""
    x, outside = np.zeros(len(chain.buffers), np.int64), np.uint32(len(chain.buffers) - 1)
    x[outside], k, jobs, steps = OUTSIDE_JOBS, 0, 0, 0
    a, b, c, d = rng[0], rng[1], rng[2], rng[3]
    while k < len(out) and not halted(halt):
        draw, a, b, c, d = advance(a, b, c, d)
        row, first = chosen(chain, draw), arrivals.moves[chosen(arrivals, draw), 1]
        source, destination = chain.moves[row, 0], chain.moves[row, 1]
        empty = np.uint32(-np.int64(jobs == 0))  # a mask, which turns the move into an arrival
        source = np.uint32(source ^ (empty & (source ^ outside)))
        destination = np.uint32(destination ^ (empty & (destination ^ first)))
        busy = np.int64(x[source] > 0)
        x[source] -= busy
        x[destination] += busy
        jobs += -busy & (np.int64(source == outside) - np.int64(destination == outside))
        if jobs >= level:
            x[:outside], out[k, 0], jobs = 0, 1, 0
        k, steps = k + (jobs == 0), steps + 1
    return steps
