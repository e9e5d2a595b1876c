"""The exact second moment and work of splitting, by one linear solve for each stage.

Each state has a stage. A particle moves at the true rates. When it reaches a stage that is k above
all that it has been in, it becomes r**k particles, which share its weight equally.

Two particles that overflow parted at some splitting. So, as in equation (44) of Blanchet, Leder and
Shi (2011), the second moment is a sum over the splittings of a single path: the weight that the
path gives away there, times the squared chance of overflow from there. Its last weight joins that.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ...decimals import WIDE, from_log, public
from ...errors import InputError, TooLarge
from .graph import heaviest_paths, log_sums
from .jump_chain import JumpChain, importance_in, logs_of
from .moments import INFINITY, ROOT, Conditioned, Exactly
from .path_sums import path_sums, surely_finite

_TIE = 1e-9  # of a stage; h on a threshold has reached it, though its logarithm is rounded
_MOST_WORK = 5e7  # the stages times the states


class Stage(NamedTuple):
    """Logarithms, for a single path whose highest stage so far is `number`.

    It visits each node so often on average, and first passes that stage at each with this chance.
    """

    number: int
    log_visits: np.ndarray
    log_exits: np.ndarray
    error: float


def stages_by_importance(jumps: JumpChain, factor: int) -> np.ndarray:
    """That of each state: the thresholds are h at the start, times the powers of the factor."""
    measured = jumps.measured
    start = measured.query.initial[None]
    logs = logs_of(importance_in(measured, np.concatenate([jumps.space.states, start])))
    if logs[-1] == -np.inf:
        cause = "the thresholds are multiples of the importance at the start, and that is 0."
        raise InputError(field="measure.importance", cause=cause, fix="Start elsewhere.")
    return np.floor((logs[:-1] - logs[-1]).clip(0) / math.log(factor) + _TIE).astype(np.int64)


def stages_of(jumps: JumpChain, stages: np.ndarray) -> Iterator[Stage]:
    """Those that a path can have as its highest, from 0. An overflow passes every stage."""
    if len(np.unique(stages)) * len(stages) > _MOST_WORK:
        cause = f"{len(np.unique(stages)):,} stages of {len(stages):,} states take too long."
        raise TooLarge(field="splitting", cause=cause, fix="Raise the factor, or lower the level.")
    size, sources, targets, _ = jumps.graph
    stages = np.append(stages, [*[np.iinfo(np.int64).max] * 3, 0])
    waiting = np.where(np.arange(size) == jumps.root, 0.0, -np.inf)
    while len(entered := np.flatnonzero(waiting > -np.inf)):
        number = int(stages[entered].min())
        inside = jumps.is_possible & (stages[targets] <= number)
        is_visited = jumps.graph.only(inside).reached_from(entered[stages[entered] == number])
        graph, edges = jumps.among(is_visited, inside)
        system = graph.reversed(), jumps.log_p[edges], waiting[is_visited]
        visits = surely_finite(path_sums(*system, heaviest_paths(*system)))
        log_visits = np.full(size, -np.inf)
        log_visits[is_visited] = visits.logs
        leaving = ~inside & is_visited[sources]
        log_exits = log_sums(size, targets[leaving], (log_visits[sources] + jumps.log_p)[leaving])
        yield Stage(number, log_visits, log_exits, float(visits.errors.max()))
        waiting = np.where(is_visited, -np.inf, np.logaddexp(waiting, log_exits))
        waiting[jumps.space.size :] = -np.inf


def splitting(
    given: Conditioned, stages: np.ndarray, factor: int, passed: list[Stage] | None = None
) -> Exactly:
    """`passed` has `stages_of`, if the caller has them already."""
    jumps, log_factor = given.jumps, math.log(factor)
    if jumps.visited(jumps.is_possible) is None:
        cause = "a particle may never end, since it can come to states that it cannot leave."
        raise InputError(field="event.until", cause=cause, fix="Let the run end there.")
    size = jumps.space.size
    log_chances = np.full(jumps.graph.size, -np.inf)
    log_chances[given.nodes] = given.chances.logs
    moves_on = np.flatnonzero(np.bincount(jumps.moves.sources[jumps.is_possible])[:size])
    squares, steps, error = [], [], given.chances.errors[ROOT]
    for number, log_visits, log_exits, own_error in passed or stages_of(jumps, stages):
        above = np.flatnonzero(stages > number)
        log_given_away = np.log1p(-np.exp((number - stages[above]) * log_factor))
        terms = log_exits[above] + log_given_away + 2 * log_chances[above]
        squares.append(logsumexp([*terms, log_exits[jumps.overflow]]) - number * log_factor)
        steps.append(logsumexp(log_visits[moves_on]) + number * log_factor)
        error += own_error
    log_second = float(logsumexp(squares)) - 2 * log_chances[ROOT]
    error += np.finfo(float).eps * abs(log_chances[ROOT]) * math.sqrt(len(steps))
    variance = public(WIDE.expm1(log_second if log_second > 10 * error else 0))
    work = from_log(float(logsumexp(steps))) if steps else INFINITY
    return Exactly(
        from_log(log_chances[ROOT]), variance, work, error, error / float(min(variance or 1, 1))
    )
