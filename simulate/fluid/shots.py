"""The shots of one replication under a twist, drawn by thinning.

Under the twist, shots are a Poisson process of times u and jobs b, whose intensity is the original
one times exp(s(u)' b), where s(u) = P(u) theta. Each cell proposes them at an upper bound of s, and
accepts one with probability exp(-(bound - s(u))' b). That is exact for every law. Shots are made in
small batches, so that the loops vectorise and memory does not grow with the scale. That is over 10
times as fast as `sweep.py`, which must take the shots in their order.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty
from ...analytic.compiled import allocating, helper, hot, part
from ..engine.random import advance, poisson, store, words
from ..engine.sampler import halted
from . import jobs
from .cells import AT_LEVEL, TERMS, Cells, Net, left_of_start, streams_in, twist_range

_BATCH = 256
_vectorised = part(forceinline=True, fastmath={"contract", "reassoc", "arcp"})


class Batch(NamedTuple):
    """The workspace of a batch, with an entry for each shot."""

    places: np.ndarray
    tests: np.ndarray  # uniform; a shot is kept if its test is low enough
    sizes: np.ndarray  # of the jobs at one node
    excess: np.ndarray  # (bound - s)' b
    left: np.ndarray  # what each watched node holds of the shot in the end


@allocating
def empty_batch(watched: int) -> Batch:
    rows = empty((4, _BATCH))
    return Batch(rows[0], rows[1], rows[2], rows[3], empty((watched, _BATCH)))


@helper
def fill_bounds(net: Net, cells: Cells, count: int, theta: np.ndarray, bounds: np.ndarray) -> None:
    """For each cell, the largest twist of each node's job, and each stream's mean proposals."""
    for cell in range(count):
        rate = net.scale * max(cells.rates[cell, 0], cells.rates[cell, 1])
        for stream in streams_in(net, cells.regimes[cell]):
            log_beta = 0.0
            for node in range(len(net.start)):
                law = net.jobs[stream, node]
                if law >= 0:
                    _, bounds[cell, node] = twist_range(cells, cell, node, theta)
                    log_beta += jobs.log_beta(net.laws, law, bounds[cell, node])
            bounds[cell, _column(net, stream)] = rate * net.streams[stream] * math.exp(log_beta)


@hot
def _column(net: Net, stream: int) -> int:
    return len(net.start) + stream // len(net.arrivals)


@helper
def shoot(
    net: Net,
    cells: Cells,
    count: int,
    theta: np.ndarray,
    bounds: np.ndarray,
    batch: Batch,
    contents: np.ndarray,
    rng: np.ndarray,
    halt: np.ndarray,
) -> int:
    """Fill `contents` with those of the watched nodes in the end. Returns the shots proposed."""
    nodes = len(net.start)
    proposed = 0
    for k in range(len(theta)):
        contents[k] = net.scale * left_of_start(net, cells, k)
    for cell in range(count):
        peak = max(cells.rates[cell, 0], cells.rates[cell, 1], 1e-300)
        for stream in streams_in(net, cells.regimes[cell]):
            near = cells.rates[cell, 0] / peak
            far = cells.rates[cell, 1] / peak
            on_switch = net.on_switch and stream < len(net.arrivals)
            mean = bounds[cell, _column(net, stream)]
            shots = int(cells.opens[cell]) if on_switch else poisson(rng, mean)
            proposed += shots
            while shots > 0 and not halted(halt):
                size = min(shots, _BATCH)
                shots = shots - _BATCH
                _begin(batch, size, rng)
                if on_switch:
                    batch.places[0] = near = far = 1.0
                for node in range(nodes):
                    law = net.jobs[stream, node]
                    if law >= 0:
                        jobs.draw(net.laws, law, bounds[cell, node], batch.sizes[:size], rng)
                        _carry(batch, size, cells.shares[cell, node], theta, bounds[cell, node])
                _thin(batch, size, near, far, contents)
    return proposed


@hot
def log_weight_at_end(net: Net, theta: np.ndarray, contents: np.ndarray) -> float:
    """-theta' (X - n a) if X >= n a, and otherwise -inf: the log weight over Chernoff's bound."""
    log_weight = 0.0
    for k in range(len(theta)):
        level = net.scale * net.levels[k]
        if contents[k] < level * AT_LEVEL:
            return -math.inf
        log_weight -= theta[k] * (contents[k] - level)
    return log_weight


@hot
def _begin(batch: Batch, size: int, rng: np.ndarray) -> None:
    stream = words(rng)
    for shot in range(size):
        word, stream = advance(stream)
        batch.places[shot] = (np.int64(word >> np.uint64(32)) + 0.5) * 2.0**-32
        batch.tests[shot] = (np.int64(word & np.uint64(0xFFFFFFFF)) + 0.5) * 2.0**-32
        batch.excess[shot] = 0.0
    store(rng, stream)
    for k in range(len(batch.left)):
        for shot in range(size):
            batch.left[k, shot] = 0.0


@_vectorised
def _carry(batch: Batch, size: int, shares: np.ndarray, theta: np.ndarray, bound: float) -> None:
    """Add the jobs of one node, by their `shares` at each watched node."""
    places = batch.places
    sizes = batch.sizes
    excess = batch.excess
    for k in range(len(theta)):
        terms = shares[k]
        left = batch.left[k]
        twist = theta[k]
        once = bound * (k == 0)
        for shot in range(size):
            share = 0.0
            for power in range(TERMS):
                share = share * places[shot] + terms[TERMS - 1 - power]
            left[shot] += sizes[shot] * share
            excess[shot] += sizes[shot] * (once - twist * share)


@_vectorised
def _thin(batch: Batch, size: int, near: float, far: float, contents: np.ndarray) -> None:
    """Add up the shots that are kept. `near` and `far` are the arrival density at the ends."""
    places = batch.places
    tests = batch.tests
    excess = batch.excess
    kept = batch.sizes
    doubts = 0
    for shot in range(size):  # two polynomials enclose exp(-x), and decide nearly every shot
        x = excess[shot]
        test = tests[shot] / (near + (far - near) * places[shot])
        sure = test < 1 - x * (1 - x / 2 * (1 - x / 3))
        doubtful = (test * (1 + x * (1 + x / 2 * (1 + x / 3))) < 1) & ~sure
        kept[shot] = sure - doubtful
        tests[shot] = test
        doubts += doubtful
    shot = 0
    while doubts:
        if kept[shot] < 0:
            kept[shot] = tests[shot] < math.exp(-excess[shot])
            doubts -= 1
        shot += 1
    for k in range(len(contents)):
        total = 0.0
        left = batch.left[k]
        for shot in range(size):
            total += kept[shot] * left[shot]
        contents[k] += total
