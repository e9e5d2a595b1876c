"""The search for the level N of a condition, or of a chain's target, that just meets the goal."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import sympy

from ....analytic.errors import InputError, Unreachable
from ....analytic.models.kinds import Network
from ....analytic.models.overflow import Overflow
from ....analytic.models.station_reading import MAX_LEVEL
from ....analytic.problems.general_problem import GeneralProblem
from .probing import ROUGH_ERROR, Request
from .search import BLIND_STEP, Search


class ConditionSearch(Search):
    """Where a lower level is the rarer one, as in `stock <= N`, a value is minus the level, plus
    a constant. So a higher value is always rarer."""

    def __init__(self, problem: GeneralProblem, request: Request) -> None:
        super().__init__(1, MAX_LEVEL, request)
        if not problem.has_level:
            raise InputError(
                field="event.condition",
                cause="it has no N for `size` to vary, or the model has an N of its own.",
                fix='Write one such as "a >= N", or compare values with --sweep.',
            )
        if not problem.rarer_towards:
            raise InputError(
                field="event.condition",
                cause="it is not plain that a higher N makes it rarer, or a lower one.",
                fix="Use N in inequalities alone, such as a >= N, or compare values with --level.",
            )
        self.problem = problem
        self.is_downward = problem.rarer_towards < 0
        levels = range(-MAX_LEVEL if problem.event.condition else 1, MAX_LEVEL)

        def first(test: Callable[[int], bool]) -> int:
            return levels[0] + bisect_left(levels, True, key=test)

        if self.is_downward:
            self._top = first(problem.is_certain_at)
            if problem.event.needs_long_run:
                self._top = self._first_too_likely(self._top)
            self.most = min(self._top - first(self._is_possible), MAX_LEVEL)
        else:
            self.least = first(lambda level: not problem.is_certain_at(level))
            self.most = first(lambda level: not self._is_possible(level)) - 1

    def _is_possible(self, level: int) -> bool:
        return self.problem.target_at(level) is not sympy.false

    def _first_too_likely(self, certain: int) -> int:
        """By doubling, since the long run has no start that bounds the level."""
        level = BLIND_STEP
        while level < certain:
            event = replace(self.problem.event, level=level)
            is_possible = self._is_possible(level)
            if (
                is_possible
                and self.value(self.problem.network, event, ROUGH_ERROR).value > self.below
            ):
                return min(2 * level, certain)
            level *= 2
        return certain

    def shown(self, value: int) -> int:
        return self._top - value if self.is_downward else value

    def model(self, value: int) -> tuple[Network, Overflow]:
        return self.problem.network, replace(self.problem.event, level=self.shown(value))

    def first_guess(self) -> int:
        return (self.least if self.least > -MAX_LEVEL else 0) + BLIND_STEP

    def _place(self, level: int) -> None:
        try:
            super()._place(level)
        except Unreachable:
            self.most = level - 1

    def require_decay(self, low: int, guess: float) -> None:
        is_flat = guess > 1000 * low and low > self.least + 1000
        # By a time, a plateau ends at the furthest that the chain gets.
        may_stay_flat = not self.is_downward and self.problem.event.within is None
        if low >= MAX_LEVEL or (is_flat and may_stay_flat):
            raise InputError(
                field="below",
                cause=f"the probability is still {self.values[low].text()} at level {low}, and "
                "hardly falls.",
                fix="Ask for a higher one, or change the rates.",
            )
