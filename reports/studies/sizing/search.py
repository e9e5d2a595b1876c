"""The search for the smallest whole number at which an overflow is rare enough."""

import math
from abc import ABC, abstractmethod
from functools import partial

from ....analytic.decimals import decimal
from ....analytic.errors import NotApplicable
from ....analytic.models.kinds import Event, Network
from ....analytic.models.station_reading import MAX_LEVEL
from ....analytic.result import Result
from ..comparison import distance
from ..goal_check import straddles
from .probing import CLEAR, ROUGH_ERROR, Prober, Request, unsolved

FIRST_STEP = 0.02  # relative, from the first guess to the second, which give the first secant
BLIND_STEP = 8  # where no decay rate tells how far to go
MOST_STEPS = MAX_LEVEL.bit_length()  # of the secant method, after which bisection needs no more
_SHARPER_ERROR = 0.002  # for a value whose interval straddles the goal


class Search(Prober, ABC):
    """The secant method on the logarithm of the probability. `values` keeps what it has found.

    A simulation that misses a route to overflow is precise and wrong. So a search that has both
    exact and simulated values finds one value in both ways before it answers. If the two differ,
    it solves larger systems, and its answer rests on exact values alone.
    """

    what = "level"
    is_downward = False  # whether a higher value stands for a lower level
    most_sharpened = 4
    surely_enough = MAX_LEVEL  # a value that a bound shows to meet the goal

    def __init__(self, least: int, most: int, request: Request) -> None:
        super().__init__(request)
        self.least = least
        self.most = most
        self.values: dict[int, Result] = {}
        self._rough: set[int] = set()  # the values that were estimated only roughly
        self._is_audited = False

    @abstractmethod
    def model(self, value: int) -> tuple[Network, Event]:
        """The model with this level, buffer or number of servers."""

    @abstractmethod
    def first_guess(self) -> int: ...

    @abstractmethod
    def require_decay(self, low: int, guess: float) -> None:
        """Raise an error if no value above `low` can do. `guess` is where the secant points."""

    def shown(self, value: int) -> int | float:
        """The value as the user reads it."""
        return value

    def nearest_so_far(self) -> list[str]:
        return [
            f"{self.values[n].text(2)} at {self.what} {self.shown(n)}"
            for n in self._bracket()
            if n in self.values and not self.values[n].warnings
        ]

    def straddles(self, level: int) -> bool:
        return level in self.values and straddles(self.values[level], self.below)

    def run(self) -> int:
        level = self.first_guess()
        sharpened = set()
        while True:
            too_likely, rare_enough = ends = self._bracket()
            if rare_enough - too_likely > 1:
                level = self._next_guess(*ends) if self.values else level
                self._place(min(max(level, too_likely + 1), rare_enough - 1, MAX_LEVEL))
                continue
            simulated = [n for n in ends if n in self.values and not self.values[n].guarantee]
            doubtful = [n for n in ends if self.straddles(n) and n not in sharpened]
            if simulated and self._contradiction:
                raise unsolved(
                    f"simulation is wrong: {self._contradiction}",
                    "Try values with `rarenet exact` and a higher --max-memory.",
                )
            if simulated and not self._is_audited and self._exact_values():
                self._audit(simulated)
            elif rare_enough in self._rough:
                self._find(rare_enough)
            elif doubtful and len(sharpened) < self.most_sharpened and not self.precision_is_given:
                for n in doubtful:
                    sharpened.add(n)
                    self._find(n, _SHARPER_ERROR)
            else:
                return rare_enough

    def _bracket(self) -> tuple[int, int]:
        """The highest value known to be too likely, and the next one known to be rare enough."""
        too_likely = max((n for n in self.values if self._excess(n) > 0), default=self.least - 1)
        return too_likely, min((n for n in self.values if n > too_likely), default=self.most + 1)

    def _exact_values(self) -> dict[int, Result]:
        return {n: result for n, result in self.values.items() if result.guarantee}

    def _audit(self, simulated: list[int]) -> None:
        """Test the estimator against the exact value that is nearest to the simulated ones."""
        self._is_audited = True
        pairs = ((n, solved) for n in simulated for solved in self._exact_values())
        n, solved = min(pairs, key=lambda pair: abs(pair[0] - pair[1]))
        estimated = self.values[n]
        # Next to a value that was solved, the system is hardly larger.
        if abs(n - solved) == 1 and (found := self._solved_at_length(*self.model(n))):
            self.values[n] = found
            self._rough.discard(n)
            solved = n
        if solved != n:
            try:
                estimated = self._estimated(*self.model(solved), estimated.method, ROUGH_ERROR)
            except NotApplicable:
                estimated = self._estimated(*self.model(solved), "auto", ROUGH_ERROR)
        truth = self.values[solved]
        if _contradicts(estimated, truth):
            self._contradiction = (
                f"at {self.what} {self.shown(solved)}, {estimated.method} gives "
                f"{estimated.text(2)} where the exact value is {decimal(truth.probability, 4)}"
            )
            self.values = self._exact_values()
            self._rough.clear()
            self._is_slow_to_solve = False

    def _find(self, level: int, rel_error: float | None = None) -> None:
        self.values[level] = self.value(*self.model(level), rel_error)
        self._rough.discard(level)

    def _place(self, level: int) -> None:
        """Find a value, precisely enough to tell on which side of the goal it lies."""
        self.values[level], is_rough = self.placed(partial(self.value, *self.model(level)))
        self._rough.discard(level)
        if is_rough:
            self._rough.add(level)

    def _excess(self, level: int) -> float:
        return self.excess_of(self.values[level])

    def _next_guess(self, low: int, high: int) -> int:
        """The root of the secant through the two values that are nearest to the goal."""
        nearest, *others = sorted(self.values, key=lambda n: abs(self._excess(n)))
        if not others:
            stride = max(1, int(FIRST_STEP * nearest))
            return nearest + stride if nearest == low else nearest - stride
        slope = (self._excess(others[0]) - self._excess(nearest)) / (others[0] - nearest)
        guess = nearest - self._excess(nearest) / slope if slope < 0 else math.inf
        if high <= self.most:
            is_usable = low - 1 < guess < high + 1 and len(self.values) < MOST_STEPS
            return math.ceil(guess) if is_usable else (low + high) // 2
        self.require_decay(low, guess)
        most = self.surely_enough if self.surely_enough > low else math.inf
        return math.ceil(min(guess, 4 * max(low, 0) + BLIND_STEP, most))


def _contradicts(estimated: Result, truth: Result) -> bool:
    """Whether the estimate is off by more than its error and its known bias allow."""
    if not estimated.relative_error:
        return False
    allowed = CLEAR + estimated.details.get("neglected", 0) / estimated.relative_error
    return abs(distance(estimated, truth) or 0) > allowed
