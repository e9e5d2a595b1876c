"""The trend C N**power exp(-decay N) of exact values, or of a formula, as the level N grows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import mpmath
import sympy

from ...analytic.decimals import context
from ...analytic.formulas import richardson
from .claim import RESOLUTION

TERMS = 6  # of a fit: the three of the trend, and three powers of 1/N
LEVELS = TERMS + 2  # for three successive fits, which show whether they converge
DIGITS = 20  # of the exact values
# A correction exp(-N / scale) is below RESOLUTION**2 once N is this many times its scale.
NEGLIGIBLE_AFTER = math.ceil(-2 * math.log(RESOLUTION))
_NOISE = 10.0 ** (9 - DIGITS)  # in a fitted power: the fit amplifies rounding by up to 1e9


class Shape(NamedTuple):
    """log(value) tends to `log_constant` - `decay` N + `power` log N."""

    log_constant: mpmath.mpf
    decay: mpmath.mpf
    power: mpmath.mpf


@dataclass(frozen=True)
class Trend:
    """The shape fitted to exact values at four or more levels, or to their ratios to a guess."""

    levels: list[int]
    values: list[mpmath.mpf]
    divisor: Callable[[int], mpmath.mpf] | None = None  # the guess, at a level

    @cached_property
    def _logs(self) -> list[mpmath.mpf]:
        return list(map(context(2 * DIGITS).log, self.values))

    @cached_property
    def _fit(self) -> tuple[Shape, Shape]:
        shape, error = richardson.extrapolate(
            self.levels, self._logs, TERMS, 2 * DIGITS, trend=True
        )
        return Shape(*shape), Shape(*error)

    @property
    def shape(self) -> Shape:
        return self._fit[0]

    @property
    def error(self) -> Shape:
        return self._fit[1]

    @property
    def decay_margin(self) -> float:
        """A decay rate further than this from the fitted one is refuted."""
        return float(10 * self.error.decay + 1e-13 * (1 + abs(self.shape.decay)))

    @property
    def power_margin(self) -> float:
        return float(10 * self.error.power + 1e-3)

    @property
    def is_exponential(self) -> bool:
        return abs(self.shape.decay) > self.decay_margin

    def allows(self, level: int, value: mpmath.mpf) -> bool:
        """Whether a probability at a much higher level lies where the trend leads."""
        log_constant, decay, power = self.shape
        log_value = mpmath.log(value) - (mpmath.log(self.divisor(level)) if self.divisor else 0)
        miss = log_value - (log_constant - decay * level + power * math.log(level))
        return abs(miss) < 0.5 + self.decay_margin * level + self.power_margin * math.log(level)

    @property
    def plain_power(self) -> float:
        """The nearest multiple of 1/2, as are the powers that occur in queueing networks."""
        return round(2 * float(self.shape.power)) / 2

    @property
    def doubt(self) -> str | None:
        """Why the fit may not hold at higher levels, or None."""
        if len(self.levels) < LEVELS:
            return "too few levels can be solved to see whether the trend has converged"
        if max(self.error.power, self.error.decay * self.levels[-1]) > RESOLUTION:
            return "the trend has not converged: fits to different levels disagree"
        if self.is_exponential and abs(self.shape.decay) * self.levels[0] < NEGLIGIBLE_AFTER:
            return "the trend has not converged: the exponential decay has hardly begun"
        if abs(self.shape.power - self.plain_power) > min(RESOLUTION, self.power_margin):
            return "the trend has not converged to a whole or half power of N"
        powers = []
        for first in range(LEVELS - TERMS + 1):
            points = (self.levels[first : first + TERMS], self._logs[first : first + TERMS])
            powers.append(Shape(*richardson.interpolate(*points, 2 * DIGITS, trend=True)).power)
        earlier, later = (abs(a - b) for a, b in pairwise(powers))
        if later > max(earlier, _NOISE):
            return "the trend has not converged: it departs from the fit more as the level rises"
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
        shapes.append(Shape(*richardson.interpolate(levels, logs, digits, trend=True)))
    far, further = shapes
    return further, all(abs(a - b) < 1e-10 for a, b in zip(far, further))
