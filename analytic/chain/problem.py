"""What a general solver or estimator receives: a chain, a query, facts and hints."""

from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..errors import NotApplicable, unreachable_target
from ..result import Rarity
from .chain import UNBOUNDED, Chain, Range, Transition
from .facts import Facts, Hints, ProductLaw
from .faults import naming_faults
from .job_moves import JobMoves, job_moves
from .pruning import lumped, lumping, merged
from .query import Query


@dataclass(frozen=True, eq=False)
class ChainProblem:
    """The chain is numeric, and has been `reduced` for the query."""

    chain: Chain
    query: Query
    facts: Facts
    hints: Hints

    @classmethod
    def of(cls, chain: Chain, query: Query, keeps_all: bool = False) -> "ChainProblem":
        """For a chain of which nothing is known beyond its transitions.

        Unless it `keeps_all`, the variables that cannot affect the query are left out.
        """
        chain, query = reduced(*((chain, query) if keeps_all else pruned(chain, query)))
        chain = chain.numeric()
        if not chain.rows:
            raise unreachable_target()
        return cls(chain, query, Facts(), Hints(chain, query))

    def naming_faults(self) -> AbstractContextManager[None]:
        return naming_faults(self.chain)

    @property
    def rarity(self) -> Rarity:
        """The fields of a result that say what was asked."""
        query = self.query
        return {"within": None if query.within is None else query.time, "long_run": query.long_run}

    @cached_property
    def job_moves(self) -> JobMoves | None:
        return job_moves(self.chain)

    @cached_property
    def is_unbounded(self) -> np.ndarray:
        """Whether each variable needs a truncation, for there to be finitely many states."""
        is_free = [one.part_of is None and not one.is_derived for one in self.chain.variables]
        is_unbounded = (self.chain.tops == UNBOUNDED) & is_free
        query = self.query
        return (
            is_unbounded
            if query.is_stationary and query.has_horizon
            else is_unbounded & (query.weights == 0)
        )

    @cached_property
    def is_main(self) -> np.ndarray:
        """Whether each variable is a quantity of its own: no phase, label or derived variable."""
        leading = {part[0] for part in self.hints.parts}
        is_own = [
            x.is_ordered and x.part_of is None and not x.is_derived for x in self.chain.variables
        ]
        return np.array([own and variable in leading for variable, own in enumerate(is_own)])

    @cached_property
    def assumptions(self) -> tuple[str, ...]:
        """Warnings for a value that rests on the stationary law of a truncation."""
        is_truncated = self.query.is_stationary and self.is_unbounded.any()
        facts = self.facts
        if not is_truncated or facts.loss_converges or facts.highest_modes is not None:
            return ()
        if facts.is_stable():
            return ()
        return (
            "The value assumes that the chain is stable, and that its stationary law goes on "
            "falling beyond the truncation. That is not proved.",
        )

    @property
    def typical_law(self) -> ProductLaw:
        """The product form, from which the start of a typical busy period is taken."""
        if (law := self.facts.product_form) is None:
            raise NotApplicable("the start of a typical busy period needs a product form")
        return law

    @property
    def climb(self) -> int:
        """The most units by which one variable has to rise, to reach the level alone."""
        return int(self.query.overflowing_jobs[self.query.target].max())


def pruned(chain: Chain, query: Query) -> tuple[Chain, Query]:
    """Without the variables that cannot affect the query."""
    wanted = np.flatnonzero(query.weights + query.stop).tolist()
    needed = lumping(chain, query.initial, wanted, query.counts)
    if not set(wanted) <= set(needed.kept):  # some never change, which solvers will find
        return chain, query
    return lumped(chain, needed, query.counts), query.restricted(needed.kept)


def reduced(chain: Chain, query: Query) -> tuple[Chain, Query]:
    """Without the counts, and from a fixed start the guards, that do not matter to the query."""
    chain = chain.counting(query.counts)
    return (chain, query) if query.is_stationary else _until_overflow(chain, query)


def with_level_for_counts(chain: Chain, query: Query) -> tuple[Chain, Query]:
    """Each transition with one of the counts takes a variable to the level instead, as a lost job
    would without its buffer. The rows keep their places, and the first overflow its law."""
    if not query.counts:
        return chain, query
    rows, variables = list(chain.rows), list(chain.variables)
    for number, row in enumerate(rows):
        if row.counts:
            v = next((x.variable for x in row.counts if x.variable in query.target), None)
            v = query.target[0] if v is None else v
            missing = max(int(query.overflowing_jobs[v]) - row.range_of(v).least, 1)
            rows[number] = row._replace(change={**row.change, v: missing}, counts={})
            variables[v] = variables[v]._replace(most=UNBOUNDED)
    return Chain(variables, rows, chain.values), replace(query, counts=frozenset())


def _until_overflow(chain: Chain, query: Query) -> tuple[Chain, Query]:
    """The chain up to its first overflow: without the limits that only an overflow meets."""
    bounded = [variable for variable in query.target if chain.tops[variable] < UNBOUNDED]
    chain, query = with_level_for_counts(chain, query)
    overflowing = query.overflowing_jobs.tolist()
    lifted = {variable for variable in bounded if overflowing[variable] <= chain.tops[variable]}
    if not lifted:
        return chain, query

    def is_possible(row: Transition) -> bool:
        return all(one.least < overflowing[one.variable] for one in row.guard)

    def freed(one: Range) -> Range:
        is_idle = one.variable in lifted and one.most + 1 >= overflowing[one.variable]
        return one._replace(most=UNBOUNDED) if is_idle else one

    rows = [
        row._replace(guard=tuple(map(freed, row.guard))) for row in chain.rows if is_possible(row)
    ]
    variables = [
        one._replace(most=UNBOUNDED) if variable in lifted else one
        for variable, one in enumerate(chain.variables)
    ]
    return merged(Chain(variables, rows, chain.values), lifted), query
