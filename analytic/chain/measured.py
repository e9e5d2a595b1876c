"""A chain with a change of measure: what the audit solves, and the method `custom` simulates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy

from .chain import Chain
from .facts import ProductLaw
from .query import Query

LogImportance = Callable[[np.ndarray], np.ndarray]
"""log h for states, one a row."""


class AddedMove(NamedTuple):
    """A rate that the measure has where the chain has none. A walk that takes it is worth 0."""

    label: str
    rate: sympy.Expr


@dataclass(frozen=True, eq=False)
class MeasuredChain:
    """The chain is not pruned, since every move has a share in the jump chain's total rate.

    Where row r is open, its changed rate is `rates[r]`, or its own if that is None. With
    `importance`, it is its own times h of the state after it. An h without a formula is given by
    `log_importance`. `law` gives a stationary start. One that `never_stops` gives no chance to a
    move that ends the run without an overflow.
    """

    chain: Chain
    query: Query
    rates: Sequence[sympy.Expr | None]
    importance: sympy.Expr | None = None
    added: Sequence[AddedMove] = ()
    law: ProductLaw | None = None
    log_importance: LogImportance | None = None
    never_stops: bool = False

    def numeric(self) -> "MeasuredChain":
        """With the parameters' values put in."""
        chain, importance = self.chain.numeric(), self.importance
        return replace(
            self,
            chain=chain,
            rates=[None if x is None else chain.valued(x) for x in self.rates],
            importance=None if importance is None else chain.valued(importance),
            added=[AddedMove(label, chain.valued(rate)) for label, rate in self.added],
        )

    @property
    def expressions(self) -> list[sympy.Expr]:
        """All that the measure consists of."""
        parts = (*self.rates, self.importance, *(move.rate for move in self.added))
        return [part for part in parts if part is not None]

    @property
    def has_importance(self) -> bool:
        return self.importance is not None or self.log_importance is not None
