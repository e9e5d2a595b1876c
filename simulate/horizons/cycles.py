"""The form of `restart` for the long run of a network that often empties: regenerative cycles.

A cycle lasts from one visit to the empty network, in working order and in its first regime, to the
next. The long-run value is a cycle's mean losses, or time at the level, over its mean length. Plain
cycles give the length. Guided walks go to a cycle's first overflow, and go on plainly from there.
Unlike splitting, they make a rare step likely. The bias of the ratio falls as one over the
replications.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, kernel
from ...analytic.errors import NotApplicable
from ...analytic.formulas.overload import move_rate
from ...analytic.process.problem import Problem
from ...analytic.process.question import Question
from ...analytic.process.row_arrays import add_change, weighted_sum
from ...analytic.process.transitions import UNBOUNDED
from ..engine.coverage import Coverage, Excursion
from ..engine.random import stream
from ..engine.sampler import Kernel, Sampler, halted
from ..engine.set_up import set_up_halt
from ..guide.course import Course, high_groups
from ..guide.fit import Fit, fit
from ..guide.guide import Guide, new_place, step_cost
from ..guide.policy_iteration import SEED
from ..guide.population import new_walks
from ..queues.guided import Plan, plan_of, run_population
from ..windows.main_trials import main_trials
from ..windows.passage import Passage, draw_open_row, passage_of

_COUNT, _LENGTH = range(2)  # the columns of a replication
_FEWEST = 100  # replications
_PILOT_STEPS = 100_000
_FEWEST_CYCLES = 100  # in those steps
_PLAIN_STEPS_PER_GUIDED = 4  # that take the same time


class Cycles(NamedTuple):
    """A replication has so many plain cycles, and so many populations of guided walks.

    `sums` gives the variables that a course adds to the table's own, which go up to `most`.
    """

    passage: Passage
    stop: np.ndarray
    sums: np.ndarray
    most: np.ndarray
    plain: int
    populations: int


def prepare(problem: Problem, settling: float) -> Sampler:
    if not problem.question.long_run:
        raise NotApplicable("cycles are for the long run")
    cycle, question = _one_cycle(problem)
    passage = passage_of(problem)
    first = np.zeros(passage.course.width, np.int64)
    visits = main_trials(stream(SEED), passage, first, True, _PILOT_STEPS, _PILOT_STEPS)
    count = int((visits.states[:, : len(question.stop)] @ question.stop == 0).sum())
    if count < _FEWEST_CYCLES or set_up_halt()[0]:
        raise NotApplicable("the network seldom empties")
    cycles = Cycles(
        passage=passage,
        stop=np.append(question.stop, np.zeros(len(first) - len(question.stop), np.int64)),
        sums=problem.table_question.groups,
        most=np.array([variable.most for variable in problem.transitions.variables]),
        plain=math.ceil(settling * count / visits.last_time),  # so that slow spells are met
        populations=1,
    )
    return _sampler(problem, settling, cycles, fit(cycle, question=question))


def _one_cycle(problem: Problem) -> tuple[Problem, Question]:
    """The first overflow of a cycle, and that as a question about the variables of the table."""
    empty = np.zeros(problem.size, np.int64)
    buffers = problem.buffers.copy()
    if problem.question.is_loss:
        buffers[problem.question.target] = UNBOUNDED
    question = replace(problem.question, start=empty, stop=empty + 1, long_run=False)
    cycle = replace(problem, question=question, buffers=buffers)
    layout = cycle.layout
    stop = cycle.table_question.stop.copy()
    stop[[*layout.broken.values(), *([] if layout.regime is None else [layout.regime])]] = 1
    return cycle, replace(cycle.table_question, stop=stop, start=np.zeros_like(stop))


def _sampler(problem: Problem, settling: float, cycles: Cycles, found: Fit) -> Sampler:
    def refitted(paths: list[Excursion]) -> Sampler:
        return _sampler(problem, settling, cycles, found.with_route_of(paths))

    guide = found.guide(found.table)
    plan = plan_of(found, found.steps, math.inf, 0.0)
    guided_steps = settling * move_rate(problem) / _PLAIN_STEPS_PER_GUIDED
    balanced = cycles._replace(populations=math.ceil(guided_steps / found.steps / plan.population))
    arguments = {"course": found.course, "guide": guide, "plan": plan, "cycles": balanced}
    arrivals = float(problem.arrivals) if problem.question.is_loss else 1
    log_guess = found.log_chance - math.log(found.steps)
    return Sampler(
        Kernel(_replications, arguments, columns=2),
        log_factor=found.log_chance - math.log(arrivals),
        powers=(1, -1),
        coverage=Coverage(partial(found.log_share, guide, 0.0), refitted, log_guess),
        fewest=_FEWEST,
        step_cost=step_cost(found.course, guide),
        warnings=found.warnings,
        details=found.details | {"form": "cycles"},
    )


@helper
def _to_the_end(
    rng: np.ndarray,
    halt: np.ndarray,
    cycles: Cycles,
    state: np.ndarray,
    rows: np.ndarray,
    rates: np.ndarray,
) -> tuple[float, float, int]:
    """A plain walk to the end of its cycle: what it counts, its time and its steps."""
    passage = cycles.passage
    count = time = 0.0
    steps = 0
    while not halted(halt):
        row, total = draw_open_row(rng, passage.course, state, rows, rates)
        time += 1 / total
        steps += 1
        if passage.counts_time and high_groups(passage.course, state):
            count += 1 / total
        count += passage.is_loss[row]
        add_change(passage.course.rows, row, state)
        if weighted_sum(cycles.stop, state) == 0:
            break
    return count, time, steps


@kernel
def _replications(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    course: Course,
    guide: Guide,
    plan: Plan,
    cycles: Cycles,
) -> int:
    place = new_place(course, guide)
    walks = new_walks(plan.population, course)
    survivors = new_walks(plan.population, course)
    state = np.zeros(len(cycles.stop), np.int64)
    overflowed = np.zeros(len(cycles.most), np.int64)
    rows = np.empty(len(cycles.passage.is_loss), np.uint32)
    rates = np.empty(len(rows))
    steps = plain_steps = 0
    for k in range(len(out)):
        for _ in range(cycles.populations):
            log_weight, taken = run_population(
                rng, halt, course, guide, plan, place, walks, survivors, place.score, overflowed
            )
            steps += taken
            if log_weight == -np.inf:
                continue
            lost = 0
            for v in range(len(overflowed)):  # a first loss has gone one past its buffer
                state[v] = min(overflowed[v], cycles.most[v])
                lost += overflowed[v] - state[v]
            for g in range(len(cycles.sums)):
                state[len(overflowed) + g] = weighted_sum(cycles.sums[g], state[: len(overflowed)])
            count, _, taken = _to_the_end(rng, halt, cycles, state, rows, rates)
            plain_steps += taken
            weight = math.exp(log_weight - plan.log_unit) / cycles.populations
            out[k, _COUNT] += weight * (lost + count)
        state[:] = 0
        for _ in range(cycles.plain):
            _, time, taken = _to_the_end(rng, halt, cycles, state, rows, rates)
            plain_steps += taken
            out[k, _LENGTH] += time / cycles.plain
    return steps + plain_steps // _PLAIN_STEPS_PER_GUIDED
