"""A chain that ends at its first overflow, uniformised: it steps at one constant rate."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from gmpy2 import mpq

from ...aliases import Exact
from ...chain.chain import Count
from ...compiled import bare_kernel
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
    space: StateSpace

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
    columns, kinds = np.zeros((2, len(rates) + 1, size), np.int32)
    own = slice(None) if inside is None else rows
    for k, rate in enumerate(rates):
        following = np.where(space.moves(k)[own], numbers[space.successors[own, k]], _STAYS)
        clock = space.chain.clocks[k] if counts else ()
        for row in (row for row in clock if row.counts.keys() & counts):
            following[row.is_open(space.states[own])] = _OVERFLOWS
        ends = np.flatnonzero(following == _OVERFLOWS)
        overflowing[ends] += rate[rows[ends]]
        leaving[: len(rows)] += rate[own] * (following >= 0)
        columns[k, : len(rows)] = following
        kinds[k, : len(rows)] = (len(speeds) + space.rates[k].kinds[own]) * (following >= 0)
        speeds += [value / unit for value in space.rates[k].values]
    leaving += overflowing
    fastest = int(leaving.max()) // _PARTS if whole else leaving.max() / _PARTS
    total = fastest * (_PARTS + 1) or 1
    distinct, others = np.unique(np.append(total - leaving, overflowing), return_inverse=True)
    kinds[-1], exits = np.split(len(speeds) + others.astype(np.int32), 2)
    columns[-1] = np.arange(size)
    packed = np.empty((2, size, np.count_nonzero(kinds, axis=0).max()), np.int32)
    _pack(columns, kinds, *packed)
    is_inside = numbers[start.rows] >= 0
    return Uniformised(
        columns=packed[0],
        kinds=packed[1],
        exits=exits,
        chances=[mpq(speed) / total for speed in (*speeds, *distinct.tolist())],
        rate=total * unit,
        start=Start(numbers[start.rows[is_inside]], start.weights[is_inside]),
        space=space,
    )


@bare_kernel
def _pack(columns: np.ndarray, kinds: np.ndarray, targets: np.ndarray, own: np.ndarray) -> None:
    """From a row for each clock to one for each state. Terms of the kind 0 fill its end."""
    for state in range(len(targets)):
        count = 0
        for clock in range(len(kinds)):
            if kinds[clock, state]:
                targets[state, count], own[state, count] = (
                    columns[clock, state],
                    kinds[clock, state],
                )
                count += 1
        for rest in range(count, targets.shape[1]):
            targets[state, rest], own[state, rest] = state, 0
