"""The chain of a tagged job: the network's state, with the job's group and its rank there.

A wait or a latency is the time for which that chain runs, from the law that a job sees as it comes.
Jobs in service whose order does not matter all have the rank 0.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from gmpy2 import mpfr, mpq

from ...chain.expressions import Tabulated
from ...errors import SystemTooLarge
from ...reduction.passages import OUTSIDE, Groups, Passage, Passages
from ..chains.stationary import StationaryLaw
from ..chains.uniformised import Uniformised, uniformised
from ..linear.refinement import Start
from ..linear.state_space import StateSpace
from .waiting import still_waiting

_BYTES = 110  # for each state and clock of the network, at the peak


class Tagged(NamedTuple):
    """Tagged states: the number of the network's, the job's group, and its rank."""

    own: np.ndarray
    group: np.ndarray
    rank: np.ndarray


@dataclass(frozen=True)
class _TaggedSpace(StateSpace):
    """Each clock of the network is split, by which job it takes."""

    split_rates: tuple[Tabulated, ...] = ()

    @cached_property
    def rates(self) -> list[Tabulated]:
        return list(self.split_rates)


def latency_steps(
    groups: Groups, law: StationaryLaw, lines: Collection[int], max_memory: float
) -> Uniformised:
    """For a job of these lines that arrives. The start has the rates of such arrivals."""
    chain = _TaggedChain(groups, law, lines, max_memory, "event.latency", leaves=True)
    start = chain.start(lambda move: move.source == OUTSIDE)
    return uniformised(chain.space, start, (), np.arange(chain.size + 1) < chain.size)


def long_wait_rate(
    groups: Groups, law: StationaryLaw, line: int, wait: mpq, max_memory: float
) -> mpfr:
    """The jobs, in a unit of time, that join the line and wait longer than `wait`.

    A wait ends when the job's service first makes progress, or when it gives up.
    """
    chain = _TaggedChain(groups, law, [line], max_memory, "wait", leaves=False)
    start = chain.start(lambda move: move.destination == groups.numbers[line])
    own, group, rank = chain.states
    is_halted = groups.stations.is_halted(line, law.space.states)
    lasts = (rank >= chain.served[group, own]) | is_halted[own]
    if not (wait and lasts[start.rows].any()):
        return mpfr(start.weights[lasts[start.rows]].sum())
    return still_waiting(chain.space, start, np.append(lasts, False), wait)


class _TaggedChain:
    """It follows a job in the groups of these lines. Unless it `leaves` one for another, it ends at
    the job's first move. One state more than its `size` stands for the end."""

    def __init__(
        self,
        groups: Groups,
        law: StationaryLaw,
        lines: Collection[int],
        max_memory: float,
        field: str,
        leaves: bool,
    ) -> None:
        self.groups, self.law, self.leaves = groups, law, leaves
        base = law.space
        counts = np.array([groups.counts(g, base.states) for g in range(len(groups.all))])
        self.sizes, self.served = counts[:, 0], counts[:, 1]
        keeps_order = np.array([[own.keeps_order] for own in groups.all])
        self.merged = np.where(keeps_order, 0, np.maximum(self.served - 1, 0))  # ranks left out
        slots = (self.sizes - self.merged) * np.array([[x.line in lines] for x in groups.all])
        self.size = int(slots.sum())
        if self.size * len(base.chain.clocks) * _BYTES > max_memory * 2**30:
            cause = (
                f"the chain of a tagged job has {self.size:,} states, and the limit is "
                f"{max_memory:g} GiB (--max-memory)."
            )
            raise SystemTooLarge(field=field, cause=cause, fix="Simulate it instead.")
        self.slots = slots
        self.firsts = (np.cumsum(slots) - slots.ravel()).reshape(slots.shape)
        group, own = np.divmod(np.repeat(np.arange(slots.size), slots.ravel()), base.size)
        slot = np.arange(self.size) - self.firsts[group, own]
        self.states = Tagged(own, group, np.where(slot, slot + self.merged[group, own], 0))

    def _numbers(self, after: Tagged, starts: dict[int, int]) -> np.ndarray:
        """Of the states in which the job is, once the services have begun."""
        own, group, rank = after
        for waiting, jobs in starts.items():
            is_there = group == waiting
            begins = is_there & (rank < jobs)
            group = np.where(begins, self.groups.all[waiting].first_phase, group)
            rank = np.where(begins, 0, rank - jobs * is_there)
        slot = np.maximum(rank - self.merged[group, own], 0)
        lasts = (group != OUTSIDE) & (slot < self.slots[group, own])  # a truncation may lose it
        return np.where(lasts, self.firsts[group, own] + slot, self.size)

    def _joined(self, move: Passage, before: np.ndarray, after: np.ndarray) -> Tagged:
        rank = self.sizes[move.destination, before] + move.offset
        return Tagged(after, np.full(len(after), move.destination), rank)

    def start(self, is_wanted: Callable[[Passage], bool]) -> Start:
        """The rates at which jobs come into each state by such passages."""
        base = self.law.space
        weights = np.full(self.size + 1, mpfr(0), object)
        for row, clock, sources in base.rows():
            moves, starts = self.groups.passages(row)
            for move in filter(is_wanted, moves):
                flows = self.law.chances[sources] * row.rates(base.states[sources]).array(mpfr)
                first = self._joined(move, sources, base.successors[sources, clock])
                for ahead in range(move.jobs):
                    own = first._replace(rank=first.rank + ahead)
                    np.add.at(weights, self._numbers(own, starts), flows)
        rows = np.flatnonzero(weights[:-1])
        return Start(rows, weights[rows])

    @cached_property
    def space(self) -> StateSpace:
        base, own = self.law.space, self.states.own
        columns, rates = [], []
        for clock, rows in enumerate(base.chain.clocks):
            # By case: where it leads, and its share of the rate, as a fraction.
            following = np.tile(np.arange(self.size + 1, dtype=np.int32), (3, 1))
            parts, whole = np.zeros((3, self.size + 1), np.int64), np.ones(self.size + 1, np.int64)
            for row in rows:
                where = np.flatnonzero(row.is_open(base.states)[own])
                cases = self._cases(self.groups.passages(row), clock, where)
                for case, (jobs, numbers) in enumerate(cases):
                    parts[case, where] = jobs
                    following[case, where] = np.where(jobs, numbers, where)
                whole[where] = parts[:, where].sum(axis=0)
            for case in np.flatnonzero(parts.any(axis=1)):
                columns.append(following[case])
                rates.append(_shared(base.rates[clock], np.append(own, 0), parts[case], whole))
        states = np.broadcast_to(0, (self.size + 1, 1))  # only their number is read
        successors = np.array(columns).T
        return _TaggedSpace(base.chain, base.region, states, successors, split_rates=tuple(rates))

    def _cases(
        self, passages: Passages, clock: int, where: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The transition takes a job behind it or elsewhere, one ahead of it, or the job itself.

        For each case, the number of such jobs, and the state that follows.
        """
        own, group, rank = (x[where] for x in self.states)
        after = self.law.space.successors[own, clock]
        others, ahead, itself = np.ones(len(own), np.int64), *np.zeros((2, len(own)), np.int64)
        moved = np.full(len(own), self.size)
        for move in (move for move in passages.moves if move.source != OUTSIDE):
            at = np.flatnonzero(group == move.source)
            served, size = self.served[move.source, own[at]], self.sizes[move.source, own[at]]
            low, high = (served, size) if move.gives_up else (0, served)
            ahead[at] = (rank[at] - low).clip(0, high - low)
            itself[at] = (low <= rank[at]) & (rank[at] < high)
            others[at] = high - low - ahead[at] - itself[at]
            if self.leaves:
                moved[at] = self._numbers(self._joined(move, own[at], after[at]), passages.starts)
        yield others, self._numbers(Tagged(after, group, rank), passages.starts)
        yield ahead, self._numbers(Tagged(after, group, rank - 1), passages.starts)
        yield itself, moved


def _shared(rate: Tabulated, own: np.ndarray, part: np.ndarray, whole: np.ndarray) -> Tabulated:
    """The rate in the network's states `own`, times part / whole."""
    base = int(whole.max()) + 1
    keys, kinds = np.unique((rate.kinds[own] * base + part) * base + whole, return_inverse=True)
    values = [
        rate.values[key // base**2] * mpq(key // base % base, key % base) for key in keys.tolist()
    ]
    return Tabulated(values, kinds)
