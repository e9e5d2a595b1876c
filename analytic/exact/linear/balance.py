"""The stationary law of a finite chain, with every state's chance to the same relative accuracy.

The unknowns are the visits to each state between two visits to an anchor, the likeliest state, so
nothing is subtracted. Each is divided by a guess at its size. The system is solved in doubles, and
refined with residuals in multiple precision.
"""

import math
from typing import NamedTuple

import gmpy2
import numpy as np
from gmpy2 import mpfr
from scipy.sparse import csr_array

from ...aliases import Exact
from ...clock import Progress
from .sparse import LinearSolver, Stalled
from .state_space import StateSpace

_MOST_ROUNDS = 300  # of rescaling, each of which gains nine decades or more
_EVEN = 2.0**-10  # the least unknown, over the largest, once the scale is right
_LOG_LARGEST = 600  # of an entry of the matrix
_ROUNDING = 2.0**-48  # of one row, in doubles


class Edges(NamedTuple):
    """The moves of a chain. `elimination_work` is as for a `LinearSolver`."""

    size: int
    sources: np.ndarray
    targets: np.ndarray
    speeds: np.ndarray
    elimination_work: float


def stationary_chances(
    space: StateSpace, log_guess: np.ndarray, digits: int, progress: Progress
) -> np.ndarray:
    """As MPFR numbers of the current context. Raises `Stalled` if doubles cannot solve it."""
    if space.size == 1:
        return np.array([mpfr(1)], object)
    fastest = max(space.distinct_rates)  # which sets the unit of time
    balance = Balance(_edges(space, fastest), log_guess)
    solution = balance.rescale(progress)
    matrix = balance.solver.matrix
    # A residual of at most r leaves an error of at most r times the steps back to the anchor.
    steps = balance.solver.solve(np.ones(space.size), 0.1)
    pull = (matrix @ steps - _ROUNDING * np.abs(steps)).min()
    if not (pull > 0.25 and solution.min() > 0):
        raise Stalled
    allowed = mpfr(solution.min() * pull / steps.max()) / 10**digits
    scales = _exponentials(balance.log_visits)
    units = scales / balance.leaving.astype(object)
    chances = units * solution.astype(object)
    residual = np.abs(balance.right - matrix @ solution).max() + _ROUNDING * solution.max() * 2**6
    previous = math.inf
    while residual > allowed:
        progress(f"refining {space.size:,} states", None)
        excess = _net_inflow(space, fastest, chances) / scales
        excess[balance.anchor] = mpfr(0)
        residual = np.abs(excess).max()
        if residual > allowed:
            if residual > previous / 4:
                raise Stalled
            correction = balance.solver.solve((excess / residual).astype(float), 1e-12)
            chances = chances + units * correction.astype(object) * residual
        previous = residual
    return chances / chances.sum()


def _exponentials(logs: np.ndarray) -> np.ndarray:
    """As MPFR numbers with the digits of a double. MPFR's own exponential is slow."""
    coarse, kinds = np.unique(np.round(logs / 256) * 256, return_inverse=True)
    factors = np.array([gmpy2.exp(x) for x in coarse.tolist()], object)
    return factors[kinds] * np.exp(logs - coarse[kinds]).astype(object)


def _edges(space: StateSpace, fastest: Exact) -> Edges:
    sources, clocks = np.nonzero(space.successors != np.arange(space.size)[:, None])
    speeds = space.speeds(lambda rate: float(rate / fastest))[sources, clocks]
    targets = space.successors[sources, clocks]
    return Edges(space.size, sources, targets, speeds, space.elimination_work)


def _net_inflow(space: StateSpace, fastest: Exact, chances: np.ndarray) -> np.ndarray:
    net = np.full(space.size, mpfr(0), object)
    for clock, rate in enumerate(space.rates):
        rows = np.flatnonzero(space.moves(clock))
        flows = chances[rows] * rate.array(lambda x: mpfr(x / fastest))[rows]
        net[rows] -= flows
        np.add.at(net, space.successors[rows, clock], flows)
    return net


class Balance:
    """The equations in doubles. No edge may lead from a state to itself."""

    def __init__(self, edges: Edges, log_guess: np.ndarray) -> None:
        self.size, self.sources, self.targets, speeds, self.elimination_work = edges
        self._spent = 0.0
        self.leaving = np.bincount(self.sources, speeds, self.size)
        self.log_jumps = np.log(speeds / self.leaving[self.sources])
        self.log_visits = log_guess + np.log(self.leaving)

    def rescale(self, progress: Progress) -> np.ndarray:
        """Improve the guess by each solution in turn, and return the first that is about even."""
        is_guessed = True
        for number in range(_MOST_ROUNDS):
            progress(f"solving {self.size:,} states", None)
            try:
                solution = self._solve(is_trial=number == 0)
            except Stalled:
                if not is_guessed:
                    raise
                is_guessed = False
                self.log_visits = np.zeros(self.size)
                continue
            if solution.min() > _EVEN * solution.max() > 0:
                return solution
            # From a poor anchor the system is all but singular, and only the sign may be wrong.
            sizes = np.abs(solution)
            floor = max(sizes.max() * self.solver.resolution, 2.0**-1000)
            self.log_visits = self.log_visits + np.log(np.maximum(sizes, floor))
        raise Stalled

    def _solve(self, is_trial: bool) -> np.ndarray:
        size = self.size
        self.log_visits -= self.log_visits.max()
        self.anchor = int(self.log_visits.argmax())
        self.right = 1.0 * (np.arange(size) == self.anchor)
        kept = self.targets != self.anchor
        sources = self.sources[kept]
        targets = self.targets[kept]
        logs = self.log_jumps[kept] + self.log_visits[sources] - self.log_visits[targets]
        values = np.append(np.ones(size), -np.exp(logs.clip(-_LOG_LARGEST, _LOG_LARGEST)))
        places = [np.append(np.arange(size), ends).astype(np.int32) for ends in (targets, sources)]
        matrix = csr_array((values, tuple(places)), shape=(size, size))
        self.solver = LinearSolver(matrix, self.elimination_work, spent=self._spent)
        solution = self.solver.solve(self.right, 1e-15, np.ones(size), is_trial)
        self._spent = self.solver.spent
        if not np.isfinite(solution).all():
            raise Stalled
        return solution
