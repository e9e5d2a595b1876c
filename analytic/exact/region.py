"""A finite set of states: its size before anything is allocated, and then its members."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..background import interruptible
from ..compiled import compiled

_LONGEST_COUNT = 20_000_000  # entries of the convolution; a longer one gives way to a bound


@dataclass(frozen=True)
class Region:
    """The states y with 0 <= y <= caps and every entry of groups @ y below `level`.

    A band also has the first entry at least `low`.
    """

    groups: np.ndarray
    level: int
    caps: np.ndarray
    low: int = 0

    @property
    def reach(self) -> np.ndarray:
        """The largest value of each variable in the region."""
        weight = self.groups.max(axis=0)
        below_level = (self.level - 1) // np.maximum(weight, 1)
        return np.where(weight > 0, np.minimum(self.caps, below_level), self.caps)

    @property
    def extents(self) -> list[int]:
        """The number of states along each axis, longest first. A band is thin along one."""
        sides = sorted((self.reach + 1).tolist(), reverse=True)
        if self.low > 0:
            sides[0] = min(sides[0], self.level - self.low)
        return sorted(sides, reverse=True)

    def holds(self, states: np.ndarray) -> np.ndarray:
        """Which of these states, all below the level, lie in the region."""
        return (states <= self.caps).all(axis=1) & (states @ self.groups[0] >= self.low)

    def log_count(self) -> float:
        """The logarithm of the number of states. Where groups overlap it is an upper bound."""
        reach = self.reach
        free = np.ones(len(reach), bool)
        total = 0.0
        for number, group in enumerate(self.groups):
            members = np.flatnonzero(free & (group > 0))
            members = members[np.argsort(reach[members])]
            free[members] = False
            low = self.low if number == 0 else 0
            if len(members):
                total += _log_count(group[members], reach[members], low, self.level)
        return total + float(np.log1p(reach[free]).sum())

    def states(self, order: np.ndarray) -> np.ndarray:
        """All states, one a row. They are sorted by the variables in `order`, first to last."""
        reach = self.reach
        listed = order
        if self.low > 1:  # a band is listed quickly only if the last variable takes up the slack
            slack = max(order[::-1], key=lambda i: reach[i] * self.groups[0, i])
            listed = np.append(order[order != slack], slack)
        groups = np.ascontiguousarray(self.groups[:, listed])
        fill = partial(_enumerate, groups, self.level, reach[listed], self.low)
        count = fill(np.empty((0, len(order)), np.int32))
        states = np.empty((count, len(order)), np.int32)
        fill(states)
        states = states[:, np.argsort(listed)]
        if (listed != order).any():
            states = states[np.lexsort(states.T[order[::-1]])]
        return np.ascontiguousarray(states)


def _log_count(weights: np.ndarray, reach: np.ndarray, low: int, level: int) -> float:
    """Count by convolution over all variables but the last, whose range is then known."""
    length = min(level, sum(int(w) * int(n) for w, n in zip(weights[:-1], reach[:-1])) + 1)
    if length > _LONGEST_COUNT:
        return float(np.log1p(reach[:-1]).sum()) + math.log(min(reach[-1] + 1, level - low))
    ways = np.zeros(length)
    log_scale = 0.0
    ways[0] = 1
    for weight, most in zip(weights[:-1].tolist(), reach[:-1].tolist()):
        for residue in range(min(weight, length)):
            sums = np.cumsum(ways[residue::weight])
            sums[most + 1 :] -= sums[: max(len(sums) - most - 1, 0)].copy()
            ways[residue::weight] = sums
        log_scale += math.log(ways.max())
        ways /= ways.max()
    used = np.arange(length)
    highest = np.minimum(reach[-1], (level - 1 - used) // weights[-1])
    lowest = np.maximum(0, -((used - low) // weights[-1]))
    return log_scale + math.log(max(ways @ np.maximum(highest - lowest + 1, 0), 1e-300))


@interruptible
@compiled(nogil=True)
def _enumerate(groups: np.ndarray, level: int, reach: np.ndarray, low: int, out: np.ndarray) -> int:
    """Count the states, and write them too if `out` has room."""
    last = len(reach) - 1
    state = np.zeros(last + 1, np.int64)
    used = np.zeros(len(groups), np.int64)
    count = 0
    variable = 0
    while variable >= 0:
        lowest = 0
        highest = reach[last]
        for g in range(len(groups)):
            if groups[g, last] > 0:
                highest = min(highest, (level - 1 - used[g]) // groups[g, last])
        if used[0] < low:
            lowest = -((used[0] - low) // groups[0, last]) if groups[0, last] else highest + 1
        for value in range(lowest, highest + 1):
            if count < len(out):
                for i in range(last):
                    out[count, i] = state[i]
                out[count, last] = value
            count += 1
        variable = last - 1
        while variable >= 0:  # advance the other variables, like an odometer
            state[variable] += 1
            fits = state[variable] <= reach[variable]
            for g in range(len(groups)):
                used[g] += groups[g, variable]
                fits &= used[g] < level
            if fits:
                break
            for g in range(len(groups)):
                used[g] -= groups[g, variable] * state[variable]
            state[variable] = 0
            variable -= 1
    return count
