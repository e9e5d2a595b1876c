"""The Markov chain on a region: where each move leads from each state."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..background import interruptible
from ..compiled import compiled
from ..models.problem import UNBOUNDED, Move, Problem
from .region import Region

# The ways to leave the region. In `successors` they follow the states: size + OVERFLOW, and so on.
OVERFLOW, EMPTY, CUT = 0, 1, 2


@dataclass(frozen=True)
class Chain:
    """`successors[s, m]` is where move m leads from state s: to s itself if it cannot happen."""

    region: Region
    states: np.ndarray
    successors: np.ndarray
    sources: np.ndarray
    servers: np.ndarray
    rates: list[Any]

    @classmethod
    def build(
        cls, problem: Problem, moves: Sequence[Move], region: Region, buffers: np.ndarray
    ) -> "Chain":
        """A job is lost at `buffers`. One that would pass the region's caps otherwise is a CUT.

        Falling below the region's band counts as EMPTY.
        """
        order = _upstream_first(moves, problem.size)
        place = np.append(np.argsort(order), problem.size)
        groups = np.ascontiguousarray(region.groups[:, order])
        states = region.states(order)
        sources = np.array([move.source for move in moves], np.int64)
        destinations = np.array([move.destination for move in moves], np.int64)
        successors = _successors(
            states,
            place[sources],
            place[destinations],
            np.ascontiguousarray(np.pad(groups, ((0, 0), (0, 1)))),
            np.append(problem.stop[order], 0),
            np.append(buffers[order], UNBOUNDED),
            np.append(region.caps[order], UNBOUNDED),
            region.low,
            region.level,
        )
        states = np.ascontiguousarray(states[:, place[:-1]])
        rates = [move.rate for move in moves]
        return cls(region, states, successors, sources, problem.servers, rates)

    @property
    def size(self) -> int:
        return len(self.states)

    def busy(self, move: int) -> np.ndarray:
        """In each state, the number of servers that work on this move."""
        source = self.sources[move]
        if source == len(self.servers):
            return np.ones(self.size, np.int64)
        return np.minimum(self.states[:, source], self.servers[source])

    def find(self, state: np.ndarray) -> np.ndarray:
        return np.flatnonzero((self.states == state).all(axis=1))

    def can_leave(self, starts: np.ndarray, way: int) -> bool:
        """Whether some path from one of `starts` leaves the region in this way."""
        return _reaches(self.successors, starts, self.size + way)


def _upstream_first(moves: Sequence[Move], size: int) -> np.ndarray:
    """The stations, by falling distance from the exit.

    In the lexicographic order that follows, most services lead to an earlier state. The matrix is
    then nearly triangular, and its incomplete factors are nearly complete.
    """
    flow = np.zeros((size + 1, size + 1))
    for station in range(size):
        own = {move.destination: move.rate for move in moves if move.source == station}
        is_symbolic = any(getattr(rate, "free_symbols", None) for rate in own.values())
        for destination, rate in own.items():
            flow[station, destination] = 1 if is_symbolic else float(rate / max(own.values()))
    shares = flow[:size, :size] / flow[:size].sum(axis=1, keepdims=True)
    distance = np.linalg.solve((1 + 1e-9) * np.eye(size) - shares, np.ones(size))
    return np.argsort(-distance, kind="stable")


@interruptible
@compiled(nogil=True)
def _successors(
    states: np.ndarray,
    sources: np.ndarray,
    destinations: np.ndarray,
    groups: np.ndarray,
    stop: np.ndarray,
    buffers: np.ndarray,
    caps: np.ndarray,
    low: int,
    level: int,
) -> np.ndarray:
    count, outside = states.shape
    successors = np.empty((count, len(sources)), np.int32)
    # A move keeps lexicographic order, so its successor is found by a cursor that only advances.
    cursors = np.zeros((len(sources), 2), np.int64)
    state = np.ones(outside + 1, np.int64)
    totals = np.zeros(len(groups), np.int64)
    for s in range(count):
        watched = 0
        totals[:] = 0
        for i in range(outside):
            state[i] = states[s, i]
            watched += stop[i] * state[i]
            for g in range(len(groups)):
                totals[g] += groups[g, i] * state[i]
        for m in range(len(sources)):
            source, destination = sources[m], destinations[m]
            lost = state[destination] >= buffers[destination]
            destination = outside if lost else destination
            highest = 0
            for g in range(len(groups)):
                highest = max(highest, totals[g] + groups[g, destination] - groups[g, source])
            emptied = watched > 0 and watched + stop[destination] - stop[source] == 0
            if state[source] == 0 or source == destination:
                successors[s, m] = s
            elif highest >= level:
                successors[s, m] = count + OVERFLOW
            elif emptied or totals[0] + groups[0, destination] - groups[0, source] < low:
                successors[s, m] = count + EMPTY
            elif state[destination] >= caps[destination]:
                successors[s, m] = count + CUT
            else:
                cursor, i = cursors[m, int(lost)], 0
                while i < outside:
                    if states[cursor, i] == state[i] - (i == source) + (i == destination):
                        i += 1
                    else:
                        cursor, i = cursor + 1, 0
                successors[s, m] = cursors[m, int(lost)] = cursor
    return successors


@interruptible
@compiled(nogil=True)
def _reaches(successors: np.ndarray, starts: np.ndarray, goal: int) -> bool:
    count = len(successors)
    seen = np.zeros(count, np.bool_)
    stack = np.empty(count, np.int32)
    height = 0
    for s in starts:
        seen[s], stack[height] = True, s
        height += 1
    while height:
        height -= 1
        for successor in successors[stack[height]]:
            if successor == goal:
                return True
            if successor < count and not seen[successor]:
                seen[successor], stack[height] = True, successor
                height += 1
    return False
