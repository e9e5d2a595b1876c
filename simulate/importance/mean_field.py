"""A time-dependent importance function, by a mean field: as if the parts were independent.

The chance of being at a target at a later moment is taken as a product of one function f for each
part. Each f solves the backward equation of its own part, with every other part averaged over p f,
where p is that one's long-run law in the same approximation. Nothing is sampled, and the work grows
only in proportion to the stations.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import zeros
from ...analytic.chain.chain import Chain
from ...analytic.compiled import helper, kernel
from ...analytic.errors import NotApplicable
from ..walks.walker import copy
from .factored import Factored, Part, factored

_STRIDE = 0.1  # of Euler's method, times the highest rate
_STATIONARY_STRIDE = 0.9  # the same for p, of which only the limit matters
_SLICE_VARIANCE = 0.01  # of the change of log h over one slice of time
_FLAT_VARIANCE = 0.01  # of log h, at which the past no longer matters
_CONVERGED = 0.05  # the change of any log p, as the time doubles
_MOST_STEPS = 500_000  # of one equation; a walk would take a tenth as many
_MOST_WORK = 5e8  # values that those steps visit
TINY = 1e-280


class Slices(NamedTuple):
    """Row s of `logs` has every log f, while the time left is from `edges[s]` to the next edge."""

    edges: np.ndarray
    logs: np.ndarray

    def paced(self, pace: float) -> np.ndarray:
        """The rows for when this many times as much time is left."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return self.logs[np.searchsorted(self.edges[1:-1], pace * middles)]


class MeanField:
    """`laws` has the p of every part. `typical` is a state that occurs in the long run."""

    def __init__(self, chain: Chain, parts: list[Part], typical: np.ndarray) -> None:
        self.parts = parts
        self.factored = factored(chain, parts)
        self.starts = self.factored.starts
        self._most_steps = min(int(_MOST_WORK / len(self.factored.sources)), _MOST_STEPS)
        self.laws = self._stationary_laws(typical)

    def split(self, entries: np.ndarray) -> list[np.ndarray]:
        """Along the last axis, into the entries of each part."""
        return np.split(entries, self.starts[1:-1], axis=-1)

    def _stationary_laws(self, typical: np.ndarray) -> np.ndarray:
        laws = np.zeros(self.starts[-1])
        for law, part in zip(self.split(laws), self.parts):
            law[part.number(typical)] = 1
        steps = 4 * max(int(part.sizes[0]) for part in self.parts)
        while steps < self._most_steps:
            before = laws.copy()
            _forwards(self.factored, laws, steps)
            if np.abs(np.log((laws + TINY) / (before + TINY))).max() < _CONVERGED:
                return laws
            steps *= 2
        raise NotApplicable("some of its rates are too slow for the others")

    def slices(self, ending: np.ndarray, is_fatal: np.ndarray, most: int) -> Slices:
        """From every f at the last moment, back to when they are flat. In fatal states f is 0."""
        edges = np.zeros(most + 1)
        values = np.zeros((most + 1, len(ending)))
        fatal = np.flatnonzero(is_fatal)
        count = _backwards(
            self.factored, self.laws, ending.copy(), fatal, self._most_steps, edges, values
        )
        if not count:
            raise NotApplicable(
                "an overflow builds up for too long for a time-dependent importance function"
            )
        middles = (values[: count - 1] + values[1:count]) / 2
        return Slices(edges[:count], np.log(np.maximum(middles, TINY)))


@kernel
def _felt_rates(
    chain: Factored, laws: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of each piece, with the rest of its rows averaged: into the next state, and out of this."""
    pieces = len(chain.piece_starts) - 1
    after, before = zeros(pieces), zeros(pieces)  # the means of f, where a piece applies
    for k in range(pieces):
        for j in range(chain.piece_starts[k], chain.piece_starts[k + 1]):
            weight = chain.workers[j] * laws[chain.sources[j]]
            after[k] += weight * values[chain.targets[j]]
            before[k] += weight * values[chain.sources[j]]
    gains, losses = zeros(pieces), zeros(pieces)
    for row in range(len(chain.rates)):
        own = chain.row_pieces[chain.row_starts[row] : chain.row_starts[row + 1]]
        for k in own:
            gain = loss = chain.rates[row]
            for other in own:
                if other != k:
                    gain *= after[other]
                    loss *= before[other]
            gains[k] += gain
            losses[k] += loss
    return gains, losses


@kernel
def _step(chain: Factored, laws: np.ndarray, values: np.ndarray, is_forward: bool) -> float:
    """One step of Euler's method, for p or else for f. Returns its length in time."""
    gains, losses = _felt_rates(chain, laws, values)
    changes, paces = zeros(len(laws)), zeros(len(laws))
    for k in range(len(gains)):
        for j in range(chain.piece_starts[k], chain.piece_starts[k + 1]):
            source, target, workers = chain.sources[j], chain.targets[j], chain.workers[j]
            paces[source] += workers * max(gains[k], losses[k])
            if is_forward:
                changes[target] += workers * gains[k] * laws[source]
                changes[source] -= workers * losses[k] * laws[source]
            else:
                changes[source] += workers * gains[k] * values[target]
                changes[source] -= workers * losses[k] * values[source]
    fastest = 0.0
    for pace in paces:
        fastest = max(fastest, pace)
    stride = (_STATIONARY_STRIDE if is_forward else _STRIDE) / fastest
    moved = laws if is_forward else values
    for i in range(len(moved)):
        moved[i] += stride * changes[i]
    _normalise(chain, laws, values, moved)
    return stride


@helper
def _normalise(chain: Factored, laws: np.ndarray, values: np.ndarray, scaled: np.ndarray) -> None:
    """Scale p or f so that each part's p f is a law."""
    for part in range(len(chain.starts) - 1):
        total = 0.0
        for i in range(chain.starts[part], chain.starts[part + 1]):
            total += laws[i] * values[i]
        for i in range(chain.starts[part], chain.starts[part + 1]):
            scaled[i] = max(scaled[i] / total, TINY)


@helper
def _variance(laws: np.ndarray, values: np.ndarray, others: np.ndarray) -> float:
    """About that of the logarithm of one h over another, by Hellinger's distance."""
    total = 0.0
    for i in range(len(laws)):
        total += laws[i] * (math.sqrt(values[i]) - math.sqrt(others[i])) ** 2
    return 4 * total


@kernel
def _forwards(chain: Factored, laws: np.ndarray, steps: int) -> None:
    flat = np.ones(len(laws))
    for _ in range(steps):
        _step(chain, laws, flat, True)


@kernel
def _backwards(
    chain: Factored,
    laws: np.ndarray,
    values: np.ndarray,
    fatal: np.ndarray,
    most_steps: int,
    edges: np.ndarray,
    kept: np.ndarray,
) -> int:
    """Keep f whenever it has changed enough. Returns how often, or 0 if it does not grow flat."""
    flat = np.ones(len(laws))
    _normalise(chain, laws, values, values)
    count = 0
    time = 0.0
    for _ in range(most_steps):
        for i in fatal:
            values[i] = TINY
        is_flat = count > 0 and _variance(laws, values, flat) < _FLAT_VARIANCE
        if is_flat or count == 0 or _variance(laws, values, kept[count - 1]) > _SLICE_VARIANCE:
            edges[count] = time
            copy(values, kept[count])
            count += 1
        if is_flat or count == len(edges):
            return count if is_flat else 0
        time += _step(chain, laws, values, False)
    return 0
