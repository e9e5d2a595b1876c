"""Pilot samples: tilted walks with every step on record, by which h is judged and improved."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analytic.chain.chain import Chain
from ...analytic.chain.row_arrays import starts_of
from ...analytic.compiled import hot, kernel
from ..engine.random import uniform
from ..walks.walker import copy
from .chain_arrays import GOES_ON, ChainArrays
from .function import (
    ANY_GROUP,
    ImportanceFunction,
    Moves,
    TiltedWalker,
    draw_move,
    locate,
    log_chance,
    make_move,
    new_tilted_walker,
    open_moves,
)
from .values import residuals_at

LAST = -1  # as the row of a walk's last step
# The columns of the record of a walk.
_LENGTH, _TIME, _TIME_VARIANCE, _OVERFLOWED, _RESIDUALS, _LAST_ROW = range(6)
_MOST_UNFINISHED = 0.2  # of the walks, for their spread to mean anything


class PilotSample(NamedTuple):
    """Each row of `steps` has a state, and then the row of the table taken from it, or LAST.

    Its residual is the logarithm of the tilted rate out of it, over the true one and the discount.
    A walk's likelihood ratio is h(start) times the exponential of its residuals' sum.
    """

    steps: np.ndarray
    residuals: np.ndarray
    records: np.ndarray

    @property
    def is_last(self) -> np.ndarray:
        return self.steps[:, -1] == LAST

    @property
    def lengths(self) -> np.ndarray:
        return self.records[:, _LENGTH].astype(np.int64)

    @property
    def times(self) -> np.ndarray:
        """The mean time of each walk, given its states."""
        return self.records[:, _TIME]

    @property
    def time_variance(self) -> float:
        return float(self.times.var() + self.records[:, _TIME_VARIANCE].mean())

    @property
    def residual_sums(self) -> np.ndarray:
        return self.records[:, _RESIDUALS]

    @property
    def overflowed(self) -> np.ndarray:
        return self.records[:, _OVERFLOWED] > 0

    @property
    def last_rows(self) -> np.ndarray:
        return self.records[:, _LAST_ROW].astype(np.int64)

    @property
    def spread(self) -> float:
        """Of the logarithms of the likelihood ratios; infinite if too many walks did not finish."""
        has_finished = self.overflowed.mean() > 1 - _MOST_UNFINISHED
        return deviation(self.residual_sums) if has_finished else math.inf


def deviation(values: np.ndarray) -> float:
    """The standard deviation of a normal law with the same outer deciles."""
    low, high = np.quantile(values, [0.1, 0.9])
    return float(high - low) / 2.56


def pilot_sample(
    rng: np.ndarray,
    arrays: ChainArrays,
    importance: ImportanceFunction,
    group: int,
    discount: float,
    firsts: np.ndarray,
    jolts: int,
    steps: int,
    longest: int,
) -> PilotSample:
    """Walk from each of `firsts` in turn, for at most `longest` steps, until there are `steps`.

    With `jolts`, a walk first takes up to so many steps off the record, all of one random row if it
    can. That meets rare moves, and long queues where the importance function expects none.
    """
    found = PilotSample(
        steps=np.empty((steps + longest, firsts.shape[1] + 1), np.int32),
        residuals=np.empty(steps + longest),
        records=np.zeros((len(firsts), _LAST_ROW + 1)),
    )
    count, done = _fill(rng, arrays, importance, group, discount, firsts, jolts, longest, found)
    return PilotSample(found.steps[:count], found.residuals[:count], found.records[:done])


def sample_along(
    arrays: ChainArrays,
    importance: ImportanceFunction,
    group: int,
    discount: float,
    steps: Sequence[np.ndarray],
) -> PilotSample:
    """Of walks that are given, each by its `steps_along`. Their times are left at 0."""
    joined = np.concatenate(steps)
    residuals = residuals_at(arrays, importance, group, discount, joined)
    records = np.zeros((len(steps), _LAST_ROW + 1))
    records[:, _LENGTH] = [len(own) for own in steps]
    records[:, _OVERFLOWED] = True
    records[:, _RESIDUALS] = np.add.reduceat(residuals, starts_of(map(len, steps))[:-1])
    return PilotSample(joined, residuals, records)


def steps_along(chain: Chain, states: np.ndarray) -> np.ndarray:
    """A path's states as the steps of a pilot sample. Any row with the right change will do."""
    rows = {frozenset(row.change.items()): number for number, row in enumerate(chain.rows)}
    changes, same = np.unique(np.diff(states, axis=0), axis=0, return_inverse=True)
    known = [
        rows.get(frozenset((v, x) for v, x in enumerate(one) if x), LAST)
        for one in changes.tolist()
    ]
    taken = np.take(known, same).astype(np.int32)
    for number, row in enumerate(chain.rows):
        if not row.has_constant_change:
            own = np.flatnonzero(row.is_open(states[:-1]))
            taken[own[(row.after(states[own]) == states[own + 1]).all(axis=1)]] = number
    return np.column_stack([states, np.append(taken, LAST)]).astype(np.int32)


@hot
def _jolt(walker: TiltedWalker, moves: Moves, row: int, rng: np.ndarray) -> int:
    """The move of this row, or else any."""
    for k in range(moves.size):
        if walker.rows[k] == row:
            return k
    return int(uniform(rng) * moves.size)


@kernel
def _fill(
    rng: np.ndarray,
    arrays: ChainArrays,
    importance: ImportanceFunction,
    group: int,
    discount: float,
    firsts: np.ndarray,
    jolts: int,
    longest: int,
    found: PilotSample,
) -> tuple[int, int]:
    walker = new_tilted_walker(arrays, importance)
    count = 0
    done = 0
    while done < len(firsts) and count + longest <= len(found.steps):
        copy(firsts[done], walker.state)
        locate(importance, walker)
        jolts_left = int((jolts + 1) ** uniform(rng)) if jolts else 0
        row = LAST
        record = found.records[done]
        done += 1
        while True:
            moves = open_moves(arrays, importance, walker, group)
            if moves.size == 0:
                break
            chosen = _jolt(walker, moves, row, rng) if jolts_left else draw_move(walker, moves, rng)
            row = walker.rows[chosen]
            overflows = walker.outcomes[chosen] != GOES_ON
            is_last = overflows or record[_LENGTH] + 1 == longest
            if jolts_left:
                jolts_left -= 1
            else:
                residual = math.log(moves.tilted_rate / (moves.true_rate + discount))
                if overflows and group != ANY_GROUP:  # where h is above 1, it was taken as 1
                    residual -= max(log_chance(walker), 0.0)
                record[_LENGTH] += 1
                record[_TIME] += 1 / moves.tilted_rate
                record[_TIME_VARIANCE] += 1 / moves.tilted_rate**2
                record[_OVERFLOWED] = overflows
                record[_RESIDUALS] += residual
                record[_LAST_ROW] = row
                copy(walker.state, found.steps[count, :-1])
                found.steps[count, -1] = LAST if is_last else row
                found.residuals[count] = residual
                count += 1
            if is_last:
                break
            make_move(arrays, importance, walker, chosen)
    return count, done
