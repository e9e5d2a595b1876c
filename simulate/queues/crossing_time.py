"""The mean time between level crossings. Juneja and Nicola (2005), Sections 3.2 and 6.4."""

import math
from typing import Any

import numpy as np

from ...analytic.errors import NotApplicable
from ...analytic.formulas.stationary import Stationary
from ...analytic.formulas.tilts import Tilt
from ...analytic.models.fields import choice
from ...analytic.models.jackson import Overflow
from ...analytic.models.problem import Problem
from ...analytic.result import Result, decimal, from_log
from ..engine.random import kernel
from ..engine.run import Engine
from ..engine.sampler import Kernel, Sampler, halted
from ..engine.summary import MOST_DISTANCE
from ..estimate import running
from ..goal import Goal
from .crossing import crossings
from .juneja_nicola import Measure, cautions, follow, measure
from .stationary import Starts, draw_start, starts
from .walk import Table, copy, step, table

BATCH = 100


def crossing_time(
    network: Any,
    event: Any,
    method: str = "formula",
    *,
    rel_error: float | None = None,
    replications: int | None = None,
    **settings: Any,
) -> Result:
    """The long-run mean time between moves that take the target up to the level, as `value`.

    "formula" takes it from the product form. "juneja-nicola" is the paper's ratio estimator, on
    batches of 100 busy periods, each one replication, and "crude" is the same without a tilt.
    Their settings are those of `estimate`. The event's start and `until` play no part.
    """
    Problem.of(network, event)
    typical = Overflow(event.level, event.target, "target-empty", "stationary", event.weights)
    problem = Problem.of(network, typical)
    method = choice(method, "method", ["formula", "juneja-nicola", "crude"])
    goal = Goal.of(rel_error, replications)
    problem.require_doubles()
    with running(**settings) as engine:
        try:
            if method == "formula":
                fields = _by_formula(problem)
            else:
                fields = _by_simulation(problem, method == "crude", goal, engine)
        except NotApplicable as error:
            raise NotApplicable(f"method: {method} does not apply: {error}.") from None
        quantity = "mean_time_between_crossings"
        return Result(
            method, **fields, level=event.level, seconds=engine.seconds(), quantity=quantity
        )


def _by_simulation(problem: Problem, crude: bool, goal: Goal, engine: Engine) -> dict[str, Any]:
    """The formula always applies here, so it takes the place of the floor."""
    log_time = -crossings(Stationary(problem))[1]
    summary = goal.run(engine, _sampler(problem, crude))
    fields = goal.fields(engine, summary, "Use method formula.")
    if abs(summary.distance(log_time)) > MOST_DISTANCE:
        warning = f"The estimate is wrong: the formula gives {decimal(from_log(log_time), 4)}."
        fields |= {"warnings": (warning, *fields["warnings"]), "complete": False}
    return fields


def _by_formula(problem: Problem) -> dict[str, Any]:
    if len(problem.groups) > 1:
        raise NotApplicable("it needs one target group, not a union")
    log_rate = crossings(Stationary(problem))[1]
    # The rate is a double's logarithm, which loses digits as it grows.
    digits = min(10, 13 - math.ceil(math.log10(1 + abs(log_rate) + problem.level)))
    return {"probability": from_log(-log_rate), "digits": digits}


def _sampler(problem: Problem, crude: bool) -> Sampler:
    tilt, chain = Tilt.of(problem), table(problem)
    arguments = (
        measure(problem, [1] * problem.size if crude else tilt.factors),
        chain,
        starts(problem),
        tilt.target,
        problem.level,
    )
    return Sampler(
        Kernel(_batches, arguments, columns=2, logs=True),
        log_factor=-math.log(chain.rate),  # a step's expected duration stands in for the real one
        powers=(-1, 1),
        fewest=100,
        step_cost=2,
        warnings=tuple(
            w.replace("reversal", "formula") for w in cautions(problem, tilt) if not crude
        ),
    )


@kernel
def _batches(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    tilted: Measure,
    chain: Table,
    begin: Starts,
    target: int,
    level: int,
) -> int:
    """Each row gets a batch's weighted crossings and its length in steps.

    A batch begins with an exact draw of the start, so batches are independent and need no warm-up.
    """
    x, twin = np.empty(len(begin.fixed), np.int64), np.empty(len(begin.fixed), np.int64)
    steps = 0
    for k in range(len(out)):
        draw_start(begin, x, rng)
        log_crossings, length = -np.inf, 0
        for _ in range(BATCH):
            copy(x, twin)
            log_ratio, taken = follow(tilted, twin, rng, halt, target, 0, level)
            crossed = int(twin[target] >= level)
            while twin[target] > 0 and not halted(halt):
                _, destination, busy = step(chain, twin, rng)
                crossed += busy and destination == target and twin[target] == level
                taken += 1
            if crossed:
                log_crossings = np.logaddexp(log_crossings, log_ratio + math.log(crossed))
            for busy_phase in (True, False):
                while (x[target] > 0) == busy_phase and not halted(halt):
                    step(chain, x, rng)
                    length += 1
            steps += taken
        out[k, 0], out[k, 1] = log_crossings, length
        steps += length
    return steps
