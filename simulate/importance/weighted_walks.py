"""Walks to overflow under a fitted importance function h, in populations that are resampled.

A walk moves at each rate times h(next)/h(x), and never to the end of its busy period. Its
likelihood ratio makes that unbiased for any h, and is constant if h is the true chance of overflow.

Within a time, a stay ends at the true rate plus the discount, which is the tilted rate of the true
h. Where h is poor its tilted rate is far higher, and would give the ratio an infinite variance.

With a poor importance function and long walks the ratios spread. So the walks of a population
advance in stages, and are resampled by their ratio times h when those grow uneven.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.compiled import helper, hot
from ..engine.random import exponential, uniform
from ..engine.sampler import folded, halted
from ..walks.walker import copy
from .chain_arrays import GOES_ON, ChainArrays
from .fit import Fit
from .function import (
    ANY_GROUP,
    ImportanceFunction,
    TiltedWalker,
    credit_routes,
    draw_move,
    locate,
    log_chance,
    make_move,
    open_moves,
)
from .population import Walks, keep, resample, set_out, take
from .score import add_weighted, score_move, score_stay, set_drift

# The walks of a population, if the logarithms of their ratios spread by less than so much.
_POPULATIONS = {0.15: 1, 0.4: 4, 0.8: 16, math.inf: 32}
_STAGES = 16  # of an average walk
_LEAST_STAGE = 16  # steps
_LONG = 100  # times an average walk. From there on, Russian roulette is played at each doubling
_SURVIVAL = 0.25  # below a half, so that walks which are trapped cost a finite time on average
_UNDER_WAY, _OVERFLOWED, _FAILED = range(3)


class PopulationPlan(NamedTuple):
    first: np.ndarray
    population: int
    stage: int  # steps
    time: float  # infinite in a busy period
    discount: float
    least_discount: (
        float  # of the importance function's parts; between them, the tilted rate decides
    )
    most_discount: float
    log_unit: float  # about the answer. With scores, columns are in this unit and not logarithms


class Leg(NamedTuple):
    """How a stage of one walk ended, the logarithm of its likelihood ratio, and the time."""

    ending: int
    log_ratio: float
    time: float
    steps: int
    row: int  # that overflows from the place, if one does


def plan_of(found: Fit, steps: float, time: float, discount: float) -> PopulationPlan:
    """For walks of about so many steps."""
    stage = max(int(steps / _STAGES), _LEAST_STAGE)
    population = next(size for spread, size in _POPULATIONS.items() if found.spread < spread)
    discounts = [discount, *(part.discount for part in found.parts)]
    least, most = min(discounts), max(discounts)
    return PopulationPlan(
        found.first, population, stage, time, discount, least, most, found.log_chance
    )


@helper
def _advance(
    rng: np.ndarray,
    arrays: ChainArrays,
    importance: ImportanceFunction,
    plan: PopulationPlan,
    walker: TiltedWalker,
    time: float,
) -> Leg:
    log_ratio = 0.0
    ratio = 1.0
    for step in range(1, plan.stage + 1):
        set_drift(arrays, walker)
        moves = open_moves(arrays, importance, walker, ANY_GROUP)
        if moves.size == 0:
            return Leg(_FAILED, 0.0, time, step, 0)
        chosen = draw_move(walker, moves, rng)
        if plan.time < math.inf:
            excess = moves.tilted_rate - moves.true_rate
            hurry = min(max(excess, plan.least_discount), plan.most_discount)
            stay = exponential(rng) / (moves.true_rate + hurry)
            time += stay
            if time > plan.time:
                return Leg(_FAILED, 0.0, time, step, 0)
        else:
            hurry = 0.0
            stay = 1 / moves.true_rate
        log_ratio += hurry * stay
        ratio *= moves.tilted_rate / (moves.true_rate + hurry)
        score_stay(walker, stay)
        score_move(arrays, walker, walker.rows[chosen])
        log_ratio, ratio = folded(log_ratio, ratio / walker.ratios[chosen])
        if walker.outcomes[chosen] != GOES_ON:
            row = 0 + walker.rows[chosen]  # as a signed number, like the other legs' rows
            return Leg(_OVERFLOWED, log_ratio + math.log(ratio), time, step, row)
        make_move(arrays, importance, walker, chosen)
        if not plan.discount:  # with one, a route may begin at any time
            credit_routes(walker, moves)
    return Leg(_UNDER_WAY, log_ratio + math.log(ratio), time, plan.stage, 0)


@hot
def run_population(
    rng: np.ndarray,
    halt: np.ndarray,
    arrays: ChainArrays,
    importance: ImportanceFunction,
    plan: PopulationPlan,
    walker: TiltedWalker,
    walks: Walks,
    survivors: Walks,
    time: float,
    slopes: np.ndarray,
    overflowed: np.ndarray,
) -> tuple[float, float, int]:
    """From the place at this time: the logarithm of its estimate, a time of overflow, the steps.

    If `overflowed` is empty, the estimate's derivatives are added to `slopes`. Otherwise one walk
    is drawn by its weight. `overflowed` gets its last state and the row that overflows from there,
    `slopes` gets its score, and the time is its own.
    """
    alive = plan.population
    set_out(walks, walker, time)
    log_found = -np.inf
    steps = 0
    stages, roulette_at = 0, _LONG * _STAGES
    while alive and not halted(halt):
        stages += 1
        if stages == roulette_at:
            if uniform(rng) > _SURVIVAL:
                break
            roulette_at *= 2
            for i in range(alive):
                walks.log_ratios[i] -= math.log(_SURVIVAL)
        kept = 0
        for i in range(alive):
            take(walks, i, walker)
            locate(importance, walker)
            leg = _advance(rng, arrays, importance, plan, walker, walks.times[i])
            steps += leg.steps
            log_ratio = walks.log_ratios[i] + leg.log_ratio
            if leg.ending == _OVERFLOWED:
                log_found = np.logaddexp(log_found, log_ratio)
                if not len(overflowed):
                    add_weighted(walker.score, math.exp(log_ratio - plan.log_unit), slopes)
                elif uniform(rng) <= math.exp(log_ratio - log_found):
                    copy(walker.score, slopes)
                    copy(walker.state, overflowed[:-1])
                    overflowed[-1] = leg.row
                    time = leg.time
            elif leg.ending == _UNDER_WAY:
                log_h = min(log_chance(walker), 0.0) - plan.discount * leg.time
                keep(survivors, kept, walker, leg.time, log_ratio, log_h)
                kept += 1
        alive = kept
        resample(rng, survivors, alive, walks)
    return log_found, time, steps
