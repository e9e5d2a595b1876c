"""Holding an estimate against what shares no assumption with it.

A route to overflow that is never drawn leaves no trace in a sample: its weights look even, and its
interval is narrow. So an estimate is held against the exact lower bound. One whose method can miss
a route is also held against the exact value where that is cheap, and else against the weight
windows. Their value shows a gross miss. Their paths show a smaller one, and teach the method the
route.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import mpmath

from ...analytic.chain.problem import ChainProblem
from ...analytic.clock import imported
from ...analytic.decimals import decimal, from_log
from ...analytic.errors import NotApplicable
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.result import Z_95, Result
from ..engine.coverage import Excursion
from ..engine.run import Engine, Stopped
from ..engine.sampler import Sampler
from ..engine.summary import MOST_DISTANCE, Summary
from ..windows import missed
from .cheap_exact import CheapExact
from .lower_bound_check import Bound, LowerBoundCheck

if TYPE_CHECKING:
    from ..windows.search import RouteSearch

# The studies of calibration switch these off, to see what the rest finds alone.
USES_EXACT = True
USES_WINDOWS = True

_SHARE_OF_RUN = 0.15  # of its work, that the windows may take
MOST_REFITS = 3
_WORTH_A_REFIT = 0.5  # standard errors, that a missed route adds
_MOST_MISSED = 2  # standard errors; the interval has room for that much


class Objection(NamedTuple):
    """`is_proved` if the estimate is surely wrong. Otherwise it is probably too low."""

    words: str
    is_proved: bool


class CrossCheck:
    """The checks of one run, which may try several methods to reach `rel_error`.

    `solve` finds the exact value. A fluid network has neither that nor a chain.
    """

    def __init__(
        self,
        problem: ChainProblem | None,
        bound: Bound | None,
        solve: Callable[[ChainSolver], Result] | None,
        engine: Engine,
        rel_error: float,
    ) -> None:
        self.lower_bound = LowerBoundCheck(problem, bound, engine)
        self._problem = problem
        self._engine = engine
        self.rel_error = rel_error
        self._exact = CheapExact(solve, engine) if USES_EXACT and solve else None
        self._search: RouteSearch | None = None

    @property
    def exact(self) -> Result | None:
        """The exact value, if it has been found."""
        return self._exact and self._exact.result

    @property
    def can_solve_at_once(self) -> bool:
        return self._exact is not None and (self.lower_bound.is_exact or self.exact is not None)

    @property
    def checked_by(self) -> list[str]:
        """What the estimate has been held against."""
        checks = {
            "floor": self.lower_bound.log_value > -math.inf,
            "exact": self.exact,
            "windows": self._search and any(one.paths for one in self._search.findings),
        }
        return [name for name, is_done in checks.items() if is_done]

    def get_ready(self) -> None:
        """For a method that is about to be fitted, and so will be held against the windows."""
        if USES_WINDOWS and self._problem:
            imported(".rehearsal", __package__).compile_ahead(self._problem)

    def solve(self, is_last_resort: bool = False) -> Result | None:
        """The exact value, if it costs no more than the run so far, or a fraction of a second."""
        return self._exact and self._exact.solve(is_last_resort)

    def run(
        self, run: Callable[[Sampler], Summary], sampler: Sampler, is_brief: bool = False
    ) -> Summary:
        """Run the sampler, refitted to each route that it is seen to miss, before or after.

        It `is_brief` where the exact value can take its place.
        """
        refits = 1 if is_brief else MOST_REFITS
        for _ in range(refits):
            if not (refitted := self._refitted(sampler, self.beyond_reach(sampler))):
                break
            sampler = refitted
        summary = run(sampler)
        for _ in range(refits):
            if not (refitted := self._refitted(summary.sampler, self._to_learn(summary))):
                break
            again = run(refitted)
            is_worse = self._engine.stopped and not self.objection(summary)
            if is_worse or not again.has_estimate:
                break
            summary = again
        return summary

    def beyond_reach(self, sampler: Sampler) -> list[Excursion]:
        """Paths of a route that matters, and that no run of this sampler would draw."""
        # A route too slight for the exact value to show it is far within so wide an interval.
        is_checked = self.exact and self.rel_error > 2 * missed.MATTERS
        if is_checked or not (coverage := sampler.coverage):
            return []
        extend = partial(
            self._extend_search, sampler, max(coverage.log_guess, self.lower_bound.log_value)
        )
        search = extend()
        if not (search and missed.beyond_reach(coverage.log_shares, search.findings)):
            return []
        search.deepen()
        extend()
        return missed.beyond_reach(coverage.log_shares, search.findings)

    def _refitted(self, sampler: Sampler, paths: list[Excursion]) -> Sampler | None:
        if not (paths and sampler.coverage and sampler.coverage.refitted):
            return None
        with suppress(Stopped, NotApplicable):
            return self._engine.set_up(partial(sampler.coverage.refitted, paths))
        return None

    def objection(self, summary: Summary) -> Objection | None:
        """Why the estimate is not to be believed, though its sample may look sound."""
        if self.lower_bound.refutes(summary):
            bound = (
                f"the probability is at least {self.lower_bound.text(4)}, by an exact lower bound"
            )
            return Objection(f"{bound}. The method misses a route to overflow", True)
        if summary.sampler.coverage and summary.has_estimate:
            self.solve()
        if exact := self.exact:
            if abs(summary.distance(float(mpmath.log(exact.probability)))) <= MOST_DISTANCE:
                return None
            return Objection(f"the exact value is {decimal(exact.probability, 4)}", True)
        if (log_share := self._log_missed_share(summary)) > self._log_slight:
            size = decimal(from_log(summary.log_value + log_share), 1)
            words = (
                "a second simulation, by weight windows, found a route to overflow that this "
                f"one hardly draws, and that adds very roughly {size}"
            )
            return Objection(words, False)
        suspicion = self.lower_bound.suspicion(summary)
        return Objection(suspicion, False) if suspicion else None

    def widened(self, summary: Summary) -> Summary:
        """A slight missed route counts as a standard error."""
        log_share = self._log_missed_share(summary)
        if not -math.inf < log_share <= self._log_slight:
            return summary
        neglected = summary.sampler.neglected + Z_95 * math.exp(log_share)
        return replace(summary, sampler=replace(summary.sampler, neglected=neglected))

    @property
    def _log_slight(self) -> float:
        """The error asked for. In a run that was stopped, no route is known to be that small."""
        return -math.inf if self._engine.stopped else math.log(self.rel_error)

    def _log_missed_share(self, summary: Summary) -> float:
        """Of the estimate, by the windows. It is nothing if the interval has room for it.

        A run that was stopped has no room for a route that it would have gone on to fit.
        """
        if self.exact or not (summary.sampler.coverage and summary.has_estimate):
            return -math.inf
        log_share = self._missed(summary).log_value - summary.log_value
        room = _WORTH_A_REFIT if self._engine.stopped else _MOST_MISSED
        return -math.inf if log_share <= math.log(room * summary.relative_error) else log_share

    def _to_learn(self, summary: Summary) -> list[Excursion]:
        """The paths that the run misses, if they matter at all: a refit costs only time."""
        coverage = summary.sampler.coverage
        if not (coverage and coverage.refitted and summary.has_estimate):
            return []
        if self.solve() and not (summary.is_lopsided or self.objection(summary)):
            return []
        found = self._missed(summary)
        if found.paths and (_matters(found, summary) or self.objection(summary)):
            return found.paths
        if self._search and summary.is_lopsided:
            return missed.least_drawn(coverage.log_shares, self._search.findings)
        return []

    def _missed(self, summary: Summary) -> missed.Missed:
        search = self._extend_search(summary.sampler, summary.log_value)
        if search is None:
            return missed.Missed(-math.inf, [])
        found = missed.missed_by(summary, search.findings)
        if not (summary.is_lopsided or _matters(found, summary)):
            return found
        search.deepen()
        self._extend_search(summary.sampler, summary.log_value)
        return missed.missed_by(summary, search.findings)

    def _extend_search(self, sampler: Sampler, log_estimate: float) -> "RouteSearch | None":
        problem = self._problem
        if not (USES_WINDOWS and sampler.coverage and problem):
            return None
        with suppress(Stopped, NotApplicable):
            if self._search is None:
                module = imported("..windows.search", __package__)
                search = partial(module.RouteSearch, problem, self._engine.seed)
                self._search = self._engine.set_up(search, share=1)
            assert self._search
            work = _SHARE_OF_RUN * self._engine.work
            discount = sampler.coverage.discount
            # An estimate is worth nothing unchecked, so the search may take all the time there is.
            self._engine.set_up(partial(self._search.extend, work, log_estimate, discount), share=1)
        return self._search


def _matters(found: missed.Missed, summary: Summary) -> bool:
    return found.log_value > summary.log_value + math.log(_WORTH_A_REFIT * summary.relative_error)
