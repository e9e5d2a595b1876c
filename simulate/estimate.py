"""`estimate`: the probability by simulation."""

import secrets
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import mpmath

from ..analytic.clock import Progress, silent, stopwatch
from ..analytic.errors import InputError, NotApplicable
from ..analytic.models.fields import choice
from ..analytic.models.fluid_problem import FluidProblem, problem_of
from ..analytic.models.numbers import positive, whole
from ..analytic.models.problem import Problem
from ..analytic.result import Result
from . import auto, methods
from .advice import general_advice, way_on
from .engine import executors
from .engine.run import ORDINARY_PATIENCE, STEP_SECONDS, Engine, Patience, Stopped
from .engine.sampler import Sampler
from .engine.summary import Summary
from .floor_check import FloorCheck
from .goal import ENDINGS, Goal

_ONE = mpmath.mpf(1)
# For auto, on a model that `exact` solves in a moment.
_BRIEF_PATIENCE = Patience(pilot_work=5e8, block_seconds=2, run_work=180 / STEP_SECONDS)


class _Attempt(NamedTuple):
    method: str
    reason: str | None
    summary: Summary


def estimate(
    network: Any,
    event: Any,
    method: str = "auto",
    *,
    rel_error: float | None = None,
    replications: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    cluster: str | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Result:
    """Estimate the overflow probability, with a 95% interval.

    The run ends at `rel_error`, the standard error over the estimate (0.01 by default), or after a
    fixed number of `replications`. At `max_seconds`, or on Ctrl-C, it ends early with the estimate
    so far, and `complete` is False. One `seed` gives the same digits on any number of `workers`,
    on any `executor` and on a Dask `cluster`. Further `options` go to the method.

    An estimate for queues is held against an exact lower bound, `details["lower_bound"]`. One that
    lies more than 4 standard errors under it has a warning, and `complete` is False.
    """
    goal = Goal.of(rel_error, replications)
    with running(seed, max_seconds, workers, executor, cluster, progress) as engine:
        problem = problem_of(network, event)
        name = choice(method, "method", ["auto", *methods.names(problem)])
        if name == "auto" and options:
            raise InputError(f"{next(iter(options))}: auto has no such option. Name a method.")
        if isinstance(problem, Problem):
            problem.require_doubles()
            problem = problem.without_idle_buffers()
        floor = FloorCheck(problem, engine)
        attempt = None
        with suppress(Stopped):
            if name == "auto":
                attempt = _best_attempt(problem, goal, engine, floor)
            else:
                sampler = engine.set_up(partial(_prepared, name, problem, options))
                floor.refine()
                attempt = _Attempt(name, None, goal.run(engine, sampler))
        if attempt is None:
            fields = _without_a_run(name, problem, engine, floor)
        else:
            fields = _judged(attempt, problem, goal, engine, floor)
        if bound := floor.text(10):
            fields["details"]["lower_bound"] = bound
        return Result(**fields, **problem.rarity, seconds=engine.seconds())


def _prepared(name: str, problem: Problem | FluidProblem, options: dict[str, Any]) -> Sampler:
    try:
        return methods.prepare(name, problem, **options)
    except NotApplicable as error:
        advice = way_on(problem, name)
        raise NotApplicable(f"method: {name} does not apply: {error}. {advice}") from None


def _best_attempt(
    problem: Problem | FluidProblem, goal: Goal, engine: Engine, floor: FloorCheck
) -> _Attempt | None:
    """Run auto's choices in turn, until one meets the goal and is not under the floor."""
    failed: list[_Attempt] = []
    floor.refine()
    with suppress(Stopped):
        for name, sampler, reason in auto.choices(problem, engine, floor):
            if failed:
                reason += f", after {' and '.join(one.method for one in failed)} had failed"
            floor.refine()
            patience = _BRIEF_PATIENCE if floor.is_exact else ORDINARY_PATIENCE
            attempt = _Attempt(name, reason, goal.run(engine, sampler, patience))
            if goal.is_met(attempt.summary) and not floor.refutes(attempt.summary):
                return attempt
            failed.append(attempt)
    # An estimate that may be right is worth more than one that is surely wrong.
    return min(
        failed,
        key=lambda one: (floor.refutes(one.summary), one.summary.relative_error),
        default=None,
    )


def _judged(
    attempt: _Attempt,
    problem: Problem | FluidProblem,
    goal: Goal,
    engine: Engine,
    floor: FloorCheck,
) -> dict[str, Any]:
    """The fields of the result, with every reason to doubt it."""
    summary = attempt.summary
    refuted = floor.refutes(summary)
    unchecked = floor.unchecked_station(summary)
    advice = ""
    if refuted or unchecked or summary.doubt or not goal.is_met(summary):
        named = None if attempt.reason else attempt.method
        try:
            advice = engine.set_up(partial(way_on, problem, named, floor.is_exact))
        except Stopped:
            advice = general_advice(problem, named, floor.is_exact)
    fields = goal.fields(engine, summary, "" if refuted else advice)
    if refuted:
        warning = (
            f"The estimate is wrong: the probability is at least {floor.text(4)}, by an exact "
            f"lower bound. The method misses a route to overflow. {advice}"
        )
        fields |= {"warnings": (warning.strip(), *fields["warnings"]), "complete": False}
        fields["details"]["under_floor"] = True
    elif unchecked:
        warning = (
            f"The estimate may be too low: the run hardly visited station {unchecked}, where a job "
            f"stays for very long. {advice}"
        )
        warnings = (warning.strip(), *fields["warnings"], *_at_least(floor))
        fields |= {"warnings": warnings, "complete": False}
    elif not fields["complete"] and (summary.doubt or not engine.stopped):
        fields["warnings"] += _at_least(floor)
    if interval := fields["interval"]:  # an unbiased estimate may pass 1, but no probability
        fields["interval"] = interval[0], min(interval[1], max(fields["probability"], _ONE))
    return fields | {"method": attempt.method, "reason": attempt.reason}


def _without_a_run(
    method: str, problem: Problem | FluidProblem, engine: Engine, floor: FloorCheck
) -> dict[str, Any]:
    """The fields of a result whose set-up was stopped, or that no method can finish."""
    if engine.stopped:
        warning = f"The run {ENDINGS[engine.stopped]} while it set up, so there is no estimate."
        if engine.stopped == "time" and isinstance(problem, Problem):
            warning += f" {general_advice(problem, None, floor.is_exact)}"
    else:
        advice = way_on(problem, None, floor.is_exact)
        warning = f"No method can finish, since busy periods are too long. {advice}"
    return {
        "method": method,
        "probability": None,
        "replications": 0,
        "steps": 0,
        "seed": engine.seed,
        "warnings": (warning, *_at_least(floor)),
        "complete": False,
        "details": {"stopped": engine.stopped} if engine.stopped else {},
    }


def _at_least(floor: FloorCheck) -> tuple[str, ...]:
    bound = floor.text(4)
    return (f"The probability is at least {bound}, by an exact lower bound.",) if bound else ()


@contextmanager
def running(
    seed: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    cluster: str | None = None,
    progress: Progress = silent,
) -> Iterator[Engine]:
    """An engine with these settings, checked."""
    seed = secrets.randbits(32) if seed is None else whole(seed, "seed", 0)
    workers = None if workers is None else whole(workers, "workers", 1)
    limit = None if max_seconds is None else positive(max_seconds, "max_seconds")
    if cluster is not None and executor is not None:
        raise InputError("cluster: an executor is given too. Give one of the two.")
    with ExitStack() as stack:
        if cluster is not None:
            executor, workers = stack.enter_context(executors.cluster(cluster, workers))
        pool = stack.enter_context(executors.pool(workers, executor))
        seconds = stack.enter_context(stopwatch())
        yield Engine(pool, seed, limit, seconds, progress)
