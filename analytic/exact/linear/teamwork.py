"""Threads that share the rounds of a compiled loop, where each round needs all of the one before.

A round is cut into jobs. A thread takes the next job only once that can begin, and so holds none
while it waits. Otherwise two threads on one core would spin through a time slice in every round.
The result does not depend on the number of threads.
"""

from collections.abc import Callable

import numpy as np

from ...background import in_background, interruptible, wait_for
from ...compiled import hot
from ...instructions import atomic_add, atomic_read, atomic_swap

_TAKEN, _DONE = 0, 16  # the places of two counters, on cache lines of their own


@interruptible
def work_together(work: Callable[[np.ndarray], None], threads: int) -> None:
    """Call `work(counters)` on so many threads. It loops over `next_job` and `end_job`."""
    counters = np.zeros(2 * _DONE, np.int64)
    others = [in_background(lambda: work(counters)) for _ in range(threads - 1)]
    work(counters)
    for other in others:
        wait_for(other)
        other.result()


@hot
def next_job(counters: np.ndarray, rounds: int, jobs: int) -> tuple[int, int]:
    """A round and one of its jobs, once all earlier rounds are done. After the last, `rounds`."""
    while True:
        taken = atomic_read(counters, _TAKEN)
        number, job = divmod(taken, jobs)
        if number >= rounds:
            return rounds, job
        is_ready = atomic_read(counters, _DONE) >= number * jobs
        if is_ready and atomic_swap(counters, _TAKEN, taken, taken + 1):
            return number, job


@hot
def end_job(counters: np.ndarray) -> None:
    atomic_add(counters, _DONE, 1)
