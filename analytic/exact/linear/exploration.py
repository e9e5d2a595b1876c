"""The states of a region that a chain can reach from one root, found by following its rows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...background import interruptible
from ...chain.chain import Chain
from ...chain.row_arrays import RowArrays, add_change, highest, multiplier, row_arrays, weighted_sum
from ...compiled import hot, kernel
from .region import Region, keys

_FREE = -1  # a slot of the hash table
_FULL = -1  # in place of the number of states
_FIRST_ROOM = 1000  # states, where their number is unknown


class TooManyStates(Exception):
    pass


@dataclass(frozen=True, kw_only=True)
class Reachable(Region):
    """`stop` is as for `StateSpace.build`. States are sorted by the `leading` variables first.

    If it `is_filled`, the bound on the number of its states is about that number. To find more
    than the `most` states raises `TooManyStates`.
    """

    chain: Chain
    stop: np.ndarray
    root: np.ndarray
    leading: Sequence[int]
    is_filled: bool
    most: float = math.inf

    @cached_property
    def _free(self) -> list[int]:
        """The variables that neither follow from others nor are a part of one."""
        variables = enumerate(self.chain.variables)
        return [v for v, one in variables if one.part_of is None and not one.is_derived]

    def _on(self, variables: list[int]) -> Region:
        return Region(self.groups[:, variables], self.level, self.limits[variables], self.low)

    @property
    def _splits(self) -> list[tuple[int, int, int]]:
        """Each variable that has parts, their number, and the most that they add up to."""
        parts = Counter((x.part_of, x.most) for x in self.chain.variables if x.part_of is not None)
        return [(i, count, min(most, int(self.reach[i]))) for (i, most), count in parts.items()]

    @property
    def extents(self) -> list[int]:
        sides = [total + 1 for _, count, total in self._splits for _ in range(count - 1)]
        return sorted([*self._on(self._free).extents, *sides], reverse=True) or [1]

    def log_count(self) -> float:
        """The lower of two bounds: all splits at their largest, or parts as free variables."""
        splits = self._splits
        log_ways = sum(math.log(math.comb(total + n - 1, n - 1)) for _, n, total in splits)
        spread = self._on([*self._free, *(i for i, n, _ in splits for _ in range(n - 1))])
        log_count = self._on(self._free).log_count() + log_ways
        return min(log_count, replace(spread, low=0).log_count())

    def states(
        self,
        order: np.ndarray,
    ) -> np.ndarray:
        most = self.most
        rows = row_arrays(self.chain)
        edges = _Edges(self.groups, self.level, self.low, self.limits, self.stop)
        room = (
            1.001 * math.exp(min(self.log_count(), math.log(most)))
            if self.is_filled
            else _FIRST_ROOM
        )
        while True:
            found = np.empty((math.ceil(min(room, most)) + 1, len(self.root)), np.int32)
            found[0] = self.root
            slots = np.full(1 << (2 * len(found)).bit_length(), _FREE, np.int32)
            if (count := _explore(found, slots, rows, edges)) != _FULL:
                numbers, _ = keys(found[:count], order)
                return found[np.argsort(numbers)]
            if room >= most:
                raise TooManyStates
            room *= 10


class _Edges(NamedTuple):
    """Where a region ends."""

    groups: np.ndarray
    level: int
    low: int
    limits: np.ndarray
    stop: np.ndarray


@interruptible
@kernel
def _explore(found: np.ndarray, slots: np.ndarray, rows: RowArrays, edges: _Edges) -> int:
    """Add the states that the first leads to, breadth first, and return their number."""
    state = np.empty(found.shape[1], np.int64)
    _load(found, 0, state)
    slots[_slot(found, slots, state)] = 0
    count = 1
    done = 0
    while done < count:
        can_stop = weighted_sum(edges.stop, state) > 0
        for row in range(len(rows.worker_limits)):
            if multiplier(rows, row, state) == 0:
                continue
            add_change(rows, row, state)
            if _is_inside(edges, state, can_stop):
                slot = _slot(found, slots, state)
                if slots[slot] == _FREE:
                    if _is_too_high(state):
                        raise TooManyStates
                    if count == len(found):
                        return _FULL
                    slots[slot] = count
                    for i in range(len(state)):
                        found[count, i] = state[i]
                    count += 1
            _load(found, done, state)
        done += 1
        _load(found, min(done, count - 1), state)
    return count


@hot
def _is_inside(edges: _Edges, state: np.ndarray, can_stop: bool) -> bool:
    """Whether a move to this state stays in the region."""
    for i in range(len(state)):
        if state[i] > edges.limits[i]:
            return False
    if can_stop and weighted_sum(edges.stop, state) == 0:
        return False
    is_in_band = weighted_sum(edges.groups[0], state) >= edges.low
    return is_in_band and highest(edges.groups, state) < edges.level


@hot
def _is_too_high(state: np.ndarray) -> bool:
    """States are held in 32 bits."""
    is_too_high = False
    for value in state:
        is_too_high |= value >= 2**31
    return is_too_high


@hot
def _load(found: np.ndarray, number: int, state: np.ndarray) -> None:
    for i in range(len(state)):
        state[i] = found[number, i]


@hot
def _slot(found: np.ndarray, slots: np.ndarray, state: np.ndarray) -> int:
    """The slot that holds this state's number, or else the free one where it belongs."""
    mixed = np.uint64(0)
    for value in state:
        mixed = (mixed + np.uint64(value)) * np.uint64(0x9E3779B97F4A7C15)  # by the golden ratio
        mixed ^= mixed >> np.uint64(32)
    last = len(slots) - 1
    slot = int(np.int64(mixed >> np.uint64(1))) & last
    i = 0
    while slots[slot] != _FREE and i < len(state):
        if found[slots[slot], i] == state[i]:
            i += 1
        else:
            slot = (slot + 1) & last
            i = 0
    return slot
