"""The engine: the rules that say how many replications to run."""

import math
from collections.abc import Callable
from concurrent.futures import wait
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

from ...analytic.background import in_background
from .sampler import Sampler
from .series import POLL_SECONDS, SMALLEST_BLOCK, BlockSeries, Run
from .set_up import USUAL_ERROR, new_halt, under_halt
from .summary import FEWEST_EFFECTIVE, Summary

Value = TypeVar("Value")

STEP_SECONDS = 3e-9  # of the plain queueing walk, in whose steps work is counted

_SET_UP_SHARE = 0.4  # of the time that is left
_PILOT_ERROR = 0.04  # enough to plan a run; a long one can afford a better plan
_MARGIN = 1.15  # on the replications planned, so that few runs need to be extended
_MOST_OVERRUN = 8  # times those planned
_PATIENCE = 4  # times the work allowed to a pilot, for uneven weights to even out


class Budget(NamedTuple):
    """A run to a precision gives up beyond these.

    Under a time limit it does so only if the budget `is_firm`, or in order to be refitted.
    """

    pilot_work: float = 3e9  # without enough hits to plan the run
    block_seconds: float = 20  # for one block, which at the least is one replication
    run_work: float = 3600 / STEP_SECONDS  # to reach 1%; who asks for more expects to wait
    is_firm: bool = False


ORDINARY_BUDGET = Budget()


class Stopped(Exception):
    """The run ended during set-up. `Engine.stopped` says why."""


@dataclass
class Engine(Run):
    """Runs samplers on one pool, under one seed and one deadline."""

    wanted_error: float = USUAL_ERROR

    def set_up(self, compute: Callable[[], Value], share: float = _SET_UP_SHARE) -> Value:
        """The value of `compute()`, which is told to wind up after a share of the time left.

        Raises `Stopped` if time runs out first, or on Ctrl-C.
        """
        if self.stopped:
            raise Stopped
        halt = new_halt()
        started = self.seconds()
        try:
            future = in_background(lambda: under_halt(halt, compute, self.wanted_error))
            while not wait([future], POLL_SECONDS).done:
                self.progress("setting up", None)
                halt[0] = self.has_used(share, started)
                if self.has_used(1):
                    self.stopped = "time"
                    raise Stopped
        except KeyboardInterrupt:
            self.stopped = "interrupt"
            raise Stopped from None
        finally:
            halt[0] = 1
        return future.result()

    def fixed(
        self, sampler: Sampler, replications: int, key: int = 0, most_work: float = math.inf
    ) -> Summary:
        """Run this many replications, or fewer if they would pass `most_work`."""
        return self._counted(self._series(sampler, key, None), replications, most_work)

    def trial(self, sampler: Sampler, replications: int, key: int, most_work: float) -> Summary:
        """Like `fixed`, but a block that takes several times `most_work` is not waited for."""
        series = self._series(sampler, key, 5 * most_work * STEP_SECONDS)
        return self._counted(series, replications, most_work)

    def precise(
        self, sampler: Sampler, rel_error: float, budget: Budget = ORDINARY_BUDGET
    ) -> Summary:
        """Run until the relative error is reached.

        A pilot measures the variance and is then thrown away, so the length of the main run does
        not depend on the samples that it averages. Only if that falls short is it extended.
        """
        is_limited = self.deadline is None or budget.is_firm or sampler.can_learn
        longest = budget.block_seconds if is_limited else None
        pilot = self._series(sampler, 1, longest)
        is_in_vain = is_limited and sampler.is_futile
        most_work = budget.pilot_work / (10 if is_in_vain else 1)
        self._pilot(pilot, rel_error, most_work, is_limited, budget.is_firm)
        if pilot.is_over or pilot.summary.effective < FEWEST_EFFECTIVE:
            return pilot.summary
        if is_in_vain:
            return replace(pilot.summary, obstacle="the variance is infinite")
        work = _needed(pilot.summary, max(rel_error, 0.01)) * pilot.cost
        if is_limited and work > budget.run_work:
            minutes = work * STEP_SECONDS / 60
            return replace(pilot.summary, obstacle=f"it needs about {minutes:,.0f} CPU-minutes")
        planned = goal = max(sampler.fewest, _needed(pilot.summary, rel_error))
        main = self._series(sampler, 0, longest)
        main.cost = pilot.cost
        while True:
            main.extend(goal, "simulating", goal)
            summary = main.summary
            if main.is_over:
                longer = max(summary, pilot.summary, key=lambda s: s.tally.count)
                return replace(longer, obstacle=summary.obstacle)
            can_afford = main.work < budget.pilot_work or not is_limited
            if summary.relative_error > rel_error and (
                can_afford or main.count < _MOST_OVERRUN * planned
            ):
                goal = min(_needed(summary, rel_error), 8 * main.count)
            elif (
                summary.is_lopsided
                and main.count < _MOST_OVERRUN * planned
                and main.work < _PATIENCE * budget.pilot_work
            ):
                goal = 2 * main.count
            else:
                return summary

    def _series(self, sampler: Sampler, key: int, longest: float | None) -> BlockSeries:
        """Compiles the kernel here, once, rather than in every thread."""
        try:
            sampler.kernel.compile()
        except KeyboardInterrupt:
            self.stopped = "interrupt"
        return BlockSeries(self, sampler, key, longest)

    def _counted(self, series: BlockSeries, replications: int, most_work: float) -> Summary:
        while series.count < replications and series.work < most_work and not series.is_over:
            affordable = series.count + (most_work - series.work) / series.cost + 1
            goal = replications if series.work > SMALLEST_BLOCK else max(8, 16 * series.count)
            goal = int(min(goal, replications, affordable))
            series.extend(goal, "simulating", replications, 2 * most_work)
        return series.summary

    def _pilot(
        self,
        pilot: BlockSeries,
        run_error: float,
        most_work: float,
        is_limited: bool,
        is_firm: bool,
    ) -> None:
        rel_error = min(max(3 * run_error, _PILOT_ERROR), 6 * run_error)
        fewest = pilot.sampler.fewest // 2
        while not pilot.is_over:
            summary = pilot.summary
            seen = summary.effective >= FEWEST_EFFECTIVE
            if seen and pilot.count >= fewest and summary.relative_error <= rel_error:
                return
            if seen and _needed(summary, run_error) <= fewest:  # so the run needs no plan
                return
            allowed = most_work
            if not seen and not is_limited:
                allowed = math.inf
            elif not (seen or is_firm) and summary.has_estimate and pilot.count < fewest:
                allowed *= 10  # slow replications that do hit get longer to show their spread
            if pilot.work >= allowed:
                return
            growth = 2 if pilot.work > 100 * SMALLEST_BLOCK else 8
            goal = min(growth * pilot.count, _needed(summary, rel_error))
            goal = max(goal, min(growth * pilot.count, fewest), 8)
            pilot.extend(goal, "pilot run", None, 2 * allowed)


def _needed(summary: Summary, rel_error: float) -> int:
    """The replications that reach `rel_error` with a margin: always more than there are."""
    count = summary.tally.count
    if not summary.has_estimate:
        return 8 * count
    # The squared relative error is variance/n + 2/n**2; see `Summary.relative_error`.
    variance = max(summary.relative_error**2 - 2 / count**2, 0) * count
    needed = _MARGIN * (variance + math.sqrt(variance**2 + 8 * rel_error**2)) / (2 * rel_error**2)
    return math.ceil(max(min(needed, 1e18), 1.25 * count))
