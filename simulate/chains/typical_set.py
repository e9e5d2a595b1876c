"""A set of states that the chain often comes into, and that holds no rare one.

For queues it is the simplex of the low states, whose edge is a linear form. A chain that is seldom
low in all of its variables at once gets a box around its usual state instead. Whether it is
outside that box is one more variable, which costs the interpreter at every step.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from ...analytic.chain.chain import Chain
from ...analytic.chain.expressions import state_symbol, tabulate
from ...analytic.chain.facts import Hints
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.query import Query
from ...analytic.errors import NotApplicable
from ...analytic.models.branching import Choice
from ..engine.coverage import Excursion
from ..engine.random import stream
from ..engine.seed import SET_UP_SEED
from ..importance.chain_arrays import with_sums_of
from ..walks.mixing import mixing
from ..windows.main_trials import main_trials
from ..windows.passage import passage_of

BOTTOM = 59
_PILOT_STEPS = 100_000
_FEWEST_CYCLES = 100  # in those steps
_MOST_STARTS = 500
_USUAL = 0.95  # the quantile up to which a variable's values are typical


class TypicalSet(NamedTuple):
    """It has the states x with `weights @ x <= BOTTOM`. `starts` is a sample of its entries.

    `problem` has the variables of x, the last of which may be 1 `outside` a box, and 0 in it.
    A cycle from one entry to the next has `steps` on average, at about `step_rate`.
    """

    weights: np.ndarray
    starts: np.ndarray
    steps: float
    step_rate: float
    problem: ChainProblem
    outside: sympy.Expr | None = None

    def widened(self, paths: list[Excursion]) -> list[Excursion]:
        """Paths of the original problem, with that variable too."""
        if (outside := self.outside) is None:
            return paths

        def wide(states: np.ndarray) -> np.ndarray:
            return np.insert(states, len(self.weights) - 1, _values(outside, states), axis=1)

        return [
            x._replace(states=wide(x.states), lead_in=lambda x=x: wide(x.lead_in())) for x in paths
        ]


def typical_set(problem: ChainProblem) -> TypicalSet:
    first = with_sums_of(mixing(problem).typical, problem)
    endless = passage_of(problem)._replace(time=np.inf)
    visits = main_trials(stream(SET_UP_SEED), endless, first, True, _PILOT_STEPS, _PILOT_STEPS)
    states = visits.states[:, : len(problem.query.stop)]
    try:
        return _simplex(problem, states, visits.last_time)
    except NotApplicable:
        if problem.hints.knows_routes:
            raise
    return _box(problem, states, visits.last_time)


def _simplex(problem: ChainProblem, states: np.ndarray, time: float) -> TypicalSet:
    """Its corners lie just beyond each variable's typical values."""
    query = problem.query
    by_values = 1 / (np.quantile(states, _USUAL, axis=0, method="lower") + 1)
    by_values *= np.median(states, axis=0) < problem.chain.tops  # or else it is typical when full
    by_level = query.weights / query.level  # so that no state of the set overflows
    weights = np.ceil((BOTTOM + 1) * np.maximum(by_values, by_level)).astype(np.int64)
    found = _entered(problem, weights, states, time)
    if query.start is not None and query.start @ weights > BOTTOM:
        raise NotApplicable("cycles need a start that is typical, or lower")
    if not problem.hints.knows_routes and any(x.is_derived for x in problem.chain.variables):
        raise NotApplicable("a low state may be a rare one, on the way to a condition")
    return found


def _box(problem: ChainProblem, states: np.ndarray, time: float) -> TypicalSet:
    """It holds about half of the steps, and bounds the target's sums too."""
    chain, query = problem.chain, problem.query
    own = np.eye(len(chain.variables), dtype=np.int64)[[not x.is_derived for x in chain.variables]]
    forms = np.unique(np.vstack([own, query.groups]), axis=0)
    tail = (1 - 0.5 ** (1 / len(own))) / 2
    lows, highs = np.quantile(states @ forms.T, [tail, 1 - tail], axis=0, method="nearest")
    if (
        np.quantile(states @ query.groups.T, 1 - tail, axis=0, method="nearest") >= query.level
    ).any():
        raise NotApplicable("a typical state is already at the level")
    symbols = list(map(state_symbol, range(len(chain.variables))))
    sums = (sympy.Add(*map(sympy.Mul, weights, symbols)) for weights in forms.tolist())
    ranges = zip(sums, lows.tolist(), highs.tolist())
    outside = Choice(sympy.And(*((x >= low) & (x <= high) for x, low, high in ranges)), 0, 1)

    def wide(states: np.ndarray) -> np.ndarray:
        return np.column_stack([states, _values(outside, states)])

    query = replace(
        query,
        groups=np.pad(query.groups, ((0, 0), (0, 1))),
        stop=np.append(query.stop, 0),
        initial=wide(query.initial[None])[0],
    )
    chain = chain.with_derived("outside", outside, most=1)
    wider = ChainProblem(chain, query, problem.facts, _Widened(problem.hints, chain, query))
    weights = (BOTTOM + 1) * np.eye(len(query.stop), dtype=np.int64)[-1]
    return _entered(wider, weights, wide(states), time)._replace(outside=outside)


class _Widened(Hints):
    """Those that a fit reads, with one more variable."""

    def __init__(self, hints: Hints, chain: Chain, query: Query) -> None:
        super().__init__(chain, query)
        self.bulk = np.append(hints.bulk, 1)
        self.decay_rates = np.append(hints.decay_rates, 1)


def _values(outside: sympy.Expr, states: np.ndarray) -> np.ndarray:
    return tabulate(outside, states).array(int, np.int64)


def _entered(
    problem: ChainProblem, weights: np.ndarray, states: np.ndarray, time: float
) -> TypicalSet:
    """By the states of a pilot run that took this time."""
    is_inside = states @ weights <= BOTTOM
    starts = states[1:][is_inside[1:] & ~is_inside[:-1]]
    if len(starts) < _FEWEST_CYCLES:
        raise NotApplicable("the chain seldom comes back to its usual states")
    sample = starts[:: -(-len(starts) // _MOST_STARTS)]
    return TypicalSet(weights, sample, len(states) / len(starts), len(states) / time, problem)
