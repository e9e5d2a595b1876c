"""Pairs of doubles. A pair stands for high + low, and has twice their digits (Dekker, 1971)."""

from collections.abc import Iterable

import numpy as np
from gmpy2 import mpfr

from ...aliases import Exact
from ...compiled import bare_kernel, hot
from .lanes import Lanes, fused

HIGH, LOW = range(2)
ROUNDING = 2.0**-98
"""The relative error of a short sum of products."""


def pairs_of(numbers: Iterable[Exact | mpfr]) -> np.ndarray:
    """One a row. The current MPFR context must have the digits."""
    precise = np.array([*map(mpfr, numbers)], object)
    highs = precise.astype(float)
    return np.column_stack([highs, (precise - highs.astype(object)).astype(float)])


joined = np.frompyfunc(lambda high, low: mpfr(high) + low, 2, 1)


@hot
def plus_product(
    high: Lanes, low: Lanes, a: Lanes, a_low: Lanes, b: Lanes, b_low: Lanes
) -> tuple[Lanes, Lanes]:
    """The pair (high, low), plus the product of two pairs. It is not `normalised`."""
    product = a * b
    total, lost = normalised(high, product)
    lost = lost + fused(a, b, -product)
    return total, low + fused(a, b_low, fused(a_low, b, lost))


@hot
def normalised(high: Lanes, low: Lanes) -> tuple[Lanes, Lanes]:
    """The same number, with all of it that a double can hold in the high part."""
    total = high + low
    added = total - high
    return total, (high - (total - added)) + (low - added)


@bare_kernel
def add_multiples(total: np.ndarray, factors: np.ndarray, vectors: np.ndarray) -> None:
    """Add each of the vectors, times a double. A vector has a row of highs, and one of lows."""
    highs, lows = total[HIGH], total[LOW]
    for k in range(len(factors)):
        factor, added, added_lows = factors[k], vectors[k, HIGH], vectors[k, LOW]
        for i in range(len(highs)):
            highs[i], lows[i] = plus_product(
                highs[i], lows[i], factor, 0.0, added[i], added_lows[i]
            )
    for i in range(len(highs)):
        highs[i], lows[i] = normalised(highs[i], lows[i])
