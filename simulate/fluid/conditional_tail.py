"""The tail of one node's content given a background path, by inversion at the saddle point.

    P(Y >= x) = (1/pi) * integral over y > 0 of Re[E exp(z Y) exp(-z x)/z],   z = theta + i y.

With the step 2 pi/L, the midpoint rule adds aliased copies of the tail, L apart and of alternating
sign. L starts at ten standard deviations of the twisted content, and doubles until the value has
converged. For theta near the pole at 0, the copies below x are almost 1, and their known sum is
subtracted. So the line can stay at the saddle point, and some thirty terms suffice at any scale.

The sum is truncated at the first negligible term. Later terms could be larger, if shots are few or
the law is nearly on a lattice. Unless a bound on |E exp(z Y)| rules that out, no value is given.
"""

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.compiled import helper, hot, kernel
from .cells import PLACES, Cells, Net, left_of_start, share, shots_at
from .jobs import CONSTANT, EXPONENTIAL, GAMMA, Laws, cumulants

TOLERANCE = 1e-6  # of the value, between two steps
_FIRST_PERIOD = 10  # standard deviations
_MOST_HALVINGS = 3
_NEGLIGIBLE = math.ceil(-math.log(TOLERANCE)) + 4  # -log(term); exp(4) such terms may add up
# Y is this many standard deviations below its mean with a chance under exp(-_NEGLIGIBLE), since a
# sum of positive shots has a sub-Gaussian lower tail.
_CERTAIN = math.sqrt(2 * _NEGLIGIBLE)
_NEAR_POLE = 2  # inverse standard deviations
_MOST_OFF_SADDLE = 3  # standard deviations, between the twisted mean and the level
# The terms fall while y times the largest shot is below the first, and stay low up to the second.
_FALLING, _LOW = 1.5, 4.5


class Points(NamedTuple):
    """The workspace: the points of the quadrature over the cells."""

    shots: np.ndarray
    shares: np.ndarray  # point, node


@kernel
def empty_points(net: Net) -> Points:
    capacity = net.most_cells * len(PLACES)
    return Points(empty(capacity), empty((capacity, len(net.start))))


@helper
def log_tail(net: Net, cells: Cells, count: int, theta: float, points: Points) -> tuple[float, int]:
    """log(P(Y >= x)/bound), or NaN where the sum cannot be trusted; and the terms that it took.

    The bound is Chernoff's, at theta, and `cells` holds the mean and variance there.
    """
    deviation = math.sqrt(net.scale * cells.hessian[0, 0])
    excess = net.scale * (cells.mean[0] - net.levels[0]) / deviation
    if theta == 0 and excess > _CERTAIN:
        return 0.0, 0
    if not (abs(excess) < _MOST_OFF_SADDLE or (theta == 0 and excess > 0)):
        return np.nan, 0
    largest = _lay_points(net, cells, count, theta, points)
    if not _damping(net, cells, count, theta, _LOW / largest, points) > _NEGLIGIBLE:
        return np.nan, 1
    period = (_FIRST_PERIOD + abs(excess)) * deviation
    peak = _exponent(net, cells, count, complex(theta, 0), points).real
    previous = np.nan
    terms = 2
    for _ in range(_MOST_HALVINGS + 1):
        step = 2 * math.pi / period
        value = 0.0
        z = complex(theta, step / 2)
        while True:
            exponent = _exponent(net, cells, count, z, points) - peak
            terms += 1
            if not z.imag * largest < _FALLING:
                return np.nan, terms
            if exponent.real < -_NEGLIGIBLE:
                break
            value += (cmath.exp(exponent) / z).real * step / math.pi
            z += 1j * step
        if theta * deviation < _NEAR_POLE:
            value += math.exp(-peak) / (math.exp(theta * period) + 1)
        if abs(value - previous) < TOLERANCE * value:
            return math.log(value), terms
        previous = value
        period *= 2
    return np.nan, terms


@hot
def _lay_points(net: Net, cells: Cells, count: int, theta: float, points: Points) -> float:
    """Returns the largest twisted shot: by its mean, or if it is skewed, by variance over mean."""
    largest = 0.0
    for cell in range(count):
        for k in range(len(PLACES)):
            point = cell * len(PLACES) + k
            points.shots[point] = net.scale * shots_at(cells, cell, k)
            size = 0.0
            for node in range(len(net.start)):
                law = net.jobs[cells.regimes[cell], node]
                if law >= 0:
                    part = points.shares[point, node] = share(
                        cells.shares, cell, node, 0, PLACES[k]
                    )
                    _, mean, variance = cumulants(net.laws, law, theta * part)
                    size += part * max(mean, variance / mean)
            largest = max(largest, size)
    return largest


@helper
def _exponent(net: Net, cells: Cells, count: int, z: complex, points: Points) -> complex:
    """log(E exp(z Y)) - z x."""
    total = -z * net.scale * (net.levels[0] - left_of_start(net, cells, 0))
    for cell in range(count):
        for point in range(cell * len(PLACES), (cell + 1) * len(PLACES)):
            beta = complex(1, 0)
            for node in range(len(net.start)):
                law = net.jobs[cells.regimes[cell], node]
                if law >= 0:
                    beta *= _transform(net.laws, law, z * points.shares[point, node])
            total += points.shots[point] * (beta - 1)
    return total


@hot
def _transform(laws: Laws, law: int, s: complex) -> complex:
    """E exp(s B) for complex s: the twin of `JobLaw.mgf`, for the built-in laws."""
    kind = laws.kinds[law]
    a = laws.numbers[law, 0]
    b = laws.numbers[law, 1]
    if kind == EXPONENTIAL:
        gap = b - s
        return gap.conjugate() * (b / (gap.real**2 + gap.imag**2))
    if kind == GAMMA:
        return cmath.exp(-a * cmath.log(1 - s * (1 / b)))
    if kind == CONSTANT:
        return cmath.exp(a * s)
    half = s * (b / 2)
    spread = cmath.sinh(half) / half if abs(half) > 1e-8 else complex(1, 0)
    return cmath.exp(a * s - half) * spread


@hot
def _damping(net: Net, cells: Cells, count: int, theta: float, y: float, points: Points) -> float:
    """Minus the logarithm of a bound on the terms, at this y and at every larger one."""
    total = 0.0
    for cell in range(count):
        of_places = _envelope_of_places(net, cells, cell, y)
        for point in range(cell * len(PLACES), (cell + 1) * len(PLACES)):
            shots = points.shots[point]
            envelope = of_places
            for node in range(len(net.start)):
                law = net.jobs[cells.regimes[cell], node]
                if law >= 0:
                    part = points.shares[point, node]
                    shots *= _transform(net.laws, law, complex(theta * part, 0)).real
                    envelope *= _envelope(net.laws, law, theta * part, y * part)
            total += shots * (1 - envelope)
    return total


@hot
def _envelope(laws: Laws, law: int, s: float, y: float) -> float:
    """The supremum of |beta(s + i y')|/beta(s) over y' >= y."""
    kind = laws.kinds[law]
    a = laws.numbers[law, 0]
    b = laws.numbers[law, 1]
    if kind in (EXPONENTIAL, GAMMA):
        return (1 + (y / (b - s)) ** 2) ** (-a / 2)
    return 1.0 if kind == CONSTANT else _uniform_envelope(s * b, y * b)


@hot
def _envelope_of_places(net: Net, cells: Cells, cell: int, y: float) -> float:
    """The same for constant jobs, whose contributions still vary with their time in a cell.

    Those are taken as uniform on half their range, since they are not spread quite evenly.
    """
    change = 0.0
    for node in range(len(net.start)):
        law = net.jobs[cells.regimes[cell], node]
        if law >= 0:
            if net.laws.kinds[law] != CONSTANT:
                return 1.0
            ends = share(cells.shares, cell, node, 0, 1.0) - share(cells.shares, cell, node, 0, 0.0)
            change += net.laws.numbers[law, 0] * ends
    return _uniform_envelope(0.0, y * change / 2)


@hot
def _uniform_envelope(s: float, y: float) -> float:
    """For a uniform law of width 1."""
    real = max(s / 2, 1e-100)
    imaginary = abs(y) / 2
    wave = math.sin(min(imaginary, math.pi / 2)) * real / math.sinh(real)
    return math.hypot(real, wave) / math.hypot(real, imaginary)
