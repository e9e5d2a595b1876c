"""The first-passage equations x = P x + b of a chain, in floats and in whole numbers.

The unknown of state s is its probability divided by 2**exponents[s], so that it neither underflows
nor drowns beside the others. Powers of two keep this scaling exact.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .state_space import Payoff, StateSpace


class FloatSystem(NamedTuple):
    matrix: csr_array  # I - P
    right: np.ndarray  # b


@dataclass(frozen=True)
class Equations:
    space: StateSpace
    payoff: Payoff
    exponents: np.ndarray

    @cached_property
    def is_scaled(self) -> bool:
        return bool(self.exponents.any())

    @cached_property
    @np.errstate(all="ignore")  # a poor scale shows in the solution
    def floats(self) -> FloatSystem:
        """Each row has an entry for each clock that leads to another state, and then its 1."""
        space = self.space
        size = space.size
        fastest = max(space.distinct_rates)
        speeds = space.speeds(lambda rate: float(rate / fastest)).T
        speeds /= speeds.sum(axis=0)
        right = np.zeros(size)
        values = np.ones((size, len(speeds) + 1))
        columns = np.empty(values.shape, np.int32)
        columns[:, -1] = np.arange(size)
        for clock, chances in enumerate(speeds):
            if self.is_scaled:
                np.ldexp(chances, self._shifts[clock], out=chances)
            successors = space.successors[:, clock]
            leaving = np.flatnonzero(successors >= size)
            right[leaving] += chances[leaving] * np.array(self.payoff)[successors[leaving] - size]
            chances[leaving] = 0
            np.negative(chances, out=values[:, clock])
            np.minimum(successors, size - 1, out=columns[:, clock])
        starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
        matrix = csr_array((values.ravel(), columns.ravel(), starts), shape=(size, size))
        matrix.eliminate_zeros()
        return FloatSystem(matrix, right)

    def excess(self, vector: np.ndarray, bits: int) -> np.ndarray:
        """P x + b - x, exactly, for x = vector / 2**bits; each row times `unit` and 2**bits.

        `vector` holds Python integers.
        """
        ends = [value << bits for value in self.payoff]
        padded = np.concatenate([vector, np.array(ends, object)])
        total = -vector * self.unit
        for clock, rate in enumerate(self._whole_rates):
            rows = np.flatnonzero(self.space.moves(clock))
            terms = padded[self.space.successors[rows, clock]] * rate[rows].astype(object)
            if self.is_scaled:
                terms <<= (self._shifts[clock][rows] + self._headroom).astype(object)
            total[rows] += terms
        return total

    def residual(self, vector: np.ndarray, bits: int, most: float) -> np.ndarray:
        """`excess` over `unit`, in doubles. No entry of it may be larger than `most`.

        Where the terms cancel to less than 64 bits, machine integers give the exact sum, though
        they wrap around on the way.
        """
        leaving = self._leaving
        is_small = math.log2(most) + math.log2(int(leaving.max())) + self._headroom < 62
        if not (is_small and vector.dtype == leaving.dtype == np.int64):
            return (self.excess(vector.astype(object), bits) / self.unit).astype(float)
        unit = leaving << self._headroom
        padded = np.append(vector, np.array(self.payoff, np.int64) << bits)
        total = -vector * unit
        for clock, rate in enumerate(self._whole_rates):
            terms = padded[self.space.successors[:, clock]] << self._shifts[clock] + self._headroom
            total += terms * rate * self.space.moves(clock)
        return total / unit

    @cached_property
    def unit(self) -> np.ndarray:
        """The positive factor of each row in `excess`: the rate of leaving the state, scaled."""
        return self._leaving.astype(object) << self._headroom

    @cached_property
    def _leaving(self) -> np.ndarray:
        rates = enumerate(self._whole_rates)
        return np.asarray(sum(rate * self.space.moves(clock) for clock, rate in rates))

    @cached_property
    def _whole_rates(self) -> list[np.ndarray]:
        return self.space.whole_rates_by_state()

    @cached_property
    def _headroom(self) -> int:
        """The bits by which every row is shifted up, so that no term is shifted down."""
        return -min(0, int(self._shifts.min()))

    @cached_property
    def _shifts(self) -> np.ndarray:
        """By clock and state, the exponent of the successor less the state's own.

        It is 0 for a way to leave that is worth nothing.
        """
        successors = self.space.successors.T
        if not self.is_scaled:
            return np.zeros((len(successors), 1), np.int32)
        exponents = np.append(self.exponents, [0, 0, 0]).astype(np.int32)
        shifts = exponents.take(successors)
        shifts -= exponents[: self.space.size]
        for way in (way for way, worth in enumerate(self.payoff) if not worth):
            shifts[successors == self.space.size + way] = 0
        return shifts
