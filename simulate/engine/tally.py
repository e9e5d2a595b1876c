"""Sums over replications. They carry their own exponent, so nothing underflows."""

import math
from dataclasses import dataclass, replace

import numpy as np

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
    tally = _tally_of(out, steps, work.logs)
    if not halt[0] and not np.isfinite(tally.products).all():
        raise FloatingPointError(f"{work.function.__module__} gave a weight that is not finite")
    return tally


@np.errstate(all="ignore")
def _tally_of(out: np.ndarray, steps: int, logs: bool) -> Tally:
    """NumPy's products of matrices would start threads, whose number changes the last bits."""
    columns = np.ascontiguousarray(out.T)
    shift = 0.0
    if logs:
        shift = float(columns[0].max(initial=_LOWEST_SHIFT))
        columns[0] = np.exp(columns[0] - shift)
    squares = columns[0] ** 2
    return Tally(
        count=len(out),
        steps=steps,
        shift=shift,
        sums=columns.sum(axis=1),
        products=np.einsum("ik,jk->ij", columns, columns),
        higher=np.array([(squares * columns[0]).sum(), (squares * squares).sum()]),
        hits=(columns != 0).sum(axis=1),
    )
