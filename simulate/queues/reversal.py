"""Time reversal: draw how the stationary network crosses the level, and walk back from there.

For a typical busy period, u is the rate of crossings per busy period, times the chance that the
reversed walk empties before it returns to the level. All that is rare is in the first factor, which
is a formula. Russian roulette ends the walk early without bias, so its cost does not grow with
the level.

For another start x, u is the rate of crossings over P(x), times the time that the reversed walk
spends at x. This is identity (23) of Blanchet, Leder and Shi (2011), with the return probability in
its denominator counted as visits, so the estimate is no ratio.

A network that seldom empties goes by way of its likeliest state: see `central_state`.
"""

import math
from typing import NamedTuple

import gmpy2
import numpy as np

from ...analytic.errors import NotApplicable
from ...analytic.formulas.population import wide
from ...analytic.formulas.stationary import Stationary, log
from ...analytic.models.problem import Problem
from ..engine.random import bits, kernel
from ..engine.sampler import Kernel, Sampler, halted
from . import central_state
from .crossing import Crossings, crossings, draw_crossing
from .walk import FOREVER, Gauge, Table, count, gauge, same, state, step, table, visits, walk
from .walk_length import log_walk_steps, require_short_walks

# Between checkpoints a return becomes this much less likely, while its weight doubles. Anything
# above 8 keeps the fourth moment finite, and with it the estimate of the variance.
_RARER = 32
_NEGLIGIBLE = math.log(1e-7)
_LOG_MOST_CROSSINGS = math.log(1e9)
# A replication by way of the central state takes about so many steps, over that state's chance.
_LOG_CENTRAL_OVERHEAD = math.log(100)
_LOG_MOST_CENTRAL_COST = math.log(1e9)


class _Roulette(NamedTuple):
    spacing: int  # the levels between two checkpoints
    checkpoints: int  # the most that a walk meets
    steps: int  # the most between two


def prepare(problem: Problem) -> Sampler:
    law = Stationary(problem)
    top, log_rate = crossings(law)
    chain = table(problem, law.reversed.moves())
    if problem.regenerates:
        return _for_a_typical_busy_period(law, top, chain, log_rate - law.log_busy_periods)
    assert problem.start is not None
    require_short_walks(law, chain)
    with wide(64):
        log_start = sum(
            log(law.marginal(i, n, gmpy2.mpfr)) for i, n in enumerate(problem.start.tolist())
        )
    arguments = (chain, gauge(problem), top, state(problem.start))
    log_factor = log_rate - log_start - math.log(chain.rate)
    return Sampler(Kernel(_visits, arguments), log_factor, from_stationary_law=True)


def _for_a_typical_busy_period(
    law: Stationary, top: Crossings, chain: Table, log_crossings: float
) -> Sampler:
    """`log_crossings` is the logarithm of the crossings of the level for each busy period."""
    roulette = _roulette(law, top, chain)
    log_share = -math.inf  # of the walks that run to their end
    if roulette.checkpoints < FOREVER:
        log_share = -roulette.checkpoints * math.log(2)
    # At most one walk in exp(log_crossings) counts, since u is at most 1.
    log_cost = log_walk_steps(law, chain) + log_share + max(log_crossings, 0)
    if middle := central_state.centre(law):
        log_central_cost = _LOG_CENTRAL_OVERHEAD - middle.log_probability
        if log_central_cost < min(log_cost, _LOG_MOST_CENTRAL_COST):
            return central_state.sampler(law, middle, top, chain, log_crossings)
    require_short_walks(law, chain, log_share)
    require_likely_walks(log_crossings)
    work = Kernel(_returns, (chain, gauge(law.problem), top, *roulette))
    return Sampler(work, log_crossings, log_ceiling=log_crossings, from_stationary_law=True)


def require_likely_walks(log_crossings: float) -> None:
    """Refuse if the level is crossed so often in a busy period that hardly a walk counts."""
    if log_crossings > _LOG_MOST_CROSSINGS:
        raise NotApplicable(
            f"only one reversed walk in 1e{log_crossings / math.log(10):.0f} empties before it "
            "returns to the level"
        )


def _roulette(law: Stationary, top: Crossings, chain: Table) -> _Roulette:
    problem = law.problem
    log_decay, stride = law.log_return_decay, int(problem.groups.max())
    if stride == 1 and problem.level > 1:  # ties and several servers slow the decay at this level
        for group, last in zip(problem.groups, top.first[1:] - 1):
            ratio = top.sums[last, -1] / top.sums[last, -2]
            log_decay = max(log_decay, law.log_decay(group) + math.log(ratio))
    spacing = max(stride, math.ceil(math.log(_RARER) / max(-log_decay, 1e-15)))
    if law.log_far_return < _NEGLIGIBLE:
        slowest = min(float(flow * (1 - load) ** 2) for flow, load in zip(law.flows, law.loads))
        return _Roulette(spacing, FOREVER, int(min(100 * spacing * chain.rate / slowest, FOREVER)))
    # A walk may well come back from far below, which weights must not make too costly to miss.
    checkpoints = max(0, math.floor((math.log(0.01) - law.log_far_return) / math.log(8)))
    return _Roulette(spacing, checkpoints, FOREVER)


@kernel
def _returns(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    chain: Table,
    watch: Gauge,
    top: Crossings,
    spacing: int,
    checkpoints: int,
    limit: int,
) -> int:
    x, totals = np.empty(len(watch.stop), np.int64), np.empty(len(watch.groups), np.int64)
    steps, level = 0, top.level
    for k in range(len(out)):
        if draw_crossing(top, x, rng) < 0:
            continue
        weight, low, passed = 1.0, level - 1, 0
        while True:
            low = low - spacing if passed < checkpoints else -1
            score, jobs, taken = walk(chain, watch, x, rng, halt, totals, low, level, 0, limit)
            steps += taken
            if score >= level or jobs == 0 or bits(rng) >> np.uint64(63):
                break
            weight, passed = 2 * weight, passed + 1
        out[k, 0] = 1 - weight if score >= level else 1
    return steps


@kernel
def _visits(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    chain: Table,
    watch: Gauge,
    top: Crossings,
    start: np.ndarray,
) -> int:
    x, totals = np.empty(len(watch.stop), np.int64), np.empty(len(watch.groups), np.int64)
    steps, waits = 0, count(watch.stop, start) == 0
    for k in range(len(out)):
        if draw_crossing(top, x, rng) < 0:
            continue
        seen, jobs, taken = visits(chain, watch, x, rng, halt, totals, top.level, start, FOREVER)
        while waits and jobs == 0 and not halted(halt):  # the idle time before the busy period
            seen += same(x, start)
            _, destination, busy = step(chain, x, rng)
            jobs, taken = busy * watch.stop[destination], taken + 1
        out[k, 0] = seen
        steps += taken
    return steps
