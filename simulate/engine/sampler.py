"""What a method hands to the engine."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from ...analytic.background import interruptible
from .random import stream
from .set_up import new_halt


@dataclass(frozen=True)
class Kernel:
    """A compiled function `(rng, halt, out, *arguments) -> steps`.

    It writes one replication into each row of `out`, and returns early once `halted(halt)`.
    With `logs`, the first column holds logarithms.
    """

    function: Callable[..., int]
    arguments: tuple[Any, ...]
    columns: int = 1
    logs: bool = False

    @interruptible
    def draw(
        self, count: int, seed: int, *key: int, halt: np.ndarray | None = None
    ) -> tuple[np.ndarray, int]:
        """`count` replications from the stream of this seed and key, and the steps they took."""
        out = np.zeros((count, self.columns))
        halt = new_halt() if halt is None else halt
        return out, self.function(stream(seed, *key), halt, out, *self.arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        # By name, so that a worker process loads the function from its own cache.
        name = (self.function.__module__, self.function.__name__)
        return _by_name, (name, self.arguments, self.columns, self.logs)


def _by_name(name: tuple[str, str], *fields: Any) -> Kernel:
    return Kernel(getattr(import_module(name[0]), name[1]), *fields)


@dataclass(frozen=True)
class Sampler:
    """The estimate is exp(log_factor) times the product of each column's mean to its power.

    Where it is no product, `combine` gives its logarithm from the means. The powers then only say
    which columns need a hit for there to be an estimate.
    """

    kernel: Kernel
    log_factor: float = 0.0
    powers: tuple[int, ...] = (1,)
    combine: Callable[[np.ndarray], float] | None = None
    observed: tuple[str, ...] = ()  # names of further columns, whose means are only reported
    binary: bool = False  # each replication is 0 or 1, so the interval can be exact
    from_stationary_law: bool = False  # so its walks start with jobs at rarely visited stations too
    fewest: int = 1000  # the replications needed before a normal interval is trusted
    step_cost: float = 1.0  # the time of a step, in steps of the plain queueing walk
    log_ceiling: float | None = None  # a proved bound on a replication, factor included
    warnings: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)


def _halted(typing_context: Any, halt: Any) -> Any:
    """The load is atomic, so that the compiler keeps it inside loops."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        value = builder.load_atomic(data, "monotonic", 8)
        return builder.icmp_signed("!=", value, value.type(0))

    return types.boolean(halt), generate


halted: Any = intrinsic(_halted)
"""In a kernel, `halted(halt)` says whether the run was told to stop."""
