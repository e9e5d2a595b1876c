"""Retrials that are steered by a guide in time. This is a form of `restart`.

A replication picks a moment at random, and its main trial runs until shortly before that. A
population of retrials then restarts from its state. They move at the rates of the mean field's
guide, and are resampled by likelihood ratio times h. At the moment, each counts its rate of
overflow, or that it is at the level. That is unbiased for any guide.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, kernel
from ...analytic.formulas.relaxation import central_state
from ...analytic.process.problem import Problem
from ...analytic.process.transitions import Transitions
from ..engine.random import exponential, uniform
from ..engine.sampler import Kernel, Sampler, folded, halted
from ..guide.course import Course, course_of, outcome, with_sums_of
from ..guide.guide import (
    NO_GROUP,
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
from ..guide.mean_field import TINY
from ..guide.open_rows import list_open, workers
from ..guide.policy_iteration import SEED
from ..guide.population import Walks, new_walks, resample, set_out
from ..guide.timed_guide import timed_guide
from ..walks.walker import copy
from .trial_times import EARLY, LATE, Times, counting_table, for_the_question, high_groups, times_of

_POPULATION = 64
_FEWEST = 200  # replications
_STAGE = 2  # slices of time, between two looks at the weights


_AIM_TRIALS = 4  # replications for each aim, which set its share
_EVEN_SHARE = 0.2  # of the replications, that all aims divide evenly
_NO_LOSS = -1


class Plan(NamedTuple):
    """The last variable of a state is the guide's clock; see `TimedGuide`."""

    first: np.ndarray
    times: Times
    by_a_time: bool  # or else in the long run
    loss_groups: np.ndarray  # of each row
    groups: np.ndarray  # of each aim, as are the next two
    is_high: np.ndarray
    shares: np.ndarray
    clocks: np.ndarray
    lefts: np.ndarray
    log_unit: float  # of what a replication counts


def prepare(problem: Problem, settling: float) -> Sampler:
    question = problem.table_question
    centre = problem.layout.state(central_state(problem))
    counted = counting_table(problem)
    found = timed_guide(problem, counted, centre)
    times = times_of(problem, settling + float(found.lefts.max()))
    first = with_sums_of(centre if question.start is None else question.start, question)
    plan = Plan(
        first=found.state(np.append(first, 0)),
        times=times,
        by_a_time=not question.long_run,
        loss_groups=_loss_groups(problem, counted),
        groups=np.array([aim.group for aim in found.aims]),
        is_high=np.array([aim.is_high for aim in found.aims]),
        shares=np.ones(1),
        clocks=found.clocks,
        lefts=found.lefts,
        log_unit=found.log_chance,
    )
    course = course_of(found.table, question)
    guide = found.guide
    work = Kernel(_trials, {"course": course, "guide": guide, "plan": plan}, columns=2)
    sampler = Sampler(
        work.with_arguments(plan=plan._replace(shares=_shares(work, plan))),
        log_factor=plan.log_unit,
        fewest=_FEWEST,
        tilts_spells=True,
        step_cost=step_cost(course, guide),
        details={
            "guide": {"routes": len(found.aims), "slices": len(plan.lefts) - 1},
            "form": "steered",
        },
    )
    return for_the_question(sampler, problem, times)


def _loss_groups(problem: Problem, counted: Transitions) -> np.ndarray:
    counter = len(counted.variables) - 1
    return np.array(
        [
            problem.question.groups[:, row.lost_at].argmax() if counter in row.change else _NO_LOSS
            for row in counted.moving_rows
        ]
    )


def _shares(work: Kernel, plan: Plan) -> np.ndarray:
    """By what a few replications of each aim find, since the mean field says little of bursts."""
    if len(plan.groups) == 1:
        return plan.shares
    alone = (work.with_arguments(plan=plan._replace(shares=x)) for x in np.eye(len(plan.groups)))
    found = np.array([one.draw(_AIM_TRIALS, SEED, 0)[0].sum() + TINY for one in alone])
    return (1 - _EVEN_SHARE) * found / found.sum() + _EVEN_SHARE / len(found)


@helper
def _advance(
    rng: np.ndarray,
    course: Course,
    guide: Guide,
    plan: Plan,
    place: Place,
    time: float,
    until: float,
) -> tuple[float, int]:
    """The logarithm of the likelihood ratio, and the steps. By a time, an early overflow ends it."""
    locate(guide, place)
    log_ratio = 0.0
    ratio = 1.0
    steps = 0
    while True:
        moves = open_moves(course, guide, place, NO_GROUP)
        stay = exponential(rng) / moves.guided_rate
        log_ratio += (moves.guided_rate - moves.true_rate) * min(stay, until - time)
        time = min(time + stay, until)
        steps += 1
        is_watched = plan.by_a_time and time > 0
        if is_watched and high_groups(course, place.state):
            return -math.inf, steps
        if time == until:
            return log_ratio + math.log(ratio), steps
        chosen = draw_move(place, moves, rng)
        if is_watched and plan.loss_groups[place.rows[chosen]] != _NO_LOSS:
            return -math.inf, steps
        log_ratio, ratio = folded(log_ratio, ratio / place.ratios[chosen])
        make_move(course, guide, place, chosen)


@helper
def _score(course: Course, plan: Plan, aim: int, place: Place) -> float:
    """The rate at which the aim's group overflows in this state, or its part in being high."""
    state = place.state
    group = plan.groups[aim]
    if plan.is_high[aim]:
        is_high = state[course.first_sum + group] >= course.level
        return 1 / high_groups(course, state) if is_high else 0.0
    rate = 0.0
    for k in range(list_open(course.open_rows, state, place.rows)):
        row = place.rows[k]
        if plan.loss_groups[row] == group or outcome(course, row, state) == group:
            rate += course.rates[row] * workers(course.open_rows, row, state)
    return rate


@helper
def _retrials(
    rng: np.ndarray,
    halt: np.ndarray,
    course: Course,
    guide: Guide,
    plan: Plan,
    aim: int,
    moment: float,
    place: Place,
    walks: Walks,
    survivors: Walks,
) -> tuple[float, int]:
    """From the walks' first state up to the moment: their weighted score, and their steps."""
    alive = len(walks.times)
    last = plan.clocks[aim]
    steps = 0
    score = 0.0
    for clock in range(plan.clocks[aim + 1] - 1, last - 1, -_STAGE):
        kept = 0
        for i in range(0 if halted(halt) else alive):
            copy(walks.states[i], place.state)
            time = walks.times[i]
            log_ratio = walks.log_ratios[i]
            for now in range(clock, max(clock - _STAGE, last - 1), -1):
                until = moment - (plan.lefts[now - 1] if now > last else 0.0)
                place.state[-1] = now
                if until > time and log_ratio > -math.inf:
                    gain, taken = _advance(rng, course, guide, plan, place, time, until)
                    log_ratio += gain
                    steps += taken
                    time = until
            if place.state[-1] == last:
                score += math.exp(log_ratio - plan.log_unit) * _score(course, plan, aim, place)
            elif log_ratio > -math.inf:
                locate(guide, place)
                copy(place.state, survivors.states[kept])
                survivors.times[kept] = time
                survivors.log_ratios[kept] = log_ratio
                survivors.log_chances[kept] = log_chance(place)
                kept += 1
        alive = kept
        resample(rng, survivors, alive, walks)
    return score, steps


@kernel
def _trials(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, course: Course, guide: Guide, plan: Plan
) -> int:
    place = new_place(course, guide)
    walks = new_walks(_POPULATION, course.width)
    survivors = new_walks(_POPULATION, course.width)
    times = plan.times
    steps = 0
    for k in range(len(out)):
        aim = 0
        point = uniform(rng) - plan.shares[0]
        while point > 0 and aim + 1 < len(plan.shares):
            aim += 1
            point -= plan.shares[aim]
        is_at_start = plan.by_a_time and plan.is_high[aim]
        moment = uniform(rng) * times.end if plan.by_a_time and not is_at_start else 0.0
        restart = max(moment - plan.lefts[plan.clocks[aim + 1] - 1], times.begin)
        copy(plan.first, place.state)
        log_ratio, taken = _advance(rng, course, guide, plan, place, times.begin, restart)
        steps += taken
        if log_ratio > -math.inf:
            set_out(walks, place.state, restart)
            score, taken = _retrials(
                rng, halt, course, guide, plan, aim, moment, place, walks, survivors
            )
            steps += taken
            column = EARLY if times.turn > 0 and moment < times.turn else LATE
            out[k, column] = score * (1 if is_at_start else times.end) / plan.shares[aim]
    return steps
