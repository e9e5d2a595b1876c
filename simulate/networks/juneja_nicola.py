"""Importance sampling with the constant tilt of Juneja and Nicola (2005).

The network is run under the rates of `formulas.tilts`, under which the target grows, and a path
that overflows counts with its likelihood ratio. It needs one target station in its own busy period,
single servers, and every load below 1.

The likelihood ratio is built from jump probabilities, step by step, since equation (15) only bounds
it once a critical feeder has emptied.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analytic.aliases import Number
from ...analytic.allocation import empty
from ...analytic.compiled import helper, kernel
from ...analytic.formulas.tilts import Tilt, tilted, tilted_rate
from ...analytic.problems.problem import Problem
from ...analytic.problems.rates import Move
from ...analytic.reduction.reduce import as_chain
from ..draws.start import Starts, draw_start, starts
from ..engine.random import bits
from ..engine.sampler import Kernel, Sampler, folded, halted
from ..walks.uniformised import DESTINATION, SOURCE, UniformisedTable, chosen, move_job
from ..walks.walk import tuned_table

_FIRST, _LAST = range(2)  # of a path's states


class Measure(NamedTuple):
    """A tilted chain, with what its likelihood ratio needs."""

    table: UniformisedTable
    ratios: np.ndarray  # of each row: the original rate over the tilted one
    rates: np.ndarray  # at which each busy station, and the outside, makes moves
    tilted_rates: np.ndarray


def measure(problem: Problem, factors: Sequence[Number]) -> Measure:
    c = np.array([*map(float, factors), 1])
    moves = problem.rates.moves()
    tilted_moves = [Move(i, j, tilted_rate(float(rate), c[i], c[j])) for i, j, rate in moves]
    table = tuned_table(problem.chain_of(tilted_moves))
    sources = [move.source for move in moves]
    return Measure(
        table=table,
        ratios=1 / tilted_rate(1, c[table.moves[:, SOURCE]], c[table.moves[:, DESTINATION]]),
        rates=np.bincount(sources, [float(move.rate) for move in moves], len(c)),
        tilted_rates=np.bincount(sources, [move.rate for move in tilted_moves], len(c)),
    )


def prepare(problem: Problem) -> Sampler:
    question = problem.question
    tilt = Tilt.of(problem)
    waiting = _waiting_factors(problem, tilt) if question.waits and tilt.failing(2) else None
    arguments = {
        "busy": measure(problem, tilt.factors),
        "waiting": measure(problem, waiting or [1] * problem.size),
        "begin": starts(as_chain(problem)),
        "target": tilt.target,
        "level": question.level,
        "ends": np.zeros((0, 2, problem.size), np.int64),
    }
    log_ceiling = None
    if question.start is not None and not question.waits:
        log_ceiling = tilt.log_bound(question.start.tolist(), question.level)
    better = "reversal" if question.start is None else "fixed-effort"
    wait_is_exact = waiting is not None and problem.size == 2
    new = tilted(problem.rates, tilt.factors)
    return Sampler(
        Kernel(_overflows, arguments, logs=True),
        step_cost=3,
        log_ceiling=log_ceiling,
        warnings=tuple(cautions(problem, tilt, better, wait_is_exact)),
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
        if i == tilt.target:
            continue
        if j == tilt.target:
            spare += float(rate)
            entering += tilted_rate(float(rate), c[i], 1)
        else:
            spare += float(rate) - tilted_rate(float(rate), c[i], c[j])
    c[tilt.target] = spare / entering
    return c[:-1] if c[tilt.target] > 0 else None


def cautions(problem: Problem, tilt: Tilt, better: str, wait_is_exact: bool = False) -> list[str]:
    """A warning for each condition of the paper that fails and matters here.

    `better` is the method to use if a feeder is too slow.
    """
    warnings = []
    slow = ", ".join(problem.names[i] for i in tilt.failing(2))
    if slow and (problem.question.start is None or (problem.question.waits and not wait_is_exact)):
        which = "Conditions (21) and (32) fail" if tilt.failing(1) else "Condition (32) fails"
        warnings.append(
            f"{which} at feeder {slow} (Juneja and Nicola, 2005), so from this start the estimate "
            f"may be far too small and its interval too narrow. Use method {better}."
        )
    small = [
        problem.names[i]
        for i in tilt.critical
        if int(problem.buffers[i]) ** 2 < problem.question.level
    ]
    if small:
        warnings.append(
            f"The buffer of the critical feeder {', '.join(small)} is below the square root of the "
            "level, so Remark 1 of Juneja and Nicola (2005) fails. Use method auto."
        )
    return warnings


@helper
def follow(
    law: Measure,
    state: np.ndarray,
    rng: np.ndarray,
    halt: np.ndarray,
    target: int,
    low: int,
    high: int,
) -> tuple[float, int]:
    """Jump while low < state[target] < high. Returns the log likelihood ratio and the steps."""
    total = 0.0
    tilted_total = 0.0
    for i in range(len(state)):
        total += law.rates[i] * (state[i] > 0)
        tilted_total += law.tilted_rates[i] * (state[i] > 0)
    log_ratio = 0.0
    ratio = 1.0
    steps = 0
    while low < state[target] < high and not halted(halt):
        row = chosen(law.table, bits(rng))
        source, destination, busy = move_job(law.table, row, state)
        ratio *= law.ratios[row] * tilted_total / total if busy else 1.0
        moved = busy * (source != destination)
        woke = moved * (state[destination] == 1)
        slept = moved * (state[source] == 0)
        total += woke * law.rates[destination] - slept * law.rates[source]
        tilted_total += woke * law.tilted_rates[destination] - slept * law.tilted_rates[source]
        log_ratio, ratio = folded(log_ratio, ratio)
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
    state = empty(len(begin.fixed), np.int64)
    steps = 0
    for k in range(len(out)):
        draw_start(begin, state, rng)
        for i in range(len(state) - 1 if k < len(ends) else 0):
            ends[k, _FIRST, i] = state[i]
        log_wait, waited = follow(waiting, state, rng, halt, target, -1, 1)
        log_ratio, taken = follow(busy, state, rng, halt, target, 0, level)
        out[k, 0] = log_wait + log_ratio if state[target] >= level else -np.inf
        steps += waited + taken
        for i in range(len(state) - 1 if k < len(ends) else 0):
            ends[k, _LAST, i] = state[i]
    return steps
