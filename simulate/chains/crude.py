"""Plain simulation: run the chain, and count the runs that overflow before they stop.

It needs no hypothesis. Each replication is 0 or 1, so the relative error is about 1/sqrt(hits), and
the cost grows as one over the probability.
"""

import numpy as np

from ...analytic.allocation import zeros
from ...analytic.chain.problem import ChainProblem
from ...analytic.compiled import kernel
from ..draws.start import Starts, draw_start, starts
from ..engine.random import advance, words
from ..engine.sampler import Kernel, Sampler, halted
from ..walks.uniformised import DESTINATION, SOURCE, UniformisedTable, chosen, move_plain_job
from ..walks.walk import (
    WalkTable,
    new_walker,
    require_short_runs,
    step_cost,
    wait_for_job,
    walk_table,
    walk_to,
)
from ..walks.walker import OUTSIDE_JOBS, Watch, watch_of


def prepare(problem: ChainProblem) -> Sampler:
    query = problem.query
    table = walk_table(problem.chain)
    require_short_runs(problem, table)
    watch, level = watch_of(query), query.level

    is_plain = isinstance(table, UniformisedTable) and table.is_plain
    if is_plain and watch.is_total and query.waits:
        arrivals = problem.chain.with_rows(row for row in problem.chain.rows if not row.workers)
        arguments = {"table": table, "arrivals": walk_table(arrivals), "level": level}
        return Sampler(Kernel(_one_long_walk, arguments), binary=True)

    if queues := problem.facts.runaways:
        watch, level = _with_runaways(watch, level, queues)
    # Only a variable that the stop does not watch can overflow while the start waits.
    waiting = watch._replace(groups=watch.groups[(watch.groups * (watch.stop == 0)).any(axis=1)])
    arguments = {"table": table, "watch": watch, "waiting": waiting, "begin": starts(problem)}
    work = Kernel(_busy_periods, arguments | {"level": level})
    return Sampler(work, binary=True, step_cost=step_cost(table))


def _with_runaways(watch: Watch, level: int, queues: dict[int, int]) -> tuple[Watch, int]:
    """A queue that never clears is one more way to overflow. All are put on a common scale."""
    longest = max(queues.values())
    ways = level * np.eye(len(watch.stop), dtype=np.int64)[list(queues)]
    return Watch(np.vstack([longest * watch.groups, ways]), watch.stop), longest * level


@kernel
def _busy_periods(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: WalkTable,
    watch: Watch,
    waiting: Watch,
    begin: Starts,
    level: int,
) -> int:
    walker = new_walker(table, watch, rng, halt)
    steps = 0
    for k in range(len(out)):
        draw_start(begin, walker.state, rng)
        steps += wait_for_job(table, waiting, walker, level)
        end = walk_to(table, watch, walker, level)
        out[k, 0] = end.score >= level
        steps += end.steps
    return steps


@kernel
def _one_long_walk(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: UniformisedTable,
    arrivals: UniformisedTable,
    level: int,
) -> int:
    """For the whole network from empty, whose busy periods are too short to start one by one."""
    outside = np.uint32(len(table.buffers) - 1)
    state = zeros(len(table.buffers), np.int64)
    state[outside] = OUTSIDE_JOBS
    finished = 0
    jobs = 0
    steps = 0
    stream = words(rng)
    while finished < len(out) and not halted(halt):
        draw, stream = advance(stream)
        row = chosen(table, draw)
        source = table.moves[row, SOURCE]
        destination = table.moves[row, DESTINATION]
        # In an empty network this mask is all ones, and turns the move into an arrival. It comes
        # from the upper bits of -1, since of a comparison LLVM would make a branch.
        if_empty = np.uint32(np.uint64(jobs - 1) >> np.uint64(32))
        entered = arrivals.moves[chosen(arrivals, draw), DESTINATION]
        source = np.uint32(source ^ (if_empty & (source ^ outside)))
        destination = np.uint32(destination ^ (if_empty & (destination ^ entered)))
        jobs += move_plain_job(source, destination, state)
        if jobs >= level:
            state[:outside] = 0
            out[finished, 0] = 1
            jobs = 0
        finished += jobs == 0
        steps += 1
    return steps
