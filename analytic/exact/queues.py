"""The exact overflow probability of a queueing network."""

import dataclasses
import math
from typing import Any

import gmpy2
import mpmath

from ..errors import InputError, NotApplicable
from ..formulas.population import wide
from ..result import Result, decimal
from . import band, forward
from .job import Job
from .refine import Bracket


def solve(job: Job, solver: str = "auto") -> Result:
    """Solve to `job.digits` digits, with guard digits that make the last one round rightly."""
    job.problem.require_comparable_rates()
    law = None if job.prove or solver == "full" else band.stationary_law(job)
    if solver == "band" and law is None:
        raise NotApplicable(
            "solver: the band solver needs a product form, an empty or stationary start and one "
            "target group, and it gives no proof. Leave the choice to rarenet."
        )
    for guard in (2, 8):
        guarded = dataclasses.replace(job, digits=job.digits + guard)
        try:
            bounds = forward.solve(guarded) if law is None else band.solve(guarded, law)
        except NotApplicable as error:
            raise InputError(
                f'event.start: for "stationary" {error}. Give a fixed start.'
            ) from None
        low, middle, high = _rounded(bounds, guarded.digits)
        if decimal(low, job.digits) == decimal(high, job.digits):
            break
    return Result(
        "exact",
        middle,
        level=job.problem.event.level,
        interval=(low, high) if job.prove else None,
        guarantee="proved" if job.prove else "converged",
        digits=job.digits,
        details={"solver": "full" if law is None else "band", "states": max(job.sizes)},
    )


def _rounded(bounds: Bracket, digits: int) -> tuple[Any, Any, Any]:
    """The bounds rounded outwards to mpmath numbers, and their middle. None passes 1."""
    bits = math.ceil(3.33 * digits) + 16

    def convert(value: Any, rounding: int) -> Any:
        with wide(bits) as context:
            context.round = rounding
            mantissa, exponent = gmpy2.mpfr(min(value, 1)).as_mantissa_exp()
        return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(int(mantissa), int(exponent)))

    with wide(bits):
        middle = bounds.middle
    return (
        convert(bounds.low, gmpy2.RoundDown),
        convert(middle, gmpy2.RoundToNearest),
        convert(bounds.high, gmpy2.RoundUp),
    )
