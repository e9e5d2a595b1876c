"""The states of a region that a chain can reach from one root, found by following its rows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...allocation import empty
from ...background import interruptible
from ...chain.chain import Chain, Transition
from ...chain.forms import box_of
from ...chain.intervals import bounds
from ...chain.row_arrays import RowArrays, add_change, highest, multiplier, row_arrays, weighted_sum
from ...compiled import hot, kernel
from .region import Region, keys

_FREE = -1  # a slot of the hash table
_FOUND, _DONE = range(2)  # the counts of a search: its states, and those whose moves it has made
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

    def _unless_positive(self, row: Transition) -> Transition:
        """Without its factor, if that is never 0. The search asks only whether a move is open."""
        box = box_of(self.chain.variables, row)
        is_positive = row.factor is not None and bounds(row.factor, box).low > 0
        return row._replace(factor=None) if is_positive else row

    def states(
        self,
        order: np.ndarray,
    ) -> np.ndarray:
        most = self.most
        rows = row_arrays(self.chain.with_rows(map(self._unless_positive, self.chain.rows)))
        # In a table of 2**k slots, a state's place is the k bits of a random linear form.
        multipliers = np.random.default_rng(0).integers(2**63, size=len(self.root)) * 2 + 1
        edges = _Edges(self.groups, self.level, self.low, self.limits, self.stop, multipliers)
        room = (
            1.001 * math.exp(min(self.log_count(), math.log(most)))
            if self.is_filled
            else _FIRST_ROOM
        )
        found, counts = self.root[None], np.array([1, 0])
        while True:
            earlier, found = (
                found,
                np.empty((math.ceil(min(room, most)) + 1, len(self.root)), np.int32),
            )
            found[: len(earlier)] = earlier
            slots = np.full(1 << (2 * len(found)).bit_length(), _FREE, np.int32)
            if _explore(found, slots, counts, rows, edges):
                numbers, _ = keys(found[: counts[_FOUND]], order)
                return found[np.argsort(numbers)]
            if room >= most:
                raise TooManyStates
            room *= 4


class _Edges(NamedTuple):
    """Where a region ends."""

    groups: np.ndarray
    level: int
    low: int
    limits: np.ndarray
    stop: np.ndarray
    multipliers: np.ndarray


@interruptible
@kernel
def _explore(
    found: np.ndarray, slots: np.ndarray, counts: np.ndarray, rows: RowArrays, edges: _Edges
) -> bool:
    """Go on breadth first from these counts. Returns False if `found` is full before the end."""
    state, after = empty(found.shape[1], np.int64), empty(found.shape[1], np.int64)
    count = counts[_FOUND]
    for number in range(count):
        _load(found, number, state)
        slots[_slot(found, slots, state, edges)] = number
    while counts[_DONE] < count:
        _load(found, counts[_DONE], state)
        can_stop = weighted_sum(edges.stop, state) > 0
        for row in range(len(rows.worker_limits)):
            if multiplier(rows, row, state) == 0:
                continue
            for i in range(len(state)):
                after[i] = state[i]
            add_change(rows, row, after)
            slot = _slot(found, slots, after, edges)
            if slots[slot] == _FREE and _is_inside(edges, after, can_stop):
                if count == len(found):
                    return False
                for i in range(len(after)):
                    if after[i] >= 2**31:  # states are held in 32 bits
                        raise TooManyStates
                    found[count, i] = after[i]
                slots[slot] = count
                counts[_FOUND] = count = count + 1
        counts[_DONE] += 1
    return True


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
def _load(found: np.ndarray, number: int, state: np.ndarray) -> None:
    for i in range(len(state)):
        state[i] = found[number, i]


@hot
def _slot(found: np.ndarray, slots: np.ndarray, state: np.ndarray, edges: _Edges) -> int:
    """The slot that holds this state's number, or else the free one where it belongs."""
    form, last = np.uint64(weighted_sum(edges.multipliers, state)), np.uint64(len(slots) - 1)
    slot = ((form ^ form << np.uint64(32)) >> np.uint64(32)) * np.uint64(len(slots)) >> np.uint64(
        32
    )
    while slots[slot] != _FREE:
        number, differs = np.uint32(slots[slot]), False
        for i in range(len(state)):
            differs |= found[number, i] != state[i]
        if not differs:
            break
        slot = (slot + np.uint64(1)) & last
    return int(slot)
