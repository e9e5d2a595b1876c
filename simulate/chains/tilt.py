"""Importance sampling for a chain with one unbounded direction, by its exponential tilt.

The measure is that of `formulas.harmonic`, and needs no fit. The likelihood ratio is multiplied up
step by step, so the estimate is unbiased whatever the rounding errors of the tilt. It needs a fixed
start, and rates that stop changing at some level below that of the overflow.

The walk is on a table of the jump chain. Its states are the low ones, and then the places of each
rung until the harmonic function has converged. The last of those rungs stands for all further ones.
"""

from typing import NamedTuple

import numpy as np

from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.strip import STOP
from ...analytic.compiled import kernel
from ...analytic.formulas.harmonic import Harmonic
from ..engine.random import uniform
from ..engine.sampler import Kernel, Sampler, halted

_STEP_COST = 3


class _Table(NamedTuple):
    """The moves of state s are those from `first[s]`. They have their `cumulative` chances under
    the tilt. One leads to a low state, or climbs -1, 0 or 1 rungs to a place."""

    first: np.ndarray
    cumulative: np.ndarray
    log_ratios: np.ndarray
    is_to_low: np.ndarray
    climbs: np.ndarray
    places: np.ndarray
    lows: int
    size: int
    rungs: int


def prepare(problem: ChainProblem) -> Sampler:
    harmonic = Harmonic.of(problem)
    strip = harmonic.decay.strip
    rung, offset = divmod(harmonic.level, strip.height)
    arguments = {"table": _table(harmonic), "top": rung + 1, "place": offset * len(strip.phases)}
    return Sampler(
        Kernel(_walks, arguments, logs=True),
        step_cost=_STEP_COST,
        log_ceiling=harmonic.log_bound,
        least_variance=max(harmonic.relative_variance, 0),
        details={"decay_ratio": 1 / harmonic.decay.root},
    )


def _table(harmonic: Harmonic) -> _Table:
    strip = harmonic.decay.strip
    lows, phases, height = len(strip.lows), len(strip.phases), strip.height
    size, rungs = phases * height, len(harmonic.rungs) + 1
    # For each move: its source, its rate, whether it goes to a low state, its climb and its place.
    near = [
        (x.source, x.rate, x.destination < lows, 1, x.destination - lows * (x.destination >= lows))
        for x in strip.near
    ]
    far = [
        (k * phases + x.source, x.rate, True, 0, x.destination)
        for k in range(height)
        for x in strip.leaving
    ]
    for k in range(height):
        for x in strip.far:
            climb, offset = divmod(k + x.rise, height)
            far.append(
                (k * phases + x.source, x.rate, False, climb, offset * phases + x.destination)
            )
    moves = np.vstack([np.array(near, float), np.tile(np.array(far, float), (rungs, 1))])
    own_rungs = np.append(np.zeros(len(near), int), np.repeat(np.arange(1, rungs + 1), len(far)))
    sources, _, is_to_low, climbs, places = moves.T.astype(np.int64)
    sources += np.where(own_rungs > 0, lows + (own_rungs - 1) * size, 0)
    lands = (own_rungs + climbs == 0) & (is_to_low == 0)
    places[lands] = np.array(strip.landing)[places[lands]]
    is_to_low = (is_to_low > 0) | lands

    log_after = harmonic.log_at(np.where(is_to_low, 0, own_rungs + climbs), places)
    rates, count = moves[:, 1], lows + rungs * size
    chances = rates / np.bincount(sources, rates, count)[sources]
    kept = np.flatnonzero((log_after > -np.inf) & (places != STOP))
    kept = kept[np.argsort(sources[kept], kind="stable")]
    first = np.searchsorted(sources[kept], np.arange(count + 1))
    tilted, cumulative = _tilted(first, np.log(chances[kept]) + log_after[kept])
    log_ratios = np.log(chances[kept]) - tilted
    return _Table(
        first,
        cumulative,
        log_ratios,
        is_to_low[kept],
        climbs[kept],
        places[kept],
        lows,
        size,
        rungs,
    )


def _tilted(first: np.ndarray, log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The logarithm of each move's share among those of its state, and the running sum of those."""
    counts = np.diff(first)
    starts, counts = first[:-1][counts > 0], counts[counts > 0]
    log_shares = log_weights - np.repeat(np.logaddexp.reduceat(log_weights, starts), counts)
    cumulative = np.exp(log_shares)
    for k in range(1, counts.max()):
        later = starts[counts > k] + k
        cumulative[later] += cumulative[later - 1]
    cumulative[starts + counts - 1] = np.inf
    return log_shares, cumulative


@kernel
def _walks(
    rng: np.ndarray, halt: np.ndarray, out: np.ndarray, table: _Table, top: int, place: int
) -> int:
    """A walk overflows in the rung `top`, from this place on. The low states are the rung 0."""
    steps = 0
    for k in range(len(out)):
        rung = own = 0
        log_ratio = 0.0
        while (rung < top or (rung == top and own < place)) and not halted(halt):
            state = own + (table.lows + (min(rung, table.rungs) - 1) * table.size if rung else 0)
            move = table.first[state]
            point = uniform(rng)
            while table.cumulative[move] <= point:
                move += 1
            log_ratio += table.log_ratios[move]
            rung = 0 if table.is_to_low[move] else rung + table.climbs[move]
            own = table.places[move]
            steps += 1
        out[k, 0] = log_ratio
    return steps
