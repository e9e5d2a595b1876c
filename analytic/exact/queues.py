"""The exact overflow probability of a queueing network: the choice of solver, and the rounding."""

from dataclasses import replace

import gmpy2
import mpmath

from ..aliases import Exact, Precise
from ..errors import InputError, NotApplicable
from ..precision import bits_for, wide
from ..process.problem import Problem
from ..result import Result, decimal
from . import band, full
from .chain_solver import ChainSolver

_GUARD_DIGITS = (2, 8)  # the second is tried if the first leaves the last digit in doubt
_GUARD_BITS = 16


def solve(problem: Problem, solver: ChainSolver, system: str = "auto") -> Result:
    """`system` is "band" or "full", or "auto" for the band wherever it applies."""
    problem.require_comparable_rates()
    law = None if solver.prove or system == "full" else band.product_form(problem)
    if system == "band" and law is None:
        raise NotApplicable(
            field="solver",
            cause="the band solver needs a product form, an empty or stationary start and one "
            "target group, and it gives no proof.",
            fix="Leave the choice to rarenet.",
        )
    for guard in _GUARD_DIGITS:
        guarded = replace(solver, digits=solver.digits + guard)
        try:
            bounds = full.solve(problem, guarded) if law is None else band.solve(law, guarded)
        except NotApplicable as error:
            raise InputError(
                field="event.start", cause=f'for "stationary" {error}.', fix="Give a fixed start."
            ) from None
        bits = bits_for(guarded.digits) + _GUARD_BITS
        low = _rounded(bounds.low, bits, gmpy2.RoundDown)
        high = _rounded(bounds.high, bits, gmpy2.RoundUp)
        if decimal(low, solver.digits) == decimal(high, solver.digits):
            break
    with wide(bits):
        middle = _rounded(bounds.middle, bits, gmpy2.RoundToNearest)
    return Result(
        "exact",
        middle,
        level=problem.event.level,
        interval=(low, high) if solver.prove else None,
        guarantee="proved" if solver.prove else "converged",
        digits=solver.digits,
        details={"solver": "full" if law is None else "band", "states": max(solver.sizes)},
    )


def _rounded(probability: Exact, bits: int, rounding: int) -> Precise:
    """As a number of mpmath, and no more than 1."""
    with wide(bits) as context:
        context.round = rounding
        mantissa, exponent = gmpy2.mpfr(min(probability, 1)).as_mantissa_exp()
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))
