"""What a method's set-up is told: the precision wanted, and when to make do with what it has."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

import numpy as np

Value = TypeVar("Value")

USUAL_ERROR = 0.01

_HALT: ContextVar[np.ndarray] = ContextVar("halt")
_ERROR: ContextVar[float] = ContextVar("error", default=USUAL_ERROR)


class CutShort(Exception):
    """A part of set-up that a method can do without ran out of time."""


def new_halt() -> np.ndarray:
    """A flag that kernels read with `halted`. Set its one entry to stop them."""
    return np.zeros(1, np.int64)


def set_up_halt() -> np.ndarray:
    """The flag of the set-up that calls. It is raised once set-up has had its share of the time."""
    return _HALT.get(new_halt())


def wanted_error() -> float:
    """The relative error that the run is to reach. A fit need be no better than that repays."""
    return _ERROR.get()


def under_halt(halt: np.ndarray, compute: Callable[[], Value], error: float = USUAL_ERROR) -> Value:
    tokens = _HALT.set(halt), _ERROR.set(error)
    try:
        return compute()
    finally:
        _HALT.reset(tokens[0])
        _ERROR.reset(tokens[1])
