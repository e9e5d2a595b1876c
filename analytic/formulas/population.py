"""The stationary law of the number of jobs in a set of stations, in closed form.

A station with one server holds a geometric number of jobs. With c servers it holds that plus an
independent "head" on 0, ..., c - 1. Stations of equal load sum to a negative binomial, and partial
fractions of the generating function give the sum over distinct loads. The functions here work on
SymPy expressions and on numbers alike.
"""

import math
from collections.abc import Callable, Mapping, Sequence

import gmpy2
import sympy
from gmpy2 import mpq

from ..aliases import Number
from ..precision import wide
from .rule import Rule

# Of a head's generating function, at z = (1 - t)/pole: (pole, k) gives the coefficient of t**k.
Head = Callable[[sympy.Expr, int], sympy.Expr]


@Rule
def pole_factor(pole: sympy.Expr, load: sympy.Expr) -> sympy.Expr:
    """The generating function of a geometric law with ratio `load`, at z = 1/pole."""
    return (1 - load) * pole / (pole - load)


@Rule
def pole_slope(pole: sympy.Expr, load: sympy.Expr) -> sympy.Expr:
    """Near the pole, at z = (1 - t)/pole, that function is its value divided by 1 + slope * t."""
    return load / (pole - load)


@Rule
def pole_term(
    coefficient: sympy.Expr, load: sympy.Expr, count: sympy.Expr, ways: sympy.Expr, jobs: sympy.Expr
) -> sympy.Expr:
    """One partial fraction's share of P(V = jobs); `ways` is its binomial coefficient."""
    return coefficient * (1 - load) ** count * ways * load**jobs


def head(load: Number, servers: int) -> list[Number]:
    """The law of what a station with several servers holds beyond its geometric part."""
    weight = load**0
    weights = []
    for jobs in range(servers):
        weights.append(weight * (servers - jobs))
        weight = weight * load * servers / (jobs + 1)
    total = sum(weights)
    return [weight / total for weight in weights]


def idle_probability(load: gmpy2.mpq, servers: int) -> gmpy2.mpq:
    """The chance that a station is empty, by Horner's rule in whole numbers."""
    offered = load * servers
    top, bottom = (1 / (1 - load)).as_integer_ratio()
    for jobs in range(servers, 0, -1):
        bottom *= offered.denominator * jobs
        top = top * offered.numerator + bottom
    return gmpy2.mpq(bottom, top)


def coefficients(pole: Number, counts: Mapping[Number, int], heads: Sequence[Head]) -> list[Number]:
    """The Taylor series, at the pole of one load, of the other factors of the generating function.

    `counts` gives the number of stations at each load. The first entry is the constant w* of
    Blanchet (2011), Proposition 1.
    """
    order = counts[pole]
    series = [pole**0] + [0] * (order - 1)
    for load, count in counts.items():
        if load == pole:
            continue
        factor = pole_factor(pole, load) ** count
        series = [term * factor for term in series]
        for _ in range(count if order > 1 else 0):
            for k in range(1, order):
                series[k] -= pole_slope(pole, load) * series[k - 1]
    for head_series in heads:
        taylor = [head_series(pole, k) for k in range(order)]
        series = [sum(series[j] * taylor[k - j] for j in range(k + 1)) for k in range(order)]
    return series


def terms(
    counts: Mapping[Number, int],
    heads: Sequence[Head],
    jobs: Number,
    binomial: Callable[[sympy.Expr, int], sympy.Expr],
) -> list[Number]:
    """Terms that sum to P(V = jobs), for jobs beyond the heads' total less the stations'."""
    return [
        pole_term(coefficient, load, count, binomial(jobs + count - k - 1, count - k - 1), jobs)
        for load, count in counts.items()
        for k, coefficient in enumerate(coefficients(load, counts, heads))
    ]


def probability(counts: Mapping[mpq, int], jobs: int, bits: int = 64) -> gmpy2.mpfr:
    """P(V = jobs) for single servers with exact loads, to `bits` bits.

    Nearly equal loads make the terms cancel, so the precision rises until the sum stands still.
    """
    precision = bits + 64
    previous = None
    while True:
        with wide(precision):
            rounded = {gmpy2.mpfr(load): count for load, count in counts.items()}
            total = sum(terms(rounded, [], jobs, math.comb)) if len(rounded) == len(counts) else 0
            if previous and abs(total - previous) < total * gmpy2.exp2(-bits):
                return total
        precision = 2 * precision
        previous = total
