"""The levels at which a model's overflow probability can be expected to follow its asymptotics."""

import math
from dataclasses import dataclass
from functools import cached_property

import mpmath
import numpy as np

from ...analytic.chain.chain import UNBOUNDED
from ...analytic.formulas.product_form import ProductForm
from ...analytic.problems.problem import Problem
from ...analytic.reduction.traffic import ample_servers, carried
from ...simulate.checking import lower_bound_of
from .levels import at_level, convergence_scale, exact_at, period_of
from .trend import DIGITS, NEGLIGIBLE_AFTER, Trend

_TIED = 1e-14  # rates of decay that differ by less are equal, but for rounding
FAR = 100  # times the highest level solved: there the trend is held against a lower bound
_BOUND_WORK = 1e8


@dataclass(frozen=True)
class AsymptoticRange:
    """For a Jackson network in a busy period."""

    problem: Problem

    @property
    def levels(self) -> tuple[int, int]:
        return self.problem.level_range

    @property
    def period(self) -> int:
        return period_of(self.problem)

    @property
    def is_one_queue(self) -> bool:
        return self.problem.size == 1

    def exact_at(self, levels: list[int]) -> list[mpmath.mpf]:
        return exact_at(self.problem, levels, DIGITS)

    @cached_property
    def past_counts(self) -> int:
        """The level at which every finite buffer is full, every server busy, the start passed."""
        problem = self.problem
        jobs = np.where(problem.buffers < UNBOUNDED, problem.buffers, ample_servers(problem))
        weights = problem.question.weights
        weights = np.where(weights > 0, weights, weights.max())
        return int(int(weights @ jobs) / problem.question.per_level) + problem.level_range.least

    @cached_property
    def _log_loads(self) -> dict[int, float]:
        """Of the stations with no limit on their queue."""
        loads = carried(self.problem).loads
        unbounded = np.flatnonzero((self.problem.capacities == UNBOUNDED) & ~self.problem.is_delay)
        return {i: math.log(loads[i]) for i in unbounded.tolist()}

    @cached_property
    def scale(self) -> float:
        return convergence_scale(self.problem, self._log_loads, _TIED)

    @property
    def lowest(self) -> float:
        return self.past_counts + NEGLIGIBLE_AFTER * self.scale

    @cached_property
    def known_decay(self) -> float | None:
        """The decay rate per level, where the product form gives it."""
        problem = self.problem
        if problem.question.regenerates or problem.question.watches_all:
            law = ProductForm.find(problem)
            if law and not problem.is_delay[problem.question.target].all():
                log_decay = max(map(law.log_decay, problem.question.groups))
                return -log_decay * float(problem.question.per_level)
        return None

    def doubt(self, trend: Trend) -> str | None:
        """Why this trend may not hold at all higher levels, or None."""
        first = trend.levels[0]
        if not set(self.problem.question.target) & self._log_loads.keys():
            if self.problem.capacities[self.problem.question.target].max() == UNBOUNDED:
                return (
                    "with infinitely many servers, the probability falls faster than exponentially"
                )
            return f"the target holds at most {self.problem.level_range.most}, so N has no limit"
        if first <= self.past_counts:
            return (
                f"the levels tried begin at {first}, which is not past the model's buffers, "
                f"servers and start ({self.past_counts:,})"
            )
        if first < self.lowest:
            return (
                f"the levels tried begin at {first}, but the gaps between the loads, and up to 1, "
                f"let the trend converge only beyond {self.lowest:,.0f}"
            )
        return trend.doubt or self._later_change(trend)

    def _later_change(self, trend: Trend) -> str | None:
        """A fit can seem to have converged long before a slower decay takes over."""
        if not trend.is_exponential and max(self._log_loads.values()) < -_TIED:
            return "the network is stable, but the probability has not yet begun to fall"
        if self.known_decay is not None:
            if abs(trend.shape.decay - self.known_decay) > trend.decay_margin:
                return f"the decay rate has not yet reached its limit, {self.known_decay:.8g}"
        elif lower_bound_exceeds(at_level(self.problem, far := FAR * trend.levels[-1]), far, trend):
            return "an exact lower bound shows that a slower decay takes over at higher levels"
        return None


def lower_bound_exceeds(problem: Problem, far: int, trend: Trend) -> bool:
    """Whether one for this problem, whose level is `far`, lies clearly above the trend."""
    bound = lower_bound_of(problem)
    bound.improve(_BOUND_WORK)
    log_constant, decay, power = trend.shape
    highest = log_constant - (decay - trend.decay_margin) * far + (power + 1) * math.log(far)
    return bound.log_value > highest
