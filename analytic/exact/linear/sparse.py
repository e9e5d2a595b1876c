"""Solvers in double precision for the matrices of first-passage equations."""

import atexit
import math
import weakref
from concurrent.futures import Future
from threading import Event, Thread, current_thread

import numpy as np
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import SuperLU, splu

from ...background import wait_for
from .bicgstab import Iteration

# The iteration may spend this share of an elimination's time on one right side. A solve with its
# bound and its correction has three of them, which all use the same factors.
_PATIENCE = 0.25
_WORK_PER_ENTRY = 3  # nanoseconds of an iteration, for each entry of the matrix
# Fewer states are eliminated in milliseconds, and so spare a first run the iteration's kernels.
_SMALLEST_ITERATED = 3000

_HOLDING: weakref.WeakKeyDictionary[Thread, Event] = weakref.WeakKeyDictionary()


class Stalled(ArithmeticError):
    """Double precision cannot solve these equations."""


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
    """An iteration, which gives way to sparse elimination once that would have been cheaper.

    The cost of elimination is known beforehand, and that of the iteration is not: on one plane it
    needs from twenty to thousands of rounds, by the loads. `elimination_work` is the first, in
    nanoseconds for each state, and is infinite where the factors have no room. `spent` is what the
    iteration has taken on the same equations at other scales.
    """

    def __init__(
        self,
        matrix: csr_array,
        elimination_work: float,
        is_dominant: bool = False,
        spent: float = 0.0,
    ) -> None:
        self.matrix, self.spent = matrix, spent
        size = len(matrix.indptr) - 1
        self._iteration_work = _WORK_PER_ENTRY * matrix.nnz / size
        self._patience = (_PATIENCE * elimination_work - spent) / self._iteration_work
        is_small = size <= _SMALLEST_ITERATED and elimination_work < math.inf
        eliminates = is_small or self._patience < 1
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

        A trial is of a scale that may be poor. It is given up as soon as the iteration diverges.
        """
        if (iteration := self._iteration) is not None:
            solution = np.zeros(len(right)) if initial is None else initial.copy()
            before = iteration.rounds
            is_solved = iteration.improve(solution, right, tolerance, is_trial, self._patience)
            rounds = iteration.rounds - before
            self.spent += rounds * self._iteration_work
            if is_solved:
                return solution
            if self._patience == math.inf or (is_trial and rounds < self._patience - 1):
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
