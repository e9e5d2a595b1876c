"""A chain with one unbounded direction, along which its rates stop changing: a half strip.

The *level* is the target's weighted sum, and the *phase* is all but the unbounded variable. From
the level `bottom` on, a move depends on the phase alone. Those levels are grouped into *rungs*, so
high that no move skips one. A *place* in a rung is its level there, times the number of phases,
plus its phase. The *low* states, below `bottom`, are listed one by one.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ..models.graphs import communicating_classes
from .chain import Chain, Transition

State = tuple[int, ...]
STOP = -1
"""In place of a low state: the run ends, or can never overflow."""


class Move(NamedTuple):
    """It raises the level by `rise`. Its rate is that of `row` in `state`."""

    source: int
    destination: int
    rise: int
    rate: mpq
    row: Transition
    state: State


class PhaseClass(NamedTuple):
    """Phases that lead to each other. A cycle changes the level by a multiple of `period`."""

    phases: list[int]
    period: int


@dataclass(frozen=True, eq=False)
class Strip:
    """`far` moves go from phase to phase, and `leaving` ones from a phase to a low state.

    `near` moves go from a low state to another, or to a place of the first rung, which are numbered
    after them. `landing` has the low state at each place of the rung below the first. The run
    starts in low state 0, and `variable` is the unbounded one. The moves are those of the states
    that were `visited`.
    """

    chain: Chain
    weights: np.ndarray
    variable: int
    bottom: int
    height: int
    phases: list[State]
    lows: list[State]
    far: list[Move]
    leaving: list[Move]
    near: list[Move]
    landing: list[int]
    visited: list[State]

    @cached_property
    def classes(self) -> list[PhaseClass]:
        return phase_classes(len(self.phases), [move[:3] for move in self.far])

    @property
    def entered(self) -> list[int]:
        """The phases in which a high level can be reached."""
        return sorted({move.destination for move in self.far if move.rise > 0})

    def places(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For states, one a row: their rung, from 1, and their place in it. Or else 0, and their
        number among the low states. The place of a state that is not listed is `STOP`."""
        levels = (states @ self.weights - self.bottom).tolist()
        lows = {state: number for number, state in enumerate(self.lows)}
        phases = {phase: number for number, phase in enumerate(self.phases)}
        found = []
        for level, state in zip(levels, states):
            plain = plain_state(self.chain, state)
            phase = phases.get(with_value(plain, self.variable, 0))
            if level < 0 or phase is None:
                found.append((0, lows.get(plain, STOP)))
            else:
                rung, offset = divmod(level, self.height)
                found.append((rung + 1, offset * len(phases) + phase))
        rungs, places = np.array(found, np.int64).reshape(-1, 2).T
        return rungs, places


def plain_state(chain: Chain, state: np.ndarray) -> State:
    """With 0 for each variable that is defined by the others."""
    return tuple(x if v.definition is None else 0 for v, x in zip(chain.variables, state.tolist()))


def with_value(state: State, variable: int, value: int) -> State:
    return (*state[:variable], value, *state[variable + 1 :])


def phase_classes(count: int, moves: Iterable[tuple[int, int, int]]) -> list[PhaseClass]:
    """From the source, the destination and the rise of each move."""
    rises: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for source, destination, rise in moves:
        rises[source].append((destination, rise))
    found = []
    for members in communicating_classes([[x for x, _ in own] for own in rises]):
        waiting = [min(members)]
        levels, period = {waiting[0]: 0}, 0
        for source in waiting:
            for destination, rise in rises[source]:
                if destination in levels:
                    period = math.gcd(period, levels[source] + rise - levels[destination])
                elif destination in members:
                    levels[destination] = levels[source] + rise
                    waiting.append(destination)
        found.append(PhaseClass(sorted(members), period))
    return found
