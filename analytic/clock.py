"""Wall time without compilation and imports, and how long computations report their progress."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from numba.core import entrypoints, event

Progress = Callable[[str, float | None], None]
"""Called with what is being done, and the finished share of it where that is known."""


def silent(task: str, share: float | None) -> None:
    """The progress callback that shows nothing."""


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function for the seconds so far, less those spent on compiling and importing."""
    entrypoints.init_all()  # Numba imports its plugins on the first call of any kernel
    idle = event.TimingListener()
    started = time.perf_counter()
    with event.install_listener("numba:compiler_lock", idle), event.install_listener(_IMPORT, idle):
        yield lambda: time.perf_counter() - started - (idle.duration if idle.done else 0)


def imported(name: str, package: str | None = None) -> Any:
    """Import a module that few runs need, off the stopwatch."""
    with event.trigger_event(_IMPORT):
        return import_module(name, package)


_IMPORT = "rarenet:import"
