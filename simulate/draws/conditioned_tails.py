"""The stationary state given a weighted sum or a union at the level: Blanchet (2011), Section 7.

A station with the load rho and the weight v holds floor(T / v) jobs, where T is exponential with
the rate g = log(1 / rho) / v. The sum of the T is no less than that of the weighted jobs. So the T
are drawn given that their sum reaches the level, and kept if the jobs reach it too.

That draw extends Algorithm D from negative binomial to Erlang variables. Let g* be the least rate.
The bottlenecks, whose rates are within 1 / level of it, are drawn at the rate g*, and the others at
their rate less g*. For a union, a group is chosen in proportion to the bound on its probability,
and a state that several groups share is kept so much less often.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, logsumexp

from ...analytic.chain.row_arrays import weighted_sum
from ...analytic.compiled import helper
from ...analytic.errors import NotApplicable
from ...analytic.formulas.product_form import ProductForm
from ..engine.random import exponential, gamma, pick, uniform
from ..walks.walker import OUTSIDE_JOBS, padded
from .start import Marginals, draw_station, marginals

_LOG_MOST_PROPOSALS = math.log(1e5)


class Tails(NamedTuple):
    """Each array has a row for each group."""

    groups: np.ndarray
    slowest: np.ndarray  # g*
    gaps: np.ndarray  # g - g*, of each station
    is_bottleneck: np.ndarray
    log_tails: np.ndarray  # log P(the bottlenecks' sum at the rate g* >= level), plus g* level
    cumulative: np.ndarray  # of the bounds
    level: int
    laws: Marginals


def tails(law: ProductForm) -> tuple[Tails, float]:
    """The proposal, and the logarithm of the bound on its estimator of P(overflow state)."""
    groups, level = law.question.groups, law.question.level
    is_member = groups > 0
    rates = np.where(is_member, -law.log_loads / groups.clip(1), np.inf)
    slowest = rates.min(axis=1)
    gaps = np.where(is_member, rates - slowest[:, None], 0)
    is_bottleneck = is_member & (gaps * level <= 1)
    proposed = np.where(is_bottleneck, slowest[:, None], gaps)
    log_factors = np.log(np.divide(rates, proposed, out=np.ones(groups.shape), where=is_member))
    orders = [np.arange(count) for count in is_bottleneck.sum(axis=1)]
    log_tails = np.array(
        [logsumexp(k * math.log(x * level) - gammaln(k + 1)) for k, x in zip(orders, slowest)]
    )
    log_bounds = log_factors.sum(axis=1) + log_tails - slowest * level
    # Under the proposal, a station loses the fraction of T / v at the cost exp(-g* v fraction).
    own = groups[likeliest := log_bounds.argmax()]
    spans = (slowest[likeliest] * own)[own > 0]
    if (log_proposals := -np.log(-np.expm1(-spans) / spans).sum()) > _LOG_MOST_PROPOSALS:
        decades = log_proposals / math.log(10)
        raise NotApplicable(f"its sampler would need about 1e{decades:.0f} proposals a draw")
    cumulative = np.cumsum(np.exp(log_bounds - log_bounds.max()))
    found = Tails(
        padded(groups), slowest, gaps, is_bottleneck, log_tails, cumulative, level, marginals(law)
    )
    return found, float(logsumexp(log_bounds))


@helper
def propose_tail(law: Tails, state: np.ndarray, rng: np.ndarray) -> float:
    """Fill `state`, and return the logarithm of the chance that it is kept."""
    g = pick(rng, law.cumulative)
    group, slowest = law.groups[g], law.slowest[g]
    lacking, bottlenecks = float(law.level), 0
    for i in range(len(state) - 1):
        if group[i] == 0:
            state[i] = draw_station(law.laws, i, rng)
        elif law.is_bottleneck[g, i]:
            bottlenecks += 1
        else:
            size = exponential(rng) / law.gaps[g, i]
            state[i], lacking = int(min(size / group[i], 2.0**40)), lacking - size
    state[len(state) - 1] = OUTSIDE_JOBS
    # The bottlenecks are gaps of a Poisson process, with `before` points short of what is lacking.
    mean = slowest * max(lacking, 0.0)
    log_term = log_tail = 0.0
    before = 0
    for count in range(1, bottlenecks if mean > 0 else 0):
        log_term += math.log(mean / count)
        log_tail = np.logaddexp(log_tail, log_term)
        before = count if math.log(uniform(rng)) < log_term - log_tail else before
    log_chance = log_tail - law.log_tails[g] + slowest * min(lacking, 0.0)
    left = (mean + gamma(rng, float(bottlenecks - before))) / slowest
    for i in range(len(state) - 1):
        if law.is_bottleneck[g, i]:
            bottlenecks -= 1
            size = left * (1 - uniform(rng) ** (1 / bottlenecks)) if bottlenecks else left
            state[i], left = int(size / group[i]), left - size
            log_chance -= law.gaps[g, i] * size
    if weighted_sum(group, state) < law.level:
        return -math.inf
    sharing = 0
    for other in range(len(law.groups)):
        sharing += weighted_sum(law.groups[other], state) >= law.level
    return log_chance - math.log(sharing)


@helper
def draw_in_tail(law: Tails, state: np.ndarray, rng: np.ndarray) -> int:
    """Set `state` to a stationary one given an overflow. Returns the number of proposals."""
    proposals = 1
    while -exponential(rng) >= propose_tail(law, state, rng):
        proposals += 1
    return proposals
