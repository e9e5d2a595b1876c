"""Importance sampling with the constant tilt of Juneja and Nicola (2005).

The likelihood ratio is built from jump probabilities, step by step, since equation (15) only bounds
it once a critical feeder has emptied.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...analytic.formulas.tilts import Tilt, tilted, tilted_rate
from ...analytic.models.problem import Move, Problem
from ..engine.random import bits, helper, kernel
from ..engine.sampler import Kernel, Sampler, halted
from .stationary import Starts, draw_start, starts
from .walk import Table, apply, chosen, table


class Measure(NamedTuple):
    """A tilted chain, with what its likelihood ratio needs.

    `ratios` is the original rate over the tilted one, per row of the table. `rates` has the rate at
    which each busy station, and the outside, makes moves: original, then tilted.
    """

    chain: Table
    ratios: np.ndarray
    rates: np.ndarray


def measure(problem: Problem, factors: Sequence[Any]) -> Measure:
    c = np.array([*map(float, factors), 1])
    moves = problem.rates.moves()
    new = [Move(i, j, tilted_rate(float(rate), c[i], c[j])) for i, j, rate in moves]
    chain = table(problem, new)
    rates = np.zeros((problem.size + 1, 2))
    for before, after in zip(moves, new):
        rates[before.source] += float(before.rate), after.rate
    return Measure(chain, 1 / tilted_rate(1, c[chain.moves[:, 0]], c[chain.moves[:, 1]]), rates)


def prepare(problem: Problem) -> Sampler:
    tilt = Tilt.of(problem)
    begin = starts(problem)
    waiting = _waiting_factors(problem, tilt) if problem.waits and tilt.failing(2) else None
    arguments = (
        measure(problem, tilt.factors),
        measure(problem, waiting or [1] * problem.size),
        begin,
        tilt.target,
        problem.level,
        np.zeros((0, 2, problem.size), np.int64),
    )
    fixed = problem.start is not None and not problem.waits
    new = tilted(problem.rates, tilt.factors)
    return Sampler(
        Kernel(_overflows, arguments, logs=True),
        step_cost=3,
        log_ceiling=tilt.log_bound(begin.fixed[:-1].tolist(), problem.level) if fixed else None,
        warnings=tuple(cautions(problem, tilt, waiting is not None and problem.size == 2)),
        details={
            "factors": dict(zip(problem.names, map(float, tilt.factors))),
            "arrival": dict(zip(problem.names, map(float, new.arrival))),
            "service": dict(zip(problem.names, map(float, new.service))),
            "critical": [problem.names[i] for i in tilt.critical],
        },
    )


def _waiting_factors(problem: Problem, tilt: Tilt) -> list[float] | None:
    """A tilt for the wait until the target's first job, which the paper does not treat.

    The feeders keep their factors, so a backlog is drawn as often as it matters. The target's is
    lowered until the total rate is unchanged with every feeder busy. None if no factor does that.
    """
    c = [*map(float, tilt.factors), 1.0]
    spare = entering = 0.0
    for i, j, rate in problem.rates.moves():
        if i != tilt.target:
            spare += float(rate) - (0 if j == tilt.target else tilted_rate(float(rate), c[i], c[j]))
            entering += tilted_rate(float(rate), c[i], 1) if j == tilt.target else 0
    c[tilt.target] = spare / entering
    return c[:-1] if c[tilt.target] > 0 else None


def cautions(problem: Problem, tilt: Tilt, wait_is_exact: bool = False) -> list[str]:
    """A warning for each condition of the paper that fails and matters here."""
    warnings = []
    slow = ", ".join(problem.names[i] for i in tilt.failing(2))
    if slow and (problem.start is None or (problem.waits and not wait_is_exact)):
        which = "Conditions (21) and (32) fail" if tilt.failing(1) else "Condition (32) fails"
        better = "reversal" if problem.start is None else "fixed-effort"
        warnings.append(
            f"{which} at feeder {slow} (Juneja and Nicola, 2005), so from this start the estimate "
            f"may be far too small and its interval too narrow. Use method {better}."
        )
    small = [
        problem.names[i] for i in tilt.critical if int(problem.buffers[i]) ** 2 < problem.level
    ]
    if small:
        warnings.append(
            f"The buffer of the critical feeder {', '.join(small)} is below the square root of the "
            "level, so Remark 1 of Juneja and Nicola (2005) fails. Use method auto."
        )
    return warnings


@helper
def follow(
    law: Measure, x: np.ndarray, rng: np.ndarray, halt: np.ndarray, target: int, low: int, high: int
) -> tuple[float, int]:
    """Jump while low < x[target] < high. Returns the log likelihood ratio and the steps."""
    rates, total, tilted_total = law.rates, 0.0, 0.0
    for i in range(len(x)):
        total += rates[i, 0] * (x[i] > 0)
        tilted_total += rates[i, 1] * (x[i] > 0)
    log_ratio, ratio, steps = 0.0, 1.0, 0
    while low < x[target] < high and not halted(halt):
        row = chosen(law.chain, bits(rng))
        source, destination, busy = apply(law.chain, row, x)
        ratio *= law.ratios[row] * tilted_total / total if busy else 1.0
        moved = busy * (source != destination)
        woke, slept = moved * (x[destination] == 1), moved * (x[source] == 0)
        total += woke * rates[destination, 0] - slept * rates[source, 0]
        tilted_total += woke * rates[destination, 1] - slept * rates[source, 1]
        if not 1e-100 < ratio < 1e100:
            log_ratio, ratio = log_ratio + math.log(ratio), 1.0
        steps += 1
    return log_ratio + math.log(ratio), steps


@kernel
def _overflows(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    busy: Measure,
    waiting: Measure,
    begin: Starts,
    target: int,
    level: int,
    ends: np.ndarray,
) -> int:
    """Where `ends` has room, it gets each path's first and last state."""
    x, steps = np.empty(len(begin.fixed), np.int64), 0
    for k in range(len(out)):
        draw_start(begin, x, rng)
        for i in range(len(x) - 1 if k < len(ends) else 0):
            ends[k, 0, i] = x[i]
        log_wait, waited = follow(waiting, x, rng, halt, target, -1, 1)
        log_ratio, taken = follow(busy, x, rng, halt, target, 0, level)
        out[k, 0] = log_wait + log_ratio if x[target] >= level else -np.inf
        steps += waited + taken
        for i in range(len(x) - 1 if k < len(ends) else 0):
            ends[k, 1, i] = x[i]
    return steps
