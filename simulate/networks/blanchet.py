"""Algorithm B of Blanchet (2011): three independent means, joined by identity (2).

They are Z_N, which estimates P(V = N); the chance that the reversed walk from the level passes the
start and empties; and the chance that a busy period passes the start. It needs a stable network of
single servers, and the whole network's busy period. For weights or a union, as in Section 7, the
first mean is that of P(V >= N), and the reversed walk starts from anywhere in that set.

A busy period begins with its first arrival here, so the idle steps of the uniformised chain at 0 do
not count as returns. From a start other than 0 the estimate is a ratio. Its bias falls as one over
the replications, and the delta method gives its interval.
"""

import math

import numpy as np

from ...analytic.chain.row_arrays import weighted_sum
from ...analytic.compiled import kernel
from ...analytic.errors import InputError, NotApplicable
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.numbers import whole
from ...analytic.problems.hypotheses import require_plain_sum, require_single_servers, require_until
from ...analytic.problems.problem import Problem
from ..draws.conditioned_sums import Proposal, draw_at_level, proposal, propose
from ..draws.conditioned_tails import Tails, draw_in_tail, propose_tail, tails
from ..engine.sampler import Kernel, Sampler
from ..walks.uniformised import UniformisedTable
from ..walks.walk import new_walker, step, tuned_table, visits, wait_for_job, walk
from ..walks.walker import FOREVER, NO_LOW, Watch, state_of, watch_of
from .walk_length import require_short_walks

_OCCUPANCY, BACKWARD, _FORWARD = range(3)  # the columns of a replication


def prepare(problem: Problem, cut: int | None = None) -> Sampler:
    """With `cut`, the kappa of Remark 1, a walk ends once the network holds level - cut jobs."""
    _require_network(problem)
    question = problem.question
    assert question.start is not None
    law = ProductForm(problem)
    backward = tuned_table(problem.chain_of(law.reversed.moves()))
    bottom = 0
    warnings = ()
    if cut is None:
        require_short_walks(law, backward)
    elif not question.waits:
        raise InputError(
            field="cut",
            cause="Remark 1 of Blanchet (2011) needs an empty start.",
            fix="Leave it out.",
        )
    else:
        bottom = max(question.level - whole(cut, "cut", 1), 0)
        warnings = (
            f"The cut at {cut} biases the estimate upwards, and the interval leaves that out. "
            "Method reversal is as fast, and unbiased.",
        )
    top, log_bound = proposal(law) if question.is_plain_sum else tails(law)
    arguments = {
        "backward": backward,
        "forward": tuned_table(problem.chain),
        "watch": watch_of(question),
        "sums": top if question.is_plain_sum else None,
        "tail": None if question.is_plain_sum else top,
        "level": question.level,
        "start": state_of(question.start),
        "bottom": bottom,
    }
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
    _require_network(problem)
    require_plain_sum(problem)


def _require_network(problem: Problem) -> None:
    require_until(problem, "network-empty")
    require_single_servers(problem)
    if problem.question.start is None:
        raise NotApplicable("it needs an empty or a fixed start")


@kernel
def _three_means(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    backward: UniformisedTable,
    forward: UniformisedTable,
    watch: Watch,
    sums: Proposal | None,
    tail: Tails | None,
    level: int,
    start: np.ndarray,
    bottom: int,
) -> int:
    walker = new_walker(forward, watch, rng, halt)
    state = walker.state
    from_empty = weighted_sum(watch.stop, start) == 0
    steps = 0
    for k in range(len(out)):
        if sums is not None:
            _, out[k, _OCCUPANCY] = propose(sums, state, rng)  # log Z_N, less that of its bound
            steps += draw_at_level(sums, state, rng)
        if tail is not None:
            out[k, _OCCUPANCY] = propose_tail(tail, state, rng)
            steps += draw_in_tail(tail, state, rng)
        step(backward, walker)
        passed_start = True
        if not from_empty:
            trip = visits(backward, watch, walker, level, start, 1)
            passed_start = trip.seen > 0
            steps += trip.steps
        end = walk(backward, watch, walker, NO_LOW, level, bottom, FOREVER)
        out[k, BACKWARD] = passed_start and end.score < level
        steps += end.steps

        out[k, _FORWARD] = 1
        if not from_empty:
            state[:-1] = 0
            steps += wait_for_job(forward, watch, walker, level)
            trip = visits(forward, watch, walker, level, start, 1)
            out[k, _FORWARD] = trip.seen
            steps += trip.steps
    return steps
