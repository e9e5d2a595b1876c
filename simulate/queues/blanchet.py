"""Algorithm B of Blanchet (2011): three independent means, joined by identity (2).

A busy period begins with its first arrival here, so the idle steps of the uniformised chain at 0 do
not count as returns. From a start other than 0 the estimate is a ratio. Its bias falls as one over
the replications, and the delta method gives its interval.
"""

import math

import numpy as np

from ...analytic.errors import InputError, NotApplicable
from ...analytic.formulas.stationary import Stationary
from ...analytic.models.numbers import whole
from ...analytic.models.problem import Problem
from ..engine.random import kernel
from ..engine.sampler import Kernel, Sampler
from .conditioned_sums import Proposal, draw_at_level, proposal, propose
from .walk import (
    FOREVER,
    Gauge,
    Table,
    count,
    gauge,
    state,
    step,
    table,
    visits,
    wait_for_job,
    walk,
)
from .walk_length import require_short_walks


def prepare(problem: Problem, cut: int | None = None) -> Sampler:
    """With `cut`, the kappa of Remark 1, a walk ends once the network holds level - cut jobs."""
    require_hypotheses(problem)
    law = Stationary(problem)
    backward = table(problem, law.reversed.moves())
    floor, warnings = 0, ()
    if cut is None:
        require_short_walks(law, backward)
    elif not problem.waits:
        raise InputError("cut: Remark 1 of Blanchet (2011) needs an empty start. Leave it out.")
    else:
        floor = max(problem.level - whole(cut, "cut", 1), 0)
        warnings = (
            f"The cut at {cut} biases the estimate upwards, and the interval leaves that out. "
            "Method reversal is as fast, and unbiased.",
        )
    sums, log_bound = proposal(law)
    assert problem.start is not None
    arguments = (backward, table(problem), gauge(problem), sums, state(problem.start), floor)
    return Sampler(
        Kernel(_three_means, arguments, columns=3, logs=True),
        log_factor=log_bound + math.log(backward.rate) - law.log_busy_periods,
        powers=(1, 1, -1),
        from_stationary_law=True,
        warnings=warnings,
        details={"biased": cut is not None},
    )


def require_hypotheses(problem: Problem) -> None:
    """Those of Blanchet (2011), and of Blanchet, Leder and Shi (2011), besides stability."""
    problem.require_until("network-empty")
    problem.require_plain_sum()
    problem.require_single_servers()
    if problem.start is None:
        raise NotApplicable("it needs an empty or a fixed start")


@kernel
def _three_means(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    backward: Table,
    forward: Table,
    watch: Gauge,
    sums: Proposal,
    start: np.ndarray,
    floor: int,
) -> int:
    x, totals = np.empty(len(start), np.int64), np.empty(1, np.int64)
    steps, level, empty = 0, sums.level, count(watch.stop, start) == 0
    for k in range(len(out)):
        out[k, 0] = propose(sums, x, rng)[1]  # Z_N, over its bound
        steps += draw_at_level(sums, x, rng)
        step(backward, x, rng)
        seen, taken = 1, 0
        if not empty:
            seen, _, taken = visits(backward, watch, x, rng, halt, totals, level, start, 1)
        score, _, rest = walk(backward, watch, x, rng, halt, totals, -1, level, floor, FOREVER)
        out[k, 1], out[k, 2] = seen and score < level, 1
        steps += taken + rest
        if not empty:
            for i in range(len(x) - 1):
                x[i] = 0
            steps += wait_for_job(forward, watch.stop, x, rng, halt)
            out[k, 2], _, taken = visits(forward, watch, x, rng, halt, totals, level, start, 1)
            steps += taken
    return steps
