"""The estimate of a latency's tail: the choice of a method, and the checks of what it gives."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import mpmath
import numpy as np

from ...analytic.aliases import Record
from ...analytic.chain.doubles import require_doubles
from ...analytic.clock import imported
from ...analytic.deadline import deadline, in_time
from ...analytic.decimals import decimal
from ...analytic.errors import InputError, NotApplicable
from ...analytic.exact.networks import latency
from ...analytic.models.fields import choice
from ...analytic.problems.latency import CURVE, LatencyProblem
from ...analytic.reduction.passages import Groups
from ...analytic.reduction.rising_fits import with_means
from ...analytic.reduction.station_chain import StationChain
from ...analytic.result import Result
from ..checks import cross_check
from ..checks.cheap_exact import CheapExact
from ..engine.run import Engine, Stopped
from ..engine.sampler import Sampler
from ..engine.summary import MOST_DISTANCE, Summary
from ..goal import ENDINGS, Goal
from ..methods import OF_LATENCY
from ..networks.rare_sojourns import overlooked_sojourn
from .columns import FIRST_STATION

_PILOT_WORK = 2e8
_WORTH_A_SET_UP = 2e9  # the work of a plain run, above which `tagged` is tried
_WORTH_FITS = 6e10  # and that above which several fits are, in place of the true laws
_SLIGHT = 0.1  # of the error asked for, that a sojourn which was hardly met may add


def estimate_latency(
    problem: LatencyProblem, method: str, goal: Goal, engine: Engine, options: dict[str, object]
) -> Result:
    name = choice(method, "method", ["auto", *OF_LATENCY])
    if options:
        cause = f"method {name} has no such option."
        raise InputError(field=next(iter(options)), cause=cause, fix="Leave it out.")
    run = _Run(problem, goal, engine)
    exact = CheapExact(partial(latency.solve, problem), engine) if cross_check.USES_EXACT else None
    may_solve = exact and name == "auto" and not goal.replications
    try:
        with run.groups.stations.problem.naming_faults():
            result = run.result(name, exact)
    except Stopped:
        warning = (
            f"The run {ENDINGS[str(engine.stopped)]} while it set up, so there is no estimate."
        )
        details = {"stopped": engine.stopped}
        result = Result(name, None, seed=engine.seed, warnings=(warning,), details=details)
        result = replace(result, replications=0, steps=0, complete=False)
    except NotApplicable as error:
        if not (may_solve and exact and exact.solve(is_last_resort=True)):
            cause = (
                f"{'no method applies' if name == 'auto' else f'{name} does not apply'}: {error}."
            )
            raise NotApplicable(field="method", cause=cause, fix="Try `rarenet exact`.") from None
        result = Result(name, None, complete=False)
    is_in_doubt = result.warnings or not result.complete
    if may_solve and exact and is_in_doubt and (solved := exact.solve(is_last_resort=True)):
        why = "no simulation gave a sure value, and the system is small enough to solve"
        result = replace(solved, reason=why)
    return replace(result, **problem.rarity, seconds=engine.seconds())


def by_true_laws(
    problem: LatencyProblem, is_insisted: bool, goal: Goal, engine: Engine
) -> Result | None:
    """Plain simulation of laws that are not phases. None if it would take too long."""
    with suppress(Stopped, *([] if is_insisted else [NotApplicable])):
        run = _Run(problem, goal, engine)
        if is_insisted or run.plain_work()[1] < _WORTH_FITS:
            reason = None if is_insisted else "late jobs can be counted, under the true laws"
            result = replace(run.result("crude", None), reason=reason)
            return replace(result, **problem.rarity, seconds=engine.seconds())
    if engine.stopped == "interrupt":
        raise KeyboardInterrupt
    return None


class _Run:
    def __init__(self, problem: LatencyProblem, goal: Goal, engine: Engine) -> None:
        self.problem, self.goal, self.engine = problem, goal, engine
        build = partial(StationChain.of_network, with_means(problem.network))
        with deadline(engine.deadline or math.inf):
            self.groups = Groups(in_time("setting up", build, engine.progress))
        require_doubles(self.groups.stations.chain)

    def result(self, name: str, exact: CheapExact | None) -> Result:
        name, sampler, reason = (
            self._chosen() if name == "auto" else (name, self._set_up(name), None)
        )
        summary = self.goal.run(self.engine, sampler)
        advice = "Method tagged reaches further." if name == "crude" else ""
        result = self.goal.result(name, self.engine, summary, advice)
        warnings, is_complete = list(result.warnings), result.complete
        solved = exact.solve(is_last_resort=False) if exact and summary.has_estimate else None
        if solved and solved.probability and not solved.warnings:
            if abs(summary.distance(float(mpmath.log(solved.probability)))) > MOST_DISTANCE:
                value, is_complete = decimal(solved.probability, 4), False
                warnings.insert(0, f"The estimate is wrong: the exact value is {value}.")
        else:
            warnings += filter(None, [sampler.unproved])
            if sojourn := name == "crude" and self._overlooked(summary):
                warnings.append(f"The estimate may be too low: the run {sojourn}. {advice}")
        if result.interval:  # an unbiased estimate may pass 1, but no probability does
            low, high = result.interval
            result = replace(result, interval=(low, min(high, max(result.probability, 1))))
        details = {**result.details, **self._seen(summary), "checked_by": ["exact"] * bool(solved)}
        return replace(
            result, warnings=tuple(warnings), complete=is_complete, reason=reason, details=details
        )

    def _set_up(self, name: str) -> Sampler:
        prepare = imported(OF_LATENCY[name], __package__).prepare
        return self.engine.set_up(partial(prepare, self.problem, self.groups))

    def plain_work(self) -> tuple[Sampler, float]:
        """By a pilot run, of which no sample joins the estimate. Infinite if it saw too little."""
        plain = self._set_up("crude")
        pilot = self.engine.trial(plain, 10**6, 2, _PILOT_WORK)
        return plain, math.inf if self._overlooked(pilot) else self._work(pilot)

    def _chosen(self) -> tuple[str, Sampler, str]:
        plain, work = None, math.inf
        with suppress(NotApplicable):
            plain, work = self.plain_work()
        if plain and work < _WORTH_A_SET_UP:
            return "crude", plain, "late jobs are common enough to be counted"
        try:
            sampler = self._set_up("tagged")
        except NotApplicable as error:
            if plain is None or work == math.inf:
                raise
            return "crude", plain, f"tagged does not apply, since {error}"
        if plain and work < self._work(self.engine.trial(sampler, sampler.fewest, 3, _PILOT_WORK)):
            return "crude", plain, "in a pilot run it was faster than tagged"
        return "tagged", sampler, "plain simulation would see too few late jobs"

    def _work(self, pilot: Summary) -> float:
        """That of a run to the goal."""
        if not pilot.has_estimate:
            return math.inf
        fewest = pilot.sampler.fewest / pilot.tally.count
        return pilot.work * max((pilot.relative_error / self.goal.rel_error) ** 2, fewest)

    def _overlooked(self, summary: Summary) -> str | None:
        if not summary.has_estimate:
            return None
        # Only one class has phases. Each job is taken to pass each station once.
        flows = np.full(self.problem.network.size, float(self.problem.arrivals))
        slight = _SLIGHT * self.goal.rel_error * math.exp(summary.log_value)
        return overlooked_sojourn(self.groups.stations, flows, summary, slight)

    def _seen(self, summary: Summary) -> Record:
        """The tail at earlier times, and the share of the late jobs' time at each station."""
        if not summary.has_estimate:
            return {}
        means, latency = summary.tally.means, float(self.problem.time)
        times = latency * np.arange(1, CURVE + 1) / CURVE
        spent = means[FIRST_STATION:] / means[FIRST_STATION:].sum()
        return {
            "tail": {"times": times.tolist(), "shares": means[1:FIRST_STATION].tolist()},
            "time_shares": dict(zip(self.problem.network.stations, spent.tolist())),
        }
