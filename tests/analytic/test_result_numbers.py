"""A result as a number, and numbers as people write them."""

import math
from dataclasses import replace
from decimal import Context, Decimal

import mpmath
import numpy as np
import pytest
from support import close

import rarenet as rn
from rarenet.analytic.decimals import written

QUEUE = rn.QueueingNetwork([1], [2])


def ruin(level, digits=15):
    """1 / (2**level - 1)."""
    return rn.exact(QUEUE, rn.Overflow(level), digits)


def test_a_result_serves_as_a_number():
    result = ruin(10)
    assert close(float(result), 1 / 1023, 1e-14) and close(np.sqrt(result) ** -2, 1023, 1e-14)
    assert close(-np.log(result), math.log(1023), 1e-14)
    assert f"{result:.3e} {result:9.2%} {result:.2}" == "9.775e-04     0.10% 0.00098"
    assert np.array([result, ruin(2)], float) == pytest.approx([1 / 1023, 1 / 3])


def test_it_is_still_a_result_in_plain_text_and_in_arrays():
    result = ruin(10)
    assert f"{result}" == f"{result:>9}" == repr(result)
    assert list(np.array([ruin(2), result]) == result) == [False, True]


def test_a_format_has_more_right_digits_than_a_float():
    assert f"{ruin(10, 40):.30e}" == f"{Context(prec=50).divide(1, Decimal(1023)):.30e}"


def test_a_value_below_the_floats_never_becomes_zero():
    result = ruin(2000)
    assert f"{result:.3e}" == "8.710e-603" and close(-np.log2(result), 2000, 1e-14)
    with pytest.raises(OverflowError, match="log10"):
        float(result)


def test_no_estimate_is_no_number():
    with pytest.raises(TypeError, match="no estimate"):
        float(replace(ruin(10), probability=None))


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (5750.0, "5750"),
        (123456.7, "123457"),
        (999.96, "1000"),
        (100.0, "100"),
        (0.25, "0.25"),
        (-0.00123456, "-0.00123"),
        (0.0, "0"),
        (2.5e7, "2.5e7"),
        (1e-9, "1e-9"),
        (mpmath.mpf("1.2e-400"), "1.2e-400"),
        (math.inf, "inf"),
    ],
)
def test_numbers_are_written_as_people_write_them(value, text):
    assert written(value, 3) == text
