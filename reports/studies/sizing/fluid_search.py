"""The search for the smallest level of a fluid network that overflows seldom enough.

A level is a real number. So rough values first find where the answer lies, and how fast the
probability falls there. That sets a round step, and the answer is a whole number of steps.
"""

import math
from dataclasses import replace

import sympy

from ....analytic.decimals import WIDE
from ....analytic.errors import InputError
from ....analytic.models.exceedance import Exceedance
from ....analytic.models.fluid import FluidNetwork
from ....analytic.models.station_reading import MAX_LEVEL
from ....analytic.problems.fluid_problem import FluidProblem
from ..exact_or_simulated import ANY_REFUSAL
from .probing import ROUGH_ERROR, Request
from .search import FIRST_STEP, MOST_STEPS, Search

_NEAR = 1.0  # the rough search ends where |log(probability / goal)| is less
# Upper limits on the fall of log(probability) over one step, and on step / level.
_EXACT_STEP = (0.01, 0.001)
_ESTIMATED_STEP = (0.25, 0.01)


class FluidSearch(Search):
    """Every node that has a level above 0 gets the same one."""

    digits = 6
    most_sharpened = 0  # a step changes the probability by many standard errors
    refusals = ANY_REFUSAL

    def __init__(self, problem: FluidProblem, request: Request) -> None:
        super().__init__(1, MAX_LEVEL, request)
        self.problem = problem
        self._step = sympy.S.One  # until `first_guess` has set it
        self._logs: dict[float, float] = {}  # for each level, the logarithm of the probability
        self._is_exact = True

    def model(self, value: int) -> tuple[FluidNetwork, Exceedance]:
        return self._at(value * self._step)

    def shown(self, value: int) -> float:
        return float(value * self._step)

    def require_decay(self, low: int, guess: float) -> None:
        """Job laws have light tails, so some level always meets the goal."""

    def first_guess(self) -> int:
        level = self._rough_level()
        apart = [x for x, log in self._logs.items() if abs(log - self._logs[level]) > _NEAR / 2]
        other = min(apart, key=lambda x: abs(x - level))
        slope = abs((self._logs[other] - self._logs[level]) / (other - level))
        fall, share = _EXACT_STEP if self._is_exact else _ESTIMATED_STEP
        self._step = _round_below(min(fall / slope, share * level))
        excess = self._logs[level] - float(WIDE.log(self.below))
        return math.ceil((level + excess / slope) / float(self._step))

    def _at(self, level: sympy.Expr) -> tuple[FluidNetwork, Exceedance]:
        event = self.problem.event
        levels = [level if given != 0 else 0 for given in event.level]
        return self.problem.network, replace(event, level=levels)

    def _rough_level(self) -> float:
        """A level near the answer, with rough values on both sides of it."""
        target = float(WIDE.log(self.below))
        level = float(self.problem.levels.max())
        stride = 1 + FIRST_STEP
        for _ in range(2 * MOST_STEPS):  # to bracket the goal, and then to narrow the bracket
            result = self.value(*self._at(sympy.Rational(repr(level))), ROUGH_ERROR)
            self._is_exact &= result.guarantee is not None
            self._logs[level] = min(float(WIDE.log(result.probability)), 0.0)
            low = max((x for x, log in self._logs.items() if log > target), default=None)
            high = min((x for x, log in self._logs.items() if log <= target), default=None)
            nearest = min(self._logs, key=lambda x: abs(self._logs[x] - target))
            is_near = abs(self._logs[nearest] - target) < _NEAR
            has_slope = max(self._logs.values()) - min(self._logs.values()) > _NEAR
            if low is None or high is None or not has_slope:
                is_rising = high is None or (low is not None and not has_slope)
                level = max(self._logs) * stride if is_rising else min(self._logs) / stride
                stride = min(stride**2, 4)
            elif is_near or high - low < _EXACT_STEP[1] * low:  # the law may have a jump there
                return nearest
            else:
                level = self._between(low, high, target)
            level = float(f"{level:.9g}")
        raise InputError(
            field="below",
            cause=f"the probability is below it at every level down to {level:.3g}.",
            fix="Ask for a smaller one.",
        )

    def _between(self, low: float, high: float, target: float) -> float:
        """Interpolate sqrt(-log P), which for a normal law is about linear in the level."""
        near, far = (math.sqrt(-self._logs[level]) for level in (low, high))
        share = (math.sqrt(-target) - near) / (far - near)
        return low + (high - low) * min(max(share, 0.1), 0.9)


def _round_below(number: float) -> sympy.Expr:
    """Round down to 1, 2 or 5 times a power of ten."""
    power = sympy.Integer(10) ** math.floor(math.log10(number))
    return max((digit * power for digit in (2, 5) if digit * power <= number), default=power)
