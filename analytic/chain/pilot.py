"""Short plain simulations, for hints and checks on a chain of which nothing else is known."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..allocation import empty
from ..background import interruptible
from ..compiled import hot, kernel
from .chain import UNBOUNDED, Chain
from .query import Query
from .row_arrays import (
    RowArrays,
    add_change,
    constant_change,
    highest,
    multiplier,
    row_arrays,
    weighted_sum,
)

GOES_ON, OVERFLOWED, STOPPED, STUCK, RETURNED, TIMED_OUT = range(6)  # how a run ended

SAMPLES = 8192  # of the states of one run, at most
_SCATTERED = 16
_LEAST_FORCED, _MOST_FORCED = 200, 20_000  # steps, of the longest walk that scatters a state
_LOG_SPREAD = 3.0  # of the weights of its transitions
NOISE = 0.05
"""The standard error that an autocorrelation may have."""


class Ends(NamedTuple):
    """A run ends at the level, the stop or the time, or within `low` <= state <= `high`."""

    groups: np.ndarray
    level: int
    stop: np.ndarray
    time: float
    low: np.ndarray
    high: np.ndarray


class Run(NamedTuple):
    """The states after evenly many steps, with their times. `last` is the state at its end."""

    states: np.ndarray
    times: np.ndarray
    last: np.ndarray
    steps: int
    time: float
    ending: int


class Pilot:
    """Its runs have a seed of their own, so that a model's hints are always the same."""

    def __init__(self, chain: Chain, query: Query) -> None:
        self.chain = chain
        self.query = query
        self.is_own = np.array([not variable.is_derived for variable in chain.variables])
        self._rows = row_arrays(chain)
        self._rates = np.array([float(row.rate) for row in chain.rows])
        nothing = np.zeros_like(query.stop)
        self.endless = Ends(query.groups, 2**62, nothing, math.inf, nothing, nothing - 1)
        self.untimed = self.endless._replace(level=query.level, stop=query.stop)
        if query.is_stationary:
            self.untimed = self.endless

    def run(self, state: np.ndarray, steps: int, ends: Ends, seed: int = 0) -> Run:
        return self._run(state, steps, ends, np.random.default_rng(seed), None)

    def _run(
        self,
        state: np.ndarray,
        steps: int,
        ends: Ends,
        rng: np.random.Generator,
        weights: np.ndarray | None,
    ) -> Run:
        stride = -(-steps // SAMPLES)
        last = state.astype(np.int64)
        states, times = np.empty((steps // stride, len(last)), np.int64), np.empty(steps // stride)
        rates = self._rates if weights is None else weights
        is_forced = weights is not None
        done, time, ending = _walk(
            rng, self._rows, rates, is_forced, ends, last, stride, states, times
        )
        count = -(-done // stride)
        return Run(states[:count], times[:count], last, done, time, ending)

    @cached_property
    def scattered(self) -> list[np.ndarray]:
        """Reachable states far from the usual ones, and past every threshold of the rates."""
        shorter = np.geomspace(1, self._reach, _SCATTERED).astype(int).tolist()
        return self._forced([self._reach] * _SCATTERED + shorter)

    @cached_property
    def crowded(self) -> list[np.ndarray]:
        """Some in which most variables are high at once, as they are in a congested mode."""
        gains = [sum(constant_change(row).values()) for row in self.chain.rows]
        return self._forced([self._reach] * (_SCATTERED // 2), _LOG_SPREAD * np.sign(gains))

    @cached_property
    def _reach(self) -> int:
        query = self.query
        far = max(self.chain.thresholds.max(), query.overflowing_jobs[query.target].max())
        return min(_LEAST_FORCED + 4 * int(far), _MOST_FORCED)

    @cached_property
    def farthest(self) -> list[np.ndarray]:
        """A few that lie much further out."""
        return self._forced([_MOST_FORCED] * (_SCATTERED // 2))

    def _forced(self, lengths: list[int], bias: np.ndarray | float = 0) -> list[np.ndarray]:
        """The ends of walks that take open transitions by random weights, whatever their rates."""
        rng = np.random.default_rng(1)
        weights = np.exp(bias + _LOG_SPREAD * rng.normal(size=(len(lengths), len(self._rates))))
        runs = zip(lengths, weights)
        return [self._run(self.query.initial, n, self.untimed, rng, x).states[-1] for n, x in runs]


def correlation_lag(states: np.ndarray) -> float:
    """The longest lag at which a variable's autocorrelation, taken as geometric, is 1/e.

    Its rarest values are clipped, so that one long excursion does not rule. A variable that all but
    never leaves its median says nothing.
    """
    varying = states[:, (states != np.median(states, axis=0)).mean(axis=0) > NOISE]
    values = varying.clip(*np.quantile(varying, [NOISE / 5, 1 - NOISE / 5], axis=0))
    power = np.abs(np.fft.rfft(values - values.mean(axis=0), 2 * len(values), axis=0)) ** 2
    covariances = np.fft.irfft(power, axis=0)[: len(values)]
    correlations = covariances / np.maximum(covariances[0], 1e-300)
    lags = (correlations <= 1 / math.e).argmax(axis=0)
    there = correlations[lags, np.arange(len(lags))].clip(min=NOISE)
    return float((lags / -np.log(there)).max(initial=0))


@interruptible
@kernel
def _walk(
    rng: np.random.Generator,
    rows: RowArrays,
    rates: np.ndarray,
    is_forced: bool,
    ends: Ends,
    state: np.ndarray,
    stride: int,
    states: np.ndarray,
    times: np.ndarray,
) -> tuple[int, float, int]:
    """Returns the steps, the time and the ending. If it `is_forced`, rates ignore the state."""
    sums = empty(len(rates))
    time = 0.0
    for step in range(stride * len(times)):
        if step % stride == 0:
            for i in range(len(state)):
                states[step // stride, i] = state[i]
            times[step // stride] = time
        total = 0.0
        for row in range(len(rates)):
            speed = multiplier(rows, row, state)
            total += rates[row] * (1.0 * (speed > 0) if is_forced else speed)
            sums[row] = total
        if total == 0:
            return step + 1, time, STUCK
        time -= math.log(1 - rng.random()) / total
        if time > ends.time:
            return step + 1, ends.time, TIMED_OUT
        point = rng.random() * total
        row = 0
        while row < len(rates) - 1 and sums[row] <= point:
            row += 1
        can_stop = weighted_sum(ends.stop, state) > 0
        add_change(rows, row, state)
        ending = _ending(ends, state, can_stop)
        if ending != GOES_ON:
            return step + 1, time, ending
    return stride * len(times), time, GOES_ON


@hot
def _ending(ends: Ends, state: np.ndarray, can_stop: bool) -> int:
    if highest(ends.groups, state) >= ends.level:
        return OVERFLOWED
    if can_stop and weighted_sum(ends.stop, state) == 0:
        return STOPPED
    is_inside = True
    for i in range(len(state)):
        if state[i] > UNBOUNDED // 2:
            return STUCK
        is_inside &= (ends.low[i] <= state[i]) & (state[i] <= ends.high[i])
    return RETURNED if is_inside else GOES_ON
