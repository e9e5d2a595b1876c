"""Long computations on a thread of their own, so that Ctrl-C finds the main thread merely waiting.

Python handles a signal only in the main thread, and only between two of its own steps. Inside a
compiled call that would be late. While Numba compiles, or hands arrays back, it would be fatal.
"""

import contextvars
import functools
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import ParamSpec, TypeVar

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_THREAD_NAME = "rarenet-background"
_WAKE_SECONDS = 0.05  # on Windows, Ctrl-C does not break a wait on a lock


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_background(compute: Callable[[], Value]) -> Future[Value]:
    """Start `compute` on a new thread. If nobody waits for it, it still runs to its end."""
    future: Future[Value] = Future()

    def run() -> None:
        try:
            future.set_result(compute())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), name=_THREAD_NAME).start()
    return future


def wait_for(future: Future[Value], is_patient: Callable[[], bool] = lambda: True) -> bool:
    """Wait until the future is done or `is_patient()` is false. Returns whether it is done."""
    while is_patient() and not future.done():
        wait([future], _WAKE_SECONDS)
    return future.done()


def is_busy() -> bool:
    """Whether some computation still runs. Python would wait for it before it exits."""
    return any(thread.name == _THREAD_NAME for thread in threading.enumerate())


def interruptible(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Wrap a compiled function, so that Ctrl-C raises at once, and in the caller's thread."""

    @functools.wraps(function, updated=())
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        if threading.current_thread() is not threading.main_thread():
            return function(*arguments, **keywords)
        future = in_background(lambda: function(*arguments, **keywords))
        wait_for(future)
        return future.result()

    return call
