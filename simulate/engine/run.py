"""The engine: numbered blocks, summed in order, and the rule that says how many to run.

A block's stream depends on the seed and its number alone, and its size on the blocks before it.
So one seed gives the same digits wherever the blocks run.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, wait
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Literal, NamedTuple, TypeVar

import numpy as np

from ...analytic.background import in_background
from ...analytic.clock import Progress
from .executors import Pool
from .sampler import Sampler
from .set_up import new_halt, under_halt
from .summary import FEWEST_EFFECTIVE, Summary
from .tally import Tally
from .tasks import Block, Task, perform

Value = TypeVar("Value")

# Work is counted in steps of the plain queueing walk.
STEP_SECONDS = 3e-9
_SMALLEST_BLOCK = 1e5
_LARGEST_BLOCK = 4e6
_MOST_IN_BLOCK = 2**15

_SET_UP_SHARE = 0.4  # of a time limit
_POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.25  # by which a remote worker outlasts the time limit


class Budget(NamedTuple):
    """Without a time limit, a run to a precision gives up beyond these."""

    pilot_work: float = 3e9  # without enough hits to plan the run
    block_seconds: float = 20  # for one block, which at the least is one replication
    run_work: float = 3600 / STEP_SECONDS  # to reach 1%; who asks for more expects to wait


ORDINARY_BUDGET = Budget()


class Stopped(Exception):
    """The run ended during set-up. `Engine.stopped` says why."""


@dataclass
class Engine:
    """Runs samplers on one pool, under one seed and one deadline."""

    pool: Pool
    seed: int
    deadline: float | None
    seconds: Callable[[], float]
    progress: Progress
    stopped: Literal["time", "interrupt", "workers"] | None = None
    work: float = 0.0  # of all runs so far, pilots included
    _compiled: set[Callable[..., int]] = field(default_factory=set)

    def set_up(self, compute: Callable[[], Value]) -> Value:
        """The value of `compute()`. Raises `Stopped` if time runs out first, or on Ctrl-C."""
        if self.stopped:
            raise Stopped
        halt = new_halt()
        try:
            future = in_background(lambda: under_halt(halt, compute))
            while not wait([future], _POLL_SECONDS).done:
                self.progress("setting up", None)
                halt[0] = self.has_used(_SET_UP_SHARE)
                if self.has_used(1):
                    self.stopped = "time"
                    raise Stopped
        except KeyboardInterrupt:
            self.stopped = "interrupt"
            raise Stopped from None
        finally:
            halt[0] = 1
        return future.result()

    def has_used(self, share: float) -> bool:
        """Whether this share of the time limit has passed."""
        return self.deadline is not None and self.seconds() > share * self.deadline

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
        longest = budget.block_seconds if self.deadline is None else None
        pilot = self._series(sampler, 1, longest)
        self._pilot(pilot, max(3 * rel_error, 0.04), budget.pilot_work)
        if pilot.is_over or pilot.summary.effective < FEWEST_EFFECTIVE:
            return pilot.summary
        work = _needed(pilot.summary, max(rel_error, 0.01)) * pilot.cost
        if self.deadline is None and work > budget.run_work:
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
            can_afford = main.work < budget.pilot_work or self.deadline is not None
            if summary.relative_error > rel_error and (can_afford or main.count < 8 * planned):
                goal = min(_needed(summary, rel_error), 8 * main.count)
            elif summary.is_lopsided and main.count < 8 * planned and main.work < budget.pilot_work:
                goal = 2 * main.count
            else:
                return summary

    def _series(self, sampler: Sampler, key: int, longest: float | None) -> "_Series":
        """Compiles the kernel here, once, rather than in every thread."""
        if sampler.kernel.function not in self._compiled:
            self._compiled.add(sampler.kernel.function)
            try:
                sampler.kernel.draw(0, 0)
            except KeyboardInterrupt:
                self.stopped = "interrupt"
        return _Series(self, sampler, key, longest)

    def _counted(self, series: "_Series", replications: int, most_work: float) -> Summary:
        while series.count < replications and series.work < most_work and not series.is_over:
            affordable = series.count + (most_work - series.work) / series.cost + 1
            goal = replications if series.work > _SMALLEST_BLOCK else max(8, 16 * series.count)
            goal = int(min(goal, replications, affordable))
            series.extend(goal, "simulating", replications, 2 * most_work)
        return series.summary

    def _pilot(self, pilot: "_Series", rel_error: float, most_work: float) -> None:
        fewest = pilot.sampler.fewest // 2
        while not pilot.is_over:
            summary = pilot.summary
            seen = summary.effective >= FEWEST_EFFECTIVE
            if seen and pilot.count >= fewest and summary.relative_error <= rel_error:
                return
            allowed = most_work
            if not seen and self.deadline is not None:
                allowed = math.inf
            elif not seen and summary.has_estimate and pilot.count < fewest:
                allowed *= 10  # slow replications that do hit get longer to show their spread
            if pilot.work >= allowed:
                return
            growth = 2 if pilot.work > 100 * _SMALLEST_BLOCK else 8
            goal = min(growth * pilot.count, _needed(summary, rel_error))
            goal = max(goal, min(growth * pilot.count, fewest), 8)
            pilot.extend(goal, "pilot run", None, 2 * allowed)


def _needed(summary: Summary, rel_error: float) -> int:
    """The replications that reach `rel_error` with a margin: always more than there are."""
    count = summary.tally.count
    if not summary.has_estimate:
        return 8 * count
    variance = max(summary.relative_error**2 - 2 / count**2, 0) * count
    needed = 1.15 * (variance + math.sqrt(variance**2 + 8 * rel_error**2)) / (2 * rel_error**2)
    return math.ceil(max(min(needed, 1e18), 1.25 * count))


class _Series:
    """The replications of one sampler under one key. A block may take `longest` seconds."""

    def __init__(self, engine: Engine, sampler: Sampler, key: int, longest: float | None) -> None:
        self.engine = engine
        self.sampler = sampler
        self.key = key
        self.longest = longest
        self.cost = 2e6  # the work of a replication; at first, so much that a block holds one
        self.blocks = 0
        self.tally = Tally.empty(sampler.kernel.columns)
        self.obstacle: str | None = None

    @property
    def count(self) -> int:
        return self.tally.count

    @property
    def work(self) -> float:
        return self.summary.work

    @property
    def summary(self) -> Summary:
        return Summary(self.sampler, self.tally, self.obstacle)

    @property
    def is_over(self) -> bool:
        return bool(self.engine.stopped or self.obstacle)

    def extend(self, goal: int, task: str, total: int | None, most_work: float = math.inf) -> None:
        """Run until there are `goal` replications, `most_work` is done, or the series is over."""
        engine = self.engine
        blocks = self._blocks(goal - self.count)
        halt = new_halt()
        running: deque[Future[list[Tally] | None]] = deque()
        work_before = self.work
        last_news = engine.seconds()
        try:
            while self.count < goal and self.work < most_work and not self.is_over:
                while len(running) < engine.pool.window and (sent := self._submit(blocks, halt)):
                    running.append(sent)
                if _is_done(running[0]):
                    self._collect(running.popleft(), most_work)
                    last_news = engine.seconds()
                elif engine.pool.is_ours and engine.seconds() - last_news > self._longest_wait:
                    self._cut_short()
                engine.progress(task, total and self.count / total)
                if self.count < goal and engine.has_used(1):
                    engine.stopped = "time"
        except KeyboardInterrupt:
            engine.stopped = "interrupt"
        except (CancelledError, BrokenExecutor):
            engine.stopped = "workers"
        finally:
            halt[0] = 1
            for future in running:
                future.cancel()
        engine.work += self.work - work_before
        self.cost = self.work / self.count if self.count else self.cost

    @property
    def _longest_wait(self) -> float:
        return math.inf if self.longest is None else self.longest

    def _submit(
        self, blocks: Iterator[Block], halt: np.ndarray
    ) -> Future[list[Tally] | None] | None:
        """Send the next task, if any blocks are left."""
        engine = self.engine
        bundle = list(islice(blocks, engine.pool.bundle))
        if not bundle:
            return None
        task = Task(self.sampler.kernel, engine.seed, self.key, bundle, halt)
        if not engine.pool.is_ours:
            left = engine.deadline and engine.deadline - engine.seconds() + _GRACE_SECONDS
            task = replace(task, seconds_left=left, seconds_each=self.longest)
        try:
            return engine.pool.executor.submit(perform, task)
        except Exception as error:  # each kind of executor has its own error for being closed
            if engine.work == 0 and self.count == 0:
                raise
            raise BrokenExecutor from error

    def _collect(self, future: Future[list[Tally] | None], most_work: float) -> None:
        tallies = future.result()
        if tallies is None:
            self._cut_short()
        for tally in tallies or []:
            if self.work < most_work:  # block by block, so that bundles change no digit
                self.tally += tally

    def _cut_short(self) -> None:
        if self.longest is None or self.engine.has_used(1):
            self.engine.stopped = "time"
        else:
            self.obstacle = f"one replication took over {self.longest:g} seconds"

    def _blocks(self, count: int) -> Iterator[Block]:
        work = min(max(count * self.cost / 8, _SMALLEST_BLOCK), _LARGEST_BLOCK)
        size = min(math.ceil(work / self.cost), _MOST_IN_BLOCK)
        for done in range(0, count, size):
            self.blocks += 1
            yield Block(self.blocks, min(size, count - done))


def _is_done(future: Future[list[Tally] | None]) -> bool:
    """After a short wait. `wait` alone overlooks a future that was cancelled from outside."""
    return bool(wait([future], _POLL_SECONDS).done) or future.done()
