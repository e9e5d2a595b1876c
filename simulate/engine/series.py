"""One series of replications: numbered blocks, sent to a pool and summed in order.

A block's stream depends on the seed and its number alone, and its size on the blocks before it.
So one seed gives the same digits wherever the blocks run. Work is counted in steps of the plain
queueing walk.
"""

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Literal

import numpy as np

from ...analytic.clock import Progress
from .executors import Pool
from .sampler import Kernel, Sampler
from .set_up import new_halt
from .summary import Summary
from .tally import Tally
from .tasks import Block, Task, perform

SMALLEST_BLOCK = 1e5
_LARGEST_BLOCK = 4e6
_MOST_IN_BLOCK = 2**15  # replications
_UNKNOWN_COST = 2e6  # so much that a block holds one replication
POLL_SECONDS = 0.05
_GRACE_SECONDS = 0.25  # by which a remote worker outlasts the time limit


@dataclass
class Run:
    """What all series of one estimate share: a pool, a seed and a deadline."""

    pool: Pool
    seed: int
    deadline: float | None
    seconds: Callable[[], float]
    progress: Progress
    stopped: Literal["time", "interrupt", "workers"] | None = None
    work: float = 0.0  # of all series so far, pilots included

    def has_used(self, share: float, since: float = 0.0) -> bool:
        """Whether this share has passed of the time that was left at the moment `since`."""
        if self.deadline is None:
            return False
        return self.seconds() > since + share * (self.deadline - since)


class BlockSeries:
    """The replications of one sampler under one key. A block may take `longest` seconds."""

    def __init__(self, run: Run, sampler: Sampler, key: int, longest: float | None) -> None:
        self.run = run
        self.sampler = sampler
        self.key = key
        self.longest = longest
        self.cost = _UNKNOWN_COST  # the work of a replication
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
        return bool(self.run.stopped or self.obstacle)

    def extend(self, goal: int, task: str, total: int | None, most_work: float = math.inf) -> None:
        """Run until there are `goal` replications, `most_work` is done, or the series is over."""
        run = self.run
        blocks = self._blocks(goal - self.count)
        halt = new_halt()
        running: deque[Future[list[Tally] | None]] = deque()
        work_before = self.work
        last_news = run.seconds()
        try:
            while self.count < goal and self.work < most_work and not self.is_over:
                while len(running) < run.pool.window and (sent := self._submit(blocks, halt)):
                    running.append(sent)
                if _is_done(running[0]):
                    self._collect(running.popleft(), most_work)
                    last_news = run.seconds()
                elif run.pool.is_ours and run.seconds() - last_news > self._longest_wait:
                    self._cut_short()
                run.progress(task, total and self.count / total)
                if self.count < goal and run.has_used(1):
                    run.stopped = "time"
        except KeyboardInterrupt:
            run.stopped = "interrupt"
        except (CancelledError, BrokenExecutor):
            run.stopped = "workers"
        finally:
            halt[0] = 1
            for future in running:
                future.cancel()
        run.work += self.work - work_before
        self.cost = self.work / self.count if self.count else self.cost

    @cached_property
    def _kernel(self) -> Kernel:
        return self.run.pool.shared(self.sampler.kernel)

    @property
    def _longest_wait(self) -> float:
        return math.inf if self.longest is None else self.longest

    def _submit(
        self, blocks: Iterator[Block], halt: np.ndarray
    ) -> Future[list[Tally] | None] | None:
        """Send the next task, if any blocks are left."""
        run = self.run
        bundle = list(islice(blocks, run.pool.bundle))
        if not bundle:
            return None
        task = Task(run.seed, self.key, bundle, halt)
        if not run.pool.is_ours:
            left = run.deadline and run.deadline - run.seconds() + _GRACE_SECONDS
            task = replace(task, seconds_left=left, seconds_each=self.longest)
        with self._executor_errors():
            return run.pool.executor.submit(perform, self._kernel, task)

    @contextmanager
    def _executor_errors(self) -> Iterator[None]:
        """Each kind of executor has its own errors for being closed, and Dask's depend on timing.

        So once another's executor has done some work, any error of it means that it is gone.
        """
        try:
            yield
        except Exception as error:
            if self.run.pool.is_ours or (self.run.work == 0 and self.count == 0):
                raise
            raise BrokenExecutor from error

    def _collect(self, future: Future[list[Tally] | None], most_work: float) -> None:
        with self._executor_errors():
            tallies = future.result()
        if tallies is None:
            self._cut_short()
        for tally in tallies or []:
            if self.work < most_work:  # block by block, so that bundles change no digit
                self.tally += tally

    def _cut_short(self) -> None:
        if self.longest is None or self.run.has_used(1):
            self.run.stopped = "time"
        else:
            self.obstacle = f"one replication took over {self.longest:g} seconds"

    def _blocks(self, count: int) -> Iterator[Block]:
        work = min(max(count * self.cost / 8, SMALLEST_BLOCK), _LARGEST_BLOCK)
        size = min(math.ceil(work / self.cost), _MOST_IN_BLOCK)
        for done in range(0, count, size):
            self.blocks += 1
            yield Block(self.blocks, min(size, count - done))


def _is_done(future: Future[list[Tally] | None]) -> bool:
    """After a short wait. `wait` alone overlooks a future that was cancelled from outside."""
    return bool(wait([future], POLL_SECONDS).done) or future.done()
