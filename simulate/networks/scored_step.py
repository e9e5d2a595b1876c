"""A step of a Jackson network that also adds up the score: the slope of its path's log chance.

Each column of the slopes is one direction in which the rates may change. With none, it is a plain
step. A state is held for its mean time, so the score is that of the jump chain.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import zeros
from ...analytic.chain.job_moves import Move
from ...analytic.chain.row_arrays import starts_of, whole_array
from ...analytic.compiled import allocating, hot
from ..engine.random import uniform


class Jackson(NamedTuple):
    """The last station is the outside. The moves from station i are those from `starts[i]` on."""

    rates: np.ndarray  # of one server
    servers: np.ndarray
    starts: np.ndarray
    destinations: np.ndarray
    move_rates: np.ndarray
    slopes: np.ndarray  # of the logarithm of each move's rate
    rate_slopes: np.ndarray  # of `rates` themselves


class Score(NamedTuple):
    gains: np.ndarray  # the slopes of the moves made
    work: np.ndarray  # the time for which each station's servers have worked


def jackson_of(moves: Sequence[Move], servers: np.ndarray, slopes: np.ndarray) -> Jackson:
    stations = len(servers) + 1
    sources = whole_array(move.source for move in moves)
    rates = np.array([float(move.rate) for move in moves])
    rate_slopes = np.zeros((stations, slopes.shape[1]))
    np.add.at(rate_slopes, sources, rates[:, None] * slopes)
    order = np.argsort(sources, kind="stable")
    return Jackson(
        rates=np.bincount(sources, rates, stations),
        servers=np.append(servers, 1),
        starts=starts_of(np.bincount(sources, minlength=stations)),
        destinations=whole_array(move.destination for move in moves)[order],
        move_rates=rates[order],
        slopes=np.ascontiguousarray(slopes[order]),
        rate_slopes=rate_slopes,
    )


@allocating
def new_score(network: Jackson) -> Score:
    return Score(zeros(network.slopes.shape[1]), zeros(len(network.rates)))


@hot
def clear(values: np.ndarray) -> None:
    for k in range(len(values)):
        values[k] = 0.0


@hot
def add_score(network: Jackson, score: Score, weight: float, total: np.ndarray) -> None:
    for k in range(len(total)):
        own = score.gains[k]
        for i in range(len(score.work)):
            own -= score.work[i] * network.rate_slopes[i, k]
        total[k] += weight * own


@hot
def hold(network: Jackson, state: np.ndarray, score: Score) -> float:
    """The mean time in this state, which the score takes in."""
    total = 0.0
    for i in range(len(state)):
        total += network.rates[i] * min(state[i], network.servers[i])
    for i in range(len(state) if len(score.gains) else 0):
        score.work[i] += min(state[i], network.servers[i]) / total
    return 1 / total


@hot
def draw_step(
    network: Jackson, state: np.ndarray, stay: float, score: Score, rng: np.ndarray
) -> tuple[int, int]:
    """The source and the destination of the move that ends a stay. The state is left as it is."""
    point = uniform(rng) / stay
    source = 0
    running = 0.0
    for i in range(len(state) - 1):  # without a branch
        running += network.rates[i] * min(state[i], network.servers[i])
        source += running <= point
    move = network.starts[source]
    point = uniform(rng) * network.rates[source]
    running = 0.0
    for k in range(network.starts[source], network.starts[source + 1] - 1):
        running += network.move_rates[k]
        move += running <= point
    for k in range(len(score.gains)):
        score.gains[k] += network.slopes[move, k]
    return source, int(network.destinations[move])
