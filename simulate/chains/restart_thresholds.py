"""RESTART splitting (Villén-Altamirano and Villén-Altamirano, 1991), on the level sets of h.

Each time a trial crosses a threshold of the importance function h upwards, retrials set out beside
it, and each of those ends when it falls below that threshold again. What happens past j thresholds
counts 1/SPLIT**j. That is unbiased for any h, and needs no regeneration.

A replication is one main trial with all its retrials. A long-run state comes from a warm-up, in
which trials split too. Far beyond the mixing time, first overflows come at a
constant rate, which is measured over a shorter time.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.chain.problem import ChainProblem, with_level_for_counts
from ...analytic.chain.row_arrays import add_change
from ...analytic.compiled import allocating, hot, kernel
from ...analytic.errors import NotApplicable
from ..engine.coverage import Coverage, Excursion, log_share_by_splitting, path_by_path
from ..engine.random import exponential
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, halted
from ..importance.chain_arrays import ChainArrays, arrays_of, high_groups, with_sums, with_sums_of
from ..importance.fit import Fit, fit_from
from ..importance.function import (
    ImportanceFunction,
    TiltedWalker,
    follow,
    locate,
    log_chance,
    new_tilted_walker,
)
from ..importance.trial_times import (
    EARLY,
    LATE,
    LOG_MOST_HEAD_START,
    Times,
    for_the_question,
    times_of,
)
from ..importance.values import log_chances
from ..walks.general import (
    ROOT,
    GeneralTable,
    draw_row,
    fill_tree,
    general_table,
    tree_size,
    update_tree,
)
from ..walks.mixing import mixing
from ..walks.walker import copy
from ..windows.first_look import first_paths, longest_excursion

SPLIT = 3
_STEP_COST = 60
_CLIMBS = 2  # of their mean time, which a warm-up must leave room for
_MOST_SPREAD = 5.0
_MOST_THRESHOLDS = 150


class ThresholdPlan(NamedTuple):
    first: np.ndarray
    times: Times
    log_lowest: float  # h at the first threshold
    thresholds: int
    by_a_time: bool  # or else in the long run
    counts_time: bool  # at the level, and not losses


class Saved(NamedTuple):
    """Row j has the trial that waits at threshold j + 1, with the retrials that are `left`."""

    states: np.ndarray
    trees: np.ndarray
    cells: np.ndarray
    logs: np.ndarray
    times: np.ndarray
    births: np.ndarray
    left: np.ndarray


def prepare(problem: ChainProblem, warm_up: float) -> Sampler:
    query = problem.query
    warm_up = max(warm_up, longest_excursion(problem))
    found = _fit_from_centre(problem)
    found.enrich_for()
    if found.spread > _MOST_SPREAD:
        raise NotApplicable(
            "its importance function is so poor that the retrials would multiply without end"
        )
    times = times_of(problem, warm_up + _CLIMBS * float(found.parts[0].trial.walks.times.mean()))
    table = with_sums(problem)
    arrays = arrays_of(table, problem)
    importance = found.importance(table)
    first = found.first if query.start is None else with_sums_of(query.start, problem)
    thresholds = max(int(-found.log_chance / math.log(SPLIT)), 1)
    if thresholds > _MOST_THRESHOLDS:
        raise NotApplicable(f"it needs {thresholds} thresholds, and may have {_MOST_THRESHOLDS}")
    if log_chances(arrays, importance, first[None])[0] > found.log_chance + LOG_MOST_HEAD_START:
        raise NotApplicable("the start is far nearer to overflow than a typical state")
    plan = ThresholdPlan(
        first=first,
        times=times,
        log_lowest=found.log_chance + math.log(SPLIT),
        thresholds=thresholds,
        by_a_time=not query.long_run,
        counts_time=not query.counts,
    )
    arguments = {
        "table": general_table(table),
        "arrays": arrays,
        "importance": importance,
        "plan": plan,
    }
    log_share = partial(_log_share, arrays, importance, found.log_chance)
    sampler = Sampler(
        Kernel(_trials, arguments, columns=2),
        log_factor=-thresholds * math.log(SPLIT),
        coverage=Coverage(path_by_path(log_share), log_guess=found.log_chance),
        fewest=FEWEST_LONG,
        step_cost=_STEP_COST,
        details=found.details | {"form": "thresholds", "thresholds": thresholds},
    )
    return for_the_question(sampler, problem, times)


def _log_share(
    arrays: ChainArrays, importance: ImportanceFunction, log_typical: float, path: Excursion
) -> float:
    logs = log_chances(arrays, importance, path.states)
    return log_share_by_splitting(path, np.clip(logs - log_typical, 0, -log_typical))


def _fit_from_centre(problem: ChainProblem) -> Fit:
    """The importance function of a first overflow from a typical state."""
    chain, query = with_level_for_counts(problem.chain, problem.query)
    query = replace(query, initial=mixing(problem).typical, is_stationary=False, long_run=False)
    if query.is_reached(query.initial[None])[0]:
        raise NotApplicable("a typical state is already at the level")
    central = replace(problem, chain=chain, query=query)
    return fit_from(query.initial[None], central, math.inf, first_paths(problem))


@allocating
def _new_saved(plan: ThresholdPlan, walker: TiltedWalker, tree: np.ndarray) -> Saved:
    depth = plan.thresholds
    return Saved(
        states=empty((depth, len(walker.state)), np.int64),
        trees=empty((depth, len(tree))),
        cells=empty((depth, len(walker.cells)), np.int64),
        logs=empty((depth, len(walker.logs))),
        times=empty(depth),
        births=empty(depth, np.int64),
        left=empty(depth, np.int64),
    )


@hot
def _passed(plan: ThresholdPlan, walker: TiltedWalker) -> int:
    """The thresholds at or below h."""
    above = (log_chance(walker) - plan.log_lowest) / math.log(SPLIT) + 1
    return int(min(max(above, 0.0), plan.thresholds))


@kernel
def _trials(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: GeneralTable,
    arrays: ChainArrays,
    importance: ImportanceFunction,
    plan: ThresholdPlan,
) -> int:
    """The present trial was born at the threshold `birth`, and is past `passed` of them."""
    walker = new_tilted_walker(arrays, importance)
    tree = empty(tree_size(table))
    saved = _new_saved(plan, walker, tree)
    weights = float(SPLIT) ** np.arange(plan.thresholds, -1, -1)
    steps = 0
    for k in range(len(out)):
        copy(plan.first, walker.state)
        locate(importance, walker)
        fill_tree(table, walker.state, tree)
        time = plan.times.begin
        birth = 0
        passed = 0
        is_over = False
        while not halted(halt):
            now_passed = _passed(plan, walker)
            if is_over or now_passed < birth:
                if birth == 0:
                    break
                passed = birth
                j = birth - 1
                copy(saved.states[j], walker.state)
                copy(saved.trees[j], tree)
                copy(saved.cells[j], walker.cells)
                copy(saved.logs[j], walker.logs)
                time = saved.times[j]
                saved.left[j] -= 1
                if saved.left[j] == 0:
                    birth = saved.births[j]
                is_over = False
                continue
            if now_passed > passed:
                copy(walker.state, saved.states[passed])
                copy(tree, saved.trees[passed])
                copy(walker.cells, saved.cells[passed])
                copy(walker.logs, saved.logs[passed])
                saved.times[passed] = time
                saved.births[passed] = birth
                saved.left[passed] = SPLIT - 1
                passed += 1
                birth = passed
                continue
            passed = now_passed
            before = time
            time = min(time + exponential(rng) / tree[ROOT], plan.times.end)
            steps += 1
            is_over = time == plan.times.end
            overflows = plan.counts_time and time > 0 and high_groups(arrays, walker.state) > 0
            if overflows and not plan.by_a_time:
                out[k, LATE] += weights[passed] * (time - max(before, 0.0))
            overflows = overflows and plan.by_a_time  # it is at the level at time 0
            column = (
                EARLY if plan.times.turn > 0 and (overflows or time < plan.times.turn) else LATE
            )
            counted = 1
            if not (is_over or overflows):
                row = draw_row(table, tree, rng)
                add_change(table.rows, row, walker.state)
                update_tree(table, row, walker.state, tree)
                follow(importance, row, walker)
                reaches = (
                    plan.by_a_time and plan.counts_time and high_groups(arrays, walker.state) > 0
                )
                overflows = time > 0 and (arrays.counts[row] > 0 or reaches)
                counted = 1 if plan.by_a_time else arrays.counts[row]
            if overflows:
                out[k, column] += counted * weights[passed]
                is_over = plan.by_a_time
    return steps
