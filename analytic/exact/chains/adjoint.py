"""How a long-run mean of a chain moves with the rate of every move, by one adjoint solve.

Let p be the stationary law, and h the solution of Poisson's equation Q h = g - f for the mean
g = p f. A move from s to t at the rate q has d g / d log q = p(s) q (h(t) - h(s)), and its own part
in f. The equation's matrix is the transpose of the balance equations', so their scaling serves, and
keeps every term of ordinary size however small g is.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import softmax

from ...clock import Progress
from ..linear.balance import Balance, Edges
from ..linear.sparse import LinearSolver, Stalled
from ..linear.state_space import StateSpace

_MOST_ERROR = 1e-4  # of an elasticity


@dataclass(frozen=True)
class Moves:
    """Each transition of a chain in each state in which it can happen, idle ones included.

    A target of `size` or more is a way to leave the chain.
    """

    size: int
    sources: np.ndarray
    targets: np.ndarray
    speeds: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, space: StateSpace) -> "Moves":
        parts = []
        for number, (row, clock, sources) in enumerate(space.rows()):
            speeds = row.rates(space.states[sources]).floats()
            numbers = np.full(len(sources), number, np.int32)
            parts.append(
                (sources.astype(np.int32), space.successors[sources, clock], speeds, numbers)
            )
        return cls(space.size, *map(np.concatenate, zip(*parts)))

    def only(self, kept: np.ndarray) -> "Moves":
        arrays = (self.sources, self.targets, self.speeds, self.rows)
        return Moves(self.size, *(array[kept] for array in arrays))

    def reached_from(self, state: int) -> np.ndarray:
        """The states, in order. No move may leave the chain."""
        ones = np.ones(len(self.sources), bool)
        links = csr_array((ones, (self.sources, self.targets)), shape=(self.size, self.size))
        return np.sort(breadth_first_order(links, state, return_predecessors=False))


class Adjoint:
    """For a chain that is never left, and whose states all reach each other."""

    def __init__(
        self, moves: Moves, elimination_work: float, log_guess: np.ndarray, progress: Progress
    ) -> None:
        self.moves = moves
        moving = moves.only(moves.sources != moves.targets)
        edges = Edges(moves.size, moving.sources, moving.targets, moving.speeds, elimination_work)
        self._balance = Balance(edges, log_guess)
        self._visits = self._balance.rescale(progress)  # over the balance's scale
        self.log_chances = self._balance.log_visits + np.log(self._visits / self._balance.leaving)
        self._log_flows = self.log_chances[moves.sources] + np.log(moves.speeds)

    @cached_property
    def chances(self) -> np.ndarray:
        return softmax(self.log_chances)

    def of_time(self, values: np.ndarray) -> np.ndarray:
        """For each move, the elasticity of the mean of these values, which are 0 or more."""
        with np.errstate(divide="ignore"):
            shares = softmax(self.log_chances + np.log(values))
        return self._through_the_law(shares - self.chances)

    def of_flow(self, counted: np.ndarray, per: np.ndarray | None = None) -> np.ndarray:
        """The same of the rate at which the moves add what is `counted`, or of that `per` some."""
        with np.errstate(divide="ignore"):
            own = softmax(self._log_flows + np.log(1.0 * counted))
        if per is not None:
            own -= softmax(np.where(per, self._log_flows, -np.inf))
        shares = np.bincount(self.moves.sources, own, self.moves.size)
        return own + self._through_the_law(shares - self.chances if per is None else shares)

    @cached_property
    def _solver(self) -> LinearSolver:
        transposed = csr_array(self._balance.solver.matrix.T)
        transposed.sort_indices()
        return LinearSolver(transposed, self._balance.elimination_work)

    def _through_the_law(self, excess: np.ndarray) -> np.ndarray:
        """`excess` is p (f/g - 1). The equation of the anchor is spare, and shows the error."""
        scaled = self._solver.solve(excess / self._visits, 1e-15)
        error = abs(scaled[self._balance.anchor]) + 2.0**-52 * np.abs(scaled).sum()
        if not error < _MOST_ERROR:
            raise Stalled
        scaled[self._balance.anchor] = 0
        log_scales = self._balance.log_visits
        ends = (self.moves.targets, self.moves.sources)
        after, before = (np.exp(self._log_flows - log_scales[end]) * scaled[end] for end in ends)
        return after - before
