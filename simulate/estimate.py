"""`estimate`: the probability by simulation."""

import secrets
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

import mpmath

from ..analytic.clock import Progress, silent, stopwatch
from ..analytic.errors import InputError, NotApplicable
from ..analytic.models.fields import choice
from ..analytic.models.fluid_problem import problem_of
from ..analytic.models.numbers import positive, whole
from ..analytic.result import Result
from . import auto, methods
from .engine import executors
from .engine.run import Engine
from .engine.sampler import Sampler

MAX_WORKERS = 1024
_MORE = "Run more replications, or compare with `rarenet check --method all`."
_ONE = mpmath.mpf(1)


def estimate(
    network: Any,
    event: Any,
    method: str = "auto",
    *,
    rel_error: float | None = None,
    replications: int | None = None,
    max_seconds: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    cluster: str | None = None,
    progress: Progress = silent,
    **options: Any,
) -> Result:
    """Estimate the overflow probability, with a 95% interval.

    The run ends at `rel_error`, the standard error over the estimate (0.01 by default), or after a
    fixed number of `replications`. At `max_seconds`, or on Ctrl-C, it ends early with the estimate
    so far, and `complete` is False. One `seed` gives the same digits on any number of `workers`,
    on any `executor` and on a Dask `cluster`. Further `options` go to the method.
    """
    goal = Goal.of(rel_error, replications)
    with running(seed, max_seconds, workers, executor, cluster, progress) as engine:
        problem = problem_of(network, event)
        name, reason = choice(method, "method", ["auto", *methods.names(problem)]), None
        if name == "auto":
            if options:
                raise InputError(f"{next(iter(options))}: auto has no such option. Name a method.")
            name, sampler, reason = auto.choose(problem, engine)
        else:
            sampler = _prepared(name, problem, options)
        fields = goal.run(engine, sampler, lambda: _MORE if reason else auto.advice(problem, name))
        if interval := fields["interval"]:  # an unbiased estimate may pass 1, but no probability
            fields["interval"] = interval[0], min(interval[1], max(fields["probability"], _ONE))
        return Result(name, **fields, **problem.rarity, seconds=engine.seconds(), reason=reason)


def _prepared(name: str, problem: Any, options: dict[str, Any]) -> Sampler:
    try:
        return methods.prepare(name, problem, **options)
    except NotApplicable as error:
        advice = auto.advice(problem, name)
        raise NotApplicable(f"method: {name} does not apply: {error}. {advice}") from None


@contextmanager
def running(
    seed: int | None = None,
    max_seconds: float | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    cluster: str | None = None,
    progress: Progress = silent,
) -> Iterator[Engine]:
    """An engine with these settings, checked."""
    seed = secrets.randbits(32) if seed is None else whole(seed, "seed", 0)
    workers = None if workers is None else whole(workers, "workers", 1)
    limit = None if max_seconds is None else positive(max_seconds, "max_seconds")
    if workers and workers > MAX_WORKERS:
        raise InputError(f"workers: {workers} passes the limit. Use at most {MAX_WORKERS}.")
    if cluster is not None and executor is not None:
        raise InputError("cluster: an executor is given too. Give one of the two.")
    with ExitStack() as stack:
        if cluster is not None:
            executor, workers = stack.enter_context(executors.cluster(cluster, workers))
        pool = stack.enter_context(executors.pool(workers, executor))
        seconds = stack.enter_context(stopwatch())
        yield Engine(pool, seed, limit, seconds, progress)


@dataclass(frozen=True)
class Goal:
    """When a run is done: at a relative error, or after a number of replications."""

    rel_error: float
    replications: int | None

    @classmethod
    def of(cls, rel_error: float | None, replications: int | None) -> "Goal":
        if rel_error is not None and replications is not None:
            raise InputError("rel_error: replications is given too. Give one of the two.")
        precision = 0.01 if rel_error is None else positive(rel_error, "rel_error")
        if not 1e-9 <= precision < 1:
            raise InputError(
                f"rel_error: {rel_error} is not between 1e-9 and 1. For 1%, write 0.01."
            )
        count = None if replications is None else whole(replications, "replications", 1)
        return cls(precision, count)

    def run(self, engine: Engine, sampler: Sampler, advice: Callable[[], str]) -> dict[str, Any]:
        """Run to the goal, and return the fields of the result. `advice` names a better method."""
        if self.replications is None:
            summary = engine.precise(sampler, self.rel_error)
            complete = summary.relative_error <= self.rel_error
            shortfall = f"short of the relative error {self.rel_error:g}"
        else:
            summary = engine.fixed(sampler, self.replications)
            complete = summary.tally.count == self.replications
            shortfall = f"short of {self.replications:,} replications"
        warnings = list(sampler.warnings)
        if doubt := summary.doubt:
            warnings.append(f"{doubt[0].upper()}{doubt[1:]}. {advice()}".strip())
        if not complete:
            ending = {"time": "ran out of time", "interrupt": "was interrupted", None: "gave up"}
            warnings.append(f"The run {ending[engine.stopped]}, {shortfall}.")
        details = {**sampler.details, **summary.observed()}
        if engine.stopped:
            details["stopped"] = engine.stopped
        return summary.fields() | {
            "seed": engine.seed,
            "warnings": tuple(warnings),
            "complete": complete and (summary.has_estimate or sampler.binary),
            "details": details,
        }
