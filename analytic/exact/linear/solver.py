"""The two steps of every exact solve: build a state space, and bracket a payoff on it."""

import itertools
import math
from dataclasses import dataclass, field, replace

import gmpy2
import numpy as np

from ...chain.chain import Chain
from ...clock import Progress
from ...errors import SystemTooLarge
from ...precision import bits_for, wide
from . import proof
from . import refinement as refine
from .cross_section import BYTES_PER_ENTRY, CrossSection
from .elimination import eliminate, narrow_order
from .exploration import Reachable, TooManyStates
from .refinement import DOUBLE_DIGITS, AnyStart, Bracket, Guess
from .region import Region
from .sparse import Stalled
from .state_space import Payoff, StateSpace

_MOST_ELIMINATION = 3e8  # operations on MPFR numbers: a few minutes
_LARGE_PLANE = 50_000  # states; a smaller one takes some hundred iterations, at any load
_MOST_ENTRIES = 2**31  # of the matrix, whose indices have 32 bits

# The bytes that each state takes, from the peak memory of large solves.
_BYTES_FOR_VECTORS = 160
_BYTES_PER_VARIABLE = 8
_BYTES_PER_CLOCK = 28
_BYTES_FOR_INTEGERS = 250
_BYTES_PER_DIGIT = 3


@dataclass
class ChainSolver:
    """Solves chains to `digits` digits. It collects their numbers of states, and any `doubts`."""

    digits: int
    prove: bool
    max_memory: float  # in GiB
    progress: Progress
    sizes: list[int] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def space(
        self, chain: Chain, stop: np.ndarray, region: Region, drains: bool = False
    ) -> StateSpace:
        """One that would not fit in memory is refused, if possible before anything is allocated.

        A large plane must have room for its factors too, since the iteration may not converge.
        """
        clocks, section = len(chain.clocks), CrossSection.of(region.extents)
        needs_factors = section.is_flat and math.prod(region.extents[:2]) > _LARGE_PLANE
        own_bytes = self._bytes_per_state(region, clocks)
        gib = (own_bytes + (BYTES_PER_ENTRY * section.fill if needs_factors else 0)) / 2**30
        most = min(self.max_memory / gib, _MOST_ENTRIES / (clocks + 1))
        limit = f"the limit is {self.max_memory:g} GiB (--max-memory)."
        if isinstance(region, Reachable):
            region = replace(region, most=most)
        is_counted = not isinstance(region, Reachable) or region.is_filled
        if is_counted and (log_count := region.log_count()) > math.log(most):
            needs = f"{_rounded(log_count)} states and needs {_memory(log_count + math.log(gib))}"
            raise _too_large(f" has about {needs}, but {limit}")
        try:
            space = self._built(chain, stop, region, drains)
        except TooManyStates:
            raise _too_large(f" has over {_rounded(math.log(most))} states, and {limit}") from None
        spare = self.max_memory * 2**30 - space.size * own_bytes
        return space if needs_factors else replace(space, bytes_for_factors=spare)

    def count(self, states: int) -> None:
        """Note the size of a system that is solved without being built."""
        self.sizes.append(states)

    def _built(self, chain: Chain, stop: np.ndarray, region: Region, drains: bool) -> StateSpace:
        self.progress("building the system", None)
        space = StateSpace.build(chain, stop, region, drains)
        self.sizes.append(space.size)
        return space

    def _bytes_per_state(self, region: Region, clocks: int) -> float:
        variables = len(region.extents)
        total = _BYTES_FOR_VECTORS + _BYTES_PER_VARIABLE * variables + _BYTES_PER_CLOCK * clocks
        if self.digits > DOUBLE_DIGITS or self.prove:
            total += _BYTES_FOR_INTEGERS + _BYTES_PER_DIGIT * self.digits
        return total

    def bracket(
        self, space: StateSpace, payoff: Payoff, start: AnyStart, digits: int, guess: Guess
    ) -> Bracket:
        """Bounds on the expected payoff from `start`, which agree to `digits` digits."""
        try:
            solution, bracket = refine.solve(space, payoff, start, digits, self.progress, guess)
            if self.prove:
                self.progress("checking the proof", None)
                if not proof.holds(solution):
                    raise Stalled
            return bracket
        except Stalled:
            return self._by_elimination(space, payoff, start, digits)

    def _by_elimination(
        self, space: StateSpace, payoff: Payoff, start: AnyStart, digits: int
    ) -> Bracket:
        """For a chain that lingers so long that doubles cannot see it leave.

        Only sums, products and quotients of positive numbers occur, so the relative error is the
        unit of rounding times a low power of the number of states (O'Cinneide, 1993).
        """
        order, operations = narrow_order(space)
        if operations > _MOST_ELIMINATION:
            raise _too_large(
                f", of {space.size:,} states, is too ill-conditioned for double precision and too "
                "large for exact elimination."
            )

        done = itertools.count(1)

        def report(pivot: gmpy2.mpfr) -> None:
            self.progress(f"eliminating {space.size:,} states", next(done) / space.size)

        guard_bits = 4 * space.size.bit_length() + 64
        with wide(bits_for(digits) + guard_bits):
            weights = dict(zip(start.rows.tolist(), map(gmpy2.mpfr, start.weights)))
            value = gmpy2.mpq(eliminate(space, gmpy2.mpfr, payoff, weights, order.tolist(), report))
        error = value / 10 ** (digits + 1)
        return Bracket(value - error, value + error)


def _too_large(why: str) -> SystemTooLarge:
    fix = "Run `rarenet estimate` instead."
    return SystemTooLarge(field="event.level", cause=f"the exact system{why}", fix=fix)


def _memory(log_gib: float) -> str:
    """In the largest unit that it fills. Past that, the number is of no use to anyone."""
    for power, unit in enumerate(("GiB", "TiB")):
        if log_gib < (power + 1) * math.log(1024):
            return f"{_rounded(log_gib - power * math.log(1024))} {unit}"
    return "more than 1,000 TiB"


def _rounded(log_value: float) -> str:
    """The number with this logarithm, to two or three digits."""
    decades = log_value / math.log(10)
    if decades >= 9:
        return f"{10 ** (decades % 1):.1f}e{math.floor(decades)}"
    value = float(f"{10**decades:.3g}")
    return f"{value:,.10g}"
