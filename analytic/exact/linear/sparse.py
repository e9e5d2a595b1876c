"""Solvers in double precision for the matrices of first-passage equations."""

import atexit
import math
import weakref
from collections.abc import Sequence
from concurrent.futures import Future
from threading import Event, Thread, current_thread

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from ...background import wait_for
from .bicgstab import Iteration

BYTES_PER_ENTRY = 16  # of the factors
_FALLBACK_STATES = 150_000  # the most for which elimination takes over from a stalled iteration
# Where elimination is as fast as the iteration at loads near 0.9, and faster at higher ones.
_THICKEST_PLANE = 8
_NARROWEST_PLANE = 49
_SHORTEST_STRIP = 1000
_ITERATION_WORK = 40  # nanoseconds for each state, and each unit of a strip's length
# A smaller plane is eliminated in milliseconds, and so spares a first run the iteration's kernels.
_SMALLEST_ITERATED = 3000

_HOLDING: weakref.WeakKeyDictionary[Thread, Event] = weakref.WeakKeyDictionary()


class Stalled(ArithmeticError):
    """Double precision cannot solve these equations."""


def is_flat(extents: Sequence[int]) -> bool:
    """Whether a region is nearly a plane, and of a size that suits elimination."""
    if len(extents) == 1:
        return True
    length, width, *others = extents
    is_small = math.prod(extents) <= _SMALLEST_ITERATED
    is_large = width >= _NARROWEST_PLANE or length >= _SHORTEST_STRIP
    return (is_small or is_large) and math.prod(others) <= _THICKEST_PLANE


def _is_slender(extents: Sequence[int]) -> bool:
    """Whether it is so long, however thick, that an iteration without a scale would be slower."""
    length, *others = extents
    is_small = math.prod(extents) <= _FALLBACK_STATES
    return is_small and elimination_work(math.prod(others)) < _ITERATION_WORK * length


def elimination_work(cross_section: float) -> float:
    """The nanoseconds for each state, with so many states across. As measured on thick grids."""
    return 5 * cross_section**1.5


def fill(cross_section: float) -> float:
    """Likewise, the entries of the factors."""
    return 5 * cross_section**0.75


def m_matrix_factors(matrix: csc_array) -> SuperLU:
    """An M-matrix needs no pivoting, and without it small entries keep their relative accuracy.

    In this mode SuperLU's relaxed supernodes can take minutes on a strip, so there are none.
    """
    options = {"SymmetricMode": True, "Equil": False}
    return splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, panel_size=2, relax=1, options=options
    )


class Factors:
    """Those of an M-matrix, made in such a way that Ctrl-C need not wait for them.

    SciPy frees SuperLU's memory only on the thread that took it. So the thread that makes large
    factors stays until they are dropped.
    """

    def __init__(self, matrix: csc_array) -> None:
        self._held: list[SuperLU] = []
        if matrix.shape[0] <= _SMALLEST_ITERATED:
            self._held.append(m_matrix_factors(matrix))
            return
        made, dropped = Future[None](), Event()
        weakref.finalize(self, dropped.set).atexit = False
        Thread(target=_hold, args=([matrix], self._held, made, dropped), daemon=True).start()
        wait_for(made)
        made.result()

    def solve(self, right: np.ndarray, is_transposed: bool = False) -> np.ndarray:
        return self._held[0].solve(right, "T" if is_transposed else "N")

    def pivots(self) -> np.ndarray | None:
        """In the order of elimination. None if SuperLU had to step around one that was 0."""
        factors = self._held[0]
        return factors.U.diagonal() if (factors.perm_r == factors.perm_c).all() else None


def _hold(matrix: list[csc_array], held: list[SuperLU], made: Future[None], dropped: Event) -> None:
    try:
        held.append(m_matrix_factors(matrix.pop()))
    except BaseException as error:
        made.set_exception(error)
        return
    _HOLDING[current_thread()] = dropped
    made.set_result(None)
    dropped.wait()
    held.clear()


@atexit.register
def _drop_all() -> None:
    """Python would otherwise end with an error, as it clears a thread that still has factors."""
    for thread, dropped in list(_HOLDING.items()):
        dropped.set()
        thread.join()


class LinearSolver:
    """Sparse elimination for a flat region, and otherwise an iteration."""

    def __init__(
        self, matrix: csr_array, extents: Sequence[int], is_dominant: bool = False
    ) -> None:
        self.matrix = matrix
        eliminates = is_flat(extents) or (not is_dominant and _is_slender(extents))
        self._factors = self._eliminate() if eliminates else None
        self._iteration = None if self._factors else Iteration(matrix, is_dominant)
        self._shifts: np.ndarray | None = None  # of the unknowns, since the matrix was factored

    @property
    def can_rescale(self) -> bool:
        return self._factors is not None and self._shifts is None

    def rescale(self, matrix: csr_array, shifts: np.ndarray) -> None:
        """Keep the factors for the same equations, with each unknown divided by 2**shift."""
        self.matrix, self._shifts = matrix, shifts - (shifts.max() + shifts.min()) // 2

    @property
    def resolution(self) -> float:
        """Entries below this share of the largest are noise. Elimination loses only underflows."""
        return 2.0**-900 if self._factors else 2.0**-30

    def solve(
        self,
        right: np.ndarray,
        tolerance: float,
        initial: np.ndarray | None = None,
        is_trial: bool = False,
    ) -> np.ndarray:
        """A solution whose residual is about `tolerance` times the largest entry of `right`.

        A trial is of a scale that may be poor. It gives up early, and never turns to elimination.
        """
        if self._iteration is not None:
            solution = np.zeros(len(right)) if initial is None else initial.copy()
            if self._iteration.improve(solution, right, tolerance, is_trial):
                return solution
            if is_trial or len(right) > _FALLBACK_STATES:
                raise Stalled
        self._factors = self._factors or self._eliminate()
        self._iteration = None
        if self._shifts is None:
            return self._factors.solve(right, is_transposed=True)
        scaled = self._factors.solve(np.ldexp(right, self._shifts), is_transposed=True)
        return np.ldexp(scaled, -self._shifts)

    def _eliminate(self) -> Factors:
        self.matrix.sum_duplicates()
        try:
            return Factors(self.matrix.T)
        except RuntimeError as error:
            raise Stalled from error
