"""The time in which a chain forgets its start, and a typical state, from one pilot run.

A warm-up that is too short would bias an estimate, so the hint of that time is only a first guess.
The pilot is a plain simulation, sampled at even times. A guess stands if every variable's
autocorrelation has fallen to 1/e within an eighth of it. Otherwise it is raised for another run.
A slow mode that the pilot never meets goes unseen; the hint, and the cross-check, are for those.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...analytic.chain.chain import Chain
from ...analytic.chain.pilot import NOISE, correlation_lag
from ...analytic.chain.problem import ChainProblem
from ...analytic.compiled import kernel
from ...analytic.errors import NotApplicable
from ..engine.random import stream
from ..engine.seed import SET_UP_SEED
from ..engine.set_up import set_up_halt
from .general import GeneralTable, general_table
from .timed import MOST_STEPS, timed_walk
from .walk import new_walker
from .walker import FOREVER, NO_LOW, Watch, copy, padded, state_of

_LAGS = 3  # samples, within which the autocorrelation must have fallen
_FALLS = 8  # by a factor of e, that the mixing time then holds at least
_SAMPLES = round(2 / NOISE**2)


class Mixing(NamedTuple):
    """`time` is from the `typical` state, and `clearing` from the start to such a state.

    `relaxation` is the time in which the slowest autocorrelation falls by a factor of e.
    """

    time: float
    clearing: float
    relaxation: float
    typical: np.ndarray


@lru_cache(maxsize=8)
def mixing(problem: ChainProblem) -> Mixing:
    """From a fixed start, it is that of the chain that is kept from overflowing."""
    query = problem.query
    table = general_table(problem.chain)
    watch = Watch(padded(query.groups), padded(0 * query.stop))
    level = FOREVER if query.is_stationary else query.level
    rng, halt = stream(SET_UP_SEED), set_up_halt()
    time = max(problem.hints.mixing_time, _FALLS * _slowest_change(problem.chain, query.initial))
    last, elapsed, steps = state_of(query.initial), 0.0, 0
    while True:
        spacing = time / (_FALLS * _LAGS)
        samples = np.tile(last, (_SAMPLES, 1))
        steps += _sample(rng, halt, table, watch, level, spacing, MOST_STEPS - steps, samples)
        if steps >= MOST_STEPS or halt[0] or time == math.inf:
            raise NotApplicable(
                f"a pilot run did not forget its start in {steps:.0e} steps, so it may be unstable"
            )
        lag = correlation_lag(samples[_SAMPLES // 4 :, :-1])
        if lag <= _LAGS:
            break
        time *= 2 * lag / _LAGS
        last, elapsed = samples[-1], elapsed + _SAMPLES * spacing

    states = samples[:, :-1]
    low, median, high = np.quantile(states[_SAMPLES // 4 :], [0.05, 0.5, 0.95], axis=0)
    arrival = spacing * int(((states >= low) & (states <= high)).argmax(axis=0).max())
    if not np.all((query.initial >= low) & (query.initial <= high)):
        arrival += elapsed
    distances = (np.abs(states - median) / (high - low + 1)).sum(axis=1)
    clearing = max(problem.hints.clearing_time, arrival)
    return Mixing(time, clearing, lag * spacing, states[distances.argmin()].copy())


def tail_mixing_time(problem: ChainProblem) -> float:
    """The stationary law builds up later far out: by about a relaxation time for each unit."""
    time, _, relaxation, _ = mixing(problem)
    return max(time, relaxation * (_FALLS + problem.climb))


def _slowest_change(chain: Chain, state: np.ndarray) -> float:
    """The longest relaxation time of a variable that one move changes, were that all it does.

    A variable that flips between two values at the rates p and q has the time 1/(p + q). A pilot
    run shorter than this would see the variable stand still, and so learn nothing of it.
    """
    first = state[None]
    states = np.vstack([first, *(row.after(first) for row in chain.rows if row.is_open(first)[0])])
    rates = np.zeros(states.shape)
    for row in chain.rows:
        own = np.flatnonzero(row.is_open(states))
        rates[own] += row.speeds(states[own])[:, None] * (row.after(states[own]) != states[own])
    return float(1 / (rates + rates[0])[states != state].min(initial=math.inf))


@kernel
def _sample(
    rng: np.ndarray,
    halt: np.ndarray,
    table: GeneralTable,
    watch: Watch,
    level: int,
    spacing: float,
    most_steps: float,
    samples: np.ndarray,
) -> int:
    """Fill the samples from the first on. A run that overflows goes back to its last sample."""
    walker = new_walker(table, watch, rng, halt)
    steps = 0
    for k in range(1, len(samples)):
        copy(samples[k - 1], walker.state)
        end = timed_walk(table, watch, walker, low=NO_LOW, high=level, duration=spacing)
        copy(walker.state if end.score < level else samples[k - 1], samples[k])
        steps += end.steps
        if steps >= most_steps:
            break
    return steps
