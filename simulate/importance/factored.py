"""A chain, with each transition as its rate times what it does to each part of the state.

A part of a network is a station with its phases and failures, or the regime. Its states are
numbered.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from ...analytic.chain.chain import Chain, Range, Transition, Workers
from ...analytic.chain.expressions import Fault, variables_in
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.row_arrays import constant_change, places, starts_of
from ...analytic.errors import NotApplicable
from .route import values_worth_telling_apart

_QUEUES = 10  # mean ones, that a station may hold beyond what the target needs
_MOST_STATES = 50_000  # of all parts together


@dataclass(frozen=True, eq=False)
class Part:
    """Its variables go up to `tops`. At a station, the first counts the jobs.

    Of several servers, the count in the first phase follows from the others, and has no digit in a
    state's number. `phases` has the places of those counts.
    """

    variables: list[int]
    tops: np.ndarray
    phases: list[int]

    @cached_property
    def sizes(self) -> np.ndarray:
        """Of the digits."""
        sizes = self.tops + 1
        sizes[self.phases[:1]] = 1
        return sizes

    @cached_property
    def strides(self) -> np.ndarray:
        """The number of a state is `strides @ state[variables]`."""
        return np.cumprod([1, *self.sizes[:0:-1]])[::-1] * (self.sizes > 1)

    @cached_property
    def states(self) -> np.ndarray:
        """One a row, in the order of their numbers. One with a negative entry cannot occur."""
        states = np.indices(self.sizes.tolist()).reshape(len(self.sizes), -1).T
        if self.phases:
            busy = np.minimum(states[:, 0], self.tops[self.phases[0]])
            states[:, self.phases[0]] = busy - states[:, self.phases].sum(axis=1)
        return states

    def shift(self, row: Transition) -> int:
        return int(self.strides @ [row.change.get(variable, 0) for variable in self.variables])

    def number(self, state: np.ndarray) -> int:
        return int(self.strides @ np.minimum(state[self.variables], self.tops))


class Piece(NamedTuple):
    """What a row asks of one part, and does to it."""

    part: int
    guard: tuple[Range, ...]
    workers: Workers | None
    factor: sympy.Expr | None
    change: tuple[int, ...]


class Factored(NamedTuple):
    """The states of all parts lie in one vector, from `starts` on. Rows share like pieces.

    Piece k takes `sources` to `targets`, with `workers`, at the places from `piece_starts[k]` on.
    """

    starts: np.ndarray
    rates: np.ndarray
    row_starts: np.ndarray
    row_pieces: np.ndarray
    piece_starts: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    workers: np.ndarray


def parts_of(problem: ChainProblem) -> list[Part]:
    """Those of the hints, each up to the largest value that is worth telling apart."""
    chain, hints = problem.chain, problem.hints
    for row in chain.rows:
        is_local = any(variables_in(row.factor) <= set(part) for part in hints.parts)
        if not (is_local and row.has_constant_change):
            raise NotApplicable(f"its mean field cannot take the transition {row.label} apart")
    if not problem.is_main[(problem.query.weights + problem.query.stop) > 0].all():
        raise NotApplicable("its mean field needs a target whose variables each lead a part")

    queues = _QUEUES / np.maximum(-np.expm1(-hints.decay_rates.clip(0)), 1 / _MOST_STATES)
    values = values_worth_telling_apart(problem, problem.climb) + queues.astype(np.int64)
    parts = []
    for variables in hints.parts:
        own = [chain.variables[variable] for variable in variables]
        phases = [k for k, variable in enumerate(own) if variable.part_of == variables[0]]
        most = values[variables[0]] if own[0].is_ordered else own[0].most
        parts.append(Part(variables, np.minimum(chain.tops[variables], most), phases))
    if sum(math.prod(part.sizes.tolist()) for part in parts) > _MOST_STATES:
        raise NotApplicable(
            "its stations have too many states for a time-dependent importance function"
        )
    return parts


def factored(chain: Chain, parts: list[Part]) -> Factored:
    starts = starts_of(len(part.states) for part in parts)
    part_of = {variable: k for k, part in enumerate(parts) for variable in part.variables}
    rows = [
        [_piece(row, k, parts[k]) for k in sorted({part_of[x] for x in (*row.change, *row.reads)})]
        for row in chain.rows
        if row.change
    ]
    numbers = {piece: k for k, piece in enumerate(dict.fromkeys(x for row in rows for x in row))}
    sources, targets, workers = [], [], []
    for piece in numbers:
        part = parts[piece.part]
        counts = _multipliers(piece, part, len(chain.variables))
        own = np.flatnonzero(counts)
        sources.append(starts[piece.part] + own)
        targets.append(starts[piece.part] + own + part.strides @ piece.change)
        workers.append(counts[own])
    return Factored(
        starts=starts,
        rates=np.array([float(row.rate) for row in chain.rows if row.change]),
        row_starts=starts_of(map(len, rows)),
        row_pieces=places([numbers[piece] for row in rows for piece in row]),
        piece_starts=places(starts_of(map(len, sources))),
        sources=places(np.concatenate(sources)),
        targets=places(np.concatenate(targets)),
        workers=np.concatenate(workers).astype(float),
    )


def _piece(row: Transition, number: int, part: Part) -> Piece:
    own = set(part.variables)
    return Piece(
        part=number,
        guard=tuple(one for one in row.guard if one.variable in own),
        workers=row.workers if row.workers and row.workers.variable in own else None,
        factor=row.factor if variables_in(row.factor) & own else None,
        change=tuple(constant_change(row).get(variable, 0) for variable in part.variables),
    )


def _multipliers(piece: Piece, part: Part, width: int) -> np.ndarray:
    """In each state. They are 0 where that cannot occur, or where the piece leads outside."""
    after = part.states + piece.change
    is_inside = ((part.states >= 0) & (after >= 0) & (after <= part.tops)).all(axis=1)
    states = np.zeros((is_inside.sum(), width), np.int64)
    states[:, part.variables] = part.states[is_inside]
    multipliers = np.zeros(len(part.states))
    try:
        multipliers[is_inside] = Transition("", 1, {}, *piece[1:-1]).speeds(states)
    except Fault:  # which counts only in a state that the chain reaches
        raise NotApplicable("its mean field needs rates in all states within the ranges") from None
    return multipliers
