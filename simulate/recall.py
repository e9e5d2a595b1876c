"""Asking one question again more precisely, without choosing and fitting its method anew."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from .auto import Choice


@dataclass
class Recall:
    """The choice of `auto` that last answered a question, with every route that it had learnt."""

    choice: Choice | None = None


_CURRENT: ContextVar[Recall] = ContextVar("recall")


@contextmanager
def recalling(recall: Recall) -> Iterator[None]:
    """Within it, `estimate` must be asked only the question that this belongs to."""
    token = _CURRENT.set(recall)
    try:
        yield
    finally:
        _CURRENT.reset(token)


def current() -> Recall:
    return _CURRENT.get(Recall())
