"""The exact overflow probability of a queueing network: the choice of solver, and the rounding."""

from dataclasses import replace

import gmpy2
import mpmath

from ..aliases import Exact, Precise
from ..decimals import decimal
from ..errors import InputError, NotApplicable
from ..formulas.product_form import ProductForm
from ..precision import bits_for, wide
from ..process.problem import Problem
from ..result import Result
from . import band, full, witness
from .chain_solver import ChainSolver

SOLVERS = ("auto", "band", "full", "mpmath")
_GUARD_DIGITS = 2
_MORE_GUARD_DIGITS = 8
_GUARD_BITS = 16


def solve(problem: Problem, solver: ChainSolver, system: str = "auto") -> Result:
    """`system` is one of `SOLVERS`. With "auto" it is the band wherever that applies."""
    problem.require_comparable_rates()
    _require_start(problem)
    if system == "mpmath":
        if solver.prove:
            raise NotApplicable(
                field="solver", cause="mpmath gives no proof.", fix="Leave the choice to rarenet."
            )
        return witness.solve(problem, solver.digits, solver.progress)
    law = None if solver.prove or system == "full" else band.product_form(problem)
    if system == "band" and law is None:
        raise NotApplicable(
            field="solver",
            cause="the band solver needs a product form, an empty or stationary start and one "
            "target group, and it gives no proof.",
            fix="Leave the choice to rarenet.",
        )
    low, middle, high = _enclosure(problem, law, solver, _GUARD_DIGITS)
    if decimal(low, solver.digits) != decimal(high, solver.digits):  # the last digit is in doubt
        low, middle, high = _enclosure(problem, law, solver, _MORE_GUARD_DIGITS)
    return Result(
        "exact",
        middle,
        level=problem.event.level,
        interval=(low, high) if solver.prove else None,
        guarantee="proved" if solver.prove else "converged",
        digits=solver.digits,
        details={"solver": "full" if law is None else "band", "states": max(solver.sizes)},
    )


def _require_start(problem: Problem) -> None:
    if problem.question.start is not None:
        return
    try:
        ProductForm(problem)
    except NotApplicable as error:
        raise InputError(
            field="event.start", cause=f'for "stationary" {error}.', fix="Give a fixed start."
        ) from None


def _enclosure(
    problem: Problem, law: ProductForm | None, solver: ChainSolver, guard_digits: int
) -> tuple[Precise, Precise, Precise]:
    """A lower bound, the value, and an upper bound. With a `law`, by the band solver."""
    guarded = replace(solver, digits=solver.digits + guard_digits)
    bounds = full.solve(problem, guarded) if law is None else band.solve(law, guarded)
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
        mantissa, exponent = gmpy2.mpfr(min(probability, 1)).as_mantissa_exp()
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))
