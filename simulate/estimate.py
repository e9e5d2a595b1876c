"""`estimate`: the probability by simulation."""

from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import mpmath

from ..analytic.clock import Progress, silent
from ..analytic.errors import InputError, NotApplicable
from ..analytic.exact import queues
from ..analytic.exact.chain_solver import ChainSolver
from ..analytic.exact.stability import require_stable
from ..analytic.models.fields import choice
from ..analytic.models.kinds import Event, Network
from ..analytic.process.either_problem import EitherProblem, problem_of
from ..analytic.process.hypotheses import require_doubles
from ..analytic.process.problem import Problem
from ..analytic.result import Result
from . import auto, methods
from .advice import general_advice, way_on
from .engine.run import Engine, Stopped
from .engine.sampler import Sampler
from .engine.settings import running
from .engine.summary import Summary
from .floor_check import FloorCheck
from .goal import ENDINGS, Goal

_EXACT_DIGITS = 8
_EXACT_MEMORY = 0.05  # GiB
_ONE = mpmath.mpf(1)


class Attempt(NamedTuple):
    method: str
    reason: str | None
    summary: Summary


def estimate(
    network: Network,
    event: Event,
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
    **options: object,
) -> Result:
    """How likely is the overflow? An estimate by simulation, with a 95% interval.

    An estimate for queues, or for a fluid network within a time, is held against an exact lower
    bound, `details["lower_bound"]`. One that lies more than 4 standard errors under it has a
    warning, and `complete` is False.

    Parameters
    ----------
    network, event
        A model of either kind.
    method
        "auto", or the name of a method, such as "reversal", "guided" or "twist". If no simulation
        succeeds on a small system, "auto" solves it, and the result's method is "exact".
    rel_error
        The run ends when the standard error is this share of the estimate; 0.01 by default.
    replications
        In place of `rel_error`, a fixed number of replications.
    max_seconds
        After this long, or on Ctrl-C, the run ends with the estimate so far.
    seed
        One seed gives the same digits wherever the run takes place. By default a fresh one.
    workers
        The number of threads; all cores by default.
    executor, cluster
        In place of threads: an executor or a Dask client, or a Dask address, which may be "local".
    progress
        Called with what is being done, and the share of it that is finished.
    options
        For a named method: `factor` for "splitting", `cut` for "blanchet", and `form` for
        "restart".

    Returns
    -------
    A `Result`. Read its `warnings` before you use its number.

    Examples
    --------
    >>> result = rn.estimate(*rn.load("feedback", level=100), rel_error=0.01, seed=1)
    >>> result.method, f"{float(result.probability):.0e}", result.warnings
    ('reversal', '3e-55', ())
    """
    goal = Goal.of(rel_error, replications)
    with running(seed, max_seconds, workers, executor, cluster, progress) as engine:
        problem = problem_of(network, event)
        name = choice(method, "method", ["auto", *methods.names(problem)])
        if name == "auto" and options:
            raise InputError(
                field=next(iter(options)), cause="auto has no such option.", fix="Name a method."
            )
        if isinstance(problem, Problem):
            require_doubles(problem)
            if problem.event.needs_long_run:
                require_stable(problem.network, progress)
            problem = problem.without_idle_buffers()
        floor = FloorCheck(problem, engine)
        attempt = None
        with suppress(Stopped):
            if name == "auto":
                attempt = _best_attempt(problem, goal, engine, floor)
            else:
                sampler = engine.set_up(partial(_prepared, name, problem, options))
                floor.refine()
                attempt = Attempt(name, None, goal.run(engine, sampler))
        if attempt is None:
            result = _without_a_run(name, problem, engine, floor)
        else:
            result = judged(attempt, problem, goal, engine, floor)
        has_failed = not result.complete or bool(attempt and attempt.summary.doubt)
        if name == "auto" and has_failed and not goal.replications:
            result = _solved_instead(problem, engine) or result
        details = dict(result.details)
        if bound := floor.text(10):
            details["lower_bound"] = bound
        return replace(result, **problem.rarity, seconds=engine.seconds(), details=details)


def _prepared(name: str, problem: EitherProblem, options: dict[str, object]) -> Sampler:
    try:
        return methods.prepare(name, problem, **options)
    except NotApplicable as error:
        advice = way_on(problem, name)
        raise NotApplicable(
            field="method", cause=f"{name} does not apply: {error}.", fix=advice
        ) from None


def _best_attempt(
    problem: EitherProblem, goal: Goal, engine: Engine, floor: FloorCheck
) -> Attempt | None:
    """Run auto's choices in turn, until one meets the goal and is not under the floor."""
    failed: list[Attempt] = []
    floor.refine()
    with suppress(Stopped):
        for name, sampler, reason in auto.choices(problem, engine, floor):
            if failed:
                reason += f", after {' and '.join(one.method for one in failed)} had failed"
            floor.refine()
            if goal.replications is None and auto.is_hopeless(name, problem, engine, floor):
                break
            budget = auto.budget_of(name, problem, floor)
            attempt = Attempt(name, reason, goal.run(engine, sampler, budget))
            if goal.is_met(attempt.summary) and not floor.refutes(attempt.summary):
                return attempt
            failed.append(attempt)
    # An estimate that may be right is worth more than one that is surely wrong.
    return min(
        failed,
        key=lambda one: (floor.refutes(one.summary), one.summary.relative_error),
        default=None,
    )


def _solved_instead(problem: EitherProblem, engine: Engine) -> Result | None:
    """For a small system that no simulation can follow, such as one with rates far apart."""
    if not isinstance(problem, Problem):
        return None
    solver = ChainSolver(_EXACT_DIGITS, False, _EXACT_MEMORY, silent)
    try:
        result = engine.set_up(partial(queues.solve, problem, solver))
    except (InputError, Stopped):
        return None
    error = 10.0**-_EXACT_DIGITS
    return replace(
        result,
        relative_error=error,
        interval=(result.probability * (1 - error), result.probability * (1 + error)),
        replications=0,
        steps=0,
        seed=engine.seed,
        reason="no simulation reached the precision, and the system is small enough to solve",
    )


def judged(
    attempt: Attempt,
    problem: EitherProblem,
    goal: Goal,
    engine: Engine,
    floor: FloorCheck,
) -> Result:
    """The result, with every reason to doubt it."""
    summary = attempt.summary
    refuted = floor.refutes(summary)
    suspicion = floor.suspicion(summary)
    advice = ""
    if refuted or suspicion or summary.doubt or not goal.is_met(summary):
        named = None if attempt.reason else attempt.method
        try:
            advice = engine.set_up(partial(way_on, problem, named, floor.is_exact))
        except Stopped:
            advice = general_advice(problem, named, floor.is_exact)
    result = goal.result(attempt.method, engine, summary, "" if refuted else advice)
    warnings = result.warnings
    if refuted:
        warning = (
            f"The estimate is wrong: the probability is at least {floor.text(4)}, by an exact "
            f"lower bound. The method misses a route to overflow. {advice}"
        )
        warnings = (warning.strip(), *warnings)
        result = replace(result, complete=False, details={**result.details, "under_floor": True})
    elif suspicion:
        warning = f"The estimate may be too low: {suspicion}. {advice}"
        warnings = (warning.strip(), *warnings, *_at_least(floor))
        result = replace(result, complete=False)
    elif not result.complete and (summary.doubt or not engine.stopped):
        warnings += _at_least(floor)
    if result.interval:  # an unbiased estimate may pass 1, but no probability does
        low, high = result.interval
        result = replace(result, interval=(low, min(high, max(result.probability, _ONE))))
    return replace(result, warnings=warnings, reason=attempt.reason)


def _without_a_run(
    method: str, problem: EitherProblem, engine: Engine, floor: FloorCheck
) -> Result:
    """The result of a run whose set-up was stopped, or that no method can finish."""
    if engine.stopped:
        warning = f"The run {ENDINGS[engine.stopped]} while it set up, so there is no estimate."
        if engine.stopped == "time" and isinstance(problem, Problem):
            warning += f" {general_advice(problem, None, floor.is_exact)}"
    else:
        advice = way_on(problem, None, floor.is_exact)
        warning = f"No method can finish, since busy periods are too long. {advice}"
        if auto.has_horizon(problem):
            warning = advice
    return Result(
        method,
        probability=None,
        replications=0,
        steps=0,
        seed=engine.seed,
        warnings=(warning, *_at_least(floor)),
        complete=False,
        details={"stopped": engine.stopped} if engine.stopped else {},
    )


def _at_least(floor: FloorCheck) -> tuple[str, ...]:
    bound = floor.text(4)
    return (f"The probability is at least {bound}, by an exact lower bound.",) if bound else ()
