"""BiCGSTAB (van der Vorst, 1992) for a sparse M-matrix A = L + D + U, without a product with A.

The preconditioner is (P + L) P^-1 (P + U), for a diagonal P of pivots. Its triangles are those of
A, so one substitution in each gives the preconditioned product (Eisenstat, 1981).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...compiled import compiled

_ITERATIONS = 4000
_RELAXATION = 0.9  # the share of the dropped fill that goes to the pivots (Gustafsson, 1978)
_ROUNDING = 1.5e-15  # of a residual, over the largest unknown
_BREAKDOWN = 1e12  # a coefficient of the method that is larger than this is noise
# The right side is often zero but for one face, and as the shadow vector would soon break down.
_SHADOW = 1 + np.arange(4099) * (math.sqrt(5) - 1) / 2 % 1

_kernel = compiled(nogil=True, error_model="numpy", fastmath={"contract"}, _nrt=False)


class _Triangle(NamedTuple):
    """L or U in compressed rows, each divided by its pivot. Unsigned indices are the quicker.

    The entries `beside` the diagonal are kept apart. In a substitution each unknown waits for the
    one before, so that one should come from a register, and not from memory.
    """

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    beside: np.ndarray

    @classmethod
    def with_room_for(cls, matrix: csr_array) -> "_Triangle":
        """Memory is taken only as it fills."""
        starts = np.zeros(len(matrix.indptr), np.uint32)
        beside = np.zeros(len(starts) - 1)
        return cls(starts, np.empty(matrix.nnz, np.uint32), np.empty(matrix.nnz), beside)


class Iteration:
    """The entries of a row may come in any order, and a column may have several.

    `is_dominant` says that no row adds up to less than 0. Then pivots can be relaxed, and stay
    positive.
    """

    def __init__(self, matrix: csr_array, is_dominant: bool) -> None:
        count = len(matrix.indptr) - 1
        self.rounds = 0  # so far
        self._matrix = matrix
        self._lower = _Triangle.with_room_for(matrix)
        self._upper = _Triangle.with_room_for(matrix)
        self._pivots = np.empty(count)
        self._overlap = np.empty(count)  # A is (P + L) + (P + U) + P times this
        _factorise(
            matrix.indptr.astype(np.int32, copy=False).view(np.uint32),
            matrix.indices.astype(np.int32, copy=False).view(np.uint32),
            matrix.data,
            *self._lower,
            *self._upper,
            self._pivots,
            self._overlap,
            _RELAXATION if is_dominant else 0.0,
        )

    @np.errstate(all="ignore")
    def improve(
        self,
        x: np.ndarray,
        right: np.ndarray,
        tolerance: float,
        is_trial: bool,
        most: float = math.inf,
    ) -> bool:
        """Whether x could be brought within `tolerance`, in at `most` so many rounds.

        Each run starts from the true residual. A trial ends as soon as a run has made that larger.
        """
        goal = tolerance * _largest(right)
        left = int(min(most, _ITERATIONS))
        before = math.inf
        while True:
            residual = right - self._matrix @ x if x.any() else right
            largest = _largest(residual)
            if not math.isfinite(largest) or (is_trial and largest > before):
                return False
            before = largest
            if largest <= max(2 * goal, _ROUNDING * _largest(x)):
                return True
            if left <= 0:
                return False
            residual = residual / self._pivots
            r = np.zeros(len(x))
            _downwards(*self._lower, self._overlap, residual, r, residual)
            y, iterations = self._run(r, goal, left, spare=residual)
            _upwards(*self._upper, y, y)
            x += y
            left -= iterations
            self.rounds += iterations

    def _run(
        self, r: np.ndarray, goal: float, most: int, spare: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """Take the preconditioned residual r down to the goal, or until the method breaks down."""
        count = len(r)
        shadow = np.resize(_SHADOW, count)
        y = np.zeros(count)
        v = np.empty(count)
        t = np.empty(count)
        p = r.copy()
        rho = _dot(shadow, r)
        for iteration in range(1, most + 1):
            self._multiply(p, v, spare)
            alpha = np.divide(rho, _dot(shadow, v))
            if not 0 < abs(alpha) < _BREAKDOWN:
                alpha = 1.0
            if _advance(y, r, alpha, p, v, goal):
                return y, iteration
            self._multiply(r, t, spare)
            omega = _dot(t, r) / max(_dot(t, t), 1e-300)
            if _advance(y, r, omega, r, t, goal):
                return y, iteration
            previous = rho
            rho = _dot(shadow, r)
            beta = np.divide(rho * alpha, previous * omega)
            if not abs(beta) < _BREAKDOWN:
                return y, iteration
            _turn(p, r, beta, omega, v)
        return y, most

    def _multiply(self, vector: np.ndarray, product: np.ndarray, spare: np.ndarray) -> None:
        """By (P + L)^-1 A (P + U)^-1 P."""
        _upwards(*self._upper, vector, product)
        _downwards(*self._lower, self._overlap, vector, product, spare)


def _largest(vector: np.ndarray) -> float:
    return float(np.maximum(vector.max(initial=0), -vector.min(initial=0)))


@_kernel
def _factorise(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    lower_starts: np.ndarray,
    lower_columns: np.ndarray,
    lower_values: np.ndarray,
    lower_beside: np.ndarray,
    upper_starts: np.ndarray,
    upper_columns: np.ndarray,
    upper_values: np.ndarray,
    upper_beside: np.ndarray,
    pivots: np.ndarray,
    overlap: np.ndarray,
    relaxation: float,
) -> None:
    """Gaussian elimination that changes the diagonal alone."""
    lower = 0
    upper = 0
    for i in range(len(pivots)):
        diagonal = 0.0
        fill = 0.0
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            if j == i:
                diagonal += values[k]
            elif j < i:
                fill += (1.0 if j == i - 1 else relaxation) * values[k] * upper_beside[j]
                for theirs in range(upper_starts[j], upper_starts[j + 1]):
                    share = 1.0 if upper_columns[theirs] == i else relaxation
                    fill += share * values[k] * upper_values[theirs]
        pivot = diagonal - fill
        for k in range(starts[i], starts[i + 1]):
            j = columns[k]
            if j == i - 1:
                lower_beside[i] += values[k] / pivot
            elif j == i + 1:
                upper_beside[i] += values[k] / pivot
            elif j < i:
                lower_columns[lower] = j
                lower_values[lower] = values[k] / pivot
                lower += 1
            elif j > i:
                upper_columns[upper] = j
                upper_values[upper] = values[k] / pivot
                upper += 1
        pivots[i] = pivot
        overlap[i] = diagonal / pivot - 2
        lower_starts[i + 1] = lower
        upper_starts[i + 1] = upper


@_kernel
def _upwards(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    beside: np.ndarray,
    right: np.ndarray,
    solved: np.ndarray,
) -> None:
    """Solve with U and a diagonal of 1. The two vectors may be the same."""
    one = np.uint64(1)
    i = np.uint64(len(right))
    latest = 0.0
    while i:
        i -= one
        total = right[i]
        for k in range(starts[i], starts[i + one]):
            total -= values[k] * solved[columns[k]]
        solved[i] = latest = total - beside[i] * latest


@_kernel
def _downwards(
    starts: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
    beside: np.ndarray,
    overlap: np.ndarray,
    right: np.ndarray,
    sums: np.ndarray,
    solved: np.ndarray,
) -> None:
    """The same with L, for right + overlap * sums; and add the solution to `sums`."""
    latest = 0.0
    for i in range(len(right)):
        total = right[i] + overlap[i] * sums[i]
        for k in range(starts[i], starts[i + 1]):
            total -= values[k] * solved[columns[k]]
        latest = total - beside[i] * latest
        solved[i] = latest
        sums[i] += latest


@_kernel
def _advance(
    y: np.ndarray, r: np.ndarray, size: float, step: np.ndarray, image: np.ndarray, goal: float
) -> bool:
    """Move y by so many steps, and r by their image. Returns whether r is within the goal."""
    for i in range(len(y)):
        y[i] += size * step[i]
    outside = 0
    for i in range(len(r)):
        r[i] -= size * image[i]
        outside += not abs(r[i]) <= goal
    return outside == 0


@_kernel
def _turn(p: np.ndarray, r: np.ndarray, beta: float, omega: float, v: np.ndarray) -> None:
    for i in range(len(p)):
        p[i] = r[i] + beta * (p[i] - omega * v[i])


@compiled(nogil=True, fastmath={"contract", "reassoc"}, _nrt=False)
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    """NumPy's own would start threads, whose number changes the last bits."""
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
