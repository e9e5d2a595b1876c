"""How a search finds its values: exactly where the system is small, and else by simulation."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import sympy

from ....analytic.aliases import Precise
from ....analytic.clock import Progress, imported
from ....analytic.deadline import OutOfTime, seconds_left, share_of_time
from ....analytic.decimals import WIDE
from ....analytic.errors import TooLarge
from ....analytic.exact.solve import exact
from ....analytic.models.kinds import Event, Network
from ....analytic.models.queueing import QueueingNetwork
from ....analytic.problems.either_problem import problem_of
from ....analytic.problems.latency import is_latency
from ....analytic.problems.problem import Problem
from ....analytic.reduction.loads import station_loads
from ....analytic.reduction.rising_fits import rests_on_fits
from ....analytic.result import Result
from ....simulate import auto
from ....simulate.engine.set_up import USUAL_ERROR
from ....simulate.engine.settings import Settings
from ....simulate.engine.summary import MOST_DISTANCE
from ....simulate.estimate import estimate
from ....simulate.recall import Recall, recalling
from ..comparison import is_refuted, uninterrupted
from ..exact_or_simulated import DIGITS, QUICK_MEMORY, Refusals, attempt, exact_or_simulated

ROUGH_ERROR = 0.1  # enough to tell on which side of the goal most values lie
# A search makes many comparisons. One more standard error makes each 100 times less likely to err.
CLEAR = MOST_DISTANCE + 1
_MEMORY = 0.25  # GiB; a larger system is quicker to simulate, where a formula guides the simulation
_MOST_MEMORY = 1  # elsewhere, and where simulation is in doubt; the default of `check`
_RECALLED = 3  # values whose importance functions are kept, to be estimated more precisely


class Request(NamedTuple):
    """The goal of a search, and how its solves and simulations run.

    With a `wait`, the goal is for the share of jobs that wait longer at the event's target.
    """

    below: Precise
    settings: Settings
    progress: Progress
    wait: sympy.Rational | None = None


class Prober:
    digits = DIGITS
    refusals: Refusals = (TooLarge,)  # those of the exact solver that lead to an estimate

    def __init__(self, request: Request) -> None:
        self.below, self.settings, self.progress, self.wait = request
        self._is_slow_to_solve = False  # once a solve has run out of time, no more are tried
        self._recall = lru_cache(_RECALLED)(lambda *_: Recall())  # by the model
        self._contradiction: str | None = None

    def nearest_so_far(self) -> list[str]:
        """In words, for a search that runs out of time."""
        return []

    def excess_of(self, result: Result) -> float:
        """log(probability / goal). A tie within the digits counts as 0."""
        excess = float(WIDE.log(result.probability / self.below))
        return 0.0 if abs(excess) < 10.0 ** -(self.digits + 1) else excess

    def shedding(self, network: Network, event: Event) -> list[str]:
        """A warning if the goal for late jobs is met with a station that must lose many."""
        if not (
            isinstance(network, QueueingNetwork) and (self.wait is not None or is_latency(event))
        ):
            return []
        loads = zip(network.stations, station_loads(network, least=True))
        return [
            f"Station {name} then has a load of {float(load):.3g}. The goal is met because it "
            "loses jobs, which do not count as late."
            for name, load in loads
            if load and load > 1
        ]

    @property
    def precision_is_given(self) -> bool:
        return bool(self.settings.get("rel_error") or self.settings.get("replications"))

    def placed(self, find: Callable[[float | None], Result]) -> tuple[Result, bool]:
        """A value that tells on which side of the goal it lies, and whether it is only rough."""
        error = None if self.precision_is_given else ROUGH_ERROR
        while True:
            found = find(error)
            gap = abs(self.excess_of(found))
            if found.guarantee or error is None:
                return found, False
            if gap > CLEAR * error and not found.warnings:
                return found, True
            error = min(gap / CLEAR, error) / 2
            if found.warnings or error < 2 * USUAL_ERROR:
                error = None

    def value(self, network: Network, event: Event, rel_error: float | None = None) -> Result:
        """Exact where the system is small, and otherwise estimated.

        Each try gets half of the time that is left, since more values may have to follow.
        """
        if self.wait is not None:
            return self._long_waits(network, event, rel_error)
        result = exact_or_simulated(
            partial(self._solved, network, event),
            lambda _: self._estimated(network, event, "auto", rel_error),
            "simulation" if self._is_slow_to_solve else "auto",
            self.refusals,
        )
        if is_refuted(result):
            if solved := self._solved_at_length(network, event):
                return solved
            raise unsolved("simulation fails", result.warnings[0])
        if not result.probability:
            raise unsolved("no overflow was seen", "Raise --max-seconds.")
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
        known = self.nearest_so_far()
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
            if rests_on_fits(network, event):
                if not (found := solve(max_memory=_MEMORY)).complete:
                    raise TooLarge(field="network", cause="the fits do not converge.")
                return found
            problem = None if is_latency(event) else problem_of(network, event)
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

    def _long_waits(self, network: Network, event: Event, rel_error: float | None) -> Result:
        settings = self.settings.copy()
        if rel_error:  # that of the mean jobs, which is far below that of a share
            settings["rel_error"] = rel_error / 10
        with share_of_time(2):
            long_waits = imported("..long_waits", __package__).long_waits
            return long_waits(network, event, self.wait, settings, self.progress)


def unsolved(why: str, fix: str) -> TooLarge:
    cause = f"near the answer the system is too large to solve, and {why}."
    return TooLarge(field="below", cause=cause, fix=fix)
