"""The resolvent of a chain that ends at its first overflow, in pairs of doubles.

Time is counted in steps of the uniformised chain, whose matrix is P. For a small discount c, the
resolvent is R = (c + I - P)^-1. It is factored once in doubles, and each solve is refined.
"""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array, diags_array

from ....compiled import bare_kernel
from ...linear.pairs import HIGH, LOW, add_multiples, normalised, pairs_of, plus_product
from ...linear.refinement import Start
from ...linear.sparse import Factors, Stalled
from ..uniformised import Uniformised

_ONE = np.ones(1)


class Resolvent:
    """On the states `kept`. A move to any other ends the run without an overflow.

    A vector of pairs has a row of highs and a row of lows.
    """

    def __init__(self, chain: Uniformised, discount: float, kept: np.ndarray) -> None:
        self.discount = discount
        self.size = size = len(kept)
        places = np.full(chain.size, size, np.int32)
        places[kept] = np.arange(size)
        self._columns = places[chain.columns[kept]]
        self._kinds, self._exits = chain.kinds[kept], chain.exits[kept]
        self._chances = pairs_of(chain.chances)
        is_kept = places[chain.start.rows] < size
        self.start = Start(places[chain.start.rows[is_kept]], chain.start.weights[is_kept])

        chances = self._chances[self._kinds, HIGH] * (self._columns != np.arange(size)[:, None])
        starts = np.arange(size + 1) * chances.shape[1]
        moves = csr_array((chances.ravel(), self._columns.ravel(), starts), (size, size + 1))
        leaving = chances.sum(axis=1) + self.overflows[HIGH]
        self.generator = csr_array(moves[:, :size] - diags_array(leaving))
        """P - I, in doubles."""
        self._factors = factors_of(self.generator, discount)

    @property
    def overflows(self) -> np.ndarray:
        """The chance that the next step overflows, as a vector of pairs."""
        return np.ascontiguousarray(self._chances[self._exits].T)

    @cached_property
    def start_law(self) -> np.ndarray:
        return np.bincount(self.start.rows, self.start.weights.astype(float), self.size)

    @cached_property
    def chances(self) -> np.ndarray:
        """From each state, the discounted chance of an overflow."""
        return self._factors.solve(self.overflows[HIGH], is_transposed=True)

    @cached_property
    def visits(self) -> np.ndarray:
        """The discounted number of visits to each state, from the start."""
        return self._factors.solve(self.start_law)

    @cached_property
    def scales(self) -> np.ndarray:
        """Those of the norm |scales * x|, in which P stretches no vector by more than 1 + c.

        That is Schur's test: P raises neither `chances` nor, from the left, `visits` by more.
        """
        return np.sqrt(self.visits) / np.sqrt(self.chances)

    def norm(self, vector: np.ndarray) -> float:
        scaled = self.scales * vector
        largest = np.abs(scaled).max()
        return largest and float(largest * math.sqrt(np.square(scaled / largest).sum()))

    def times(self, right: np.ndarray, tolerance: float) -> np.ndarray:
        """R times a vector of pairs, with this relative error in the norm."""
        solution, correction = np.zeros((2, self.size)), np.zeros((1, 2, self.size))
        residual = right[HIGH].copy()
        sizes = []
        while True:
            correction[0, HIGH] = self._factors.solve(residual, is_transposed=True)
            add_multiples(solution, _ONE, correction)
            sizes.append(self.norm(correction[0, HIGH]))
            shrinking = sizes[-1] / sizes[-2] if len(sizes) > 1 else 1
            if sizes[-1] * shrinking <= tolerance * sizes[0]:
                return solution
            if len(sizes) > 1 and not shrinking < 0.1:
                raise Stalled
            arrays = (self._columns, self._kinds, self._exits, self._chances)
            _residual(*arrays, self.discount, right, solution, residual)


def factors_of(generator: csr_array, discount: float) -> Factors:
    """Those of the transpose of discount - generator."""
    try:
        return Factors(csr_array(diags_array(np.full(generator.shape[0], discount)) - generator).T)
    except RuntimeError as error:
        raise Stalled from error


@bare_kernel
def _residual(
    columns: np.ndarray,
    kinds: np.ndarray,
    exits: np.ndarray,
    chances: np.ndarray,
    discount: float,
    right: np.ndarray,
    x: np.ndarray,
    residual: np.ndarray,
) -> None:
    """right - (c + I - P) x. It is summed over differences of x, so a tiny c is not rounded off."""
    size = len(columns)
    for state in range(size):
        own, own_low = -x[HIGH, state], -x[LOW, state]
        high, low = plus_product(right[HIGH, state], right[LOW, state], discount, 0.0, own, own_low)
        chance = chances[exits[state]]
        high, low = plus_product(high, low, chance[HIGH], chance[LOW], own, own_low)
        for k in range(columns.shape[1]):
            gap, gap_low, other = own, own_low, columns[state, k]
            if other < size:
                gap, gap_low = normalised(x[HIGH, other], own)
                gap, gap_low = normalised(gap, gap_low + (x[LOW, other] + own_low))
            chance = chances[kinds[state, k]]
            high, low = plus_product(high, low, chance[HIGH], chance[LOW], gap, gap_low)
        residual[state] = high + low
