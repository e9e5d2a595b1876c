"""For how long a main trial runs, and how what it counts becomes the answer."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...analytic.chain.problem import ChainProblem
from ...analytic.errors import NotApplicable
from ..engine.sampler import Sampler
from ..walks.mixing import mixing
from ..walks.timed import require_short_time

LATE, EARLY = range(2)  # the columns of a replication
LOG_MOST_HEAD_START = math.log(30)  # of h at a fixed start, over that of a typical state
_WATCHED_WARM_UPS = 3
_USUAL_TRIALS = 100  # the steps of a replication, over those of its main trial


class Times(NamedTuple):
    """A trial runs from `begin` to `end`, and counts from time 0; before `turn`, as early."""

    begin: float
    turn: float
    end: float


def require_mixing(problem: ChainProblem) -> bool:
    """What can be told without a pilot run. Returns whether the chain is known to be stable."""
    try:
        is_stable = problem.facts.is_stable()
    except NotApplicable as error:
        raise NotApplicable(f"the chain must mix, but {error.cause.rstrip('.')}") from None
    _require_short_trials(problem, problem.hints.mixing_time + problem.hints.clearing_time)
    return is_stable


def warm_up_of(problem: ChainProblem) -> float:
    """The time in which the chain forgets its start."""
    require_mixing(problem)
    time, clearing, *_ = mixing(problem)
    warm_up = time if problem.query.is_stationary else time + clearing
    _require_short_trials(problem, warm_up)
    return warm_up


def _require_short_trials(problem: ChainProblem, warm_up: float) -> None:
    require_short_time(problem, _USUAL_TRIALS * times_of(problem, warm_up).end)


def if_it_mixes(sampler: Sampler, problem: ChainProblem) -> Sampler:
    """For a sampler that takes the chain to have forgotten its start."""
    unproved = (
        "The estimate assumes that the chain has one stationary law, and forgets its start in the "
        f"time {mixing(problem).time:.3g}. Only a pilot run supports that. If it is unstable, or "
        "has another mode, the estimate is wrong."
    )
    return sampler if problem.facts.is_stable() else replace(sampler, unproved=unproved)


def if_it_has_one_mode(sampler: Sampler, problem: ChainProblem, time: float) -> Sampler:
    """The same for a rare event in the long run, from trials that last for this time."""
    return _if_no_mode_lingers(if_it_mixes(sampler, problem), problem, time)


def _if_no_mode_lingers(sampler: Sampler, problem: ChainProblem, time: float) -> Sampler:
    """A rare event may owe most of its weight to a mode that the chain hardly ever enters."""
    state = problem.hints.lingering_mode(time)
    if state is None:
        return sampler
    unproved = (
        f"There is a second mode near the state {problem.chain.state_text(state)}: a pilot run "
        "stayed there for longer than a whole trial lasts. The estimate may leave it out, and be "
        "far too low. `exact` weighs both modes."
    )
    return replace(sampler, unproved=unproved)


def times_of(problem: ChainProblem, warm_up: float) -> Times:
    """After `warm_up`, overflows come as they do in the long run."""
    query = problem.query
    begin = -warm_up if query.start is None else 0.0
    watched = _WATCHED_WARM_UPS * warm_up
    if query.long_run:
        return Times(begin, 0.0, watched)
    if query.within is not None and query.within <= warm_up + watched:
        return Times(begin, 0.0, float(query.within))
    return Times(begin, warm_up, warm_up + watched)


def for_the_question(sampler: Sampler, problem: ChainProblem, times: Times) -> Sampler:
    """The sampler's trials count the losses, the time at the level, or the first overflows."""
    query = problem.query
    if times.begin or times.turn:
        sampler = if_it_mixes(sampler, problem)
    if query.is_stationary:
        sampler = _if_no_mode_lingers(sampler, problem, times.end - times.begin)
    if times.begin:
        sampler = replace(sampler, details=sampler.details | {"warm_up": -times.begin})
    if query.long_run:
        watched = times.end * float(query.per)
        return replace(sampler, log_factor=sampler.log_factor - math.log(watched))
    if times.turn:
        watches = (float(query.within or 0) - times.turn) / (times.end - times.turn)
        combine = partial(_log_probability, sampler.log_factor, watches)
        return replace(sampler, powers=(1, 0), combine=combine)
    return sampler


def _log_probability(log_unit: float, watches: float, means: np.ndarray) -> float:
    """The time after the turn is `watches` times as long as that which was watched."""
    unit = math.exp(log_unit)
    early = min(means[EARLY] * unit, 1 - 1e-9)
    late = min(means[LATE] * unit / (1 - early), 1 - 1e-9)
    return math.log(early - (1 - early) * math.expm1(watches * math.log1p(-late)))
