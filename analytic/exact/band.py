"""The band solver, for a typical busy period of a network with a product form.

By time reversal, u is the sum of P(y) up(y) q(y) over the states y just below the level, divided by
the rate at which busy periods start. Here up(y) is the rate of overflowing from y, and q(y) is the
probability that the reversed network, from y, empties before it overflows. Far below the level q is
1 within any tolerance, and light stations hold few jobs, so a thin band of states is enough.
"""

import math
from dataclasses import replace

import numpy as np
from gmpy2 import mpfr

from ..formulas.product_form import ProductForm
from ..formulas.station_law import poisson_reach
from ..models.station_reading import MAX_LEVEL
from ..precision import bits_for, wide
from ..process.problem import Problem
from ..process.transitions import UNBOUNDED
from .chain import Chain, Payoff
from .chain_solver import ChainSolver
from .refine import Bracket, Guess, Start
from .region import Region

_GUARD_BITS = 96  # for the roundings in the weights of millions of states
# A cut saves little unless it leaves less than these shares, and having none saves a second solve.
_WORTH_A_CAP = 0.7  # of the level
_WORTH_A_BAND = 0.6  # of the states


def product_form(problem: Problem) -> ProductForm | None:
    """The stationary law, if the band solver applies."""
    question = problem.question
    if question.is_union or question.largest_weight >= question.level or not question.regenerates:
        return None
    return ProductForm.find(problem)


def solve(law: ProductForm, solver: ChainSolver) -> Bracket:
    """Deepen every cut until that changes no digit."""
    law.require_range()
    moves = law.reversed.moves()
    depth = solver.digits + 1.0
    deepening = 1.5 + solver.digits / 50
    solver.require_room(_region(law, depth + deepening), len(moves))
    previous = None
    shallower = None
    with wide(bits_for(solver.digits) + _GUARD_BITS):
        while True:
            region = _region(law, depth)
            if shallower:  # never shallower than before, whichever shape was the cheaper
                region = replace(region, low=min(region.low, shallower.low))
            table = law.problem.table_of(moves, region.caps)
            chain = solver.chain(table, law.question.stop, region)
            guess = Guess()
            if shallower and previous and previous.probabilities is not None:
                known = np.ones(chain.size)
                known[shallower.holds(chain.states)] = previous.probabilities
                guess = Guess(probabilities=known)
            bounds = solver.bracket(chain, Payoff(empty=1), _top(law, chain), solver.digits, guess)
            if (region.caps == UNBOUNDED).all() and region.low <= 1:  # nothing was cut
                return bounds
            if previous is not None:
                change = abs(bounds.middle - previous.middle)
                if change * 10**solver.digits <= bounds.low:
                    return Bracket(bounds.low - change, bounds.high + change)
                deepening *= 2
            previous = bounds
            shallower = region
            depth += deepening


def _region(law: ProductForm, depth: float) -> Region:
    """The band that leaves out a share of about 10**-depth."""
    question = law.question
    (group,) = question.groups
    log_share = -depth * math.log(10)
    log_tilt = law.log_tilt(group, question.level)
    heads = law.problem.servers.copy()
    for i in np.flatnonzero(law.problem.is_delay):
        # On the way to the level, flows are raised by as much as the tilt.
        log_mean = law.stations[i].log_weights(1) - group.max() * min(log_tilt, 0)
        heads[i] = poisson_reach(math.exp(min(log_mean, math.log(MAX_LEVEL))), log_share)
    # Given the level, a station's jobs are about geometric, with its load over the bottleneck's.
    log_ratios = np.minimum(law.log_loads - group * log_tilt, -1e-9)
    caps = np.ceil(log_share / log_ratios).astype(np.int64) + heads
    caps[caps * group >= _WORTH_A_CAP * question.level] = UNBOUNDED
    bottom = int(law.problem.event.until == "target-empty")
    whole = Region(question.groups, question.level, caps, bottom)
    low = question.level - math.ceil(log_share / law.log_return_decay) - int(heads @ group)
    if low <= bottom or law.log_far_return > log_share:
        return whole
    band = replace(whole, low=low)
    return band if band.log_count() < whole.log_count() + math.log(_WORTH_A_BAND) else whole


def _top(law: ProductForm, chain: Chain) -> Start:
    """The states that one move takes over the level, weighted by P(y) up(y) per busy period."""
    (group,) = law.question.groups
    shortfall = law.question.level - chain.states @ group
    rows = np.flatnonzero(shortfall <= group.max())
    states = chain.states[rows]
    weights = np.zeros(len(rows), object)
    for transition in law.problem.transitions.rows:
        gain = sum(group[variable] * amount for variable, amount in transition.change.items())
        if gain > 0:
            workers = transition.workers_in(states) * (gain >= shortfall[rows])
            weights += workers.astype(object) * mpfr(transition.rate)
    for station, jobs in zip(law.stations, states.T):
        counts, places = np.unique(jobs, return_inverse=True)
        weights *= np.array([station.probability(n) for n in counts.tolist()], object)[places]
    rising = weights > 0
    return Start(rows[rising], weights[rising] / law.busy_periods())
