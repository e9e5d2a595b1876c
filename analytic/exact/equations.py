"""The first-passage equations x = P x + b of a chain, in floats and in whole numbers.

The unknown of state s is its probability divided by 2**exponents[s], so that it neither underflows
nor drowns beside the others. Powers of two keep this scaling exact.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..background import interruptible
from ..compiled import compiled
from .chain import Chain

Payoff = tuple[int, int, int]
"""What leaving by OVERFLOW, EMPTY and CUT is worth: 0 or 1."""


@dataclass(frozen=True)
class Equations:
    chain: Chain
    payoff: Payoff
    exponents: np.ndarray

    @cached_property
    def floats(self) -> tuple[csr_array, np.ndarray]:
        """The matrix I - P and the vector b."""
        chain = self.chain
        fastest = max(chain.rates)
        rates = np.array([float(rate / fastest) for rate in chain.rates])
        *matrix, right = _assemble(
            chain.successors,
            chain.states,
            chain.sources,
            chain.servers,
            rates,
            np.array(self.payoff, float),
            self.exponents,
        )
        return csr_array(tuple(matrix), shape=(chain.size, chain.size)), right

    def excess(self, vector: np.ndarray, bits: int | None) -> np.ndarray:
        """P x + b - x, exactly, for x = vector / 2**bits; each row times `unit` and 2**bits.

        `vector` holds Python integers. With `bits` None, b is left out.
        """
        ends = [0 if bits is None else value << bits for value in self.payoff]
        padded = np.concatenate([vector, np.array(ends, object)])
        total = -vector * self.unit
        for m, rate in enumerate(self._whole_rates):
            rows = np.flatnonzero(self._moving(m))
            terms = padded[self.chain.successors[rows, m]] * rate
            if self.exponents.any():
                terms <<= (self._shifts(m)[rows] + self._headroom).astype(object)
            if self.chain.servers.max() > 1:
                terms *= self.chain.busy(m)[rows].astype(object)
            total[rows] += terms
        return total

    @cached_property
    def unit(self) -> np.ndarray:
        """The positive factor of each row in `excess`: the rate of leaving the state, scaled."""
        rates = self._whole_rates
        small = sum(rates) * int(self.chain.servers.max()) < 2**62
        kind = np.int64 if small else object
        total = sum(
            (self.chain.busy(m) * self._moving(m)).astype(kind) * rate
            for m, rate in enumerate(rates)
        )
        return np.asarray(total).astype(object) << self._headroom

    @cached_property
    def _whole_rates(self) -> list[int]:
        denominator = math.lcm(*(int(rate.denominator) for rate in self.chain.rates))
        return [int(rate * denominator) for rate in self.chain.rates]

    @cached_property
    def _headroom(self) -> int:
        return -min(0, *(int(self._shifts(m).min()) for m in range(len(self.chain.rates))))

    def _moving(self, move: int) -> np.ndarray:
        return self.chain.successors[:, move] != np.arange(self.chain.size)

    def _shifts(self, move: int) -> np.ndarray:
        successors = self.chain.successors[:, move]
        counted = np.append(np.ones(self.chain.size, np.int64), self.payoff)[successors]
        return counted * (np.append(self.exponents, [0, 0, 0])[successors] - self.exponents)


@interruptible
@compiled(nogil=True)
def _assemble(
    successors: np.ndarray,
    states: np.ndarray,
    sources: np.ndarray,
    servers: np.ndarray,
    rates: np.ndarray,
    payoff: np.ndarray,
    exponents: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count, moves = successors.shape
    values = np.empty(count * (moves + 1))
    columns = np.empty(count * (moves + 1), np.int32)
    starts = np.zeros(count + 1, np.int32)
    right = np.zeros(count)
    end = 0
    for s in range(count):
        first, leaving = end, 0.0
        columns[end], values[end] = s, 0.0
        end += 1
        for m in range(moves):
            successor, source = successors[s, m], sources[m]
            if successor == s:
                continue
            rate = rates[m]
            if source < len(servers):
                rate *= min(states[s, source], servers[source])
            leaving += rate
            if successor >= count:
                right[s] += math.ldexp(rate * payoff[successor - count], -exponents[s])
                continue
            if exponents[successor] != exponents[s]:
                rate = math.ldexp(rate, exponents[successor] - exponents[s])
            place = first
            while place < end and columns[place] < successor:
                place += 1
            if place == end or columns[place] != successor:
                for k in range(end, place, -1):
                    columns[k], values[k] = columns[k - 1], values[k - 1]
                columns[place], values[place] = successor, 0.0
                end += 1
            values[place] -= rate
        for k in range(first, end):
            values[k] = 1.0 if columns[k] == s else values[k] / leaving
        right[s] /= leaving
        starts[s + 1] = end
    return values[:end], columns[:end], starts, right
