"""Importance sampling under a fitted change of measure. A population is one replication.

For a network that seldom empties, see `seldom_empty`.
"""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...analytic.chain.directions import Directions
from ...analytic.chain.problem import ChainProblem
from ...analytic.compiled import kernel
from ...analytic.errors import NotApplicable
from ..checks.rare_stations import lingering
from ..engine.coverage import Coverage, Excursion
from ..engine.random import stream
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler
from ..engine.seed import SET_UP_SEED
from ..importance.chain_arrays import ChainArrays
from ..importance.factored import parts_of
from ..importance.fit import Fit, fit, require_room, require_walks
from ..importance.function import (
    ANY_GROUP,
    ImportanceFunction,
    new_tilted_walker,
    step_cost,
)
from ..importance.pilot import pilot_sample
from ..importance.policy_iteration import PolicyIteration
from ..importance.population import new_walks, start_at
from ..importance.trial_times import require_mixing
from ..importance.weighted_walks import PopulationPlan, plan_of, run_population
from ..windows.first_look import first_paths, longest_excursion
from . import restart, seldom_empty

_FEWEST_WALKS = 1000
_FEWEST_STEPS = 5e6  # in place of those, where walks are long
_MOST_STEPS = 1e5  # of a walk by a time
_IDLE = 1.5  # times that of a climb; in a longer time, walks idle first
_IDLE_SHARE = 0.8  # of the time, that a walk is then to take on average
_IDLE_WALKS = 30
_IDLE_ROUNDS = 3


def screen(problem: ChainProblem) -> None:
    require_walks(problem)
    if _seldom_stops(problem):
        require_mixing(problem)
        parts_of(problem)
    else:
        require_room(problem)


def prepare(problem: ChainProblem) -> Sampler:
    if _seldom_stops(problem):
        return seldom_empty.prepare(problem)
    time = _time(problem)
    return _sampler(problem, fit(problem, time, first_paths(problem)), time)


def scored(directions: Directions) -> Sampler:
    problem = directions.problem
    if problem.query.long_run:
        raise NotApplicable("it is for a busy period, or a time")
    if _seldom_stops(problem):
        return seldom_empty.prepare(problem, directions)
    time = _time(problem)
    return _scored(directions, fit(problem, time, first_paths(problem)), time)


def _scored(directions: Directions, found: Fit, time: float | None) -> Sampler:
    def refitted(paths: list[Excursion]) -> Sampler:
        return _scored(directions, found.with_route_of(paths), time)

    sampler = _sampler(directions.problem, found, time)
    coverage = sampler.coverage and sampler.coverage._replace(refitted=refitted)
    arrays = found.arrays._replace(slopes=directions.of_rows(found.chain))
    work = sampler.kernel.with_arguments(arrays=arrays)
    work = replace(work, columns=1 + len(directions.keys), logs=False)
    return replace(
        sampler, kernel=work, log_factor=found.log_chance, sharpened=None, coverage=coverage
    )


def _seldom_stops(problem: ChainProblem) -> bool:
    return not problem.query.has_horizon and problem.hints.seldom_stops


def _time(problem: ChainProblem) -> float | None:
    """That in which walks must be made to end. None if the stop comes first as a rule."""
    query, hints = problem.query, problem.hints
    if query.within is not None and query.stop.any():
        run_time = math.exp(hints.log_run_length) / hints.step_rate
        if 2 * (run_time + longest_excursion(problem)) < query.time and first_paths(problem):
            return None
    return None if query.within is None else query.time


def _sampler(problem: ChainProblem, found: Fit, time: float | None) -> Sampler:
    def sharpened(rel_error: float) -> Sampler:
        return _sampler(problem, found, time) if found.enrich_for(rel_error) else sampler

    def refitted(paths: list[Excursion]) -> Sampler:
        if time:  # one discount cannot serve a quick route and a slow one
            with suppress(NotApplicable):
                cycles = restart.prepare(problem, form="cycles").coverage
                assert cycles and cycles.refitted
                return cycles.refitted(paths)
        return _sampler(problem, found.with_route_of(paths), time)

    steps = found.steps
    importance = found.importance(found.chain)
    discount = found.parts[0].discount
    if time and time > _IDLE * _quickest(found).trial.walks.times.mean():
        steps += time * problem.hints.step_rate
        if steps > _MOST_STEPS:
            raise NotApplicable(f"the time is long, and a walk would take about {steps:.0e} steps")
        importance = _with_idling(found, time, steps)
        discount = 1 / time
    plan = plan_of(found, steps, problem.query.time, discount)
    walks = min(_FEWEST_WALKS, _FEWEST_STEPS / steps)
    uncredited = partial(found.log_shares_under, importance, discount)
    log_shares = uncredited if discount else found.log_shares()
    sampler = Sampler(
        Kernel(
            _populations,
            {"arrays": found.arrays, "importance": importance, "plan": plan},
            logs=True,
        ),
        sharpened=sharpened,
        coverage=Coverage(log_shares, refitted, found.log_chance, discount, plan.population),
        fewest=max(int(walks / plan.population), FEWEST_LONG),
        step_cost=step_cost(found.arrays, importance),
        unproved="" if time else lingering(problem, steps),
        warnings=found.warnings,
        details=found.details,
    )
    return sampler


def _quickest(found: Fit) -> PolicyIteration:
    """Of the first part and those that were learnt later. Its route may begin at any time."""
    parts = found.parts if any(part.examples for part in found.parts) else found.parts[:1]
    return min(parts, key=lambda part: part.trial.walks.times.mean())


def _with_idling(found: Fit, time: float, steps: float) -> ImportanceFunction:
    """A constant in h lets a walk idle before it climbs, for a time in proportion to it."""
    log_constant = found.log_chance + math.log(found.parts[0].discount * time)
    firsts = np.tile(found.first, (_IDLE_WALKS, 1))
    for number in range(_IDLE_ROUNDS):
        importance = found.importance(found.chain, log_constant)
        rng = stream(SET_UP_SEED, number, 1)
        limits = (int(_IDLE_WALKS * steps / 2), int(3 * steps))
        walks = pilot_sample(rng, found.arrays, importance, ANY_GROUP, 0.0, firsts, 0, *limits)
        log_constant += math.log(_IDLE_SHARE * time / walks.times.mean())
    return found.importance(found.chain, log_constant)


@kernel
def _populations(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    arrays: ChainArrays,
    importance: ImportanceFunction,
    plan: PopulationPlan,
) -> int:
    walker = new_tilted_walker(arrays, importance)
    walks = new_walks(plan.population, walker)
    survivors = new_walks(plan.population, walker)
    nothing = walker.state[:0]
    steps = 0
    for k in range(len(out)):
        start_at(plan.first, walker)
        log_found, _, taken = run_population(
            rng, halt, arrays, importance, plan, walker, walks, survivors, 0.0, out[k, 1:], nothing
        )
        steps += taken
        out[k, 0] = math.exp(log_found - plan.log_unit) if len(walker.score) else log_found
    return steps
