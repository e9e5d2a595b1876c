"""A fluid network's stationary covariance in two parts, by the law of total covariance.

Given the regimes' path, the contents are shot noise, whose covariance is linear in the arrival
rates. Their mean is linear in those too, so its own covariance is quadratic in them.
"""

import sympy

from ..models.fluid import FluidNetwork
from . import factoring


def shots_and_regimes(covariance: sympy.Expr, network: FluidNetwork) -> list[sympy.Expr]:
    """The linear and the quadratic part, factored; or the whole, if they cannot be told apart."""
    rates = {regime.arrival for regime in network.regimes} - {sympy.S.Zero}
    if not (all(rate.is_Symbol for rate in rates) and factoring.is_rational(covariance)):
        return [covariance]
    opposite = covariance.xreplace({rate: -rate for rate in rates})
    halves = ((covariance - opposite) / 2, (covariance + opposite) / 2)
    parts = [sympy.Mul(*factoring.factors(half)) for half in halves]
    return parts if sympy.count_ops(parts) < sympy.count_ops(covariance) else [covariance]
