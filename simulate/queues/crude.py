"""Plain simulation: run the network, and count the busy periods that overflow."""

import numpy as np

from ...analytic.models.problem import Problem
from ..engine.random import kernel
from ..engine.sampler import Kernel, Sampler
from .overload import runaways
from .stationary import Starts, draw_start, starts
from .walk import FOREVER, Gauge, Table, gauge, table, wait_for_job, walk


def prepare(problem: Problem) -> Sampler:
    watch, level = gauge(problem), problem.level
    if queues := runaways(problem):  # each is one more way to overflow, on a common scale
        longest = max(queues.values())
        ways = level * np.eye(problem.size + 1, dtype=np.int64)[list(queues)]
        watch, level = Gauge(np.vstack([longest * watch.groups, ways]), watch.stop), longest * level
    arguments = (table(problem), watch, starts(problem), level)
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
