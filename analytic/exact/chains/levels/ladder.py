"""A chain with one long variable, as a ladder: no move goes further than to the next rung.

A rung holds as many values of that variable as its largest change, with all values of the others.
Between the thresholds of the transitions and of the query, the rungs are alike. Such a stretch is
listed once, however long it is. A variable with a definition is no part of a phase, since it only
says how far a state is from meeting a condition.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy
from gmpy2 import mpq

from ....chain.chain import UNBOUNDED, Chain
from ....chain.expressions import tabulate, variables_in
from ....chain.intervals import Interval
from ....chain.query import Query
from ....chain.stretches import varying_ranges

State = tuple[int, ...]


class Stretch(NamedTuple):
    """So many like rungs. The states of the `first` stand for those of all."""

    first: int
    rungs: int


class Move(NamedTuple):
    """It climbs -1, 0 or 1 rungs, to a `phase`: a state, less the start of its rung.

    One that ends the run has no phase. `counted` is 1 for an overflow, or what the counts gain.
    """

    rate: mpq
    climb: int
    phase: State | None
    counted: int


class TooManyPhases(Exception):
    pass


@dataclass(frozen=True, eq=False)
class Ladder:
    """No variable passes its `reach`. Outside the long run, a run ends at its overflow or stop."""

    chain: Chain
    query: Query
    reach: np.ndarray
    is_truncated: bool  # whether the long variable is unbounded in truth
    moves: dict[int, dict[State, list[Move]]] = field(default_factory=dict)
    """By the number of the stretch and by phase, once it is explored."""

    @cached_property
    def variable(self) -> int:
        variables = self.chain.variables
        return int(
            (self.reach * [x.part_of is None and not x.is_derived for x in variables]).argmax()
        )

    @cached_property
    def height(self) -> int:
        """Of a rung."""
        return self.chain.largest_change(self.variable)

    @cached_property
    def _defined(self) -> dict[int, sympy.Expr]:
        variables = enumerate(self.chain.variables)
        return {v: one.definition for v, one in variables if one.definition is not None}

    @property
    def has_rungs(self) -> bool:
        """Whether the long variable, and those of the target, change by constants."""
        moving = {self.variable, *self.query.target} - self._defined.keys()
        return all(isinstance(row.change.get(v, 0), int) for row in self.chain.rows for v in moving)

    @cached_property
    def expressions(self) -> set[sympy.Basic]:
        """All that reads the long variable, other than a range or workers."""
        query, rows = self.query, self.chain.rows
        found: set[object] = {row.factor for row in rows}
        found.update(x for row in rows for v, x in row.change.items() if v not in self._defined)
        for v, definition in self._defined.items():
            ranges = (row.range_of(v) for row in rows)
            edges = {edge for one in ranges for edge in (one.least, one.most + 1)}
            edges |= {int(query.overflowing_jobs[v]), int(query.stop[v] > 0)}
            edges -= {0, UNBOUNDED, UNBOUNDED + 1}
            found.update(sympy.Ge(definition, edge, evaluate=False) for edge in edges)
        return {x for x in found if isinstance(x, sympy.Basic) and self.variable in variables_in(x)}

    def _unlike(self) -> Iterator[tuple[int, int]]:
        """Ranges of the long variable, beside which its value does not matter to a move."""
        variable, query, top = self.variable, self.query, int(self.reach[self.variable])
        yield from ((x, x) for x in (0, int(query.initial[variable]), top))
        yield from ((0, x.most) for x in self.chain.variables if x.part_of == variable)
        for row in self.chain.rows:
            ends = (x for one in row.guard if one.variable == variable for x in one[1:])
            yield from ((x, x) for x in ends if x < UNBOUNDED)
            if row.workers and row.workers.variable == variable:
                yield 0, row.workers.most
        ends = (int(x) + self.chain.largest_change(v) for v, x in enumerate(self.reach))
        box = [Interval(0, min(x, one.most)) for x, one in zip(ends, self.chain.variables)]
        for expression in self.expressions:
            yield from varying_ranges(expression, variable, box)
        for weights in query.groups[query.groups[:, variable] > 0].tolist():
            others = (v for v, weight in enumerate(weights) if weight and v != variable)
            rest = sum(
                weights[v] * (int(self.reach[v]) + self.chain.largest_change(v)) for v in others
            )
            yield (
                (query.level - rest) // weights[variable] - 1,
                query.level // weights[variable] + 1,
            )

    @cached_property
    def _single(self) -> list[tuple[int, int]]:
        """The ranges of rungs that are listed one by one, each without its end."""
        count = int(self.reach[self.variable]) // self.height + 1
        ranges: list[tuple[int, int]] = []
        for least, most in sorted(self._unlike()):
            first, end = max(least // self.height - 1, 0), min(most // self.height + 2, count)
            if ranges and first <= ranges[-1][1] + 2:
                ranges[-1] = (ranges[-1][0], max(end, ranges[-1][1]))
            elif first < end:
                ranges.append((first, end))
        return ranges

    @property
    def plain_from(self) -> int:
        """The value of the long variable from which it meets no threshold but its top."""
        return self.height * max(end for _, end in self._single[:-1] or self._single)

    @property
    def eliminations(self) -> float:
        """About the number of rungs that cyclic reduction takes out."""
        gaps = (later - end for (_, end), (later, _) in pairwise(self._single))
        singles = sum(end - first for first, end in self._single)
        return singles + sum(2 + 1.5 * math.log2(gap) for gap in gaps)

    @cached_property
    def stretches(self) -> list[Stretch]:
        firsts = [rung for first, end in self._single for rung in range(first, end + 1)]
        return [Stretch(first, later - first) for first, later in pairwise(firsts)]

    @cached_property
    def start(self) -> tuple[int, State]:
        """Its stretch and its phase."""
        state = [0 if v in self._defined else x for v, x in enumerate(self.query.initial.tolist())]
        rung, state[self.variable] = divmod(state[self.variable], self.height)
        return bisect_right(self.stretches, (rung, math.inf)) - 1, tuple(state)

    def explore(self, most_phases: float) -> None:
        """From the start. A phase that occurs on one rung of a stretch is given to all of them."""
        fresh = [self.start]
        self.moves[self.start[0]] = {self.start[1]: []}
        while fresh:
            sources, fresh = fresh, []
            for source, move in self._moves_from(sources):
                number, phase = sources[source]
                self.moves[number][phase].append(move)
                if move.phase is None:
                    continue
                stays = self.stretches[number].rungs > 1
                for reached in {number + move.climb, number + move.climb * (not stays)}:
                    if move.phase not in (phases := self.moves.setdefault(reached, {})):
                        phases[move.phase] = []
                        fresh.append((reached, move.phase))
                        if len(phases) > most_phases:
                            raise TooManyPhases

    def states(self, number: int) -> np.ndarray:
        """Those of a stretch's first rung."""
        return self._states([(number, phase) for phase in self.moves[number]])

    def _states(self, places: list[tuple[int, State]]) -> np.ndarray:
        states = np.array([phase for _, phase in places], np.int64)
        states[:, self.variable] += [self.height * self.stretches[k].first for k, _ in places]
        for v, definition in self._defined.items():
            states[:, v] = tabulate(definition, states).array(int, np.int64)
        return states

    def _moves_from(self, places: list[tuple[int, State]]) -> Iterator[tuple[int, Move]]:
        query, variable = self.query, self.variable
        states = self._states(places)
        for row in self.chain.rows:
            sources = np.flatnonzero(row.is_open(states))
            if not len(sources):
                continue
            before = states[sources]
            after = row.after(before)
            if query.long_run:
                counted, ends = np.full(len(after), query.counted(row)), np.zeros(len(after), bool)
            else:
                counted = query.is_reached(after)
                ends = counted | ((before @ query.stop > 0) & (after @ query.stop == 0))
            climbs = after[:, variable] // self.height - before[:, variable] // self.height
            after[:, variable] %= self.height
            after[:, list(self._defined)] = 0
            phases = (None if end else tuple(x) for x, end in zip(after.tolist(), ends))
            fields = (row.rates(before).array(mpq), climbs.tolist(), phases, map(int, counted))
            yield from zip(sources.tolist(), map(Move, *fields))
