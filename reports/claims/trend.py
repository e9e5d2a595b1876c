"""The trend of values in the level N: a constant, times a power of N, times exp(-decay N)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import mpmath
import sympy

from ...analytic.decimals import context

TERMS = 6  # of a fit: the three of the trend, and three powers of 1/N
LEVELS = TERMS + 2  # so that it can be made three times
DIGITS = 20  # of the exact values
SETTLED_FALLS = 8  # a term has died out when it has fallen by e this many times
_SHARP = 0.02  # the error of a power, or of the decay over all levels, that still decides
_NOISE = 1e-11  # what the fit makes of the last of those digits


class Shape(NamedTuple):
    """log(value) tends to `log_constant` - `decay` N + `power` log N."""

    log_constant: mpmath.mpf
    decay: mpmath.mpf
    power: mpmath.mpf


def _shape_through(levels: Sequence[int], logs: Sequence[mpmath.mpf], digits: int) -> Shape:
    """Each level beyond the third adds a power of 1/N to the fit."""
    mp = context(digits)
    top = mp.mpf(levels[-1])
    shares = [level / top for level in levels]
    rows = [[1, -x, mp.log(x), *(x**-k for k in range(1, len(levels) - 2))] for x in shares]
    constant, decay, power = [*mp.lu_solve(rows, logs)][:3]
    return Shape(constant - power * mp.log(top), decay / top, power)


@dataclass(frozen=True)
class Trend:
    """Of exact values at four or more levels."""

    levels: list[int]
    values: list[mpmath.mpf]

    def _fit(self, end: int, terms: int) -> Shape:
        mp = context(2 * DIGITS)
        logs = [mp.log(value) for value in self.values[end - terms : end]]
        return _shape_through(self.levels[end - terms : end], logs, 2 * DIGITS)

    @property
    def _terms(self) -> int:
        return min(TERMS, len(self.levels) - 1)

    @cached_property
    def shape(self) -> Shape:
        return self._fit(len(self.levels), self._terms)

    @cached_property
    def error(self) -> Shape:
        """How much the shape moves with lower levels, or with fewer terms."""
        count = len(self.levels)
        others = [self._fit(count - 1, self._terms), self._fit(count, max(self._terms - 1, 3))]
        return Shape(
            log_constant=max(abs(other.log_constant - self.shape.log_constant) for other in others),
            decay=max(abs(other.decay - self.shape.decay) for other in others),
            power=max(abs(other.power - self.shape.power) for other in others),
        )

    @property
    def decay_margin(self) -> float:
        """A decay that differs by more than this is another one."""
        return float(10 * self.error.decay + 1e-13 * (1 + abs(self.shape.decay)))

    @property
    def power_margin(self) -> float:
        return float(10 * self.error.power + 1e-3)

    @property
    def is_exponential(self) -> bool:
        return abs(self.shape.decay) > self.decay_margin

    @property
    def plain_power(self) -> float:
        """The powers of this field are whole or half numbers."""
        return round(2 * float(self.shape.power)) / 2

    @property
    def doubt(self) -> str | None:
        """Why these levels do not show the trend of all higher ones, if they do not."""
        if len(self.levels) < LEVELS:
            return "too few levels can be solved to see whether the trend has settled"
        if max(self.error.power, self.error.decay * self.levels[-1]) > _SHARP:
            return "the trend has not settled: fits to different levels disagree"
        if self.is_exponential and self.shape.decay * self.levels[0] < SETTLED_FALLS:
            return "the trend has not settled: the exponential decay has hardly begun"
        if abs(self.shape.power - self.plain_power) > min(_SHARP, self.power_margin):
            return "the trend has not settled on a whole or half power of N"
        powers = [self._fit(end, TERMS).power for end in range(TERMS, LEVELS + 1)]
        earlier, later = (abs(a - b) for a, b in pairwise(powers))
        if later > max(earlier, _NOISE):
            return "the trend has not settled: it departs from the fit more as the level rises"
        return None


def shape_of_formula(
    formula: sympy.Expr, level: sympy.Symbol, period: int, residue: int
) -> tuple[Shape, bool] | None:
    """A formula's shape, at levels far beyond every number in it; None if it is not positive there.

    The flag is false where the formula has a further factor, such as log(N), and so no constant.
    """
    fractions = formula.atoms(sympy.Rational)
    decades = 30 + 2 * sum(len(str(max(abs(x.p), x.q))) for x in fractions)
    digits = 2 * decades + 50
    mp = context(digits)
    shapes = []
    for lowest in (10**decades, 10 ** (2 * decades)):
        levels = [period * lowest * k + residue for k in (1, 2, 3)]
        values = [formula.evalf(digits, subs={level: n}, maxn=10 * digits) for n in levels]
        if not all(value.is_positive for value in values):
            return None
        logs = [mp.log(mp.mpf(value)) for value in values]
        shapes.append(_shape_through(levels, logs, digits))
    far, further = shapes
    return further, all(abs(a - b) < 1e-10 for a, b in zip(far, further))
