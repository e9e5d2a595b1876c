"""Wall time without compilation and imports, and how long computations report their progress."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType

from numba.core import entrypoints, event

Progress = Callable[[str, float | None], None]
"""Called with what is being done, and the finished share of it where that is known."""


def silent(task: str, share: float | None) -> None:
    """The progress callback that shows nothing."""


class _Idle(event.Listener):
    """Adds up the time during which some thread compiles or imports, the present spell included."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth = 0
        self._since = 0.0
        self._ended = 0.0

    def on_start(self, event: event.Event) -> None:
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def on_end(self, event: event.Event) -> None:
        with self._lock:
            if self._depth == 1:
                self._ended += time.perf_counter() - self._since
            self._depth = max(self._depth - 1, 0)  # a spell may have begun before the stopwatch

    @property
    def seconds(self) -> float:
        with self._lock:
            return self._ended + (time.perf_counter() - self._since if self._depth else 0)


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Yields a function for the seconds so far, less those spent on compiling and importing."""
    entrypoints.init_all()  # Numba imports its plugins on the first call of any kernel
    idle = _Idle()
    started = time.perf_counter()
    with event.install_listener("numba:compiler_lock", idle), event.install_listener(_IMPORT, idle):
        yield lambda: max(time.perf_counter() - started - idle.seconds, 0.0)


def imported(name: str, package: str | None = None) -> ModuleType:
    """Import a module that few runs need, off the stopwatch."""
    with event.trigger_event(_IMPORT):
        return import_module(name, package)


_IMPORT = "rarenet:import"
