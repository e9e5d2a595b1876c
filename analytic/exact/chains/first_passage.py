"""The chance of overflow before the stop, from the first-passage equations.

See Blanchet, Leder and Shi (2011), Section 2. An unbounded variable outside the target is
truncated. Passing its limit counts as a failure for a lower bound and as an overflow for an upper
one, and the truncation deepens until the two agree. They never do if a run can drift away for ever,
as a branching process does. The lower bound still tends to the answer, and is taken once it stands.
"""

import math

import numpy as np
from gmpy2 import mpq

from ...aliases import Exact
from ...chain.problem import ChainProblem
from ...chain.truncation import truncated
from ...errors import NotApplicable
from ..linear.refinement import Bracket, Guess, Start
from ..linear.solver import ChainSolver
from ..linear.state_space import Payoff, StateSpace
from .deepening import BRIEF_DECADES, Trial, decades, deepen, excess_of, limits_at
from .starts import Solved, is_past_thresholds, passage_space, start_in, start_mass

_FIRST_DEPTH = 12  # of the variable with the flattest tail
_TRIAL_DIGITS = 3  # the first truncation only shows how fast the gap closes
_FLATTEST_DECADES = 0.01
_MOST_WITH_ESCAPES = 200_000  # states; a lower bound that still rises there is given up


def solve(problem: ChainProblem, solver: ChainSolver, may_lose: bool = True) -> Solved:
    """Unless it `may_lose` jobs, the truncation is one that hardly a path to overflow passes."""
    is_unbounded = problem.is_unbounded
    if not is_unbounded.any():
        return _bounds(problem, problem.chain.tops, solver, solver.digits, loses=False)

    # A variable that drifts away passes any limit, so there the lower bound must lose the excess.
    may_drift = problem.hints.may_drift[is_unbounded].any()
    loses = bool(may_lose and may_drift and problem.facts.loss_converges)
    if loses and solver.prove and not problem.facts.is_monotone:
        raise NotApplicable(
            field="prove",
            cause="a station that may be overloaded must be truncated, and with phases that gives "
            "no proved lower bound.",
            fix="Leave it out, or give every station outside the target a buffer.",
        )
    is_brief = not (problem.query.is_stationary or problem.query.stop[is_unbounded].all())
    slopes = decades(problem, BRIEF_DECADES if is_brief else _FLATTEST_DECADES)
    first = _FIRST_DEPTH * slopes.min() / slopes

    earlier: list[Bracket] = []

    def trial(depths: np.ndarray) -> Trial[Solved]:
        digits = _TRIAL_DIGITS if depths is first and not loses else solver.digits + 1
        solved = _bounds(problem, limits_at(problem, depths), solver, digits, loses)
        low, high, _ = solved.bracket
        earlier.append(solved.bracket)
        escapes = not loses and _has_escapes(problem, solved.space, earlier)
        if escapes and _stands(solved, earlier[-2].low, solver):
            return Trial(solved._replace(bracket=Bracket(low, low)), -math.inf)
        return Trial(solved, excess_of(abs(high - low), low, solver.digits))

    return deepen(trial, first)


def _has_escapes(problem: ChainProblem, space: StateSpace, brackets: list[Bracket]) -> bool:
    """Whether the gap has stopped closing, far beyond every threshold, in a chain that drifts."""
    if len(brackets) < 3 or not is_past_thresholds(problem, space.region.limits):
        return False
    before, now = (high - low for low, high, _ in brackets[-2:])
    return bool(2 * now > before) and problem.hints.may_escape


def _stands(solved: Solved, before: Exact, solver: ChainSolver) -> bool:
    """Whether the lower bound has the digits that it had at half the depth."""
    low = solved.bracket.low
    stands = low > 0 and abs(low - before) * 10**solver.digits <= low
    if solver.prove or (solved.space.size > _MOST_WITH_ESCAPES and not stands):
        why = "that leaves no proof" if solver.prove else "the value does not settle"
        raise NotApplicable(
            field="event",
            cause=f"a run can drift away for ever, and {why} as the truncation deepens.",
            fix="Give the variables largest values, or ask about a time `within`.",
        )
    if stands:
        solver.doubts.append(
            "A run can drift away for ever. The digits stood when the truncation was doubled, but "
            "the value leaves out any run that reaches the target from still further out."
        )
    return stands


def _bounds(
    problem: ChainProblem, limits: np.ndarray, solver: ChainSolver, digits: int, loses: bool
) -> Solved:
    def expected(space: StateSpace, payoff: Payoff, start: Start, digits: int) -> Bracket:
        if not any(space.can_leave(start.rows, way) for way, worth in enumerate(payoff) if worth):
            return Bracket(mpq(0), mpq(0))
        return solver.bracket(space, payoff, start, digits, _guess(problem, space, payoff))

    space = passage_space(problem, problem.chain, limits, solver)
    start = start_mass(problem, space)
    if loses:
        chain = truncated(problem.chain, limits, loses=True).counting(())
        losing = passage_space(problem, chain, limits, solver)
        least = expected(losing, Payoff(overflow=1), start_in(losing, problem.query), digits)
        most = expected(space, Payoff(overflow=1, truncated=1), start.inside, digits)
        return Solved(Bracket(least.low, most.high), losing)

    inner = expected(space, Payoff(overflow=1), start.inside, digits)
    undecided = start.truncated
    if problem.is_unbounded.any():
        undecided += expected(space, Payoff(truncated=1), start.inside, digits=1).high
    low, high = start.overflowed + inner.low, start.overflowed + inner.high + undecided
    return Solved(Bracket(low, high), space)


def _guess(problem: ChainProblem, space: StateSpace, payoff: Payoff) -> Guess:
    passed = np.flatnonzero(problem.is_unbounded).tolist() if payoff.truncated else []
    limits = {variable: int(space.region.limits[variable]) for variable in passed}
    logs = problem.hints.log_chances(space.states, bool(payoff.overflow), limits)
    if logs is None:
        return Guess()
    return Guess(exponents=np.minimum(np.floor(logs / math.log(2)), 0).astype(np.int64))
