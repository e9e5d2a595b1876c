"""Numbers of mpmath, apart from its global precision, and their text in decimals."""

from decimal import Decimal

import mpmath
from gmpy2 import mpq

from .aliases import Precise

DOWN, NEAREST, UP = -1, 0, 1  # the directions of rounding


def context(digits: int) -> mpmath.MPContext:
    """A private mpmath context, so that `mpmath.mp` is never touched."""
    private = mpmath.MPContext()
    private.dps = digits
    return private


def public(value: Precise) -> Precise:
    """A number of a private context as a plain `mpmath.mpf`, with all its digits."""
    return mpmath.mp.make_mpf(value._mpf_)


def from_log(log_value: float) -> mpmath.mpf:
    """The number with this logarithm, however far outside the range of doubles."""
    return public(WIDE.exp(log_value))


def decimal(value: Precise, digits: int, direction: int = NEAREST) -> str:
    """`digits` significant digits: the nearest, or the next below or above."""
    if value == 0:
        return "0"
    value = mpmath.mp.convert(value)
    text = mpmath.libmp.to_str(value._mpf_, digits, strip_zeros=False, min_fixed=-4, max_fixed=6)
    if direction != NEAREST:
        nearest = _exact(text)
        if (nearest - _exact(value)) * direction < 0:
            unit = _exact(f"1e{Decimal(text).adjusted() - digits + 1}")
            stepped = nearest + direction * unit
            top, bottom = stepped.as_integer_ratio()
            parts = mpmath.libmp.from_rational(top, bottom, mpmath.libmp.dps_to_prec(digits + 10))
            return decimal(mpmath.mp.make_mpf(parts), digits)
    return text.replace(".e", "e").rstrip(".")


def _exact(value: str | Precise) -> mpq:
    if isinstance(value, str):
        return mpq(*Decimal(value).as_integer_ratio())
    return mpq(*mpmath.libmp.to_rational(value._mpf_))


def latex_number(text: str) -> str:
    """3.05e-55 as LaTeX."""
    mantissa, _, exponent = text.partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


WIDE = context(30)
"""For arithmetic on probabilities: more digits than a double, and any exponent."""
