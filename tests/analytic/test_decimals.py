from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal

import mpmath
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import rarenet as rn
from rarenet.analytic.decimals import DOWN, UP, decimal


@given(st.floats(-1e300, 1e300), st.integers(1, 25))
@example(0.1, 5)
@example(0.25, 2)
@example(0.99996, 4)
@example(9.9991e-200, 4)
@pytest.mark.parametrize(("direction", "rounding"), [(DOWN, ROUND_FLOOR), (UP, ROUND_CEILING)])
def test_directed_rounding_is_that_of_the_standard_library(direction, rounding, value, digits):
    expected = Context(prec=digits, rounding=rounding).create_decimal(value)
    assert Decimal(decimal(mpmath.mpf(value), digits, direction)) == expected


def test_an_exponent_of_any_size_is_rounded():
    value = mpmath.mpf("1.23456e-500000000000")
    assert decimal(value, 4, DOWN) == "1.234e-500000000000"
    assert decimal(value, 4, UP) == "1.235e-500000000000"


def test_an_estimate_at_a_huge_level_has_its_lower_bound():
    result = rn.estimate(*rn.load("feedback", level=10**7), seed=1)
    assert 0 < mpmath.mpf(result.details["lower_bound"]) < result.interval[1]
