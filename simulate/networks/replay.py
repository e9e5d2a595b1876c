"""Time reversal for a Jackson network whose buffers are seldom full, on a horizon.

Without its buffers the network has a product form, and on the same clocks it never holds fewer
jobs. So every overflow of the real network falls in an excursion in which the unbounded one crosses
the level. An excursion runs from one calm state, in which no queue is unusually long, to the next.

Draw a crossing, and walk back to a calm state; if the walk meets the level first, it counts 0. If
it passed some buffer, replay its moves in the real network, where each is made only by a server
that has a job there too. Then run the real network on until it is calm, and count its losses, its
time at the level, or whether it overflows at all.

It neglects that a job lost in one excursion may still be missed in the next. By a time, it also
takes overflows to be a Poisson process, which begins once the network has filled. Both widen the
interval.
"""

import math
from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from ...analytic.aliases import Exact
from ...analytic.chain.chain import UNBOUNDED
from ...analytic.errors import NotApplicable
from ...analytic.formulas.product_form import ProductForm
from ...analytic.formulas.station_law import StationLaw, log_at_least, mean_jobs
from ...analytic.models.station_reading import MAX_LEVEL
from ...analytic.precision import wide
from ...analytic.problems.problem import Problem
from ...analytic.reduction.directions import NetworkDirections
from ...analytic.reduction.time_scales import mixing_time
from ...analytic.reduction.traffic import move_rate
from ..draws.crossing_tables import DESTINATION, SOURCE, Crossings, crossings
from ..engine.sampler import NOTICEABLE, Kernel, Sampler
from ..engine.set_up import set_up_halt
from ..walks.walker import NO_LOW, padded
from .excursions import Excursion, excursions
from .reversal import require_likely_walks
from .scored_step import jackson_of

_MOST_NEGLECTED = 0.1
_MOST_STEPS = 2e6  # in the mixing time
_MISSED = 0.2  # of the mixing time, for which a lost job is missed
_LOG_NEGLIGIBLE = math.log(1e-6)  # the chance of a return to the level, at which a walk ends
_PILOT_REPLICATIONS = 1000
_FEWEST_HITS = 10
_STEP_COST = 6


class _Slopes(NamedTuple):
    """Of logarithms, with a column for each direction."""

    forward: np.ndarray  # of each move's rate
    backward: np.ndarray
    loads: np.ndarray
    busy_periods: np.ndarray


def prepare(problem: Problem) -> Sampler:
    if not problem.question.has_horizon:
        raise NotApplicable("it is for a time, or for the long run")
    return scored(NetworkDirections.none(problem))


def scored(directions: NetworkDirections) -> Sampler:
    """Further columns have the derivative in each direction. It also serves a busy period."""
    problem = directions.network_problem
    question = problem.question
    law = ProductForm(problem, ignore_buffers=question.has_horizon)
    if not (question.has_horizon or question.regenerates):
        raise NotApplicable("it needs a typical busy period")
    mixing = mixing_time(problem)
    if mixing * move_rate(problem) > _MOST_STEPS:
        raise NotApplicable("the network mixes so slowly that its excursions are too long")
    top, log_rate = crossings(law)
    neglected = _neglected_overlap(law, log_rate, mixing) if question.has_horizon else 0.0
    _require_little(neglected, "overflows and losses are so common that they overlap")
    excursion = _excursion(law, top, _slopes(directions))
    work = Kernel(excursions, {"top": top, "plan": excursion}, 1 + len(directions.keys))
    sampler = Sampler(work, log_rate, from_stationary_law=True, step_cost=_STEP_COST)
    if not question.has_horizon:
        return replace(sampler, log_factor=log_rate - law.log_busy_periods)
    if question.within is None:
        _pilot(work)
        arrivals = problem.arrivals if question.is_loss else 1
        sampler = replace(sampler, log_factor=log_rate - math.log(arrivals))
    else:
        time = float(question.within)
        too_short = "the time is too short for the start to be forgotten"
        _require_little(mixing / 2 / time, too_short)
        share, climb = _pilot(work)
        neglected += _effect_of_start(law) * (2 * climb + mixing / 2) / time
        _require_little(neglected, too_short)
        sampler = replace(sampler, log_factor=log_rate + math.log(time), is_count=True)
        # An error in the mean number of overflows moves a chance near 1 less.
        neglected /= float(exprel(min(math.exp(sampler.log_factor) * share / 2, 100)))
    warning = f"The method's approximations may change the answer by {neglected:.0%}. "
    warnings = (f"{warning}The interval includes that.",) if neglected > NOTICEABLE else ()
    return replace(sampler, neglected=neglected, warnings=warnings)


def _require_little(neglected: float, why: str) -> None:
    if neglected > _MOST_NEGLECTED:
        raise NotApplicable(why)


def _neglected_overlap(law: ProductForm, log_rate: float, mixing: float) -> float:
    """A recent loss, and a new climb from the edge of the calm states.

    Losses come in bursts. Of the arrivals that find a station of load r at its buffer or above, the
    share 1 - r cross the buffer, and the share 1 - r of those are the first of their burst.
    """
    problem = law.problem
    finite = np.flatnonzero(problem.buffers < UNBOUNDED)
    full = np.exp([log_at_least(law.stations[i], problem.buffers[i]) for i in finite])
    firsts = np.array(law.flows, float) * np.expm1(law.log_loads) ** 2
    rate = float(firsts[finite] @ full) + math.exp(log_rate) * (not law.question.is_loss)
    high = 0.0
    for group in law.question.groups:
        if np.count_nonzero(group) > 1:
            high += math.exp(log_rate) * _MISSED * mixing
        else:
            jobs = -(-law.question.level // group.max())
            high += math.exp(log_at_least(law.stations[group.argmax()], jobs))
    return _MISSED * mixing * rate + 2 * problem.size * float(full.sum() + high)


def _effect_of_start(law: ProductForm) -> float:
    """More jobs make an overflow likelier, by at most one over the chance of as many."""
    start = law.question.start
    pairs = zip(law.stations, [] if start is None else start.tolist())
    return math.exp(min(-sum(log_at_least(station, jobs) for station, jobs in pairs), 600))


def _calm_jobs(station: StationLaw, stations: int) -> int:
    """So many that all stations together are calm at least half of the time."""
    log_share = -math.log(2 * stations)
    return bisect_left(
        range(MAX_LEVEL), True, key=lambda x: log_at_least(station, x + 1) < log_share
    )


def _excursion(law: ProductForm, top: Crossings, slopes: _Slopes) -> Excursion:
    problem = law.problem
    question = law.question
    calm = np.array([_calm_jobs(station, problem.size) for station in law.stations])
    is_calm_low = (question.groups @ calm).max() < question.level and (calm < problem.buffers).all()
    low = NO_LOW
    if not question.has_horizon and (law.log_far_return > _LOG_NEGLIGIBLE or not is_calm_low):
        if move_rate(problem) > _MOST_STEPS * math.exp(law.log_busy_periods):
            raise NotApplicable("its busy periods are too long")
        require_likely_walks(law.log_crossings - law.log_busy_periods)
        calm[:] = NO_LOW  # so that only an empty network ends a walk
    elif not is_calm_low:
        raise NotApplicable("the level, or a buffer, is not far above the usual jobs")
    elif not problem.has_finite_buffer:
        depth = _LOG_NEGLIGIBLE / law.log_return_decay + (question.groups @ calm).max()
        low = max(int(question.level - depth), NO_LOW)
    moves = problem.rates.moves()
    numbers = {(move.source, move.destination): k for k, move in enumerate(moves)}
    crossing = [numbers[way[SOURCE], way[DESTINATION]] for way in top.ways.tolist()]
    means = np.array([mean_jobs(station) for station in law.stations])
    return Excursion(
        forward=jackson_of(moves, problem.servers, slopes.forward),
        backward=jackson_of(law.reversed.moves(), problem.servers, slopes.backward),
        buffers=np.append(problem.buffers, 2**62),
        calm=np.append(calm, 2**62),
        stop=padded(question.stop),
        low=low,
        counts_losses=question.is_loss and question.start is None,
        is_long_run=question.long_run,
        load_slopes=slopes.loads,
        way_slopes=slopes.forward[crossing] - means @ slopes.loads - slopes.busy_periods,
    )


def _slopes(directions: NetworkDirections) -> _Slopes:
    def numbers(problem: Problem) -> list[list[Exact]]:
        law = ProductForm(problem, ignore_buffers=True)
        offered = [flow / service for flow, service in zip(law.flows, problem.rates.service)]
        rates = ([move.rate for move in x.moves()] for x in (problem.rates, law.reversed))
        return [*rates, offered, [1 if problem.question.has_horizon else law.busy_periods()]]

    with wide(128):
        ends = np.cumsum([len(part) for part in numbers(directions.network_problem)])
        slopes = directions.log_slopes(lambda problem: [x for own in numbers(problem) for x in own])
    return _Slopes(*map(np.ascontiguousarray, np.split(slopes, ends[:-1])))


def _pilot(work: Kernel) -> tuple[float, float]:
    """The share of walks that count, and their time to the level. Its stream is the method's."""
    pilot = replace(work, columns=work.columns + 1)
    out, _ = pilot.draw(_PILOT_REPLICATIONS, 0, halt=set_up_halt())
    hits = out[out[:, 0] > 0]
    if len(hits) < _FEWEST_HITS:
        raise NotApplicable("the buffers make the overflow far rarer than it is without them")
    return len(hits) / len(out), float(hits[:, -1].mean())
