"""The levels at which a probability can be expected to follow its asymptotics, for any model.

Without a theory of the model, that is known only from the values: they must lie past every
threshold, their trend must have converged, and nothing known far beyond them may contradict it.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import mpmath
import numpy as np

from ...analytic.chain.chain import UNBOUNDED
from ...analytic.errors import InputError, NotApplicable, TooLarge
from ...analytic.exact.solve import exact
from ...analytic.models.kinds import Event, Network
from ...analytic.models.overflow import Overflow
from ...analytic.problems.either_problem import problem_of
from ...analytic.problems.fluid_problem import FluidProblem
from ...analytic.problems.general_problem import GeneralProblem
from ...analytic.problems.problem import Problem
from .asymptotic_range import FAR, lower_bound_exceeds
from .claim import SECONDS
from .levels import exact_for
from .trend import DIGITS, Trend

_FIRST_TRIED = 64  # a level that few starts have reached
_HIGHEST_TRIED = 2**14
_PROBE_MEMORY = 0.2  # GiB
_PLAIN = 1e-8  # the error of a fitted power, at least. A chain may have any power


@dataclass(frozen=True)
class AnyRange:
    """It has the interface of `AsymptoticRange`. N is the level, or a fluid network's scale."""

    network: Network
    event: Event
    known_decay = None
    scale = 0.0
    is_one_queue = False

    def _at(self, n: int) -> Event:
        return replace(self.event, **{"level" if isinstance(self.event, Overflow) else "scale": n})

    @cached_property
    def _problem(self) -> Problem | GeneralProblem | FluidProblem:
        """At a level that its start has not reached."""
        if isinstance(self.event, Overflow) and self.event.is_counted:
            raise NotApplicable("it needs a level N, and a loss has none")
        level = _FIRST_TRIED
        while True:
            try:
                problem = problem_of(self.network, self._at(level))
                if isinstance(problem, FluidProblem):
                    return problem
                if problem.event.level is None:
                    raise NotApplicable("it needs a level N, and the condition has none")
                _ = problem.symbolic_chain
                return problem
            except NotApplicable:
                raise
            except InputError as error:
                if (level := 2 * level) > _HIGHEST_TRIED:
                    raise NotApplicable(f"it needs high levels, but {error.cause}") from None

    @cached_property
    def levels(self) -> tuple[int, int]:
        """The least and the most that are of use: the first is past all that the rates read."""
        if isinstance(problem := self._problem, FluidProblem):
            return 1, UNBOUNDED
        chain, query = problem.symbolic_chain
        own = [v for v, variable in enumerate(chain.variables) if not variable.is_derived]
        rows = [row._replace(change={}) for row in chain.numeric().rows]
        jobs = np.maximum(chain.with_rows(rows).thresholds, query.initial)[own]
        return int(jobs.sum() * query.largest_weight / query.per_level) + 2, UNBOUNDED

    @property
    def lowest(self) -> float:
        return self.levels[0]

    @cached_property
    def period(self) -> int:
        """A multiple of any that the weights and the jumps may give to the constant."""
        if isinstance(problem := self._problem, FluidProblem):
            return 1
        chain, query = problem.symbolic_chain
        gains = (row.gain(query.weights) for row in chain.rows)
        step = math.gcd(*(gain for gain in gains if isinstance(gain, int))) or 1
        weights = query.groups[query.groups > 0].tolist()
        return math.lcm(2, step, *weights) * query.per_level.q

    def exact_at(self, levels: list[int]) -> list[mpmath.mpf]:
        return exact_for(self.network, list(map(self._at, levels)), DIGITS)

    def doubt(self, trend: Trend) -> str | None:
        if doubt := trend.doubt:
            return doubt
        if abs(trend.shape.power - trend.plain_power) > 100 * trend.error.power + _PLAIN:
            return "the power of N is near a whole or half one, but differs by more than its error"
        top = trend.levels[-1]
        for level in (FAR * top, 10 * top, 3 * top):
            with suppress(TooLarge):
                model = self.network, self._at(level)
                far = exact(
                    *model, 3, max_memory=_PROBE_MEMORY, max_seconds=SECONDS / 3
                ).probability
                if not trend.allows(level, far):
                    return f"the exact value at {level:,} departs from the trend of those below"
                break
        if isinstance(self._problem, Problem) and not trend.divisor:
            far = Problem.of(self.network, self._at(FAR * top))
            if lower_bound_exceeds(far, FAR * top, trend):
                return "an exact lower bound shows that a slower decay takes over at higher levels"
        return None
