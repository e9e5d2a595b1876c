"""The states that a chain meets from its start, and the start as weights on them."""

from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ...chain.chain import Chain
from ...chain.facts import ProductLaw
from ...chain.problem import ChainProblem
from ...chain.query import Query
from ...errors import unreachable_target
from ..linear.exploration import Reachable
from ..linear.refinement import Bracket, Start
from ..linear.region import Region
from ..linear.solver import ChainSolver
from ..linear.state_space import OVERFLOW, TRUNCATED, StateSpace

_BEYOND_THRESHOLDS = 100


class Solved(NamedTuple):
    """A probability, and the truncation that was deep enough for it."""

    bracket: Bracket
    space: StateSpace


class StartMass(NamedTuple):
    """The start's law on a state space, and the rest of its probability."""

    inside: Start
    overflowed: mpq = mpq(0)  # the first job alone reaches the level
    truncated: mpq = mpq(0)


def reachable(problem: ChainProblem, chain: Chain, stop: np.ndarray, region: Region) -> Region:
    """The part of the region that the chain reaches from the start, which is clipped to it."""
    if problem.facts.fills_ranges:
        return region
    return Reachable(
        **vars(region),
        chain=chain,
        stop=stop,
        root=np.minimum(problem.query.initial, region.limits),
        leading=[part[0] for part in problem.hints.parts],
        is_filled=problem.hints.fills_region,
    )


def passage_space(
    problem: ChainProblem, chain: Chain, limits: np.ndarray, solver: ChainSolver
) -> StateSpace:
    """The states before overflow and within the limits, of the problem's chain or a truncation."""
    query = problem.query
    # If the run stops when the target is empty, no state has an empty target.
    is_busy = not query.waits and np.array_equal(query.groups > 0, [query.stop > 0])
    low = int(is_busy and query.largest_weight < query.level)
    region = reachable(problem, chain, query.stop, Region(query.groups, query.level, limits, low))
    space = solver.space(chain, query.stop, region)
    is_searched = isinstance(region, Reachable) and problem.is_unbounded.any()
    if is_searched and is_past_thresholds(problem, limits) and not reaches_target(space):
        depth = limits[problem.is_unbounded].min()
        raise unreachable_target(f", at least while no variable passes {depth:,}")
    return space if problem.facts.fills_ranges or query.has_horizon else space.without_traps()


def is_past_thresholds(problem: ChainProblem, limits: np.ndarray) -> bool:
    """Whether the truncation lies far beyond the start, the level, and any threshold of a rate."""
    query = problem.query
    last = max(problem.chain.thresholds.max(), query.initial.max(), problem.climb)
    return bool((limits[limits < problem.chain.tops] > 2 * last + _BEYOND_THRESHOLDS).all())


def reaches_target(space: StateSpace) -> bool:
    return bool((space.successors == space.size + OVERFLOW).any())


def start_in(space: StateSpace, query: Query) -> Start:
    """A fixed start, clipped to the limits. It has no row if the chain is trapped from there."""
    rows = space.find(np.minimum(query.initial, space.region.limits))
    return Start(rows, np.full(len(rows), mpq(1), object))


def fixed_start(space: StateSpace, query: Query) -> Start:
    """The same, which is refused unless the chain may reach the target."""
    start = start_in(space, query)
    if not any(space.can_leave(start.rows, way) for way in (OVERFLOW, TRUNCATED)):
        raise unreachable_target()
    return start


def start_mass(problem: ChainProblem, space: StateSpace) -> StartMass:
    """For a query without a horizon."""
    if not problem.query.is_stationary:
        return StartMass(fixed_start(space, problem.query))
    return typical_start(problem.typical_law, problem.query, space)


def typical_start(law: ProductLaw, query: Query, space: StateSpace) -> StartMass:
    """One job has entered the target. By the arrival theorem, the others are stationary."""
    total = sum(law.entries.values())
    shares = {station: rate / total for station, rate in law.entries.items()}
    heavy = [share for i, share in shares.items() if query.weights[i] >= query.level]
    overflowed = sum(heavy, mpq(0))

    has_entered = space.states[:, list(shares)].any(axis=1)
    rows = np.flatnonzero((space.states @ query.stop == 1) & has_entered)
    weights = np.full(len(rows), mpq(1), object)
    for i, jobs in enumerate(space.states[rows].T):
        if query.stop[i]:
            factors = [1, shares.get(i, 0)]
        else:
            factors = law.stations[i].fractions(int(jobs.max(initial=0)))
        weights *= np.array(factors, object)[jobs]
    return StartMass(Start(rows, weights), overflowed, 1 - overflowed - weights.sum())
