"""The search for the smallest whole number at which an overflow is rare enough."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache, partial
from typing import NamedTuple

from ....analytic.aliases import Precise
from ....analytic.clock import Progress
from ....analytic.deadline import OutOfTime, seconds_left, share_of_time
from ....analytic.decimals import WIDE, decimal
from ....analytic.errors import NotApplicable, TooLarge
from ....analytic.exact.solve import exact
from ....analytic.models.kinds import Event, Network
from ....analytic.models.station_reading import MAX_LEVEL
from ....analytic.problems.either_problem import problem_of
from ....analytic.problems.problem import Problem
from ....analytic.result import Result
from ....simulate import auto
from ....simulate.engine.set_up import USUAL_ERROR
from ....simulate.engine.settings import Settings
from ....simulate.engine.summary import MOST_DISTANCE
from ....simulate.estimate import estimate
from ....simulate.recall import Recall, recalling
from ..comparison import distance, is_refuted, uninterrupted
from ..exact_or_simulated import DIGITS, QUICK_MEMORY, Refusals, attempt, exact_or_simulated
from ..goal_check import straddles

ROUGH_ERROR = 0.1  # enough to tell on which side of the goal most values lie
FIRST_STEP = 0.02  # relative, from the first guess to the second, which give the first secant
BLIND_STEP = 8  # where no decay rate tells how far to go
MOST_STEPS = MAX_LEVEL.bit_length()  # of the secant method, after which bisection needs no more
_MEMORY = 0.25  # GiB; a larger system is quicker to simulate, where a formula guides the simulation
_MOST_MEMORY = 1  # elsewhere, and where simulation is in doubt; the default of `check`
_RECALLED = 3  # values whose importance functions are kept, to be estimated more precisely
_SHARPER_ERROR = 0.002  # for a value whose interval straddles the goal
# A search makes many comparisons. One more standard error makes each 100 times less likely to err.
_CLEAR = MOST_DISTANCE + 1


class Request(NamedTuple):
    """The goal of a search, and how its solves and simulations run."""

    below: Precise
    settings: Settings
    progress: Progress


class Search(ABC):
    """The secant method on the logarithm of the probability. `values` keeps what it has found.

    A simulation that misses a route to overflow is precise and wrong. So a search that has both
    exact and simulated values finds one value in both ways before it answers. If the two differ,
    it solves larger systems, and its answer rests on exact values alone.
    """

    what = "level"
    is_downward = False  # whether a higher value stands for a lower level
    digits = DIGITS
    most_sharpened = 4
    surely_enough = MAX_LEVEL  # a value that a bound shows to meet the goal
    refusals: Refusals = (TooLarge,)  # those of the exact solver that lead to an estimate

    def __init__(self, least: int, most: int, request: Request) -> None:
        self.least = least
        self.most = most
        self.below, self.settings, self.progress = request
        self.values: dict[int, Result] = {}
        self._rough: set[int] = set()  # the values that were estimated only roughly
        self._is_slow_to_solve = False  # once a solve has run out of time, no more are tried
        self._recall = lru_cache(_RECALLED)(lambda *_: Recall())  # by the model
        self._is_audited = False
        self._contradiction: str | None = None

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

    def value(self, network: Network, event: Event, rel_error: float | None = None) -> Result:
        """Exact where the system is small, and otherwise estimated.

        Each try gets half of the time that is left, since more values may have to follow.
        """
        result = exact_or_simulated(
            partial(self._solved, network, event),
            lambda _: self._estimated(network, event, "auto", rel_error),
            "simulation" if self._is_slow_to_solve else "auto",
            self.refusals,
        )
        if is_refuted(result):
            if solved := self._solved_at_length(network, event):
                return solved
            raise _unsolved("simulation fails", result.warnings[0])
        if not result.probability:
            raise _unsolved("no overflow was seen", "Raise --max-seconds.")
        return result

    def _estimated(
        self, network: Network, event: Event, method: str, rel_error: float | None
    ) -> Result:
        if not seconds_left():
            raise self._out_of_time()
        settings = self.settings.copy()
        if rel_error:
            settings["rel_error"] = rel_error
            settings.pop("replications", None)
        with share_of_time(2), recalling(self._recall(network, event)):
            result = estimate(network, event, method, progress=self.progress, **settings)
        if not uninterrupted(result).probability and result.details.get("stopped") == "time":
            raise self._out_of_time()
        return result

    def _out_of_time(self) -> OutOfTime:
        known = [
            f"{self.values[n].text(2)} at {self.what} {self.shown(n)}"
            for n in self._bracket()
            if n in self.values and not self.values[n].warnings
        ]
        so_far = f" The nearest values so far: {' and '.join(known)}." if known else ""
        return OutOfTime(
            field="max_seconds",
            cause=f"the time ran out before the search ended.{so_far}",
            fix="Raise --max-seconds.",
        )

    def _solved(self, network: Network, event: Event) -> Result:
        """Solve exactly. A quick estimator takes over sooner than one that must be fitted."""
        solve = partial(exact, network, event, self.digits, progress=self.progress)
        try:
            problem = problem_of(network, event)
            if isinstance(problem, Problem) and not self._contradiction:
                try:
                    return solve(max_memory=QUICK_MEMORY if problem.event.has_horizon else _MEMORY)
                except TooLarge:
                    if auto.has_quick_method(problem):
                        raise
            return solve(max_memory=_MOST_MEMORY)
        except OutOfTime:
            self._is_slow_to_solve = True
            raise

    def _solved_at_length(self, network: Network, event: Event) -> Result | None:
        """Solve with more memory, where simulation is in doubt."""
        solve = partial(exact, network, event, self.digits, progress=self.progress)
        solved = attempt(partial(solve, max_memory=_MOST_MEMORY), 2, self.refusals)
        return solved if isinstance(solved, Result) else None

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
                raise _unsolved(
                    f"simulation is wrong: {self._contradiction}",
                    "Try values with `rarenet exact` and a higher --max-memory.",
                )
            if simulated and not self._is_audited and self._exact_values():
                self._audit(simulated)
            elif rare_enough in self._rough:
                self._find(rare_enough)
            elif doubtful and len(sharpened) < self.most_sharpened and not self._precision_is_given:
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

    @property
    def _precision_is_given(self) -> bool:
        return bool(self.settings.get("rel_error") or self.settings.get("replications"))

    def _find(self, level: int, rel_error: float | None = None) -> None:
        self.values[level] = self.value(*self.model(level), rel_error)
        self._rough.discard(level)

    def _place(self, level: int) -> None:
        """Find a value, precisely enough to tell on which side of the goal it lies."""
        error = None if self._precision_is_given else ROUGH_ERROR
        while True:
            self._find(level, error)
            found, gap = self.values[level], abs(self._excess(level))
            if found.guarantee or error is None:
                return
            if gap > _CLEAR * error and not found.warnings:
                self._rough.add(level)
                return
            error = min(gap / _CLEAR, error) / 2
            if found.warnings or error < 2 * USUAL_ERROR:
                error = None

    def _excess(self, level: int) -> float:
        """log(probability / goal). A tie within the digits counts as 0."""
        excess = float(WIDE.log(self.values[level].probability / self.below))
        return 0.0 if abs(excess) < 10.0 ** -(self.digits + 1) else excess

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
    allowed = _CLEAR + estimated.details.get("neglected", 0) / estimated.relative_error
    return abs(distance(estimated, truth) or 0) > allowed


def _unsolved(why: str, fix: str) -> TooLarge:
    cause = f"near the answer the system is too large to solve, and {why}."
    return TooLarge(field="below", cause=cause, fix=fix)
