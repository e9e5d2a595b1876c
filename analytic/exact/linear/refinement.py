"""Any number of digits from a double-precision solver, with a bound on the error.

Each round solves for the exact residual of the rounds before. The inverse of I - P has no negative
entry, so if (I - P) w >= 1 then a residual of at most r leaves an error of at most r w.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from gmpy2 import exp2, mpfr, mpq

from ...aliases import Exact
from ...clock import Progress
from ...precision import BITS_PER_DIGIT, log
from .equations import Equations
from .sparse import LinearSolver, Stalled
from .state_space import Payoff, StateSpace

DOUBLE_DIGITS = 12  # that one solve in doubles gives; more need Python's integers
_MANTISSA = 60  # the bits of a correction that join the solution
_SUM_ROUNDINGS = 50  # of a term in NumPy's pairwise sum, for up to 2**31 terms
_LARGEST = 2.0**900  # leaves room for sums, within the range of a double
_SAMPLED_STARTS = 2000  # show the scale of the quantity wanted well enough
_FINEST_CORRECTION = 1e-12
_ROUGHEST_CORRECTION = 1e-3
_ORDINARY_SIZE = 2.0**-16  # of the largest unknown


class Start(NamedTuple):
    """The quantity wanted: the sum of `weights` times the probabilities of the states `rows`."""

    rows: np.ndarray
    weights: np.ndarray

    def total(self, equations: Equations, whole: np.ndarray, bits: int) -> Exact:
        """That sum for the scaled unknowns whole / 2**bits, given on `rows` alone."""
        exponents = equations.exponents[self.rows]
        least = int(exponents.min())
        scaled = whole.astype(object)
        if exponents.max() > least:
            scaled <<= (exponents - least).astype(object)
        return self.weights.dot(scaled) * mpq(2) ** (least - bits)

    @property
    def rounding(self) -> Exact:
        """The relative error of `total`."""
        return mpq(0)


class RoundedStart(NamedTuple):
    """A `Start` whose weights are unit * mantissas * 2**powers, and so are summed in doubles.

    Each mantissa has been rounded at most `roundings` times.
    """

    rows: np.ndarray
    unit: mpfr
    mantissas: np.ndarray
    powers: np.ndarray
    roundings: int

    @property
    def weights(self) -> np.ndarray:
        parts = zip(self.mantissas.tolist(), self.powers.tolist())
        return np.array([self.unit * x * exp2(power) for x, power in parts], object)

    def total(self, equations: Equations, whole: np.ndarray, bits: int) -> Exact:
        if np.abs(whole).max() > _LARGEST:
            return Start(self.rows, self.weights).total(equations, whole, bits)
        powers = self.powers + equations.exponents[self.rows]
        most = int(powers.max())
        terms = np.ldexp(self.mantissas * whole.astype(float), powers - most)
        return self.unit * float(terms.sum()) * exp2(most - bits)

    @property
    def rounding(self) -> Exact:
        return mpq(self.roundings + _SUM_ROUNDINGS, 2**53)


AnyStart = Start | RoundedStart


class Guess(NamedTuple):
    """What is known of each state beforehand, and roughly.

    That is its probability's power of two, or else the probability and the steps until it leaves.
    """

    exponents: np.ndarray | None = None
    probabilities: np.ndarray | None = None
    steps: np.ndarray | None = None

    def among(self, chosen: np.ndarray) -> "Guess":
        """For a chain with only some of the states."""
        return Guess(*(None if values is None else values[chosen] for values in self))


class Bracket(NamedTuple):
    low: Exact
    high: Exact
    found: Guess | None = None  # on the way, if the states needed no scaling

    @property
    def middle(self) -> Exact:
        return (self.low + self.high) / 2

    def is_within(self, digits: float) -> bool:
        return self.low > 0 and (self.high - self.low) * 10 ** math.ceil(digits) <= self.low


@dataclass(frozen=True)
class Solution:
    """The unknowns are `whole` / 2**bits, give or take `margin` / 2**bits.

    `whole` is (earlier << shift) + latest. That takes Python's integers, so it is made on demand.
    """

    equations: Equations
    earlier: np.ndarray | None
    shift: int
    latest: np.ndarray
    bits: int
    margin: np.ndarray

    @cached_property
    def whole(self) -> np.ndarray:
        return self._whole_at(slice(None))

    def _whole_at(self, rows: np.ndarray | slice) -> np.ndarray:
        if self.earlier is None:
            return self.latest[rows]
        return (self.earlier[rows].astype(object) << self.shift) + self.latest[rows]

    def bracket(self, start: AnyStart) -> Bracket:
        value = start.total(self.equations, self._whole_at(start.rows), self.bits)
        error = start.total(self.equations, self.margin[start.rows], self.bits)
        error += start.rounding * (abs(value) + 2 * error)
        return Bracket(value - error, value + error)


def solve(
    space: StateSpace,
    payoff: Payoff,
    start: AnyStart,
    digits: int,
    progress: Progress,
    guess: Guess,
) -> tuple[Solution, Bracket]:
    """Solve until the quantity `start` has `digits` right."""
    equations, solver, correction = _scaled(space, payoff, start, guess, progress)
    matrix, right = equations.floats
    # The relative error of one row of the matrix times a vector, in doubles.
    rounding = (np.diff(matrix.indptr).max() + len(space.rates) + 4) * 2.0**-53
    steps = _steps(solver, rounding, None if equations.is_scaled else guess.steps)
    found = None if equations.is_scaled else Guess(probabilities=correction, steps=steps)
    whole = None
    bits = 0
    is_rough = False
    while True:
        largest = np.abs(correction).max()
        shift = _MANTISSA - math.frexp(largest)[1]
        if shift < 2 and whole is not None and not is_rough:
            raise Stalled
        shift = max(shift, 0)
        residual = np.abs(right - matrix @ correction).max() + rounding * largest
        mantissa = _integers(np.ldexp(correction, shift))
        bits += shift
        whole_residual = math.ldexp(residual, shift) + 2
        margin = _integers(np.ceil(steps * whole_residual))
        solution = Solution(equations, whole, shift, mantissa, bits, margin)
        if (bracket := solution.bracket(start)).is_within(digits):
            return solution, bracket._replace(found=found)
        progress(
            f"refining {space.size:,} states", min(1, bits / (BITS_PER_DIGIT * digits + _MANTISSA))
        )
        whole = solution.whole
        right = equations.residual(whole, bits, whole_residual)
        tolerance = _FINEST_CORRECTION if is_rough else _tolerance(bracket, digits)
        is_rough = tolerance > _FINEST_CORRECTION
        correction = solver.solve(right, tolerance) if right.any() else right


def _steps(solver: LinearSolver, rounding: float, guessed: np.ndarray | None) -> np.ndarray:
    """The w of the bound: about the expected steps before the chain leaves."""

    def pull_of(steps: np.ndarray) -> float:
        """The least entry of (I - P) steps, or 0 if they will not do."""
        pull = (solver.matrix @ steps - rounding * np.abs(steps)).min()
        return pull if pull > 0.25 and steps.min() > 0 else 0.0

    if guessed is not None and (pull := pull_of(guessed)):
        return guessed / pull
    steps = solver.solve(np.ones(len(solver.matrix.indptr) - 1), 0.2, guessed)
    if pull := pull_of(steps):
        return steps / pull
    raise Stalled


def _tolerance(bracket: Bracket, digits: int) -> float:
    """Of a correction that just gives the missing digits, if one can."""
    if bracket.low <= 0:
        return _FINEST_CORRECTION
    wanted = bracket.low / (bracket.high - bracket.low) / 10 ** (digits + 1)
    return min(max(float(wanted), _FINEST_CORRECTION), _ROUGHEST_CORRECTION)


def _integers(values: np.ndarray) -> np.ndarray:
    if np.abs(values).max() < 2.0**62:
        return np.rint(values).astype(np.int64)
    return np.array([*map(int, values.tolist())], object)


def _is_ordinary(start: AnyStart, exponents: np.ndarray, sizes: np.ndarray) -> bool:
    """Whether the quantity wanted is, among unknowns of which the largest has size 1."""
    sample = slice(None, None, 1 + len(start.rows) // _SAMPLED_STARTS)
    rows = start.rows[sample]
    if sizes[rows].min() > _ORDINARY_SIZE:
        return True
    log_weights = np.array([log(w) for w in start.weights[sample]])
    shares = log_weights + exponents[rows] * math.log(2)
    return np.average(sizes[rows], weights=np.exp(shares - shares.max())) > _ORDINARY_SIZE


def _scaled(
    space: StateSpace, payoff: Payoff, start: AnyStart, guess: Guess, progress: Progress
) -> tuple[Equations, LinearSolver, np.ndarray]:
    """Rescale by each solution in turn, until the quantity wanted is of ordinary size."""
    exponents = np.zeros(space.size, np.int64) if guess.exponents is None else guess.exponents
    initial = guess.probabilities
    guessed = guess.exponents is not None
    solver, more, spent = None, np.zeros(0, int), 0.0
    while True:
        progress(f"solving {space.size:,} states", None)
        equations = Equations(space, payoff, exponents)
        if solver:
            solver.rescale(equations.floats.matrix, more)
        solver = solver or LinearSolver(
            equations.floats.matrix, space.elimination_work, not equations.is_scaled, spent
        )
        solution = solver.solve(equations.floats.right, 1e-15, initial)
        largest, spent = solution.max(), solver.spent
        initial = None
        if not (np.isfinite(solution).all() and 0 < largest < _LARGEST):
            if not guessed:
                raise Stalled
            guessed, solver = False, None
            exponents = np.zeros(space.size, np.int64)
            continue
        if _is_ordinary(start, exponents, solution / largest):
            return equations, solver, solution
        if solution.min() < -largest * _ORDINARY_SIZE:
            raise Stalled
        floor = max(largest * solver.resolution, 2.0**-1000)
        initial, more = np.frexp(np.maximum(solution, floor))
        initial *= solution > floor
        exponents = exponents + more
        # If the start's own size was found, nothing that matters has underflowed in the factors.
        if not (solver.can_rescale and (solution[start.rows] > floor).all()):
            solver = None
        del equations  # before the next are built
