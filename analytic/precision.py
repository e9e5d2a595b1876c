"""FLINT's working precision."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import flint

_FLINT = threading.RLock()


@contextmanager
def flint_precision(bits: int) -> Iterator[None]:
    """FLINT has one precision for the whole process, so threads take turns."""
    with _FLINT, flint.ctx.workprec(bits):
        yield
