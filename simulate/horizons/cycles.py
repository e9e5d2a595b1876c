"""The form of `restart` whose retrials are the cycles of a main trial, under a fitted guide.

A cycle begins whenever the network comes down into a set of typical states. From such a start,
guided walks go to an overflow before the next one, and on from there at the true rates. The main
trial sums what they count over its cycles. Unlike splitting, this makes a rare step likely. And
since the main trial says when a cycle begins, one guide serves quick routes and slow ones.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, kernel
from ...analytic.errors import NotApplicable
from ...analytic.process.problem import Problem
from ...analytic.process.row_arrays import add_change, weighted_sum
from ...analytic.process.transitions import UNBOUNDED
from ..engine.coverage import Coverage, Excursion
from ..engine.random import exponential, uniform
from ..engine.sampler import Kernel, Sampler, halted
from ..guide.course import Course, high_groups, with_sums_of
from ..guide.fit import Fit, fit_from
from ..guide.guide import Guide, locate, log_chance, new_place, step_cost
from ..guide.guided_walks import Plan, plan_of, run_population
from ..guide.population import new_walks, start_at
from ..guide.trial_times import EARLY, LATE, Times, for_the_question, times_of
from ..walks.walker import copy
from ..windows.passage import Passage, draw_open_row, passage_of
from .typical_set import BOTTOM, TypicalSet, typical_set

_FEWEST = 100  # replications
_PLAIN_STEPS_PER_GUIDED = 4  # that take the same time
_LOG_MOST_FAVOUR = math.log(100)  # of a start with a high h, over a usual one


class Cycles(NamedTuple):
    """A main trial sets out from `first`. A usual cycle gets `share` populations on average.

    `stop` has the weights of the typical set. `sums` gives the variables that the guide's course
    adds to the table's own, which go up to `most`. A walk takes about `lag`.
    """

    passage: Passage
    times: Times
    first: np.ndarray
    stop: np.ndarray
    sums: np.ndarray
    most: np.ndarray
    share: float
    lag: float


class Room(NamedTuple):
    """For a plain walk."""

    state: np.ndarray
    rows: np.ndarray
    rates: np.ndarray


def prepare(problem: Problem, settling: float, paths: list[Excursion] | None = None) -> Sampler:
    """`paths` are those of a route that another method has missed."""
    if problem.question.stop.any():
        raise NotApplicable("cycles are not for an event that ends with a busy period")
    passage = passage_of(problem)
    typical = typical_set(problem, passage)
    cycle = _one_cycle(problem)
    question = replace(cycle.table_question, stop=typical.weights)
    found = fit_from(typical.starts, cycle, question, None, BOTTOM)
    return _sampler(problem, settling, passage, typical, found, paths)


def _one_cycle(problem: Problem) -> Problem:
    """A first loss takes its station one past the buffer, and so to the level."""
    empty = np.zeros(problem.size, np.int64)
    buffers = problem.buffers.copy()
    if problem.question.is_loss:
        buffers[problem.question.target] = UNBOUNDED
    question = replace(problem.question, start=empty, stop=empty + 1, within=None, long_run=False)
    return replace(problem, question=question, buffers=buffers)


def _sampler(
    problem: Problem,
    settling: float,
    passage: Passage,
    typical: TypicalSet,
    found: Fit,
    paths: list[Excursion] | None,
) -> Sampler:
    question = problem.table_question
    found = found.with_route_of(paths) if paths else found
    lag = max(float(part.trial.walks.times.mean()) for part in found.parts)
    if question.start is not None and lag > (question.within or math.inf):
        raise NotApplicable("the time is too short for cycles, whose walks do not hurry")
    times = times_of(problem, settling + lag)
    guide = found.guide(found.table)
    plan = plan_of(found, found.steps, math.inf if question.long_run else times.end, 0.0)
    guided_steps = _PLAIN_STEPS_PER_GUIDED * found.steps * plan.population
    trial_steps = typical.step_rate * (times.end - times.begin)
    counted_steps = typical.step_rate * (times.end + min(lag, -times.begin))
    populations = max(trial_steps / guided_steps, 1)
    first = typical.starts[0] if question.start is None else question.start
    cycles = Cycles(
        passage=passage,
        times=times,
        first=np.append(with_sums_of(first, question), 0),
        stop=typical.weights,
        sums=np.vstack([question.groups, typical.weights]),
        most=np.array([variable.most for variable in problem.transitions.variables]),
        share=populations / max(counted_steps / typical.steps, 1),
        lag=lag,
    )
    arguments = {"course": found.course, "guide": guide, "plan": plan, "cycles": cycles}
    refitted = partial(_sampler, problem, settling, passage, typical, found)
    log_guess = found.log_chance - math.log(typical.steps)
    sampler = Sampler(
        Kernel(_trials, arguments, columns=2),
        log_factor=found.log_chance,
        coverage=Coverage(partial(found.log_share, guide, 0.0), refitted, log_guess),
        fewest=_FEWEST,
        step_cost=step_cost(found.course, guide),
        warnings=found.warnings,
        details=found.details | {"form": "cycles"},
    )
    return for_the_question(sampler, problem, times)


@helper
def _rest_of_cycle(
    rng: np.ndarray, halt: np.ndarray, cycles: Cycles, room: Room, time: float
) -> tuple[float, float, int]:
    """A plain walk from the room's state: what it counts, the time at its end, and its steps.

    In the long run it counts the losses, or the time at the level. Otherwise it ends at its first
    overflow from time 0 on, and counts that if it comes in time.
    """
    passage, state = cycles.passage, room.state
    own = state[: len(cycles.stop)]
    count = 0.0
    steps = 0
    before = after = weighted_sum(cycles.stop, own)
    while not (after <= BOTTOM < before or halted(halt)):
        row, total = draw_open_row(rng, passage.course, state, room.rows, room.rates)
        is_high = high_groups(passage.course, state) > 0
        last_time = time
        time += exponential(rng) / total
        steps += 1
        if passage.is_long_run:
            count += (passage.counts_time and is_high) / total + passage.is_loss[row]
        elif is_high and time > 0:
            return 1.0, max(last_time, 0.0), steps
        elif time > cycles.times.end:
            break
        elif passage.is_loss[row] and time > 0:
            return 1.0, time, steps
        add_change(passage.course.rows, row, state)
        before, after = after, weighted_sum(cycles.stop, own)
    return count, time, steps


@helper
def _from_overflow(
    rng: np.ndarray,
    halt: np.ndarray,
    cycles: Cycles,
    overflowed: np.ndarray,
    room: Room,
    time: float,
) -> tuple[float, float, int]:
    """The same from the state in which a guided walk has overflowed."""
    if time >= 0 and not cycles.passage.is_long_run:
        return 1.0, time, 0
    own = len(overflowed)
    lost = 0
    for v in range(own):
        room.state[v] = min(overflowed[v], cycles.most[v])
        lost += overflowed[v] - room.state[v]
    for g in range(len(cycles.sums) - 1):
        room.state[own + g] = weighted_sum(cycles.sums[g], room.state[:own])
    count, time, steps = _rest_of_cycle(rng, halt, cycles, room, time)
    return count + lost * cycles.passage.is_long_run, time, steps


@kernel
def _trials(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    course: Course,
    guide: Guide,
    plan: Plan,
    cycles: Cycles,
) -> int:
    """Cycles get their populations systematically: by h, and fewer the longer before time 0."""
    place = new_place(course, guide)
    walks = new_walks(plan.population, course)
    survivors = new_walks(plan.population, course)
    times, is_long_run = cycles.times, cycles.passage.is_long_run
    rows, rates = (
        np.empty(len(cycles.passage.is_loss), np.uint32),
        np.empty(len(cycles.passage.is_loss)),
    )
    main, retrial = Room(cycles.first.copy(), rows, rates), Room(cycles.first.copy(), rows, rates)
    own = len(cycles.stop)
    overflowed = np.zeros(own, np.int64)
    start = np.zeros(course.width, np.int64)
    steps = plain_steps = 0
    for k in range(len(out)):
        copy(cycles.first, main.state)
        time = times.begin
        due = uniform(rng)
        while time < times.end and not halted(halt):
            if time >= 0 or not is_long_run:
                copy(main.state, start[:own])
                for g in range(len(cycles.sums)):
                    start[own + g] = weighted_sum(cycles.sums[g], start[:own])
                start_at(start, place)
                locate(guide, place)
                favour = math.exp(min(log_chance(place) - plan.log_unit, _LOG_MOST_FAVOUR))
                share = cycles.share * (1 + favour) / 2 / (1 + (min(time, 0.0) / cycles.lag) ** 2)
                due += share
                while due >= 1:
                    due -= 1
                    start_at(start, place)
                    log_weight, when, taken = run_population(
                        rng,
                        halt,
                        course,
                        guide,
                        plan,
                        place,
                        walks,
                        survivors,
                        time,
                        place.score,
                        overflowed,
                    )
                    steps += taken
                    if log_weight > -np.inf:
                        count, when, taken = _from_overflow(
                            rng, halt, cycles, overflowed, retrial, when
                        )
                        plain_steps += taken
                        weight = math.exp(log_weight - plan.log_unit) / share
                        out[k, EARLY if when < times.turn else LATE] += weight * count
            count, time, taken = _rest_of_cycle(rng, halt, cycles, main, time)
            plain_steps += taken
            if count and not is_long_run:
                break
    return steps + plain_steps // _PLAIN_STEPS_PER_GUIDED
