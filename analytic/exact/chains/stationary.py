"""The stationary law of a chain. An unbounded variable is truncated where it hardly ever gets."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ...chain.chain import Chain, Count
from ...chain.problem import ChainProblem
from ...chain.query import Query
from ...chain.truncation import REFUSED, truncated
from ...errors import NoAnswer, NotApplicable, SystemTooLarge
from ...precision import GUARD_BITS, bits_for, wide
from ..linear.balance import stationary_chances
from ..linear.region import Region
from ..linear.solver import ChainSolver
from ..linear.sparse import Stalled
from ..linear.state_space import StateSpace
from .deepening import SPARE_DECADES, Trial, decades, deepen, excess_of, limits_at
from .starts import is_past_thresholds, reachable

_OBJECT_DIGITS = 40  # a state takes the memory of these, whatever is asked for
# A chain that failed the test of stability is given up once its law still rises this far beyond
# every threshold, or in this many states. To fill the memory would take minutes.
_LONGEST_RISE, _MOST_RISING = 5000, 300_000
_FLAT = 1e-6  # the decades by which a law falls, if it is only rounding that makes it fall


def precision(solver: ChainSolver) -> gmpy2.context:
    """The context in which a law's numbers are made and used."""
    return wide(bits_for(solver.digits) + GUARD_BITS)


@dataclass(frozen=True)
class StationaryLaw:
    """The chance of each state."""

    space: StateSpace
    chances: np.ndarray

    def share(self, where: np.ndarray) -> mpfr:
        return mpfr(self.chances[where].sum())

    def rate_of(self, counts: Collection[Count]) -> mpfr:
        """How much these counts together grow in a unit of time."""
        total = mpfr(0)
        for row in self.space.chain.rows:
            if number := sum(row.counts.get(count, 0) for count in counts):
                is_open = row.is_open(self.space.states)
                rates = row.rates(self.space.states[is_open]).array(mpfr)
                total += number * (self.chances[is_open] * rates).sum()
        return total

    def marginal(self, variable: int) -> np.ndarray:
        """The chance of each value of the variable."""
        values = self.space.states[:, variable]
        totals = np.full(values.max() + 1, mpfr(0), object)
        np.add.at(totals, values, self.chances)
        return totals

    def at_limit(self, variable: int) -> mpfr:
        """The chance of the states from which some move would pass the variable's truncation."""
        where = np.zeros(self.space.size, bool)
        for row in self.space.chain.rows:
            if Count(REFUSED, variable) in row.counts:
                where |= row.is_open(self.space.states)
        return self.share(where)


def overflow_share(query: Query, law: StationaryLaw) -> mpfr:
    """Of the time at the level; or the rate of the query's counts, over its `per`."""
    if query.counts:
        return law.rate_of(query.counts) / query.per
    return law.share(query.is_reached(law.space.states))


def truncated_law(
    problem: ChainProblem, limits: np.ndarray, solver: ChainSolver, loses: bool
) -> StationaryLaw:
    return law_of(problem, truncated(problem.chain, limits, loses), solver)


def law_of(problem: ChainProblem, chain: Chain, solver: ChainSolver) -> StationaryLaw:
    """That of a chain with the problem's variables and finitely many states."""
    nothing = np.zeros(len(chain.variables), np.int64)
    region = reachable(problem, chain, nothing, Region(nothing[None], 1, chain.tops))
    space = replace(solver, digits=solver.digits + _OBJECT_DIGITS).space(chain, nothing, region)
    recurrent = space if problem.facts.fills_ranges else space.recurrent()
    if recurrent is None:
        raise NoAnswer(
            field="event",
            cause="the chain can end up in several closed classes of states, so it has no one "
            "stationary law.",
            fix="Ask about a time `within`, from a fixed start.",
        )
    log_guess = problem.hints.log_weights(recurrent.states)
    try:
        chances = stationary_chances(recurrent, log_guess, solver.digits, solver.progress)
    except Stalled:
        raise SystemTooLarge(
            field="network",
            cause=f"its balance equations, of {space.size:,} states, are too ill-conditioned for "
            "double precision.",
            fix="Run `rarenet estimate` instead.",
        ) from None
    return StationaryLaw(recurrent, chances)


def converged_law(
    problem: ChainProblem, solver: ChainSolver, smallest: Callable[[StationaryLaw], mpfr]
) -> StationaryLaw:
    """Deepen the truncation until its limits are far rarer than the smallest value wanted."""
    query = problem.query
    unbounded = np.flatnonzero(problem.is_unbounded).tolist()
    hinted = limits_at(problem, np.zeros(len(unbounded)))
    # Only a theorem can tell that no second mode lies beyond the last change of a rate.
    passes_thresholds = not problem.facts.loss_converges
    reach = np.where(query.weights > 0, query.overflowing_jobs, 0)
    bulk = np.maximum(hinted, problem.chain.thresholds * passes_thresholds)
    rise = (np.maximum(reach, bulk) - hinted)[unbounded]
    rising = [False] * len(unbounded)

    def trial(depths: np.ndarray) -> Trial[StationaryLaw]:
        limits = limits_at(problem, rise + depths)
        law = truncated_law(problem, limits, solver, problem.facts.loss_converges)
        value = smallest(law)
        if not value and is_past_thresholds(problem, limits):
            return Trial(law, -math.inf)
        excess, slopes = [], []
        for k, variable in enumerate(unbounded):
            limit, mass = int(limits[variable]), law.at_limit(variable)
            middle = (int(bulk[variable]) + limit) // 2
            chances, jump = law.marginal(variable), problem.chain.largest_change(variable)
            fall = -excess_of(mpfr(chances[-jump:].sum()), mpfr(chances[middle:][:jump].sum()), 0)
            rising[k] = passes_thresholds and mass > 0 and fall < _FLAT
            excess.append(math.inf if rising[k] else excess_of(mass * limit, value, solver.digits))
            slopes.append(fall / (limit - middle))
        if any(rising) and problem.assumptions:
            if np.any(depths[rising] > _LONGEST_RISE):
                raise _unstable(NoAnswer)
            if law.space.size > _MOST_RISING:
                raise _unstable()
        return Trial(law, np.array(excess), np.array(slopes))

    # Unless the chain only moves jobs, hints say little of its tails, so a small one measures them.
    depth = solver.digits + SPARE_DECADES if problem.job_moves else 2 * SPARE_DECADES
    try:
        return deepen(trial, depth / decades(problem, flattest=1e-9))
    except SystemTooLarge:
        if not (problem.assumptions and any(rising)):
            raise
    raise _unstable()


def _unstable(kind: type[NotApplicable] = NotApplicable) -> NotApplicable:
    return kind(
        field="model",
        cause="it seems to be unstable, with no long run: its stationary law rises up to every "
        "truncation tried.",
        fix="Give it buffers or largest values, or ask about a time `within` from a fixed start.",
    )


def law_for_the_query(problem: ChainProblem, solver: ChainSolver) -> StationaryLaw:
    """The same where the value wanted is the problem's own share of overflow."""
    return converged_law(problem, solver, partial(overflow_share, problem.query))
