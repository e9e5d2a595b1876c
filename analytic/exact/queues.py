"""The exact probability for queues or a chain: the choice of solver, and the rounding."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import gmpy2

from ..aliases import Exact, Precise
from ..chain.doubles import require_comparable_rates
from ..chain.expressions import IRRATIONAL_DIGITS
from ..chain.problem import ChainProblem
from ..clock import imported
from ..decimals import decimal
from ..errors import InputError, NotApplicable
from ..formulas.closed_form import ClosedForm
from ..formulas.product_form import ProductForm
from ..models.queueing import QueueingNetwork
from ..precision import GUARD_BITS, bits_for, to_mpmath, wide
from ..problems.general_problem import GeneralProblem
from ..problems.problem import Problem
from ..reduction.poisson_flows import smaller
from ..reduction.reduce import CountingProblem, as_chain
from ..result import Result
from .chains.solve import bracket
from .linear.refinement import Bracket
from .linear.solver import ChainSolver
from .networks import band

SOLVERS = ("auto", "band", "full", "mpmath")
_GUARD_DIGITS = 2
_MORE_GUARD_DIGITS = 8
_GUARD_BITS = 16
_MOST_IRRATIONAL_DIGITS = IRRATIONAL_DIGITS - 15  # since a rare event magnifies a rate's error

_Solve = Callable[[ChainSolver], Bracket]


def solve(problem: CountingProblem, solver: ChainSolver, system: str = "auto") -> Result:
    """`system` is one of `SOLVERS`. With "auto", a product form's own solvers go first."""
    if isinstance(problem, Problem) and system == "auto":
        problem = smaller(problem)
    with as_chain(problem).naming_faults():
        return _solve(problem, solver, system)


def _solve(problem: CountingProblem, solver: ChainSolver, system: str) -> Result:
    general = as_chain(problem)
    _require_solver(general, solver, system)
    if isinstance(problem, Problem):
        require_start(problem)
        if found := _by_product_form(problem, solver, system):
            return replace(found, **problem.rarity)
    elif (
        isinstance(problem, GeneralProblem)
        and system == "auto"
        and (found := _by_closed_form(problem, solver))
    ):
        return replace(found, **problem.rarity)
    if system == "band":
        raise NotApplicable(
            field="solver",
            cause="the band solver needs a product form, an empty or stationary start and one "
            "target group, and it gives no proof.",
            fix="Leave the choice to rarenet.",
        )
    if system == "mpmath":
        reference = imported(".chains.reference", __package__)
        value, states = reference.solve(general, solver.digits, solver.progress)
        details = {"solver": "mpmath", "states": states}
        found = Result("exact", value, guarantee="converged", digits=solver.digits, details=details)
    else:
        found = _result(partial(bracket, general), solver, "full")
    return replace(found, **problem.rarity, warnings=(*general.assumptions, *set(solver.doubts)))


def _require_solver(problem: ChainProblem, solver: ChainSolver, system: str) -> None:
    require_comparable_rates(problem.chain)
    if solver.digits > _MOST_IRRATIONAL_DIGITS and not problem.chain.is_rational:
        raise InputError(
            field="digits",
            cause=f"an irrational rate, such as a fitted law's square root, is held to "
            f"{IRRATIONAL_DIGITS} digits.",
            fix=f"Ask for at most {_MOST_IRRATIONAL_DIGITS}.",
        )
    if problem.query.has_horizon and (solver.prove or system in ("band", "mpmath")):
        raise NotApplicable(
            field="prove" if solver.prove else "solver",
            cause=f"{'a proof' if solver.prove else system} is for a busy period, "
            "not for a horizon.",
            fix="Leave it out.",
        )
    if system == "mpmath" and solver.prove:
        raise NotApplicable(
            field="solver", cause="mpmath gives no proof.", fix="Leave the choice to rarenet."
        )


def _by_product_form(problem: Problem, solver: ChainSolver, system: str) -> Result | None:
    if solver.prove or system not in ("auto", "band"):
        return None
    if problem.question.long_run:
        tail = imported(".networks.product_tail", __package__)
        law = tail.product_form(problem)
        return law and _result(lambda x: tail.solve(law, x.digits), solver, "product-form")
    law = band.product_form(problem)
    return law and _result(partial(band.solve, law), solver, "band")


def _by_closed_form(problem: GeneralProblem, solver: ChainSolver) -> Result | None:
    network, level = problem.network, problem.event.level
    if not (
        isinstance(network, QueueingNetwork) and problem.event.long_run and isinstance(level, int)
    ):
        return None
    if not (ClosedForm.find(network) and (target := problem.summed_stations)):
        return None

    def tail(solver: ChainSolver) -> Bracket:
        with wide(bits_for(solver.digits) + GUARD_BITS):
            value = ClosedForm(network, sum(network.population or ())).tail(target, level)
            error = value / 10**solver.digits
            return Bracket(value - error, value + error)

    return _result(tail, solver, "product-form") if network.flow.fed.intersection(target) else None


def _result(bracket: _Solve, solver: ChainSolver, name: str) -> Result:
    low, middle, high = _enclosure(bracket, solver, _GUARD_DIGITS)
    if decimal(low, solver.digits) != decimal(high, solver.digits):  # the last digit is in doubt
        low, middle, high = _enclosure(bracket, solver, _MORE_GUARD_DIGITS)
    return Result(
        "exact",
        middle,
        interval=(low, high) if solver.prove else None,
        guarantee="proved" if solver.prove else "converged",
        digits=solver.digits,
        details={"solver": name, "states": max(solver.sizes, default=0)},
    )


def require_start(problem: Problem) -> None:
    """Refuse a stationary start that does not exist, or that cannot be found."""
    if problem.event.needs_long_run:
        imported("..reduction.stability", __package__).require_stable(problem.network)
    if problem.question.has_horizon or not problem.question.is_stationary:
        return
    try:
        ProductForm(problem)
    except NotApplicable as error:
        raise InputError(
            field="event.start", cause=f'for "stationary" {error}.', fix="Give a fixed start."
        ) from None


def _enclosure(
    bracket: _Solve, solver: ChainSolver, guard_digits: int
) -> tuple[Precise, Precise, Precise]:
    """A lower bound, the value, and an upper bound."""
    guarded = replace(solver, digits=solver.digits + guard_digits)
    bounds = bracket(guarded)
    bits = bits_for(guarded.digits) + _GUARD_BITS
    with wide(bits):
        middle = bounds.middle
    return (
        _rounded(bounds.low, bits, gmpy2.RoundDown),
        _rounded(middle, bits, gmpy2.RoundToNearest),
        _rounded(bounds.high, bits, gmpy2.RoundUp),
    )


def _rounded(probability: Exact, bits: int, rounding: int) -> Precise:
    """As a number of mpmath, and no more than 1."""
    with wide(bits) as context:
        context.round = rounding
        return to_mpmath(gmpy2.mpfr(min(probability, 1)))
