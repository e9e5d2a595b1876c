"""Compiling kernels on a spare core, while this process compiles others.

Numba compiles one function at a time in a process. So a second process runs a tiny rehearsal that
calls the kernels, and leaves them in the cache. If it fails, they are compiled here as usual.
"""

import atexit
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import TypeVar

from .background import cores

Value = TypeVar("Value")

_PROGRAM = "import pickle, sys; sys.path[:] = sys.argv[1:]; pickle.load(sys.stdin.buffer)()"
_POLL_SECONDS = 0.1
_LONGEST_SECONDS = 60

_PROMISED: dict[str, subprocess.Popen[bytes]] = {}  # by the module of the kernels


def start(rehearsal: Callable[[], object], modules: Collection[str]) -> None:
    """The rehearsal must call the kernels of these modules. Each module is rehearsed only once."""
    if cores() < 2 or _PROMISED.keys() >= set(modules) or getattr(sys, "frozen", False):
        return
    nowhere = subprocess.DEVNULL
    with suppress(OSError):
        line = [sys.executable or "", "-P", "-c", _PROGRAM, *sys.path]
        process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=nowhere, stderr=nowhere)
        atexit.register(lambda: (process.kill(), process.wait()))
        _PROMISED.update(dict.fromkeys(modules, process))
        assert process.stdin
        with process.stdin as pipe:
            pickle.dump(rehearsal, pipe)


def awaited(module: str, load: Callable[[], Value | None]) -> Value | None:
    """What `load` finds in the cache, as soon as it does; None once no rehearsal will bring it."""
    process = _PROMISED.get(module)
    for _ in range(int(_LONGEST_SECONDS / _POLL_SECONDS)):
        is_under_way = process is not None and process.poll() is None
        if (found := load()) is not None or not is_under_way:
            return found
        time.sleep(_POLL_SECONDS)
    return None
