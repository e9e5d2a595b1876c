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

    whole = space.whole_rates(_PARTS)
    rates, unit = whole or ([rate.array(mpq) for rate in space.rates], mpq(1))
    leaving, overflowing = np.zeros((2, size), rates[0].dtype)
    speeds = [0]  # in the unit, by kind
    moves = []
    for k, (clock, rate) in enumerate(zip(space.chain.clocks, rates)):
        following = np.where(space.moves(k)[rows], numbers[space.successors[rows, k]], _STAYS)
        for row in (row for row in clock if row.counts.keys() & counts):
            following[row.is_open(space.states[rows])] = _OVERFLOWS
        ends, sources = np.flatnonzero(following == _OVERFLOWS), np.flatnonzero(following >= 0)
        overflowing[ends] += rate[rows[ends]]
        leaving[sources] += rate[rows[sources]]
        moves.append(
            (sources, following[sources], len(speeds) + space.rates[k].kinds[rows[sources]])
        )
        speeds += [value / unit for value in space.rates[k].values]
    leaving += overflowing
    fastest = int(leaving.max()) // _PARTS if whole else leaving.max() / _PARTS
    total = fastest * (_PARTS + 1) or 1
    distinct, others = np.unique(np.append(total - leaving, overflowing), return_inverse=True)
    stays, exits = np.split(len(speeds) + others.astype(np.int32), 2)
    columns, kinds = _packed([*moves, (np.arange(size), np.arange(size), stays)], size)
    is_inside = numbers[start.rows] >= 0
    return Uniformised(
        columns=columns,
        kinds=kinds,
        exits=exits,
        chances=[mpq(speed) / total for speed in (*speeds, *distinct.tolist())],
        rate=total * unit,
        start=Start(numbers[start.rows[is_inside]], start.weights[is_inside]),
    )


def _packed(moves: list[tuple[np.ndarray, ...]], size: int) -> tuple[np.ndarray, np.ndarray]:
    """From sources, targets and kinds, a row for each state, as wide as the busiest one needs."""
    width = np.bincount(np.concatenate([sources for sources, *_ in moves])).max()
    columns = np.tile(np.arange(size, dtype=np.int32)[:, None], width)
    kinds = np.zeros_like(columns)
    used = np.zeros(size, np.int64)
    for sources, targets, own in moves:
        columns[sources, used[sources]] = targets
        kinds[sources, used[sources]] = own
        used[sources] += 1
    return columns, kinds
