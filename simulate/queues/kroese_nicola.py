"""The tilt of Kroese and Nicola (2002) for a tandem of two, which depends on the first queue."""

import numpy as np

from ...analytic.formulas.tandem import Tandem
from ...analytic.formulas.tilts import tilted_rate
from ...analytic.models.problem import Problem
from ..engine.random import kernel, uniform
from ..engine.sampler import Kernel, Sampler, halted

# A critical first queue ranges over a few square roots of the level. Beyond the table the last row
# stands in, which keeps the estimate unbiased.
_RANGE = 50


def prepare(problem: Problem) -> Sampler:
    tandem = Tandem.of(problem)
    assert problem.start is not None
    x, y = problem.start[tandem.order].tolist()
    decay, rises = tandem.eigenfunction(min(x + _RANGE * int(problem.level**0.5 + 2), 10**6))
    rows = len(rises) + tandem.is_bounded
    # Axes: the first queue, whether the second is busy, and the event (arrival, first, second).
    original = np.tile([tandem.arrival, tandem.first, tandem.second], (rows, 2, 1))
    original[0, :, 1] = original[:, 0, 2] = original[len(rises) :, :, 0] = 0
    gains = [np.append(rises, 1)[:rows], 1 / (decay * np.append(1, rises)[:rows]), [decay] * rows]
    tilted = tilted_rate(original, 1, np.column_stack(gains)[:, None])
    original, tilted = (rates / rates.sum(axis=2, keepdims=True) for rates in (original, tilted))
    log_ratios = np.log(np.divide(original, tilted, np.ones_like(tilted), where=tilted > 0))
    warnings = ()
    if y == 0 and tandem.first <= tandem.second and not tandem.is_bounded:
        warnings = (
            "The first server is not the faster and the second queue starts empty, so the weights "
            "have a heavy tail and the interval may be too narrow. Use method auto.",
        )
    cumulative = tilted.cumsum(axis=2)
    arguments = (cumulative / cumulative[:, :, -1:], log_ratios, x, y, problem.level)
    work = Kernel(_cycles, arguments, logs=True)
    return Sampler(work, step_cost=2, warnings=warnings, details={"decay_ratio": decay})


@kernel
def _cycles(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    cumulative: np.ndarray,
    log_ratios: np.ndarray,
    first: int,
    second: int,
    level: int,
) -> int:
    steps = 0
    for k in range(len(out)):
        x, y, log_ratio = first, second, 0.0
        while y < level and not halted(halt):
            row = np.uint64(min(x, len(cumulative) - 1))
            busy = np.uint64(y > 0)
            point = uniform(rng)
            event = (point >= cumulative[row, busy, 0]) + (point >= cumulative[row, busy, 1])
            log_ratio += log_ratios[row, busy, np.uint64(event)]
            x += (event == 0) - (event == 1)
            y += (event == 1) - (event == 2)
            steps += 1
            if y == 0 and busy:
                break
        out[k, 0] = log_ratio if y >= level else -np.inf
    return steps
