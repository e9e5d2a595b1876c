"""Threads that share the rounds of a compiled loop, where each round needs all of the one before.

A round is cut into jobs. Each thread takes the next job that nobody has, and waits only for jobs
that others have begun. So a thread that finds no free core holds nobody up, and the result does not
depend on the number of threads.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from ...background import in_background, interruptible, wait_for
from ...compiled import hot
from ...instructions import Call, Typed, typed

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
    number, job = divmod(_add(counters, _TAKEN, 1), jobs)
    number = min(number, rounds)
    while number < rounds and _read(counters, _DONE) < number * jobs:
        pass
    return number, job


@hot
def end_job(counters: np.ndarray) -> None:
    _add(counters, _DONE, 1)


def _atomic_add(_: object, counters: types.Type, place: types.Type, amount: types.Type) -> Typed:
    def emit(call: Call) -> ir.Value:
        return call.builder.atomic_rmw("add", call.address(1), call.values[2], "acq_rel")

    return typed(types.int64, (counters, types.intp, types.int64), emit)


def _atomic_read(_: object, counters: types.Type, place: types.Type) -> Typed:
    def emit(call: Call) -> ir.Value:
        return call.builder.load_atomic(call.address(1), "acquire", 8)

    return typed(types.int64, (counters, types.intp), emit)


_add = cast(Callable[[np.ndarray, int, int], int], intrinsic(_atomic_add))
_read = cast(Callable[[np.ndarray, int], int], intrinsic(_atomic_read))
