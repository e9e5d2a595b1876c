"""What one exact computation is asked for, and the two steps that both solvers take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import gmpy2
import numpy as np

from ..clock import Progress
from ..errors import TooLarge
from ..formulas.population import wide
from ..models.problem import Move, Problem
from . import proof, refine
from .chain import Chain
from .elimination import eliminate, narrow_order
from .equations import Payoff
from .linear import Stalled, is_flat
from .refine import Bracket, Guess, Start
from .region import Region

_MOST_ELIMINATION = 3e8


@dataclass
class Job:
    problem: Problem
    digits: int
    prove: bool
    max_memory: float  # in GiB
    progress: Progress
    sizes: list[int] = field(default_factory=list)

    def require_room(self, region: Region, moves: int) -> None:
        """Refuse a region that would not fit in memory, before anything is allocated."""
        log_count = region.log_count()
        extents = region.extents
        per_state = 8 * len(extents) + 28 * moves + 160
        if self.digits > 12 or self.prove:
            per_state += 250 + 3 * self.digits
        if is_flat(extents):
            width = math.prod(extents[1:])
            per_state += 150 + 130 * math.log2(width) * math.prod(extents[2:])
        log_gib = log_count + math.log(per_state / 2**30)
        if log_gib > math.log(self.max_memory) or log_count + math.log((moves + 1) / 2**31) > 0:
            raise TooLarge(
                f"event.level: the exact system has about {_rounded(log_count)} states and needs "
                f"{_rounded(log_gib)} GiB, but the limit is {self.max_memory:g} GiB "
                f"(--max-memory). {self._instead}"
            )

    @property
    def _instead(self) -> str:
        return f"Run `rarenet estimate MODEL --level {self.problem.event.level}` instead."

    def chain(self, moves: Sequence[Move], region: Region, buffers: np.ndarray) -> Chain:
        self.require_room(region, len(moves))
        self.progress("building the system", None)
        chain = Chain.build(self.problem, moves, region, buffers)
        self.sizes.append(chain.size)
        return chain

    def bracket(
        self, chain: Chain, payoff: Payoff, start: Start, digits: int, guess: Guess
    ) -> Bracket:
        """Bounds on the expected payoff from `start`, which agree to `digits` digits."""
        try:
            solution, bracket = refine.solve(chain, payoff, start, digits, self.progress, guess)
            if self.prove:
                self.progress("checking the proof", None)
                if not proof.holds(solution):
                    raise Stalled
            return bracket
        except Stalled:
            return self._by_elimination(chain, payoff, start, digits)

    def _by_elimination(self, chain: Chain, payoff: Payoff, start: Start, digits: int) -> Bracket:
        """For a chain that lingers so long that doubles cannot see it leave.

        Only sums, products and quotients of positive numbers occur, so each rounding changes the
        result by a relative 2**-bits at most 2 n times over (O'Cinneide, 1993), for n states.
        """
        order, operations = narrow_order(chain)
        if operations > _MOST_ELIMINATION:
            raise TooLarge(
                f"event.level: the exact system, of {chain.size:,} states, is too ill-conditioned "
                f"for double precision and too large for exact elimination. {self._instead}"
            )

        def step(done: int) -> None:
            self.progress(f"eliminating {chain.size:,} states", done / chain.size)

        with wide(math.ceil(3.33 * digits) + 4 * chain.size.bit_length() + 64):
            weights = dict(zip(start.rows.tolist(), map(gmpy2.mpfr, start.weights)))
            rates = list(map(gmpy2.mpfr, chain.rates))
            value = gmpy2.mpq(eliminate(chain, rates, payoff, weights, order.tolist(), step))
        error = value / 10 ** (digits + 1)
        return Bracket(value - error, value + error)


def _rounded(log_value: float) -> str:
    decades = log_value / math.log(10)
    if decades < 9:
        return f"{float(f'{10**decades:.3g}'):,.10g}"
    return f"{10 ** (decades % 1):.1f}e{math.floor(decades)}"
