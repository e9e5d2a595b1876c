"""The settings of a run, and the engine that they make."""

import math
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import TypedDict

from ...analytic.clock import Progress, silent, stopwatch
from ...analytic.deadline import deadline, seconds_left
from ...analytic.errors import InputError
from ...analytic.models.numbers import positive, whole
from . import executors
from .run import Engine
from .seed import seed_or_fresh

_NO_TIME = 1e-9  # seconds; an engine takes 0 for no limit


class EngineSettings(TypedDict, total=False):
    """Where a run takes place, and for how long. `estimate` describes each."""

    seed: int | None
    max_seconds: float | None
    workers: int | None
    executor: Executor | None
    cluster: str | None


class Settings(EngineSettings, total=False):
    """The same, with when it is done."""

    rel_error: float | None
    replications: int | None


def limited(max_seconds: float | None) -> AbstractContextManager[None]:
    """The deadline of a verb that has several solves or simulations."""
    return deadline(_checked(max_seconds))


def _checked(max_seconds: float | None) -> float:
    return math.inf if max_seconds is None else positive(max_seconds, "max_seconds")


@contextmanager
def running(
    seed: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    cluster: str | None = None,
    progress: Progress = silent,
) -> Iterator[Engine]:
    """An engine with these settings, checked. It also ends at the deadline of its verb."""
    seed = seed_or_fresh(seed)
    workers = None if workers is None else whole(workers, "workers", 1)
    limit = _checked(max_seconds)
    if cluster is not None and executor is not None:
        raise InputError(
            field="cluster", cause="an executor is given too.", fix="Give one of the two."
        )
    with ExitStack() as stack:
        if cluster is not None:
            executor, workers = stack.enter_context(executors.cluster(cluster, workers))
        pool = stack.enter_context(executors.pool(workers, executor))
        seconds = stack.enter_context(stopwatch())
        limit = max(min(limit, seconds_left()), _NO_TIME)
        yield Engine(pool, seed, None if limit == math.inf else limit, seconds, progress)


def running_as(settings: EngineSettings, progress: Progress) -> AbstractContextManager[Engine]:
    """The same from settings that may have other keys too."""
    get = settings.get
    where = get("workers"), get("executor"), get("cluster")
    return running(get("seed"), get("max_seconds"), *where, progress)
