"""Sums over replications. They carry their own exponent, so nothing underflows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...analytic.compiled import kernel
from .sampler import Kernel

_LOWEST_SHIFT = -1e300


@dataclass(frozen=True)
class Tally:
    """In every sum, the first column is divided by exp(shift)."""

    count: int
    steps: int
    shift: float
    sums: np.ndarray  # of each column
    products: np.ndarray  # of each pair of columns
    higher: np.ndarray  # of the first column's third and fourth powers
    hits: np.ndarray  # the entries of each column that are not 0

    @classmethod
    def empty(cls, columns: int) -> "Tally":
        return cls(
            count=0,
            steps=0,
            shift=_LOWEST_SHIFT,
            sums=np.zeros(columns),
            products=np.zeros((columns, columns)),
            higher=np.zeros(2),
            hits=np.zeros(columns, np.int64),
        )

    def __add__(self, other: "Tally") -> "Tally":
        shift = max(self.shift, other.shift)
        mine = self._shifted(shift)
        theirs = other._shifted(shift)
        return Tally(
            count=self.count + other.count,
            steps=self.steps + other.steps,
            shift=shift,
            sums=mine.sums + theirs.sums,
            products=mine.products + theirs.products,
            higher=mine.higher + theirs.higher,
            hits=self.hits + other.hits,
        )

    def _shifted(self, shift: float) -> "Tally":
        if shift == self.shift:
            return self
        scale = np.ones(len(self.sums))
        scale[0] = math.exp(self.shift - shift)
        return replace(
            self,
            shift=shift,
            sums=self.sums * scale,
            products=self.products * np.outer(scale, scale),
            higher=self.higher * scale[0] ** np.array([3, 4]),
        )

    @property
    def means(self) -> np.ndarray:
        return self.sums / self.count

    @property
    def covariance(self) -> np.ndarray:
        """Of the column means."""
        centred = self.products - np.outer(self.sums, self.means)
        return centred / (self.count * max(self.count - 1, 1))


def tally_block(
    work: Kernel, count: int, seed: int, key: tuple[int, ...], halt: np.ndarray
) -> Tally:
    out, steps = work.draw(count, seed, *key, halt=halt)
    tally = Tally(count, steps, *_sums(out, work.logs))
    if not halt[0] and not np.isfinite(tally.products).all():
        raise FloatingPointError(f"{work.function.__module__} gave a weight that is not finite")
    return tally


@kernel
def _sums(
    out: np.ndarray, logs: bool
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    count, columns = out.shape
    shift = _LOWEST_SHIFT if logs else 0.0
    if logs:
        for k in range(count):
            shift = max(shift, out[k, 0])
        for k in range(count):
            out[k, 0] = math.exp(out[k, 0] - shift)
    sums = np.zeros(columns)
    products = np.zeros((columns, columns))
    higher = np.zeros(2)
    hits = np.zeros(columns, np.int64)
    for i in range(columns):
        for j in range(i + 1):
            total = 0.0
            product = 0.0
            nonzero = 0
            for k in range(count):
                total += out[k, i]
                product += out[k, i] * out[k, j]
                nonzero += out[k, i] != 0
            sums[i] = total
            hits[i] = nonzero
            products[i, j] = product
            products[j, i] = product
    third = 0.0
    fourth = 0.0
    for k in range(count):
        third += out[k, 0] ** 3
        fourth += out[k, 0] ** 4
    higher[0] = third
    higher[1] = fourth
    return shift, sums, products, higher, hits
