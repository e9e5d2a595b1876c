"""The exact probability of any chain's query, by the solver for its horizon."""

from dataclasses import replace

from ...chain.doubles import require_comparable_rates
from ...chain.problem import ChainProblem
from ...clock import loading
from ...errors import SystemTooLarge, unreachable_target
from ..linear.refinement import Bracket
from ..linear.solver import ChainSolver
from . import first_passage, stationary
from .levels import solve as by_levels


def bracket(problem: ChainProblem, solver: ChainSolver) -> Bracket:
    """Bounds that agree to about the solver's digits."""
    require_comparable_rates(problem.chain)
    if (found := by_levels.bracket(problem, solver)) is not None:
        return found
    # The sparse solvers seem to be quicker, but they may need far more states, or more digits.
    memory = by_levels.memory_of_rival(problem, solver.max_memory)
    try:
        return _by_sparse_solvers(problem, replace(solver, max_memory=memory))
    except SystemTooLarge:
        if (found := by_levels.bracket(problem, solver, has_rival=False)) is not None:
            return found
        if memory == solver.max_memory:
            raise
    return _by_sparse_solvers(problem, solver)


def _by_sparse_solvers(problem: ChainProblem, solver: ChainSolver) -> Bracket:
    query = problem.query
    if not query.has_horizon:
        return first_passage.solve(problem, solver).bracket
    with loading():
        from . import transient

    with stationary.precision(solver):
        if query.long_run:
            share = stationary.overflow_share(query, stationary.law_for_the_query(problem, solver))
            if not share:
                raise unreachable_target(", or the chain leaves it for good")
            error = share / 10**solver.digits
            return Bracket(share - error, share + error)
        if query.is_stationary:
            return transient.from_stationary_law(problem, solver)[0]
        return transient.from_fixed_start(problem, solver).bracket
