"""The measure `best`: one factor for each kind of move, as a user can write it down."""

import numpy as np
from gmpy2 import mpq

from ....analytic.chain.chain import Chain, Transition
from ....analytic.errors import TooLarge
from ....analytic.exact.audit.best import best_factors
from ....analytic.exact.audit.jump_chain import JumpChain
from ....analytic.exact.audit.moments import Conditioned
from ....analytic.exact.audit.solve import Auditor, Solution
from ....analytic.exact.linear.sparse import Stalled
from ....analytic.models.branching import Choice
from ....analytic.problems.builders.pipeline import move_of

_DIGITS = 8  # of each rate. The audit is of the rounded ones, so they give its numbers again


class BestRates:
    """Each search begins at the last one's result. That is in `factors` and `rates`, by name."""

    def __init__(self, auditor: Auditor) -> None:
        self._auditor = auditor
        self._logs: dict[str, float] = {}
        self.factors: dict[str, float] = {}
        self.rates: dict[str, float] = {}

    def solve(self, jumps: JumpChain) -> Solution:
        chain, given = jumps.measured.chain, Conditioned(jumps)
        kinds = [_kind(chain, row) for row in chain.rows]
        names = list(dict.fromkeys(kinds))
        groups = np.array([names.index(kind) for kind in kinds])
        try:
            logs = best_factors(given, groups, np.array([self._logs.get(x, 0.0) for x in names]))
        except Stalled:
            cause = "the chain is too ill-conditioned for a search in double precision."
            raise TooLarge(field="measure", cause=cause, fix="Lower the level.") from None

        # Only ratios matter. They are scaled so that the rates have the sum that they had.
        firsts = [chain.rows[kinds.index(name)].rate for name in names]
        own = np.array(firsts, float)
        factors = np.exp(logs) * own.sum() / (own @ np.exp(logs))
        rates = [mpq(f"{rate:.{_DIGITS}g}") for rate in own * factors]
        exact = [rate / first for rate, first in zip(rates, firsts)]
        solution = self._auditor.sampling(jumps.with_factors([exact[k] for k in groups]), given)
        self._logs = dict(zip(names, logs.tolist()))
        self.factors = dict(zip(names, map(float, exact)))
        varying = {
            kind
            for kind, row in zip(kinds, chain.rows)
            if row.rate != firsts[names.index(kind)] or not _is_constant(chain, row)
        }
        self.rates = {name: float(x) for name, x in zip(names, rates) if name not in varying}
        return solution


def _kind(chain: Chain, row: Transition) -> str:
    """The transition as it was written; or in a network, the move of a job or of the regime."""
    return row.label if chain.variables[0].is_written else move_of(row)


def _is_constant(chain: Chain, row: Transition) -> bool:
    """In a network, a rate is that of one server."""
    factor = row.factor
    while isinstance(factor, Choice) and factor.args[2] == 0:
        factor = factor.args[1]
    has_one_worker = row.workers is None or row.workers.most == 1
    return factor in (None, 1) and (has_one_worker or not chain.variables[0].is_written)
