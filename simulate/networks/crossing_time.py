"""`crossing_time`: the mean time between level crossings.

Juneja and Nicola (2005), Sections 3.2 and 6.4. It is one over the stationary rate of crossings, or
the mean length of a cycle of the target over its mean number of crossings.
"""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np

from ...analytic.allocation import empty
from ...analytic.chain.doubles import require_doubles
from ...analytic.clock import Progress, silent
from ...analytic.compiled import kernel
from ...analytic.decimals import decimal, from_log
from ...analytic.errors import NotApplicable
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.tilts import Tilt
from ...analytic.models.fields import choice
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.problem import Problem
from ...analytic.problems.wording import crossings_text
from ...analytic.reduction.reduce import as_chain
from ...analytic.result import Result
from ..draws.crossing_tables import crossings
from ..draws.start import Starts, draw_start, starts
from ..engine.random import bits
from ..engine.run import Engine
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, halted
from ..engine.settings import EngineSettings, running
from ..engine.summary import MOST_DISTANCE
from ..goal import Goal
from ..walks.uniformised import UniformisedTable, chosen, move_job
from ..walks.walk import tuned_table
from ..walks.walker import copy
from .juneja_nicola import Measure, cautions, follow, measure

BATCH = 100  # busy periods, in one replication
_CROSSINGS, _LENGTH = range(2)  # the columns of a replication
_QUANTITY = "mean_time_between_crossings"


def crossing_time(
    network: QueueingNetwork,
    event: Overflow,
    method: str = "formula",
    *,
    rel_error: float | None = None,
    replications: int | None = None,
    progress: Progress = silent,
    **settings: Unpack[EngineSettings],
) -> Result:
    """How much time passes, in the long run, between moves that take the target up to the level?

    Parameters
    ----------
    network, event
        A queueing model with a product form. The event's start and `until` play no part.
    method
        "formula" takes the time from the product form. "juneja-nicola" is the paper's ratio
        estimator, on batches of 100 busy periods, and "crude" is the same without a tilt.
    rel_error, replications, progress, settings
        As for `estimate`. A replication is one batch.

    Returns
    -------
    A `Result` whose `value` is the time.

    Examples
    --------
    >>> rn.crossing_time(*rn.load("juneja-nicola-7", level=5)).text()
    '135.0963309'
    """
    if Problem.of(network, event).question.is_loss:
        raise NotApplicable(
            field="event.level", cause="a loss crosses no level.", fix="Give a number of jobs."
        )
    typical = Overflow(event.level, event.target, "target-empty", "stationary", event.weights)
    problem = Problem.of(network, typical)
    method = choice(method, "method", ["formula", "juneja-nicola", "crude"])
    goal = Goal.of(rel_error, replications)
    require_doubles(problem.chain)
    with running(**settings, progress=progress) as engine:
        try:
            if method == "formula":
                result = _by_formula(problem)
            else:
                result = _by_simulation(problem, method, goal, engine)
        except NotApplicable as error:
            raise NotApplicable(
                field="method", cause=f"{method} does not apply: {error}."
            ) from None
        return replace(
            result,
            level=event.level,
            seconds=engine.seconds(),
            quantity=_QUANTITY,
            question=crossings_text(network, event),
        )


def _by_formula(problem: Problem) -> Result:
    if problem.question.is_union:
        raise NotApplicable("it needs one target group, not a union")
    _, log_rate = crossings(ProductForm(problem))
    # The rate is a double's logarithm, which loses digits as it grows.
    lost = math.ceil(math.log10(1 + abs(log_rate) + problem.question.level))
    return Result("formula", from_log(-log_rate), digits=min(10, 13 - lost))


def _by_simulation(problem: Problem, method: str, goal: Goal, engine: Engine) -> Result:
    """The formula always applies here, so it takes the place of the lower bound."""
    _, log_rate = crossings(ProductForm(problem))
    summary = goal.run(engine, _sampler(problem, is_tilted=method != "crude"))
    result = goal.result(method, engine, summary, "Use method formula.")
    if abs(summary.distance(-log_rate)) > MOST_DISTANCE:
        warning = f"The estimate is wrong: the formula gives {decimal(from_log(-log_rate), 4)}."
        return replace(result, warnings=(warning, *result.warnings), complete=False)
    return result


def _sampler(problem: Problem, is_tilted: bool) -> Sampler:
    tilt = Tilt.of(problem)
    table = tuned_table(problem.chain)
    arguments = {
        "tilted": measure(problem, tilt.factors if is_tilted else [1] * problem.size),
        "table": table,
        "begin": starts(as_chain(problem)),
        "target": tilt.target,
        "level": problem.question.level,
    }
    return Sampler(
        Kernel(_batches, arguments, columns=2, logs=True),
        log_factor=-math.log(table.rate),  # a step's expected duration stands in for the real one
        powers=(-1, 1),
        fewest=FEWEST_LONG,
        step_cost=2,
        warnings=tuple(cautions(problem, tilt, better="formula")) if is_tilted else (),
    )


@kernel
def _batches(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    tilted: Measure,
    table: UniformisedTable,
    begin: Starts,
    target: int,
    level: int,
) -> int:
    """Each row gets a batch's weighted crossings and its length in steps.

    Each busy period is run twice: plainly for its length, and by a tilted twin for its crossings.
    A batch begins with an exact draw of the start, so batches are independent and need no warm-up.
    """
    state = empty(len(begin.fixed), np.int64)
    twin = empty(len(begin.fixed), np.int64)
    steps = 0
    for k in range(len(out)):
        draw_start(begin, state, rng)
        log_crossings = -np.inf
        length = 0
        for _ in range(BATCH):
            copy(state, twin)
            log_ratio, taken = follow(tilted, twin, rng, halt, target, 0, level)
            crossed = int(twin[target] >= level)
            while twin[target] > 0 and not halted(halt):
                _, destination, busy = move_job(table, chosen(table, bits(rng)), twin)
                crossed += busy and destination == target and twin[target] == level
                taken += 1
            if crossed:
                log_crossings = np.logaddexp(log_crossings, log_ratio + math.log(crossed))
            for is_busy in (True, False):
                while (state[target] > 0) == is_busy and not halted(halt):
                    move_job(table, chosen(table, bits(rng)), state)
                    length += 1
            steps += taken
        out[k, _CROSSINGS] = log_crossings
        out[k, _LENGTH] = length
        steps += length
    return steps
