"""A path to overflow from the exact solution: each step is one of the conditioned chain."""

from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.chain.chain import Chain, Transition
from ...analytic.compiled import kernel
from ...analytic.errors import TooLarge
from ...analytic.exact.chains.conditioned import Conditioned
from ..engine.random import pick

_SLICE = 65_536  # steps, between two chances for Ctrl-C
_MOST_STEPS = 2e7


class Path(NamedTuple):
    """The states of the chain, and when each was entered. The last one overflows, at time 0."""

    states: np.ndarray
    times: np.ndarray
    log_weight: float | None = None  # up to a constant, unless it was drawn exactly


def with_last_move(states: np.ndarray, row: Transition) -> np.ndarray:
    """With the state that this row leads to from the last one."""
    return np.vstack([states, row.after(states[-1:])])


def without_idle_steps(states: np.ndarray) -> np.ndarray:
    """A transition may change nothing, as a reset of an empty variable does."""
    return states[np.append(True, np.diff(states, axis=0).any(axis=1))]


def with_holding_times(chain: Chain, states: np.ndarray, rng: np.random.Generator) -> Path:
    """In a busy period, overflow does not depend on them, so they are exponential as ever."""
    holding = rng.exponential(1 / chain.leaving_rates(states[:-1]))
    return Path(states, np.append(-np.cumsum(holding[::-1])[::-1], 0))


def draw_path(law: Conditioned, stream: np.ndarray, rng: np.random.Generator) -> Path:
    counts = law.step_counts
    steps = 0 if counts is None else int(rng.choice(len(counts), p=counts))
    visited = [np.array([law.first])]
    done = 0
    clock = 0
    while visited[-1][-1] < law.space.size:
        if done > _MOST_STEPS:
            raise TooLarge(field="event", cause=f"a path has over {_MOST_STEPS:,.0f} changes.")
        part = np.empty(_SLICE, np.int64)
        arrays = (law.successors, law.speeds, law.log_chances)
        count, clock = _walk(stream, *arrays, int(visited[-1][-1]), steps - done, part)
        visited.append(part[:count])
        done += count
    states = law.space.states[np.concatenate(visited)[:-1]].astype(np.int64)
    (row,) = (row for row in law.space.chain.clocks[clock] if row.is_open(states[-1:]))
    states = with_last_move(states, row)
    if counts is None:
        return with_holding_times(law.space.chain, without_idle_steps(states), rng)
    moments = np.append(0, np.sort(rng.random(steps))[:done]) * law.time
    return Path(states, moments - moments[-1])


@kernel
def _walk(
    rng: np.ndarray,
    successors: np.ndarray,
    speeds: np.ndarray,
    log_chances: np.ndarray,
    state: int,
    steps_left: int,
    visited: np.ndarray,
) -> tuple[int, int]:
    """Fill `visited`, or stop once out of the chain. Returns the steps, and the last column."""
    weights = empty(successors.shape[1])
    column = 0
    count = 0
    while count < len(visited) and state < len(successors):
        after = log_chances[max(steps_left - count - 1, 0)]
        best = -np.inf
        for k in range(len(weights)):
            if speeds[state, k] > 0:
                best = max(best, after[successors[state, k]])
        total = 0.0
        for k in range(len(weights)):
            if speeds[state, k] > 0:
                total += speeds[state, k] * np.exp(after[successors[state, k]] - best)
            weights[k] = total
        column = pick(rng, weights)
        state = successors[state, column]
        visited[count] = state
        count += 1
    return count, column
