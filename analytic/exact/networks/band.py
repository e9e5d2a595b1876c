"""The band solver, for a typical busy period of a network with a product form.

By time reversal, u is the sum of P(y) up(y) q(y) over the states y just below the level, divided by
the rate at which busy periods start. Here up(y) is the rate of overflowing from y, and q(y) is the
probability that the reversed network, from y, empties before it overflows. Far below the level q is
1 within any tolerance, and light stations hold few jobs, so a thin band of states is enough.
"""

import math
from dataclasses import replace

import numpy as np

from ...chain.chain import UNBOUNDED
from ...formulas.product_form import ProductForm
from ...formulas.station_law import poisson_reach
from ...models.station_reading import MAX_LEVEL
from ...precision import GUARD_BITS, bits_for, wide
from ...problems.problem import Problem
from ..chains.deepening import Trial, deepen, excess_of
from ..linear.refinement import Bracket, Guess
from ..linear.region import Region
from ..linear.solver import ChainSolver
from ..linear.state_space import Payoff
from .band_weights import top

# A truncation needs a second solve, and so pays only if it leaves less than these shares.
_WORTH_A_LIMIT = 0.7  # of the level
_WORTH_A_BAND = 0.6  # of the states


def product_form(problem: Problem) -> ProductForm | None:
    """The stationary law, if the band solver applies."""
    question = problem.question
    if question.is_union or question.largest_weight >= question.level or not question.regenerates:
        return None
    return ProductForm.find(problem)


def solve(law: ProductForm, solver: ChainSolver) -> Bracket:
    """Deepen the band and its limits until that changes no digit."""
    law.require_range()
    depth = solver.digits + 1.0
    shallow, shallow_bounds = _region(law, depth), None

    def trial(depths: np.ndarray) -> Trial[Bracket]:
        nonlocal shallow, shallow_bounds
        deep = _region(law, float(depths[0]))
        deep = replace(deep, low=min(deep.low, shallow.low))  # whichever shape was the cheaper
        bounds, states = _solve_on(deep, law, solver, None)
        if (deep.limits == UNBOUNDED).all() and deep.low <= 1:  # nothing was left out
            return Trial(bounds, -math.inf)
        if shallow_bounds is None:
            guess = bounds.found.among(shallow.holds(states)) if bounds.found else None
            shallow_bounds, _ = _solve_on(shallow, law, solver, guess)
        change = abs(bounds.middle - shallow_bounds.middle)
        shallow, shallow_bounds = deep, bounds
        widened = Bracket(bounds.low - change, bounds.high + change)
        return Trial(widened, excess_of(change, bounds.low, solver.digits), slopes=1.0)

    with wide(bits_for(solver.digits) + GUARD_BITS):
        return deepen(trial, np.array([depth + 1.5 + solver.digits / 50]))


def _solve_on(
    region: Region, law: ProductForm, solver: ChainSolver, guess: Guess | None
) -> tuple[Bracket, np.ndarray]:
    """The bounds, and the region's states. Without a guess q starts from 1."""
    chain = law.problem.chain_of(law.reversed.moves(), region.limits)
    space = solver.space(chain, law.question.stop, region, drains=True)
    guess = guess or Guess(probabilities=np.ones(space.size))
    start = top(law, space, solver.digits)
    bounds = solver.bracket(space, Payoff(empty=1), start, solver.digits, guess)
    return bounds, space.states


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
    limits = np.ceil(log_share / log_ratios).astype(np.int64) + heads
    limits[limits * group >= _WORTH_A_LIMIT * question.level] = UNBOUNDED
    bottom = int(law.problem.event.until == "target-empty")
    whole = Region(question.groups, question.level, limits, bottom)
    low = question.level - math.ceil(log_share / law.log_return_decay) - int(heads @ group)
    if low <= bottom or law.log_far_return > log_share:
        return whole
    band = replace(whole, low=low)
    return band if band.log_count() < whole.log_count() + math.log(_WORTH_A_BAND) else whole
