"""The jump chain on a finite set of states, with each move's true chance p and changed chance q."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpq

from ...aliases import Exact
from ...chain.expressions import Tabulated
from ...chain.faults import naming_faults
from ...chain.measure_faults import biased, evaluated, nearest
from ...chain.measured import MeasuredChain
from ...precision import wide
from ..chains.starts import start_in, typical_start
from ..linear.state_space import EMPTY, OVERFLOW, TRUNCATED, StateSpace
from .graph import Graph, log_sums

NO_ROW = -1  # for a move from the root, and for one that the measure has added


class Moves(NamedTuple):
    """A move's changed rate is `changed` times `tilts`."""

    sources: np.ndarray
    targets: np.ndarray
    rows: np.ndarray
    rates: Tabulated
    changed: Tabulated
    tilts: Tabulated


@dataclass(frozen=True, eq=False)
class JumpChain:
    """Its nodes are the states, then the three ways to leave them, and last the `root`.

    The root's moves draw the start. They are no steps, and the measure does not change them.
    """

    measured: MeasuredChain
    space: StateSpace
    moves: Moves
    factors: Sequence[Exact] | None = None  # on the rows' true rates, in place of the measure

    @classmethod
    def of(
        cls, measured: MeasuredChain, space: StateSpace, starts: Moves | None = None
    ) -> "JumpChain":
        with naming_faults(measured.chain):
            parts = [*_own_moves(measured, space), *_added_moves(measured, space)]
        parts.append(starts or _starts(measured, space))
        arrays = (np.concatenate([part[k] for part in parts]) for k in range(3))
        rates = (_joined([part.rates for part in parts]), _joined([x.changed for x in parts]))
        sources, targets, rows = arrays
        moves = Moves(sources, targets, rows, *rates, _constant(1, len(rows)))
        if measured.has_importance:
            moves = moves._replace(tilts=_tilts(measured, space, moves))
        return cls(measured, space, moves)

    def with_factors(self, factors: Sequence[Exact]) -> "JumpChain":
        """Under the measure that multiplies each row's true rate by its factor."""
        tilts = Tabulated([mpq(1), *factors], self.moves.rows - NO_ROW)
        moves = self.moves._replace(changed=self.moves.rates, tilts=tilts)
        return replace(self, moves=moves, factors=factors)

    def moved(self, offsets: np.ndarray) -> "JumpChain":
        """The same moves, at the rates that they have in the states plus these offsets."""
        space = replace(self.space, states=self.space.states + offsets)
        moved = JumpChain.of(self.measured, space, _starts(self.measured, self.space))
        return moved if self.factors is None else moved.with_factors(self.factors)

    @property
    def root(self) -> int:
        return self.space.size + 3

    @property
    def overflow(self) -> int:
        return self.space.size + OVERFLOW

    @cached_property
    def graph(self) -> Graph:
        states = self.space.states
        width = min(
            np.unique(x, return_counts=True)[1].max() for x in (states.sum(axis=1), *states.T)
        )
        return Graph(self.root + 1, self.moves.sources, self.moves.targets, int(width))

    @cached_property
    def is_possible(self) -> np.ndarray:
        """Whether each move has p > 0."""
        return self.moves.rates.array(lambda x: x != 0, bool)

    @cached_property
    def is_drawn(self) -> np.ndarray:
        """Whether each move has q > 0."""
        changed, tilts = (x.array(lambda x: x != 0, bool) for x in self.moves[-2:])
        return changed & tilts

    @cached_property
    def log_p(self) -> np.ndarray:
        return self.log_chances(logs_of(self.moves.rates))

    @cached_property
    def log_q(self) -> np.ndarray:
        return self.log_chances(logs_of(self.moves.changed) + logs_of(self.moves.tilts))

    def log_chances(self, log_rates: np.ndarray) -> np.ndarray:
        totals = log_sums(self.graph.size, self.moves.sources, log_rates)
        return log_rates - np.nan_to_num(totals, neginf=0)[self.moves.sources]

    @cached_property
    def is_on_the_way(self) -> np.ndarray:
        """Whether each node lies on a possible path from the root to overflow."""
        possible = self.graph.only(self.is_possible)
        is_reached = possible.reached_from(np.array([self.root]))
        return is_reached & possible.reversed().reached_from(np.array([self.overflow]))

    @cached_property
    def counts(self) -> np.ndarray:
        """Whether each move lies on such a path."""
        is_on = self.is_on_the_way
        return self.is_possible & is_on[self.moves.sources] & is_on[self.moves.targets]

    @property
    def is_truncated(self) -> bool:
        return bool((self.moves.targets == self.space.size + TRUNCATED).any())

    def require_unbiased(self) -> None:
        missed = np.flatnonzero(self.counts & ~self.is_drawn)
        if len(missed):
            states = self.space.states[self.moves.sources[missed]]
            first = nearest(self.measured, states, True)
            raise biased(self.measured, int(self.moves.rows[missed[first]]), states[first])

    def visited(self, is_taken: np.ndarray) -> np.ndarray | None:
        """The nodes that a walk by these moves can move on from. None if it may never end."""
        graph = self.graph.only(is_taken)
        is_reached = graph.reached_from(np.array([self.root]))
        moves_on = np.bincount(graph.sources, minlength=graph.size) > 0
        can_end = graph.reversed().reached_from(np.flatnonzero(~moves_on))
        return is_reached & moves_on if can_end[is_reached].all() else None

    def among(self, is_kept: np.ndarray, is_taken: np.ndarray) -> tuple[Graph, np.ndarray]:
        """The graph of these nodes, numbered anew; and which of the moves taken are its edges."""
        numbers = is_kept.cumsum() - 1
        edges = np.flatnonzero(is_taken & is_kept[self.moves.sources] & is_kept[self.moves.targets])
        _, sources, targets, width = self.graph.only(edges)
        return Graph(int(is_kept.sum()), numbers[sources], numbers[targets], width), edges


def logs_of(table: Tabulated) -> np.ndarray:
    with wide(64):
        return table.array(lambda value: float(gmpy2.log(value)), float)


def _constant(value: int, length: int) -> Tabulated:
    return Tabulated([mpq(value)], np.zeros(length, np.int64))


def _joined(tables: list[Tabulated]) -> Tabulated:
    offsets = np.cumsum([0, *(len(table.values) for table in tables)])
    kinds = np.concatenate([table.kinds + offset for table, offset in zip(tables, offsets)])
    return Tabulated([value for table in tables for value in table.values], kinds)


def _own_moves(measured: MeasuredChain, space: StateSpace) -> Iterator[Moves]:
    for number, ((row, clock, opened), rate) in enumerate(zip(space.rows(), measured.rates)):
        sources = opened[space.successors[opened, clock] != opened]
        if len(sources):
            states = space.states[sources]
            rates = changed = row.rates(states)
            if rate is not None:
                changed = evaluated(measured, rate, states, f"the rate of '{row.label}'")
            rows = np.full(len(sources), number)
            yield Moves(sources, space.successors[sources, clock], rows, rates, changed, changed)


def _added_moves(measured: MeasuredChain, space: StateSpace) -> Iterator[Moves]:
    for label, rate in measured.added:
        values, kinds = evaluated(measured, rate, space.states, f"the rate of '{label}'")
        sources = np.flatnonzero(np.array([value != 0 for value in values])[kinds])
        ends, rows = (np.full(len(sources), x) for x in (space.size + EMPTY, NO_ROW))
        changed = Tabulated(values, kinds[sources])
        yield Moves(sources, ends, rows, _constant(0, len(sources)), changed, changed)


def _starts(measured: MeasuredChain, space: StateSpace) -> Moves:
    inside, overflowed, truncated = start_in(space, measured.query), 0, 0
    if measured.law:
        inside, overflowed, truncated = typical_start(measured.law, measured.query, space)
    ends = {space.size + OVERFLOW: overflowed, space.size + TRUNCATED: truncated}
    chances = dict(zip(inside.rows.tolist(), inside.weights)) | {s: x for s, x in ends.items() if x}
    rates = Tabulated(list(chances.values()), np.arange(len(chances)))
    sources, rows = (np.full(len(chances), x) for x in (space.size + 3, NO_ROW))
    return Moves(sources, np.array(list(chances)), rows, rates, rates, rates)


def _tilts(measured: MeasuredChain, space: StateSpace, moves: Moves) -> Tabulated:
    """h after each move. It is evaluated once for each state, and for each move that leaves."""
    leaving = np.flatnonzero((moves.targets >= space.size) & (moves.rows != NO_ROW))
    beyond = space.states[moves.sources[leaving]].astype(np.int64)
    for number, row in enumerate(measured.chain.rows):
        own = moves.rows[leaving] == number
        beyond[own] = row.after(beyond[own])
    places = np.where(moves.rows == NO_ROW, -1, moves.targets)
    places[leaving] = space.size + np.arange(len(leaving))
    used, places = np.unique(places, return_inverse=True)  # a root's move makes the first -1
    values, kinds = importance_in(measured, np.concatenate([space.states, beyond])[used[1:]])
    kinds = np.append(1, kinds + 2)[places]
    if measured.never_stops:
        kinds[moves.targets == space.size + EMPTY] = 0
    return Tabulated([mpq(0), mpq(1), *values], kinds)


def importance_in(measured: MeasuredChain, states: np.ndarray) -> Tabulated:
    if measured.log_importance is None:
        return evaluated(measured, measured.importance, states, "the importance function")
    logs = measured.log_importance(states).tolist()
    with wide(64):
        return Tabulated(list(map(gmpy2.exp, logs)), np.arange(len(states)))
