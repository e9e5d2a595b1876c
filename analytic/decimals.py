"""Numbers of mpmath, apart from its global precision, and their text in decimals."""

from decimal import Context, Decimal

import mpmath

from .aliases import Precise

DOWN, NEAREST, UP = -1, 0, 1  # the directions of rounding
_SPARE_DIGITS = 40  # tell a decimal from the binary number that is nearest to it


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
        text = _rounded_past(value, text, digits, direction)
    return text.replace(".e", "e").rstrip(".")


def written(value: Precise, digits: int = 4) -> str:
    """As people write it: 5750, 0.25 or 1e-9. Below a million, no whole digit is rounded away."""
    if not mpmath.isfinite(value):
        return str(float(value))
    if 1 <= abs(value) < 10**6:
        digits = max(digits, len(str(int(abs(value)))))
    mantissa, _, exponent = decimal(value, digits).partition("e")
    if "." in mantissa:
        mantissa = mantissa.rstrip("0").rstrip(".")
    return f"{mantissa}e{int(exponent)}" if exponent else mantissa


def _rounded_past(value: Precise, nearest: str, digits: int, direction: int) -> str:
    """`nearest` if it lies in this direction from the value, or else its neighbour there.

    Exact fractions would take minutes for a value such as 1e-500000000.
    """
    bits = value.bc + mpmath.libmp.dps_to_prec(2 * digits + _SPARE_DIGITS)
    if (WIDE.mpf(nearest, prec=bits) - value) * direction >= 0:
        return nearest
    mantissa, _, exponent = nearest.partition("e")
    neighbour = Context(prec=digits).next_toward(Decimal(mantissa), direction * Decimal("inf"))
    return decimal(WIDE.mpf(f"{neighbour:f}e{exponent or 0}", prec=bits), digits)


def latex_number(text: str) -> str:
    """3.05e-55 as LaTeX."""
    mantissa, _, exponent = text.partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


WIDE = context(30)
"""For arithmetic on probabilities: more digits than a double, and any exponent."""
