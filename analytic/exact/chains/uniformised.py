"""A chain that ends at its first overflow, uniformised: it steps at one constant rate."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from ...aliases import Exact
from ...chain.chain import Count
from ..linear.refinement import Start
from ..linear.state_space import EMPTY, StateSpace

_OVERFLOWS, _STAYS = -1, -2  # in place of the next state
_PARTS = 16  # every state stays put in one step of 17 or more, so the chain has no period


@dataclass(frozen=True)
class Uniformised:
    """A step from s leads to `columns[s, k]` with the chance `chances[kinds[s, k]]`.

    With the chance `chances[exits[s]]` it overflows. `start` has the weights of the first state.
    """

    columns: np.ndarray
    kinds: np.ndarray
    exits: np.ndarray
    chances: list[mpq]
    rate: Exact
    start: Start

    @property
    def size(self) -> int:
        return len(self.columns)


def uniformised(
    space: StateSpace,
    start: Start,
    ways: Collection[int],
    inside: np.ndarray | None = None,
    counts: Collection[Count] = (),
) -> Uniformised:
    """An overflow leaves the space in one of these ways, leaves the states `inside`, or has one of
    these counts. A run that stops goes to one more state, and any other way out is no move.
    """
    rows = np.arange(space.size) if inside is None else np.flatnonzero(inside)
    size = len(rows) + bool((space.successors == space.size + EMPTY).any())
    numbers = np.full(space.size + 3, _OVERFLOWS, np.int32)
    numbers[rows] = np.arange(len(rows))
    numbers[space.size :] = [_OVERFLOWS if way in ways else _STAYS for way in range(3)]
    numbers[space.size + EMPTY] = size - 1

    # In the unit: a column for each clock, then for staying and for overflowing.
    whole = space.whole_rates(_PARTS)
    rates, unit = whole or ([rate.array(mpq) for rate in space.rates], mpq(1))
    speeds = np.zeros((size, len(rates) + 2), rates[0].dtype)
    columns = np.tile(np.arange(size, dtype=np.int32)[:, None], len(rates) + 1)
    for k, (clock, rate) in enumerate(zip(space.chain.clocks, rates)):
        following = np.where(space.moves(k)[rows], numbers[space.successors[rows, k]], _STAYS)
        for row in (row for row in clock if row.counts.keys() & counts):
            following[row.is_open(space.states[rows])] = _OVERFLOWS
        ends, moves = np.flatnonzero(following == _OVERFLOWS), np.flatnonzero(following >= 0)
        speeds[ends, -1] += rate[rows[ends]]
        speeds[moves, k] = rate[rows[moves]]
        columns[moves, k] = following[moves]

    leaving = speeds.sum(axis=1)
    fastest = int(leaving.max()) // _PARTS if whole else leaving.max() / _PARTS
    total = fastest * (_PARTS + 1) or 1
    speeds[:, -2] = total - leaving
    distinct, kinds = np.unique(speeds, return_inverse=True)
    kinds = kinds.reshape(speeds.shape).astype(np.int32)
    is_inside = numbers[start.rows] >= 0
    return Uniformised(
        columns=columns,
        kinds=np.ascontiguousarray(kinds[:, :-1]),
        exits=kinds[:, -1],
        chances=[mpq(speed) / total for speed in distinct.tolist()],
        rate=total * unit,
        start=Start(numbers[start.rows[is_inside]], start.weights[is_inside]),
    )
