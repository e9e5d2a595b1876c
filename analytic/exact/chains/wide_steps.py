"""The steps of `Wide`. Its numbers are (high + low) * 2**exponent: pairs that never underflow."""

import math

import gmpy2
import numpy as np
from gmpy2 import mpfr

from ...background import interruptible
from ...compiled import hot, kernel
from ..linear.pairs import HIGH, LOW, normalised, plus_product
from .vector_steps import G

EXPONENT = 2
_NO_EXPONENT = -1e18  # that of 0
_ORDINARY = 2.0**16  # a high part stays within this factor of 1
_SHIFTS = 2.0 ** -np.append(np.arange(200.0), np.inf)


def widened(number: mpfr) -> tuple[float, float, float]:
    if not number:
        return 0.0, 0.0, _NO_EXPONENT
    exponent, mantissa = gmpy2.frexp(number)
    return float(mantissa), float(mantissa - float(mantissa)), exponent


def _narrow(high: float, low: float, exponent: float) -> mpfr:
    return (mpfr(high) + low) * gmpy2.exp2(int(exponent)) if high else mpfr(0)


narrowed = np.frompyfunc(_narrow, 3, 1)


@interruptible
@kernel
def in_wide_numbers(
    columns: np.ndarray,
    kinds: np.ndarray,
    chances: np.ndarray,
    rows: np.ndarray,
    weights: np.ndarray,
    old: np.ndarray,
    trace: np.ndarray,
) -> np.ndarray:
    new = np.empty_like(old)
    each = np.arange(len(rows)).astype(np.int32)
    for step in range(len(trace)):
        _dot(weights, each, old[G], rows, trace[step])
        for vector in range(2):
            for state in range(len(columns)):
                _dot(chances, kinds[state], old[vector], columns[state], new[vector, state])
        old, new = new, old
    return old


@hot
def _dot(
    first: np.ndarray, these: np.ndarray, second: np.ndarray, those: np.ndarray, out: np.ndarray
) -> None:
    """The sum of first[these[k]] * second[those[k]], all of them wide numbers."""
    exponent = _NO_EXPONENT
    for k in range(len(these)):
        exponent = max(exponent, first[these[k], EXPONENT] + second[those[k], EXPONENT])
    high = 0.0
    low = 0.0
    for k in range(len(these)):
        i = these[k]
        j = those[k]
        gap = exponent - first[i, EXPONENT] - second[j, EXPONENT]
        shift = _SHIFTS[int(min(gap, len(_SHIFTS) - 1))]
        a, a_low = first[i, HIGH] * shift, first[i, LOW] * shift
        high, low = plus_product(high, low, a, a_low, second[j, HIGH], second[j, LOW])
    total, low = normalised(high, low)
    if total == 0:
        exponent = _NO_EXPONENT
    elif not 1 / _ORDINARY < total < _ORDINARY:
        total, power = math.frexp(total)
        low = math.ldexp(low, -power)
        exponent += power
    out[HIGH] = total
    out[LOW] = low
    out[EXPONENT] = exponent
