"""Importance sampling under a fitted guide h, in populations that are resampled. Any network.

A walk moves at each rate times h(next)/h(x), and never to the end of its busy period. Its
likelihood ratio makes that unbiased for any h, and is constant if h is the true chance of overflow.

With a poor guide and long walks the ratios spread. So the walks of a population advance in stages,
and are resampled by their ratio times h when those grow uneven. A population is one replication.

For a network that seldom empties, see `seldom_empty`.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, hot, kernel
from ...analytic.errors import NotApplicable
from ...analytic.formulas.overload import move_rate
from ...analytic.process.directions import Directions
from ...analytic.process.problem import Problem
from ...analytic.process.row_arrays import add_change
from ..engine.coverage import Coverage, Excursion
from ..engine.random import exponential, stream, uniform
from ..engine.sampler import Kernel, Sampler, folded, halted
from ..guide.course import GOES_ON, Course
from ..guide.fit import Fit, fit, require_walks
from ..guide.guide import (
    ANY_GROUP,
    Guide,
    Place,
    draw_move,
    locate,
    log_chance,
    make_move,
    new_place,
    open_moves,
    step_cost,
)
from ..guide.policy_iteration import SEED, PolicyIteration
from ..guide.population import Walks, keep, new_walks, resample, set_out, start_at, take
from ..guide.score import add_weighted, score_move, score_stay, set_drift
from ..guide.survey import survey
from ..guide.trial_times import settling_of
from ..walks.length import seldom_empties
from ..walks.walker import copy
from . import seldom_empty

# The walks of a population, for a guide whose ratios' logarithms spread by less than so much.
_POPULATIONS = {0.15: 1, 0.4: 4, 0.8: 16, math.inf: 32}
_FEWEST_WALKS = 1000
_FEWEST_STEPS = 5e6  # in place of those, where walks are long
_MOST_STEPS = 1e5  # of a walk by a time
_IDLE = 1.5  # times that of a climb; in a longer time, walks idle first
_IDLE_SHARE = 0.8  # of the time, that a walk is then to take on average
_IDLE_WALKS = 30
_IDLE_ROUNDS = 3
_STAGES = 16  # of an average walk
_LEAST_STAGE = 16  # steps
_FEWEST = 100  # replications
_UNDER_WAY, _OVERFLOWED, _FAILED = range(3)


class Plan(NamedTuple):
    first: np.ndarray
    population: int
    stage: int  # steps
    time: float  # infinite in a busy period
    discount: float
    log_unit: float  # about the answer. With scores, columns are in this unit and not logarithms


class Leg(NamedTuple):
    """How a stage of one walk ended, the logarithm of its likelihood ratio, and the time."""

    ending: int
    log_ratio: float
    time: float
    steps: int


def screen(problem: Problem) -> None:
    require_walks(problem)
    if seldom_empties(problem):
        settling_of(problem)


def prepare(problem: Problem) -> Sampler:
    if seldom_empties(problem):
        return seldom_empty.prepare(problem)
    time = _time(problem)
    return _sampler(problem, fit(problem, time), time)


def scored(directions: Directions) -> Sampler:
    problem = directions.problem
    if problem.question.long_run:
        raise NotApplicable("it is for a busy period, or a time")
    if seldom_empties(problem):
        return seldom_empty.prepare(problem, directions)
    time = _time(problem)
    return _scored(directions, fit(problem, time), time)


def _scored(directions: Directions, found: Fit, time: float | None) -> Sampler:
    def refitted(paths: list[Excursion]) -> Sampler:
        return _scored(directions, found.with_route_of(paths), time)

    sampler = _sampler(directions.problem, found, time)
    coverage = sampler.coverage and sampler.coverage._replace(refitted=refitted)
    course = found.course._replace(slopes=directions.of_moving_rows(found.table))
    work = sampler.kernel.with_arguments(course=course)
    work = replace(work, columns=1 + len(directions.keys), logs=False)
    return replace(
        sampler, kernel=work, log_factor=found.log_chance, sharpened=None, coverage=coverage
    )


def _time(problem: Problem) -> float | None:
    return None if problem.question.within is None else float(problem.question.within)


def _sampler(problem: Problem, found: Fit, time: float | None) -> Sampler:
    def sharpened(rel_error: float) -> Sampler:
        return _sampler(problem, found, time) if found.enrich_for(rel_error) else sampler

    def refitted(paths: list[Excursion]) -> Sampler:
        return _sampler(problem, found.with_route_of(paths), time)

    steps = found.steps
    guide = found.guide(found.table)
    discount = found.parts[0].discount
    if time and time > _IDLE * _quickest(found).trial.walks.times.mean():
        steps += time * move_rate(problem)
        if steps > _MOST_STEPS:
            raise NotApplicable(f"the time is long, and a walk would take about {steps:.0e} steps")
        guide = _with_idling(found, time, steps)
        discount = 1 / time
    plan = plan_of(found, steps, time or math.inf, discount)
    walks = min(_FEWEST_WALKS, _FEWEST_STEPS / steps)
    log_share = partial(found.log_share, guide, discount)
    sampler = Sampler(
        Kernel(_populations, {"course": found.course, "guide": guide, "plan": plan}, logs=True),
        sharpened=sharpened,
        coverage=Coverage(log_share, refitted, found.log_chance, discount),
        fewest=max(int(walks / plan.population), _FEWEST),
        step_cost=step_cost(found.course, guide),
        warnings=found.warnings,
        details=found.details,
    )
    return sampler


def _quickest(found: Fit) -> PolicyIteration:
    """Of the first part and those that were learnt later. Its route may begin at any time."""
    parts = found.parts if any(part.examples for part in found.parts) else found.parts[:1]
    return min(parts, key=lambda part: part.trial.walks.times.mean())


def plan_of(found: Fit, steps: float, time: float, discount: float) -> Plan:
    """For walks of about so many steps."""
    stage = max(int(steps / _STAGES), _LEAST_STAGE)
    population = next(size for spread, size in _POPULATIONS.items() if found.spread < spread)
    return Plan(found.first, population, stage, time, discount, found.log_chance)


def _with_idling(found: Fit, time: float, steps: float) -> Guide:
    """A constant in h lets a walk idle before it climbs, for a time in proportion to it."""
    log_constant = found.log_chance + math.log(found.parts[0].discount * time)
    firsts = np.tile(found.first, (_IDLE_WALKS, 1))
    for number in range(_IDLE_ROUNDS):
        guide = found.guide(found.table, log_constant)
        rng = stream(SEED, number, 1)
        limits = (int(_IDLE_WALKS * steps / 2), int(3 * steps))
        walks = survey(rng, found.course, guide, ANY_GROUP, 0.0, firsts, 0, *limits)
        log_constant += math.log(_IDLE_SHARE * time / walks.times.mean())
    return found.guide(found.table, log_constant)


@helper
def _advance(
    rng: np.ndarray, course: Course, guide: Guide, plan: Plan, place: Place, time: float
) -> Leg:
    log_ratio = 0.0
    ratio = 1.0
    for step in range(1, plan.stage + 1):
        set_drift(course, place)
        moves = open_moves(course, guide, place, ANY_GROUP)
        if moves.size == 0:
            return Leg(_FAILED, 0.0, time, step)
        chosen = draw_move(place, moves, rng)
        if plan.time < math.inf:
            stay = exponential(rng) / moves.guided_rate
            time += stay
            if time > plan.time:
                return Leg(_FAILED, 0.0, time, step)
            log_ratio += (moves.guided_rate - moves.true_rate) * stay
        else:
            stay = 1 / moves.true_rate
            ratio *= moves.guided_rate / moves.true_rate
        score_stay(place, stay)
        score_move(course, place, place.rows[chosen])
        log_ratio, ratio = folded(log_ratio, ratio / place.ratios[chosen])
        if place.outcomes[chosen] != GOES_ON:
            add_change(course.rows, place.rows[chosen], place.state)
            return Leg(_OVERFLOWED, log_ratio + math.log(ratio), time, step)
        make_move(course, guide, place, chosen)
    return Leg(_UNDER_WAY, log_ratio + math.log(ratio), time, plan.stage)


@hot
def run_population(
    rng: np.ndarray,
    halt: np.ndarray,
    course: Course,
    guide: Guide,
    plan: Plan,
    place: Place,
    walks: Walks,
    survivors: Walks,
    slopes: np.ndarray,
    overflowed: np.ndarray,
) -> tuple[float, int]:
    """The logarithm of its estimate, and its steps. The derivatives are added to `slopes`.

    Unless `overflowed` is empty, it gets the last state of a walk that is drawn by its weight.
    """
    alive = plan.population
    start_at(plan.first, place)
    set_out(walks, place, 0.0)
    log_found = -np.inf
    steps = 0
    while alive and not halted(halt):
        kept = 0
        for i in range(alive):
            take(walks, i, place)
            locate(guide, place)
            leg = _advance(rng, course, guide, plan, place, walks.times[i])
            steps += leg.steps
            log_ratio = walks.log_ratios[i] + leg.log_ratio
            if leg.ending == _OVERFLOWED:
                log_found = np.logaddexp(log_found, log_ratio)
                add_weighted(place.score, math.exp(log_ratio - plan.log_unit), slopes)
                if len(overflowed) and uniform(rng) <= math.exp(log_ratio - log_found):
                    copy(place.state, overflowed)
            elif leg.ending == _UNDER_WAY:
                log_h = log_chance(place) - plan.discount * leg.time
                keep(survivors, kept, place, leg.time, log_ratio, log_h)
                kept += 1
        alive = kept
        resample(rng, survivors, alive, walks)
    return log_found, steps


@kernel
def _populations(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, course: Course, guide: Guide, plan: Plan
) -> int:
    place = new_place(course, guide)
    walks = new_walks(plan.population, course)
    survivors = new_walks(plan.population, course)
    steps = 0
    for k in range(len(out)):
        log_found, taken = run_population(
            rng, halt, course, guide, plan, place, walks, survivors, out[k, 1:], place.state[:0]
        )
        steps += taken
        out[k, 0] = math.exp(log_found - plan.log_unit) if len(place.score) else log_found
    return steps
