"""The Gauss-Legendre rule on (-1, 1), to any precision."""

import mpmath
from numpy.polynomial import legendre

from ..aliases import Precise


def gauss_legendre(count: int, mp: mpmath.MPContext) -> list[tuple[Precise, Precise]]:
    """NumPy's nodes, polished by Newton's method, with their weights."""
    newton_steps = max(2, (mp.prec // 40).bit_length() + 1)  # each doubles the right bits
    rule = []
    for node in map(mp.mpf, legendre.leggauss(count)[0].tolist()):
        slope = mp.one
        for _ in range(newton_steps):
            value, slope = _legendre(count, node)
            node -= value / slope
        rule.append((node, 2 / ((1 - node**2) * slope**2)))
    return rule


def _legendre(degree: int, x: Precise) -> tuple[Precise, Precise]:
    """The polynomial and its slope, by Bonnet's recursion."""
    before = 1
    value = x
    for k in range(1, degree):
        before, value = value, ((2 * k + 1) * x * value - k * before) / (k + 1)
    return value, degree * (x * value - before) / (x**2 - 1)
