"""Solvers in double precision for the matrices of first-passage equations."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from ..background import interruptible
from ..compiled import compiled

_ITERATIONS = 4000
_FALLBACK_STATES = 150_000  # the most for which elimination takes over from a stalled iteration
# Where elimination was measured to beat the iteration.
_THICKEST_PLANE = 8
_NARROWEST_PLANE = 49
_SHORTEST_STRIP = 1000


class _Matrix(NamedTuple):
    """In compressed rows. Unsigned indices spare the kernels a test for negative ones."""

    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray


class _Factors(NamedTuple):
    """ILU(0), in the matrix's own pattern, with the pivots stored as their reciprocals."""

    values: np.ndarray
    diagonal: np.ndarray  # the place of each pivot


_OPTIONS = {"fastmath": {"contract", "reassoc"}, "error_model": "numpy"}
_kernel = compiled(nogil=True, **_OPTIONS)
_helper = register_jitable(**_OPTIONS)


class Stalled(ArithmeticError):
    """Double precision cannot solve these equations."""


def is_flat(extents: Sequence[int]) -> bool:
    """Whether a region is nearly a plane, and wide or long enough that elimination wins."""
    if len(extents) == 1:
        return True
    length, width, *others = extents
    is_large = width >= _NARROWEST_PLANE or length >= _SHORTEST_STRIP
    return is_large and math.prod(others) <= _THICKEST_PLANE


def m_matrix_factors(matrix: csc_array) -> SuperLU:
    """An M-matrix needs no pivoting, and without it small entries keep their relative accuracy."""
    options = {"SymmetricMode": True, "Equil": False}
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, panel_size=4, options=options)


class LinearSolver:
    """Sparse elimination for a flat region; otherwise BiCGSTAB with an incomplete factorisation."""

    def __init__(self, matrix: csr_array, extents: Sequence[int]) -> None:
        self.matrix = matrix
        self._arrays = _Matrix(
            matrix.indptr.view(np.uint32), matrix.indices.view(np.uint32), matrix.data
        )
        self._factors = self._eliminate() if is_flat(extents) else None
        self._incomplete = None if self._factors else _incomplete_lu(self._arrays)

    @property
    def resolution(self) -> float:
        """Entries below this share of the largest are noise. Elimination loses only underflows."""
        return 2.0**-900 if self._factors else 2.0**-30

    def solve(
        self, right: np.ndarray, tolerance: float, initial: np.ndarray | None = None
    ) -> np.ndarray:
        """A solution whose residual is about `tolerance` times the largest entry of `right`."""
        if self._incomplete is not None:
            solution = np.zeros(len(right)) if initial is None else initial.copy()
            if _bicgstab(self._arrays, self._incomplete, right, solution, tolerance):
                return solution
            if len(right) > _FALLBACK_STATES:
                raise Stalled
        self._factors = self._factors or self._eliminate()
        self._incomplete = None
        return self._factors.solve(right, "T")

    @interruptible
    def _eliminate(self) -> SuperLU:
        try:
            return m_matrix_factors(self.matrix.T)
        except RuntimeError as error:
            raise Stalled from error


@interruptible
@compiled(nogil=True, error_model="numpy")
def _incomplete_lu(matrix: _Matrix) -> _Factors:
    starts, columns, values = matrix
    count = len(starts) - 1
    factors = values.copy()
    diagonal = np.empty(count, np.uint32)
    for i in range(count):
        k = np.int64(starts[i])
        end = np.int64(starts[i + 1])
        while columns[k] < i:
            pivot = columns[k]
            factors[k] *= factors[diagonal[pivot]]
            mine = k + 1
            for theirs in range(np.int64(diagonal[pivot]) + 1, np.int64(starts[pivot + 1])):
                while mine < end and columns[mine] < columns[theirs]:
                    mine += 1
                if mine < end and columns[mine] == columns[theirs]:
                    factors[mine] -= factors[k] * factors[theirs]
            k += 1
        diagonal[i] = k
        factors[k] = 1 / factors[k]
    return _Factors(factors, diagonal)


@_helper
def _multiply(matrix: _Matrix, vector: np.ndarray, product: np.ndarray) -> None:
    starts, columns, values = matrix
    for i in range(len(vector)):
        total = 0.0
        for k in range(starts[i], starts[i + 1]):
            total += values[k] * vector[columns[k]]
        product[i] = total


@_helper
def _precondition(matrix: _Matrix, lu: _Factors, vector: np.ndarray, solved: np.ndarray) -> None:
    starts, columns, _ = matrix
    factors, diagonal = lu
    one = np.uint32(1)
    for i in range(len(vector)):
        total = vector[i]
        for k in range(starts[i], diagonal[i]):
            total -= factors[k] * solved[columns[k]]
        solved[i] = total
    for i in range(len(vector) - 1, -1, -1):
        row = np.uint64(i)
        total = solved[row]
        for k in range(diagonal[row] + one, starts[row + one]):
            total -= factors[k] * solved[columns[k]]
        solved[row] = total * factors[diagonal[row]]


@_helper
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@_helper
def _largest(vector: np.ndarray) -> float:
    largest = 0.0
    for value in vector:
        largest = largest if abs(value) <= largest else abs(value)
    return largest


@interruptible
@_kernel
def _bicgstab(
    matrix: _Matrix, lu: _Factors, right: np.ndarray, x: np.ndarray, tolerance: float
) -> bool:
    """Improve x by van der Vorst's method, restarted from the true residual whenever it stops."""
    count = len(right)
    r = np.empty(count)
    p = np.empty(count)
    solved = np.empty(count)
    v = np.empty(count)
    t = np.empty(count)
    shadow = np.empty(count)
    for i in range(count):
        # The right side is often zero but for one face, and as a shadow vector soon breaks down.
        shadow[i] = 1 + (i * 40503 & 0xFFFF) / 0xFFFF
    goal = tolerance * _largest(right)
    iterations = 0
    while iterations < _ITERATIONS:
        _multiply(matrix, x, v)
        for i in range(count):
            r[i] = right[i] - v[i]
        if not math.isfinite(_dot(r, r)):
            break
        if _largest(r) <= max(2 * goal, 1.5e-15 * _largest(x)):
            return True
        rho = _dot(shadow, r)
        beta = 0.0
        omega = 0.0
        while abs(beta) < 1e12 and iterations < _ITERATIONS:
            iterations += 1
            for i in range(count):
                p[i] = r[i] + beta * (p[i] - omega * v[i]) if beta else r[i]
            _precondition(matrix, lu, p, solved)
            _multiply(matrix, solved, v)
            alpha = rho / _dot(shadow, v)
            if not 0 < abs(alpha) < 1e12:
                alpha = 1.0
            for i in range(count):
                x[i] += alpha * solved[i]
                r[i] -= alpha * v[i]
            _precondition(matrix, lu, r, solved)
            _multiply(matrix, solved, t)
            omega = _dot(t, r) / max(_dot(t, t), 1e-300)
            for i in range(count):
                x[i] += omega * solved[i]
                r[i] -= omega * t[i]
            if _largest(r) <= goal:
                break
            previous = rho
            rho = _dot(shadow, r)
            beta = rho / previous * alpha / omega
    return False
