"""The laws of Student and the binomial, for intervals and distances."""

import math
from statistics import NormalDist

from ...analytic.clock import special

_TAIL = 0.025  # to either side of a 95% interval
_MANY_DEGREES = 500  # from here on, the series has 13 digits


def student_95(degrees: int) -> float:
    """The standard errors to either side of a 95% interval.

    With many degrees of freedom it is Fisher's series (Abramowitz and Stegun, 1964, 26.7.5).
    """
    if degrees < _MANY_DEGREES:
        return float(special().stdtrit(degrees, 1 - _TAIL))
    z = NormalDist().inv_cdf(1 - _TAIL)
    terms = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return sum(term / float(degrees) ** power for power, term in enumerate(terms))


def binomial_score(hits: int, count: int, chance: float) -> float:
    """The normal score of the binomial tail, which stays meaningful with few hits, or none."""
    above = special().betainc(hits, count - hits + 1, chance) if hits else 1.0
    below = special().betaincc(hits + 1, count - hits, chance) if hits < count else 1.0
    score = -float(special().ndtri(max(min(above, below, 0.5), 1e-300)))
    return math.copysign(score, below - above) if score else 0.0


def clopper_pearson(hits: int, count: int) -> tuple[float, float]:
    quantile = special().betaincinv
    low = float(quantile(hits, count - hits + 1, _TAIL)) if hits else 0.0
    high = float(quantile(hits + 1, count - hits, 1 - _TAIL)) if hits < count else 1.0
    return low, high
