"""What a method hands to the engine."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from importlib import import_module

import numpy as np
from numba.core.dispatcher import Dispatcher

from ...analytic.aliases import Record
from ...analytic.background import interruptible
from ...analytic.compiled import hot
from ...analytic.instructions import flag_read
from .coverage import Coverage
from .random import stream
from .set_up import new_halt

FEWEST_LONG = 100
"""The replications that a normal interval needs, if each is a population or a long trial."""

NOTICEABLE = 0.02
"""From this share of the answer on, what a method neglects gets a warning."""

_COMPILED: set[tuple[object, ...]] = set()  # in this process


@dataclass(frozen=True)
class Kernel:
    """A compiled function `(rng, halt, out, **arguments) -> steps`.

    It writes one replication into each row of `out`, and returns early once `halted(halt)`.
    With `logs`, the first column holds logarithms.
    """

    function: Callable[..., int]
    arguments: Mapping[str, object]
    columns: int = 1
    logs: bool = False

    @interruptible
    def draw(
        self, count: int, seed: int, *key: int, halt: np.ndarray | None = None
    ) -> tuple[np.ndarray, int]:
        """`count` replications from the stream of this seed and key, and the steps they took."""
        out = np.zeros((count, self.columns))
        halt = new_halt() if halt is None else halt
        return out, self.function(stream(seed, *key), halt, out, **self.arguments)

    def compile(self) -> None:
        """Have the machine code ready, so that no replication's time includes making it."""
        kind = (self.function, *map(type, self.arguments.values()))
        if kind not in _COMPILED:
            self.draw(0, 0)
        if isinstance(self.function, Dispatcher):  # any other may compile a user's own law
            _COMPILED.add(kind)

    def with_arguments(self, **changes: object) -> "Kernel":
        return replace(self, arguments={**self.arguments, **changes})

    def __reduce__(self) -> tuple[object, ...]:
        # By name, so that a worker process loads the function from its own cache.
        place = (self.function.__module__, self.function.__name__)
        return _by_name, (*place, self.arguments, self.columns, self.logs)


def _by_name(
    module: str, name: str, arguments: Mapping[str, object], columns: int, logs: bool
) -> Kernel:
    return Kernel(getattr(import_module(module), name), arguments, columns, logs)


@dataclass(frozen=True)
class Sampler:
    """The estimate is exp(log_factor) times the product of each column's mean to its power.

    Where it is no product, `combine` gives its logarithm from the means. The powers then only say
    which columns need a hit for there to be an estimate.

    `sharpened` takes a relative error, and gives a sampler that has had more set-up if that pays.
    `rival` prepares another form of the same method, which may serve the problem better.
    One with a `coverage` may miss a route to overflow, and is held against the weight windows.
    """

    kernel: Kernel
    log_factor: float = 0.0
    powers: tuple[int, ...] = (1,)
    combine: Callable[[np.ndarray], float] | None = None
    sharpened: Callable[[float], "Sampler"] | None = None
    rival: Callable[[], "Sampler"] | None = None
    coverage: "Coverage[Sampler] | None" = None
    observed: tuple[str, ...] = ()  # names of further columns, whose means are only reported
    is_count: bool = False  # the product is a Poisson mean m, and the estimate 1 - exp(-m)
    binary: bool = False  # each replication is 0 or 1, so the interval can be exact
    from_stationary_law: bool = False  # so its walks start with jobs at rarely visited stations too
    fewest: int = 1000  # the replications needed before a normal interval is trusted
    step_cost: float = 1.0  # the time of a step, in steps of the plain queueing walk
    log_ceiling: float | None = None  # a proved bound on a replication, factor included
    log_rarity: float = 0.0  # about the chance that plain simulation sees an overflow, or more
    neglected: float = 0.0  # the relative error, at most, of an approximation that it makes
    least_variance: float = 0.0  # relative, of one replication; a sample may show less
    is_futile: bool = False  # its variance is infinite, so no run reaches a precision
    reports_variance: bool = False  # that of its sample
    unproved: str = ""  # a warning of what it assumes, unless an exact value confirms it
    warnings: tuple[str, ...] = ()
    details: Record = field(default_factory=dict)

    @property
    def can_learn(self) -> bool:
        """Whether it can be refitted to a route that it misses."""
        return bool(self.coverage and self.coverage.refitted)


@hot
def halted(halt: np.ndarray) -> bool:
    """In a kernel, whether the run was told to stop."""
    return flag_read(halt, 0) != 0


@hot
def folded(log_ratio: float, ratio: float) -> tuple[float, float]:
    """A likelihood ratio is exp(log_ratio) * ratio. Move `ratio` over before it can underflow."""
    if 1e-100 < ratio < 1e100:
        return log_ratio, ratio
    return log_ratio + math.log(ratio), 1.0
