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
from ..linear.elimination import narrow_order, stationary_weights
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
_HEAVY = 1000  # states, from which a tail may be a power
_MOST_ELIMINATION = 5e7  # operations on MPFR numbers: under a minute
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
        chances = _by_elimination(recurrent, solver)
    return StationaryLaw(recurrent, chances)


def _by_elimination(space: StateSpace, solver: ChainSolver) -> np.ndarray:
    """For a chain whose modes change so seldom that doubles cannot weigh one against another."""
    order, operations = narrow_order(space)
    if operations > _MOST_ELIMINATION:
        raise SystemTooLarge(
            field="model",
            cause=f"its balance equations, of {space.size:,} states, are too ill-conditioned for "
            "double precision, and too large for exact elimination.",
            fix="Run `rarenet estimate` instead.",
        )

    def report(done: int) -> None:
        solver.progress(f"eliminating {space.size:,} states", done / space.size)

    weights = np.array(stationary_weights(space, mpfr, order.tolist(), report), object)
    return weights / weights.sum()


def converged_law(
    problem: ChainProblem,
    solver: ChainSolver,
    smallest: Callable[[StationaryLaw], mpfr],
    is_whole_answer: bool = False,
) -> StationaryLaw:
    """Deepen the truncation until its limits are far rarer than the smallest value wanted.

    If that `is_whole_answer`, it may also do that its digits stand while the depth doubles.
    """
    query = problem.query
    unbounded = np.flatnonzero(problem.is_unbounded).tolist()
    hinted = limits_at(problem, np.zeros(len(unbounded)))
    # Only a theorem can tell that no second mode lies beyond the last change of a rate.
    passes_thresholds = not problem.facts.loss_converges
    reach = np.where(query.weights > 0, query.overflowing_jobs, 0)
    bulk = np.maximum(hinted, problem.chain.thresholds * passes_thresholds)
    if unbounded and (modes := problem.facts.highest_modes) is not None:
        bulk = np.maximum(bulk, modes)
    rise = (np.maximum(reach, bulk) - hinted)[unbounded]
    rising = [False] * len(unbounded)
    tried: list[tuple[np.ndarray, mpfr]] = []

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
            last = chances[-2 * jump :][:jump].sum()  # the limit itself holds the tail beyond it
            fall = -excess_of(mpfr(last), mpfr(chances[middle:][:jump].sum()), 0)
            rising[k] = passes_thresholds and mass > 0 and fall < _FLAT
            excess.append(math.inf if rising[k] else excess_of(mass * limit, value, solver.digits))
            slopes.append(fall / max(limit - middle - jump, 1))
        if any(rising) and not problem.facts.is_stable():
            if np.any(depths[rising] > _LONGEST_RISE):
                raise unstable(NoAnswer)
            if law.space.size > _MOST_RISING:
                raise unstable()
        # A tail that falls as a power is never negligible, but the value may not depend on it.
        earlier, before = tried[-1] if tried else (depths, 0)
        is_heavy = law.space.size > _HEAVY and not any(rising) and (depths >= 2 * earlier).all()
        if (
            is_whole_answer
            and is_heavy
            and excess_of(abs(value - before), value, solver.digits) < 0
        ):
            return Trial(law, -math.inf)
        tried.append((depths, value))
        return Trial(law, np.array(excess), np.array(slopes))

    # Unless the chain only moves jobs, hints say little of its tails, so a small one measures them.
    depth = solver.digits + SPARE_DECADES if problem.job_moves else 2 * SPARE_DECADES
    try:
        return deepen(trial, depth / decades(problem, flattest=1e-9))
    except SystemTooLarge:
        if not any(rising) or problem.facts.is_stable():
            raise
    raise unstable()


def unstable(kind: type[NotApplicable] = NotApplicable) -> NotApplicable:
    return kind(
        field="model",
        cause="it seems to be unstable, with no long run: its stationary law rises up to every "
        "truncation tried.",
        fix="Give it buffers or largest values, or ask about a time `within` from a fixed start.",
    )


def law_for_the_query(problem: ChainProblem, solver: ChainSolver) -> StationaryLaw:
    """The same where the value wanted is the problem's own share of overflow."""
    return converged_law(
        problem,
        solver,
        partial(overflow_share, problem.query),
        problem.query.long_run and not problem.facts.loss_converges,
    )
