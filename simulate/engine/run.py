"""The engine: numbered blocks, summed in order, and the rule that says how many to run.

A block's stream depends on the seed and its number alone, and its size on the blocks before it.
So one seed gives the same digits wherever the blocks run.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...analytic.clock import Progress
from .executors import Pool
from .sampler import Kernel, Sampler
from .summary import FEWEST_EFFECTIVE, Summary
from .tally import Tally, tally_block

# Work is counted in steps of the plain queueing walk, of about 3 ns each.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 1e5, 4e6
_MOST_IN_BLOCK = 2**15
_PATIENCE = 3e9

Block = tuple[int, int]  # its number and its replications


@dataclass
class Engine:
    """Runs samplers on one pool, under one seed and one deadline."""

    pool: Pool
    seed: int
    deadline: float | None
    seconds: Callable[[], float]
    progress: Progress
    stopped: str | None = None  # "time" or "interrupt"

    def fixed(
        self, sampler: Sampler, replications: int, key: int = 0, most_work: float = math.inf
    ) -> Summary:
        """Run this many replications, or fewer if they would pass `most_work`."""
        series = _Series(self, sampler, key)
        while series.count < replications and series.work < most_work and not self.stopped:
            affordable = series.count + (most_work - series.work) / series.cost + 1
            goal = replications if series.work > _SMALLEST_BLOCK else max(8, 16 * series.count)
            series.extend(int(min(goal, replications, affordable)), "simulating", replications)
        return series.summary

    def precise(self, sampler: Sampler, rel_error: float) -> Summary:
        """Run until the relative error is reached.

        A pilot measures the variance and is then thrown away, so the length of the main run does
        not depend on the samples that it averages. Only if that falls short is it extended.
        """
        pilot = self._pilot(sampler, max(3 * rel_error, 0.04))
        if self.stopped or pilot.summary.effective < FEWEST_EFFECTIVE:
            return pilot.summary
        main = _Series(self, sampler, 0, pilot.cost)
        planned = goal = max(sampler.fewest, _needed(pilot.summary, rel_error))
        while True:
            main.extend(goal, "simulating", goal)
            summary = main.summary
            if self.stopped:
                return max(summary, pilot.summary, key=lambda s: s.tally.count)
            patient = main.work < _PATIENCE or self.deadline is not None
            if summary.relative_error > rel_error and (patient or main.count < 8 * planned):
                goal = min(_needed(summary, rel_error), 8 * main.count)
            elif summary.is_lopsided and main.count < 8 * planned and main.work < _PATIENCE:
                goal = 2 * main.count
            else:
                return summary

    def _pilot(self, sampler: Sampler, rel_error: float) -> "_Series":
        pilot = _Series(self, sampler, 1)
        while not self.stopped:
            summary = pilot.summary
            if pilot.count >= sampler.fewest // 2:
                seen = summary.effective >= FEWEST_EFFECTIVE
                spent = pilot.work > _PATIENCE and (seen or self.deadline is None)
                if spent or (seen and summary.relative_error <= rel_error):
                    break
            growth = 2 if pilot.work > 100 * _SMALLEST_BLOCK else 8
            goal = min(growth * pilot.count, _needed(summary, rel_error))
            pilot.extend(max(goal, min(growth * pilot.count, sampler.fewest // 2), 8), "pilot run")
        return pilot


def _needed(summary: Summary, rel_error: float) -> int:
    """The replications that reach `rel_error` with a margin: always more than there are."""
    count = summary.tally.count
    if not summary.has_estimate:
        return 8 * count
    variance = max(summary.relative_error**2 - 2 / count**2, 0) * count
    needed = 1.15 * (variance + math.sqrt(variance**2 + 8 * rel_error**2)) / (2 * rel_error**2)
    return math.ceil(max(min(needed, 1e18), 1.25 * count))


class _Series:
    """The replications of one sampler under one key."""

    def __init__(self, engine: Engine, sampler: Sampler, key: int, cost: float = 2e6) -> None:
        self.engine, self.sampler, self.key, self.cost = engine, sampler, key, cost
        self.blocks = 0
        self.tally = Tally.empty(sampler.kernel.columns)
        sampler.kernel.draw(0, 0)  # compile here, once, rather than in every thread

    @property
    def count(self) -> int:
        return self.tally.count

    @property
    def work(self) -> float:
        return self.summary.work

    @property
    def summary(self) -> Summary:
        return Summary(self.sampler, self.tally)

    def extend(self, goal: int, task: str, total: int | None = None) -> None:
        """Run on until there are `goal` replications, or until the engine is stopped."""
        engine, pool = self.engine, self.engine.pool
        blocks, halt = self._blocks(goal - self.count), np.zeros(1, np.int64)
        running: deque[Future[list[Tally]]] = deque()
        try:
            while True:
                while len(running) < pool.window and (bundle := list(islice(blocks, pool.bundle))):
                    work = (self.sampler.kernel, engine.seed, self.key, bundle, halt)
                    running.append(pool.executor.submit(_run_bundle, *work))
                if not running:
                    break
                if wait([running[0]], timeout=0.05).done:
                    self.tally = sum(running.popleft().result(), self.tally)
                engine.progress(task, total and self.count / total)
                if self.count < goal and engine.deadline and engine.seconds() > engine.deadline:
                    engine.stopped = "time"
                    break
        except KeyboardInterrupt:
            engine.stopped = "interrupt"
        finally:
            halt[0] = 1
            for future in running:
                future.cancel()
        self.cost = self.work / self.count if self.count else self.cost

    def _blocks(self, count: int) -> Iterator[Block]:
        work = min(max(count * self.cost / 8, _SMALLEST_BLOCK), _LARGEST_BLOCK)
        size = min(math.ceil(work / self.cost), _MOST_IN_BLOCK)
        for done in range(0, count, size):
            self.blocks += 1
            yield self.blocks, min(size, count - done)


def _run_bundle(
    work: Kernel, seed: int, key: int, blocks: list[Block], halt: np.ndarray
) -> list[Tally]:
    halt = halt if halt.flags.writeable else halt.copy()
    return [tally_block(work, count, seed, (key, number), halt) for number, count in blocks]
