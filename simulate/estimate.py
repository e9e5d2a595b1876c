"""`estimate`: the probability by simulation."""

import math
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import mpmath

from ..analytic.chain.doubles import require_doubles
from ..analytic.chain.measure_faults import naming_faults_of
from ..analytic.chain.measured import MeasuredChain
from ..analytic.chain.problem import ChainProblem
from ..analytic.clock import Progress, imported, silent
from ..analytic.deadline import deadline, in_time
from ..analytic.errors import InputError, NotApplicable
from ..analytic.models.fields import choice
from ..analytic.models.kinds import Event, Network
from ..analytic.models.overflow import Overflow
from ..analytic.models.queueing import QueueingNetwork
from ..analytic.problems.either_problem import EitherProblem, problem_of
from ..analytic.problems.fluid_problem import FluidProblem
from ..analytic.problems.general_problem import GeneralProblem
from ..analytic.problems.latency import LatencyProblem, is_latency
from ..analytic.problems.network_chain import NetworkChain
from ..analytic.problems.problem import Problem
from ..analytic.reduction.measured_chain import measured as measured_at
from ..analytic.reduction.poisson_flows import smaller
from ..analytic.reduction.reduce import as_chain
from ..analytic.reduction.rising_fits import rests_on_fits
from ..analytic.reduction.stability import require_stable
from ..analytic.result import Result
from . import auto, methods, recall
from .advice import IS_SOLVED, in_place_of, way_on
from .checking import cross_check_of
from .checks.cross_check import CrossCheck
from .checks.lower_bound_check import LowerBoundCheck
from .engine.run import ORDINARY_BUDGET, Budget, Engine, Stopped
from .engine.sampler import Sampler
from .engine.seed import seed_or_fresh
from .engine.settings import Settings, limited, running
from .engine.summary import Summary
from .goal import ENDINGS, Goal
from .methods import AnyProblem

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
        A model of any kind.
    method
        "auto", or the name of a method, such as "reversal", "guided" or "twist"; "custom" runs the
        model's own `Measure`. If no simulation succeeds on a small system, "auto" solves it, and
        the result's method is "exact".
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
    if rests_on_fits(network, event):
        assert isinstance(network, QueueingNetwork) and isinstance(event, Overflow)
        run: Settings = {"rel_error": rel_error, "replications": replications, "workers": workers}
        run |= {"executor": executor, "cluster": cluster, "seed": seed_or_fresh(seed)}
        of_fit = partial(estimate, event=event, method=method, progress=progress, **run, **options)
        with limited(max_seconds):
            by_laws = imported(".other_laws", __package__).estimate_with_laws
            return by_laws(network, event, method, of_fit, run, progress)
    with running(seed, max_seconds, workers, executor, cluster, progress) as engine:
        if is_latency(event):
            latency = imported(".latency.estimate", __package__).estimate_latency
            return latency(LatencyProblem.of(network, event), method, goal, engine, options)
        problem = problem_of(network, event)
        if measured := _custom(problem, method, options):
            options = {"measured": measured}
        if not isinstance(problem, GeneralProblem):
            with naming_faults_of(measured):
                return estimate_problem(problem, method, goal, engine, options)
        if problem.value_at_start is not None:
            solve = imported("..analytic.exact.solve", __package__)
            return replace(solve.decided_at_start(problem), reason="the start decides the question")
        _require_general_method(problem, method)
        with deadline(engine.deadline or math.inf):
            general = in_time("setting up", lambda _: as_chain(problem), progress)
        with general.naming_faults(), naming_faults_of(measured):
            result = estimate_problem(general, method, goal, engine, options)
        return replace(result, **problem.rarity)


def _require_general_method(problem: GeneralProblem, method: str) -> None:
    network, name = problem.network, str(method).strip().casefold()
    is_special = name in methods.methods_for(Problem).keys() - methods.names(problem)
    if is_special and isinstance(network, QueueingNetwork):
        feature = next(iter(NetworkChain.of(network).general_features), "a condition")
        cause = f"{name} does not apply: it does not serve a network with {feature}."
        raise NotApplicable(field="method", cause=cause, fix="Use auto.")


def _custom(
    problem: EitherProblem, method: str, options: dict[str, object]
) -> MeasuredChain | None:
    """The model's measure, if the method is the one that runs it."""
    if isinstance(problem, FluidProblem) or problem.event.has_horizon:
        return None
    name = choice(method, "method", ["auto", *methods.names(problem)])
    if name == methods.CUSTOM and options:
        cause = f"method {name} has no such option."
        raise InputError(field=next(iter(options)), cause=cause, fix="Leave it out.")
    if name != methods.CUSTOM or problem.network.measure is None:
        return None
    return measured_at(problem.network, problem.network.measure)(problem.event).numeric()


def estimate_problem(
    problem: AnyProblem, method: str, goal: Goal, engine: Engine, options: dict[str, object]
) -> Result:
    name = choice(method, "method", ["auto", *methods.names(problem)])
    engine.wanted_error = goal.rel_error
    if name == "auto" and options:
        raise InputError(
            field=next(iter(options)), cause="auto has no such option.", fix="Name a method."
        )
    if isinstance(problem, Problem):
        if problem.event.needs_long_run:
            with deadline(engine.deadline or math.inf):
                stable = partial(require_stable, problem.network)
                in_time("checking that the network is stable", stable, engine.progress)
        problem = (smaller(problem) if name == "auto" else problem).without_idle_buffers()
    if not isinstance(problem, FluidProblem):
        require_doubles(as_chain(problem).chain)
    check = cross_check_of(problem, engine, goal.rel_error)
    attempt = None
    if isinstance(problem, ChainProblem):
        check.solve()  # which refuses a small chain whose question has no answer
    with suppress(Stopped):
        if name == "auto":
            attempt = _best_attempt(problem, goal, engine, check)
        else:
            if any(method.is_fitted for method in methods.METHODS if method.name == name):
                check.get_ready()
            sampler = engine.set_up(partial(_prepared, name, problem, options))
            check.lower_bound.refine()
            attempt = Attempt(name, None, _run(sampler, goal, engine, check, ORDINARY_BUDGET))
    if attempt is None:
        result = _without_a_run(name, problem, engine, check.lower_bound)
    else:
        if attempt.summary.sampler.unproved:
            check.solve(is_last_resort=True)
        result = judged(attempt, problem, goal, engine, check)
    has_failed = not result.complete or bool(attempt and attempt.summary.doubt)
    may_solve = name == "auto" and has_failed and not goal.replications
    if may_solve and (solved := check.solve(is_last_resort=True)):
        why = "no simulation reached the precision, and the system is small enough to solve"
        result = replace(solved, reason=why)
    details = dict(result.details)
    if bound := check.lower_bound.text(10):
        details["lower_bound"] = bound
    if result.method != "exact":
        details["checked_by"] = check.checked_by
    return replace(result, **problem.rarity, seconds=engine.seconds(), details=details)


def _prepared(name: str, problem: AnyProblem, options: dict[str, object]) -> Sampler:
    try:
        return methods.prepare(name, problem, **options)
    except NotApplicable as error:
        advice = in_place_of(problem, name)
        raise NotApplicable(
            field="method", cause=f"{name} does not apply: {error}.", fix=advice
        ) from None


def _run(
    sampler: Sampler, goal: Goal, engine: Engine, check: CrossCheck, budget: Budget
) -> Summary:
    """A method that has given up with nothing left to learn gets the rest of a time limit."""
    summary = check.run(partial(goal.run, engine, budget=budget), sampler, budget.is_firm)
    has_time = engine.deadline and not (engine.stopped or budget.is_firm)
    coverage = summary.sampler.coverage
    if not (has_time and coverage and coverage.refitted) or goal.is_met(summary):
        return summary
    final = replace(summary.sampler, coverage=coverage._replace(refitted=None))
    return max(summary, engine.precise(final, goal.rel_error), key=lambda run: run.tally.count)


def _best_attempt(
    problem: AnyProblem, goal: Goal, engine: Engine, check: CrossCheck
) -> Attempt | None:
    """Run auto's choices in turn, until one meets the goal and passes the cross-check."""
    lower_bound = check.lower_bound
    failed: list[Attempt] = []
    earlier = recall.current()
    if engine.deadline:  # the fit may use up the time, and then the bound is all that is known
        lower_bound.refine()
    choices = chain(filter(None, [earlier.choice]), auto.choices(problem, engine, check))
    with suppress(Stopped):
        for name, sampler, reason in choices:
            if failed:
                reason += f", after {' and '.join(one.method for one in failed)} had failed"
            engine.set_up(sampler.kernel.compile)  # first, since the check's may be under way
            lower_bound.refine()
            if goal.replications is None and auto.is_hopeless(name, problem, engine, lower_bound):
                break
            if goal.replications is None and (sampler.coverage or name == "crude"):
                check.solve()  # such a run may be long, and is cut short if this succeeds
            budget = auto.budget_of(name, problem, check)
            attempt = Attempt(name, reason, _run(sampler, goal, engine, check, budget))
            if goal.is_met(attempt.summary) and not check.objection(attempt.summary):
                if attempt.summary.sampler.coverage:  # the others need no fit
                    earlier.choice = auto.Choice(name, attempt.summary.sampler, reason)
                return attempt
            failed.append(attempt)
            if goal.replications is None and check.solve():
                break
    lower_bound.refine()
    return min(failed, key=partial(unsoundness, check), default=None)


def unsoundness(check: CrossCheck, attempt: Attempt) -> tuple[bool, bool, float]:
    """An estimate that may be right is worth more than one that is surely, or probably, wrong."""
    summary = attempt.summary
    objection = check.objection(summary)
    is_unsure = objection is not None or not summary.has_estimate
    return bool(objection and objection.is_proved), is_unsure, summary.relative_error


def judged(
    attempt: Attempt, problem: AnyProblem, goal: Goal, engine: Engine, check: CrossCheck
) -> Result:
    """The result, with every reason to doubt it."""
    lower_bound = check.lower_bound
    summary = attempt.summary
    objection = check.objection(summary)
    advice = ""
    if objection or summary.doubt or not goal.is_met(summary):
        named = None if attempt.reason else attempt.method
        is_small = lower_bound.is_exact or check.exact is not None
        try:
            advice = engine.set_up(partial(way_on, problem, named, is_small))
        except Stopped:
            advice = IS_SOLVED if is_small else ""
    is_wrong = bool(objection and objection.is_proved)
    result = goal.result(attempt.method, engine, check.widened(summary), "" if is_wrong else advice)
    warnings = result.warnings
    if summary.sampler.unproved and (check.exact is None or check.exact.warnings):
        warnings += (summary.sampler.unproved,)
    if objection and is_wrong:
        warnings = (f"The estimate is wrong: {objection.words}. {advice}".strip(), *warnings)
        result = replace(result, complete=False, details={**result.details, "under_floor": True})
    elif objection:
        warning = f"The estimate may be too low: {objection.words}. {advice}"
        warnings = (warning.strip(), *warnings, *_at_least(lower_bound))
        result = replace(result, complete=False)
    elif not result.complete and (summary.doubt or not engine.stopped):
        warnings += _at_least(lower_bound)
    if result.interval:  # an unbiased estimate may pass 1, but no probability does
        low, high = result.interval
        result = replace(result, interval=(low, min(high, max(result.probability, _ONE))))
    return replace(result, warnings=warnings, reason=attempt.reason)


def _without_a_run(
    method: str, problem: AnyProblem, engine: Engine, lower_bound: LowerBoundCheck
) -> Result:
    """The result of a run whose set-up was stopped, or that no method can finish."""
    if engine.stopped:
        warning = f"The run {ENDINGS[engine.stopped]} while it set up, so there is no estimate."
        if engine.stopped == "time":
            warning += f" {IS_SOLVED}" if lower_bound.is_exact else " Raise --max-seconds."
    else:
        advice = way_on(problem, None, lower_bound.is_exact)
        why = "" if auto.has_horizon(problem) else ", since busy periods are too long"
        warning = f"No method can finish{why}. {advice}"
    return Result(
        method,
        probability=None,
        replications=0,
        steps=0,
        seed=engine.seed,
        warnings=(warning, *_at_least(lower_bound)),
        complete=False,
        details={"stopped": engine.stopped} if engine.stopped else {},
    )


def _at_least(lower_bound: LowerBoundCheck) -> tuple[str, ...]:
    bound = lower_bound.text(4)
    return (f"The probability is at least {bound}, by an exact lower bound.",) if bound else ()
