"""The long-run mean of each variable of a chain, by plain simulation after a warm-up."""

import numpy as np

from ...analytic.chain.problem import ChainProblem
from ...analytic.compiled import kernel
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler
from ..importance.trial_times import if_it_mixes
from ..walks.general import GeneralTable, general_table
from ..walks.timed import STEP_COST, require_short_time, timed_walk
from ..walks.walk import new_walker
from ..walks.walker import FOREVER, NO_LOW, Watch
from .crude_horizon import Beginning, beginning, set_out, watched_time, with_counter

_SAMPLES = 128  # of a replication, at even times: several to each relaxation time


def prepare(problem: ChainProblem) -> Sampler:
    """Its columns are the sum of all variables, and then each."""
    begin = beginning(problem)
    time = watched_time(problem, begin)
    require_short_time(problem, begin.warm_up + time)
    nothing = np.zeros_like(begin.state)
    arguments = {
        "table": general_table(with_counter(problem.chain, problem.query)),
        "watch": Watch(nothing[None], nothing),
        "begin": begin,
        "spacing": time / _SAMPLES,
    }
    work = Kernel(_means, arguments, columns=1 + len(problem.chain.variables))
    return if_it_mixes(Sampler(work, fewest=2 * FEWEST_LONG, step_cost=STEP_COST), problem)


@kernel
def _means(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: GeneralTable,
    watch: Watch,
    begin: Beginning,
    spacing: float,
) -> int:
    walker = new_walker(table, watch, rng, halt)
    steps = 0
    for k in range(len(out)):
        steps += set_out(table, watch, walker, begin)
        for _ in range(_SAMPLES):
            end = timed_walk(table, watch, walker, low=NO_LOW, high=FOREVER, duration=spacing)
            steps += end.steps + 1
            for i in range(out.shape[1] - 1):
                out[k, 0] += walker.state[i] / _SAMPLES
                out[k, 1 + i] += walker.state[i] / _SAMPLES
    return steps
