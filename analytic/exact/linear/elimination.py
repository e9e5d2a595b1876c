"""State elimination without subtraction (Grassmann, Taksar and Heyman, 1985), in any field.

It is slow, but no chain is ill-conditioned for it, and its numbers may be rational functions.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Protocol, Self, TypeVar

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from ...aliases import Exact
from .state_space import Payoff, StateSpace

Value = TypeVar("Value", bound="Field")


class Field(Protocol):
    """Numbers that can be added, multiplied and divided."""

    def __add__(self, other: Self, /) -> Self: ...
    def __mul__(self, other: Self, /) -> Self: ...
    def __truediv__(self, other: Self, /) -> Self: ...


# Three more states: the two ends, and one that leads to the start.
_WON = -1
_LOST = -2
_START = -3


def narrow_order(space: StateSpace) -> tuple[np.ndarray, float]:
    """An order of the states that keeps the fill small, and a bound on the operations it takes."""
    rows, moves = np.nonzero(space.successors < space.size)
    columns = space.successors[rows, moves]
    graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(space.size, space.size))
    order = reverse_cuthill_mckee(graph)
    place = np.argsort(order)
    return order, space.size * float(np.abs(place[rows] - place[columns]).max(initial=1)) ** 2


def eliminate(
    space: StateSpace,
    convert: Callable[[Exact], Value],
    payoff: Payoff,
    start: dict[int, Value],
    order: Sequence[int],
    step: Callable[[Value], None],
) -> Value:
    """The sum of start[s] times the expected payoff from s. `step` is told of each pivot."""
    rows = _rates(space, convert, payoff) | {_START: dict(start)}
    for pivot, _ in _eliminated(rows, order):
        step(pivot)
    return rows[_START][_WON]


def stationary_weights(
    space: StateSpace,
    convert: Callable[[Exact], Value],
    order: Sequence[int],
    step: Callable[[int], None],
) -> list[Value]:
    """The stationary law of an irreducible chain, up to a factor."""
    entries = []
    for _, shares in _eliminated(_rates(space, convert, Payoff()), order[:-1]):
        entries.append(shares)
        step(len(entries))
    weights = {order[-1]: convert(1)}
    for s, shares in zip(order[-2::-1], entries[::-1]):
        first, *others = (weights[before] * share for before, share in shares.items())
        weights[s] = sum(others, first)
    return [weights[s] for s in range(space.size)]


def _rates(
    space: StateSpace, convert: Callable[[Exact], Value], payoff: Payoff
) -> dict[int, dict[int, Value]]:
    rows: dict[int, dict[int, Value]] = {s: {} for s in range(space.size)}
    for clock, rate in enumerate(space.rates):
        successors = space.successors[:, clock].tolist()
        for s, (to, speed) in enumerate(zip(successors, rate.array(convert))):
            if to >= space.size:
                to = _WON if payoff[to - space.size] else _LOST
            if to != s:
                _add(rows[s], to, speed)
    return rows


def _eliminated(
    rows: dict[int, dict[int, Value]], order: Sequence[int]
) -> Iterator[tuple[Value, dict[int, Value]]]:
    """Take out each state in turn. Yield its rate of leaving, and the rates into it over that."""
    entering: dict[int, set[int]] = {s: set() for s in [*rows, _WON, _LOST]}
    for s, row in rows.items():
        for to in row:
            entering[to].add(s)
    for s in order:
        row = rows.pop(s)
        first, *others = row.values()
        leaving = sum(others, first)
        for to in row:
            entering[to].discard(s)
        shares = {before: rows[before].pop(s) / leaving for before in entering.pop(s)}
        for before, share in shares.items():
            for to, rate in row.items():
                if to != before:
                    _add(rows[before], to, share * rate)
                    entering[to].add(before)
        yield leaving, shares


def _add(row: dict[int, Value], key: int, value: Value) -> None:
    row[key] = row[key] + value if key in row else value
