"""The chance of an overflow by a time.

From a fixed start, a variable outside the target is truncated, if it is unbounded or its range is
far wider than it gets in that time. Counting a move past its limit as an overflow gives an upper
bound, which is too high by at most the chance of such a move.
"""

import math

import numpy as np
from gmpy2 import mpq

from ...aliases import Exact
from ...chain.chain import UNBOUNDED
from ...chain.problem import ChainProblem
from ...chain.query import Query
from ...chain.truncation import truncated
from ..linear.refinement import Bracket, Start
from ..linear.solver import ChainSolver
from ..linear.state_space import OVERFLOW, TRUNCATED
from . import uniformisation
from .deepening import BRIEF_DECADES, SPARE_DECADES, Trial, decades, deepen, excess_of, limits_at
from .starts import Solved, fixed_start, passage_space, reaches_target
from .stationary import StationaryLaw, law_for_the_query
from .uniformised import Uniformised, uniformised


def time_of(query: Query) -> mpq:
    assert query.within is not None
    return mpq(query.within.p, query.within.q)


def _by_the_time(
    problem: ChainProblem, steps: Uniformised, solver: ChainSolver, digits: int, enough: Exact = 0
) -> Bracket:
    time, least_time = time_of(problem.query), problem.hints.least_time
    return uniformisation.probability(steps, time, least_time, digits, solver, enough)


def from_stationary_law(
    problem: ChainProblem, solver: ChainSolver
) -> tuple[Bracket, StationaryLaw]:
    """A state that is already at the level counts as an overflow."""
    law = law_for_the_query(problem, solver)
    already, rest = stationary_passage(problem.query, law)
    later = _by_the_time(problem, rest, solver, solver.digits)
    return Bracket(already + later.low, already + later.high), law


def stationary_passage(query: Query, law: StationaryLaw) -> tuple[mpq, Uniformised]:
    """The chance to start at the level, and the steps from the other states."""
    is_reached = query.is_reached(law.space.states)
    start = Start(np.arange(law.space.size), law.chances)
    return law.share(is_reached), uniformised(law.space, start, (), ~is_reached, query.counts)


def _has_range_to_spare(problem: ChainProblem, digits: int) -> np.ndarray:
    """Whether a first truncation would leave each variable at most a quarter of its range."""
    is_free = problem.is_main & (problem.query.weights == 0) & ~problem.hints.may_drift
    depths = (digits + SPARE_DECADES) / decades(problem, BRIEF_DECADES, is_free)
    return 4 * limits_at(problem, depths, is_free) <= problem.chain.tops


def from_fixed_start(problem: ChainProblem, solver: ChainSolver, may_lose: bool = True) -> Solved:
    """Unless it `may_lose` jobs, the truncation is one that hardly any path passes."""
    # A variable that drifts away passes any limit in time. There the excess is lost, and only the
    # change of the answer with the depth tells the error.
    loses = (
        problem.is_unbounded & problem.hints.may_drift & (may_lose and problem.facts.loss_converges)
    )
    chosen = problem.is_unbounded | _has_range_to_spare(problem, solver.digits)
    slopes = decades(problem, BRIEF_DECADES, chosen)
    answers = []

    def trial(depths: np.ndarray) -> Trial[Solved]:
        limits = limits_at(problem, depths, chosen)
        chain = truncated(problem.chain, np.where(loses, limits, UNBOUNDED), loses=True)
        space = passage_space(problem, chain.counting(()), limits, solver)
        start = fixed_start(space, problem.query)
        if not reaches_target(space):
            return Trial(Solved(Bracket(0, 1), space), math.inf)
        steps = uniformised(space, start, (OVERFLOW, TRUNCATED))
        low, high, _ = _by_the_time(problem, steps, solver, solver.digits)
        answers.append(high)

        error = 0
        if space.can_leave(start.rows, TRUNCATED):
            steps = uniformised(space, start, (TRUNCATED,))
            error = _by_the_time(problem, steps, solver, 1, high / 10**solver.digits).high
        if loses.any() and len(answers) == 1:
            return Trial(Solved(Bracket(0, 1), space), (slopes * depths).min() / 2, slopes)
        change = abs(high - answers[-2]) if loses.any() else 0
        solved = Solved(Bracket(low - error, high + change), space)
        return Trial(solved, excess_of(error + change, high, solver.digits - 1), slopes)

    return deepen(trial, (solver.digits + SPARE_DECADES) / slopes)
