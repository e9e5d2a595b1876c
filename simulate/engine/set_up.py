"""The flag that tells a method's set-up to make do with what it has."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

Value = TypeVar("Value")

_HALT: ContextVar[np.ndarray] = ContextVar("halt")


class CutShort(Exception):
    """A part of set-up that a method can do without ran out of time."""


def new_halt() -> np.ndarray:
    """A flag that kernels read with `halted`. Set its one entry to stop them."""
    return np.zeros(1, np.int64)


def set_up_halt() -> np.ndarray:
    """The flag of the set-up that calls. It is raised once set-up has had its share of the time."""
    return _HALT.get(new_halt())


def under_halt(halt: np.ndarray, compute: Callable[[], Value]) -> Value:
    token = _HALT.set(halt)
    try:
        return compute()
    finally:
        _HALT.reset(token)
