"""The walk of one particle: the network's own chain, along which a tagged job is followed.

Two kinds of step are drawn by importance sampling. When the tagged job moves, it never leaves, and
each of its other ways has a fair chance. And a transition that is rare in the whole run gets one
more clock, so that some particles take it.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.chain.row_arrays import add_change, starts_of, whole_array
from ...analytic.compiled import helper, hot
from ...analytic.reduction.passages import OUTSIDE
from ..engine.random import exponential, uniform
from ..networks.following import (
    DESTINATION,
    GIVES_UP,
    JOBS,
    OFFSET,
    PRESENT,
    SOURCE,
    Following,
    jobs_in,
    served_in,
)
from ..walks.general import ROOT, GeneralTable, draw_row, fill_tree, update_tree
from .particles import Particles


class Ways(NamedTuple):
    """The moves by which a job can arrive or leave its group, each with its row.

    Those of kind k are from `starts[k]` up to the next; see `kind_of`. `rare` has the rows that
    share one more clock, at the rate `boost`.
    """

    starts: np.ndarray
    rows: np.ndarray
    moves: np.ndarray
    rare: np.ndarray
    is_rare: np.ndarray
    boost: float


def ways_of(jobs: Following, is_rare: np.ndarray, boost: float) -> Ways:
    sources, destinations = jobs.moves[:, SOURCE], jobs.moves[:, DESTINATION]
    moves = np.flatnonzero((sources != OUTSIDE) | jobs.is_counted[destinations])
    kinds = whole_array(kind_of(*map(int, jobs.moves[k, [SOURCE, GIVES_UP]])) for k in moves)
    moves = moves[np.argsort(kinds, kind="stable")]
    return Ways(
        starts=starts_of(np.bincount(kinds, minlength=kind_of(len(jobs.stations), 0))),
        rows=np.searchsorted(jobs.move_starts, moves, "right") - 1,
        moves=moves,
        rare=np.flatnonzero(is_rare),
        is_rare=is_rare,
        boost=boost * bool(is_rare.any()),
    )


@hot
def _staying_rate(jobs: Following, ways: Ways, way: int, rates: np.ndarray) -> float:
    """That of the jobs which take this way, unless it leads out of the network."""
    move = ways.moves[way]
    stays = jobs.moves[move, DESTINATION] != OUTSIDE
    return rates[ways.rows[way]] * jobs.moves[move, JOBS] * stays


@hot
def kind_of(group: int, gives_up: int) -> int:
    return 2 * (group - OUTSIDE) + gives_up


@hot
def _draw_way(
    rng: np.ndarray, jobs: Following, ways: Ways, kind: int, rates: np.ndarray
) -> tuple[int, float]:
    """Half by their rates, and half evenly. Returns one, and its rate over its chance, or 0."""
    total, count = 0.0, 0
    for way in range(ways.starts[kind], ways.starts[kind + 1]):
        rate = _staying_rate(jobs, ways, way, rates)
        total += rate
        count += rate > 0
    point = uniform(rng)
    drawn, ratio = 0, 0.0
    for way in range(ways.starts[kind], ways.starts[kind + 1]):
        rate = _staying_rate(jobs, ways, way, rates)
        if rate > 0 and point > 0:
            chance = (rate / total + 1 / count) / 2
            drawn, ratio = way, rate / chance
            point -= chance
    return drawn, ratio


@hot
def _after_begins(jobs: Following, row: int, group: int, rank: int) -> tuple[int, int]:
    for k in range(jobs.begin_starts[row], jobs.begin_starts[row + 1]):
        if jobs.begins[k, 0] == group:
            rank -= jobs.begins[k, 1]
            return (jobs.first_phases[group], 0) if rank < 0 else (group, rank)
    return group, rank


@hot
def _joined(jobs: Following, move: int, state: np.ndarray) -> tuple[int, int]:
    group = jobs.moves[move, DESTINATION]
    return group, jobs_in(jobs, group, PRESENT, state) + jobs.moves[move, OFFSET]


@helper
def tag(
    rng: np.ndarray,
    table: GeneralTable,
    jobs: Following,
    ways: Ways,
    particles: Particles,
    i: int,
    tree: np.ndarray,
) -> None:
    """A job arrives and finds a place. The weight gains the rate of that as a factor."""
    state = particles.states[i]
    fill_tree(table, state, tree)
    way, ratio = _draw_way(rng, jobs, ways, kind_of(OUTSIDE, 0), tree[len(table.rates) :])
    particles.weights[i] *= ratio
    if ratio > 0:
        row, move = ways.rows[way], ways.moves[way]
        group, rank = _joined(jobs, move, state)
        rank += int(uniform(rng) * jobs.moves[move, JOBS])
        particles.groups[i], particles.ranks[i] = _after_begins(jobs, row, group, rank)
        add_change(table.rows, row, state)


@hot
def _next_row(
    rng: np.ndarray, table: GeneralTable, ways: Ways, tree: np.ndarray
) -> tuple[int, float]:
    """And its likelihood ratio, which is 0 if the added clock rings for a row that is closed."""
    if ways.boost > 0 and uniform(rng) * (tree[ROOT] + ways.boost) < ways.boost:
        row = ways.rare[int(uniform(rng) * len(ways.rare))]
    else:
        row = draw_row(table, tree, rng)
    if not ways.is_rare[row]:
        return row, 1.0
    rate = tree[len(table.rates) + row]
    return row, rate / (rate + ways.boost / len(ways.rare))


@hot
def _rate_of_kind(ways: Ways, kind: int, rates: np.ndarray) -> float:
    total = 0.0
    for way in range(ways.starts[kind], ways.starts[kind + 1]):
        total += float(rates[ways.rows[way]])
    return total


@helper
def walk(
    rng: np.ndarray,
    table: GeneralTable,
    jobs: Following,
    ways: Ways,
    particles: Particles,
    i: int,
    left: float,
    tree: np.ndarray,
) -> int:
    """For the time `left`, or until the weight is 0. Returns the steps."""
    state, rates = particles.states[i], tree[len(table.rates) :]
    group, rank = particles.groups[i], particles.ranks[i]
    weight = particles.weights[i] * math.exp(ways.boost * left)
    fill_tree(table, state, tree)
    steps = 0
    while weight > 0:
        stay = exponential(rng) / (tree[ROOT] + ways.boost)
        if group != OUTSIDE:
            particles.spent[i, jobs.stations[group]] += min(stay, left)
        left -= stay
        if left <= 0:
            break
        row, ratio = _next_row(rng, table, ways, tree)
        weight *= ratio
        for move in range(jobs.move_starts[row], jobs.move_starts[row + 1]):
            if jobs.moves[move, SOURCE] != group or group == OUTSIDE or weight == 0:
                continue
            size, gives_up = jobs_in(jobs, group, PRESENT, state), jobs.moves[move, GIVES_UP]
            served = served_in(jobs, group, size, state)
            low, high = (served, size) if gives_up else (0, served)
            taken = low + int(uniform(rng) * (high - low))
            if taken != rank:
                rank -= taken < rank
                break
            kind = kind_of(group, gives_up)
            way, ratio = _draw_way(rng, jobs, ways, kind, rates)
            weight *= ratio / _rate_of_kind(ways, kind, rates)
            if weight > 0:
                row = ways.rows[way]
                group, rank = _joined(jobs, ways.moves[way], state)
            break
        if weight > 0:
            group, rank = _after_begins(jobs, row, group, rank)
            add_change(table.rows, row, state)
            update_tree(table, row, state, tree)
        steps += 1
    particles.groups[i], particles.ranks[i], particles.weights[i] = group, rank, weight
    return steps
