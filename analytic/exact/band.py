"""The band solver, for a typical busy period of a network with a product form.

By time reversal, u is the sum of P(y) up(y) q(y) over the states y just below the level, divided by
the rate at which busy periods start. Here up(y) is the rate of overflowing from y, and q(y) is the
probability that the reversed network, from y, empties before it overflows. Far below the level q is
1 within any tolerance, and light stations hold few jobs, so a thin band of states is enough.
"""

import math
from dataclasses import replace

import gmpy2
import numpy as np

from ..errors import NotApplicable
from ..formulas.population import wide
from ..formulas.stationary import Stationary
from ..models.problem import UNBOUNDED
from .chain import Chain
from .job import Job
from .refine import Bracket, Guess, Start
from .region import Region


def stationary_law(job: Job) -> Stationary | None:
    """The stationary law, if the band solver applies."""
    problem = job.problem
    single = len(problem.groups) == 1 and problem.groups.max() < problem.level
    try:
        return Stationary(problem) if single and problem.regenerates else None
    except NotApplicable:
        return None


def solve(job: Job, law: Stationary) -> Bracket:
    """Deepen every cut until that changes no digit."""
    law.require_range()
    moves = law.reversed.moves()
    depth, step = job.digits + 1.0, 1.5 + job.digits / 50
    job.require_room(_region(law, depth + step), len(moves))
    previous = shallower = None
    with wide(math.ceil(3.33 * job.digits) + 96):
        while True:
            region = _region(law, depth)
            if shallower:  # never shallower than before, whichever shape was the cheaper
                region = replace(region, low=min(region.low, shallower.low))
            chain = job.chain(moves, region, region.caps)
            initial = None
            if shallower and previous and previous.probabilities is not None:
                initial = np.ones(chain.size)
                initial[shallower.holds(chain.states)] = previous.probabilities
            bounds = job.bracket(
                chain, (0, 1, 0), _top(law, chain), job.digits, Guess(None, initial)
            )
            if (region.caps == UNBOUNDED).all() and region.low <= 1:
                return bounds
            if previous is not None:
                change = abs(bounds.middle - previous.middle)
                if change * 10**job.digits <= bounds.low:
                    return Bracket(bounds.low - change, bounds.high + change)
                step *= 2
            previous, shallower, depth = bounds, region, depth + step


def _region(law: Stationary, depth: float) -> Region:
    """The band that leaves out a share of about 10**-depth."""
    problem = law.problem
    group, level = problem.groups[0], problem.level
    log_share = -depth * math.log(10)
    # Given the level, a station's jobs are about geometric, with its load over the bottleneck's.
    log_ratios = np.minimum(law.log_loads - group * law.log_decay(group), -1e-9)
    caps = np.ceil(log_share / log_ratios).astype(np.int64) + problem.servers
    # A cut saves little near the level, and having none saves the second solve.
    caps[caps * group >= 0.7 * level] = UNBOUNDED
    floor = int(problem.event.until == "target-empty")
    low = level - math.ceil(log_share / law.log_return_decay) - int(problem.servers @ group)
    whole = Region(problem.groups, level, caps, floor)
    if low <= floor or law.log_far_return > log_share:
        return whole
    band = Region(problem.groups, level, caps, low)
    return band if band.log_count() < whole.log_count() + math.log(0.6) else whole


def _top(law: Stationary, chain: Chain) -> Start:
    """The states that one move takes over the level, weighted by P(y) up(y) per busy period."""
    problem = law.problem
    group = np.append(problem.groups[0], 0)
    shortfall = problem.level - chain.states @ group[:-1]
    rows = np.flatnonzero(shortfall <= group.max())
    states = chain.states[rows]
    busy = np.minimum(np.pad(states, ((0, 0), (0, 1)), constant_values=1), [*problem.servers, 1])
    weights = np.zeros(len(rows), object)
    for source, destination, rate in problem.rates.moves():
        if (gain := group[destination] - group[source]) > 0:
            weights += (busy[:, source] * (gain >= shortfall[rows])).astype(object) * gmpy2.mpfr(
                rate
            )
    for i, jobs in enumerate(states.T):
        counts, where = np.unique(jobs, return_inverse=True)
        weights *= np.array([law.marginal(i, n, gmpy2.mpfr) for n in counts.tolist()], object)[
            where
        ]
    rising = weights > 0
    return Start(rows[rising], weights[rising] / law.busy_periods())
