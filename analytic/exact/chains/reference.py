"""The reference solver, `exact(solver="mpmath")`: the first-passage system in mpmath alone.

It is slow and plain, and checks the fast solvers. With them it shares the chain, and the guess of
where to truncate it, but no arithmetic and no loop. An unbounded variable outside the target is
truncated, ever deeper, until passing its limit is far less likely than an overflow.
"""

import math
from collections.abc import Iterator
from itertools import compress, product
from operator import gt, mul

import mpmath
import numpy as np
import sympy

from ...aliases import Exact, Precise
from ...chain.chain import Amount, Chain, Transition
from ...chain.expressions import state_symbol
from ...chain.problem import ChainProblem
from ...chain.truncation import truncated
from ...clock import Progress
from ...decimals import context, public
from ...errors import InputError, unreachable_target
from .deepening import BRIEF_DECADES, SPARE_DECADES, decades, limits_at
from .reference_elimination import MAX_STATES, Node, Rates, chances_of_ends, too_large

State = tuple[int, ...]

_START, _OVERFLOW, _EMPTY, _TRUNCATED = "start", "overflow", "empty", "truncated"
_GUARD_DIGITS = 4  # between the bounds
_WORKING_DIGITS = 20  # more than those asked for, for the roundings of millions of operations


def solve(problem: ChainProblem, digits: int, progress: Progress) -> tuple[Precise, int]:
    """The probability, and the number of states."""
    mp = context(digits + _WORKING_DIGITS)
    may_drift = problem.hints.may_drift[problem.is_unbounded].any()
    depth = float(SPARE_DECADES)
    while True:
        limits = limits_at(problem, depth / decades(problem, BRIEF_DECADES / 2))
        system = _System(problem, limits.tolist(), mp)
        rates = system.rates(problem.chain)
        states = len(rates) - 1
        ends = chances_of_ends(rates, _START, progress)
        low = ends.get(_OVERFLOW, mp.zero)
        high = low + ends.get(_TRUNCATED, mp.zero)
        if not high:
            raise unreachable_target()
        if may_drift and problem.facts.loss_converges:  # such a variable passes any limit
            losing = system.rates(truncated(problem.chain, limits, loses=True))
            low = chances_of_ends(losing, _START, progress).get(_OVERFLOW, mp.zero)
        if abs(high - low) * 10 ** (digits + _GUARD_DIGITS) <= low:
            return public(low), states
        missing = digits + _GUARD_DIGITS + float(mp.log10(abs(high / low - 1))) if low else depth
        depth = max(1.2 * depth, min(depth + missing + 1, 4 * depth + digits))


class _System:
    """The chain of a problem, with each variable truncated at its entry of `limits`."""

    def __init__(self, problem: ChainProblem, limits: list[int], mp: mpmath.MPContext) -> None:
        self.problem = problem
        self.limits = limits
        self.mp = mp
        self.groups: list[list[int]] = problem.query.groups.tolist()
        self.watched: list[int] = problem.query.stop.tolist()

    def rates(self, chain: Chain) -> Rates:
        """The rates among all states that the start leads to."""
        rows = [(row, self._number(row.rate)) for row in chain.rows if row.change]
        rates: Rates = {_START: {}}
        waiting: list[State] = []

        def link(source: Node, following: Node, rate: Precise) -> None:
            rates[source][following] = rates[source].get(following, 0) + rate
            if isinstance(following, tuple) and following not in rates:
                rates[following] = {}
                waiting.append(following)
            if len(rates) > MAX_STATES + 1:
                raise too_large("has more states")

        for node, chance in self._starts():
            link(_START, node, chance)
        for state in waiting:
            for row, rate in rows:
                multiplier = self._multiplier(row, state)
                if multiplier and (following := self._after(row, state)) != state:
                    link(state, following, multiplier * rate)
        return rates

    def _number(self, fraction: Exact) -> Precise:
        return self.mp.mpf(int(fraction.numerator)) / int(fraction.denominator)

    def _multiplier(self, row: Transition, state: State) -> Precise | int:
        if not all(least <= state[variable] <= most for variable, least, most in row.ranges):
            return 0
        workers = min(state[row.workers.variable], row.workers.most) if row.workers else 1
        if row.factor is None:
            return workers
        factor = sympy.S(_at(row.factor, state)).evalf(self.mp.dps)
        if not factor.is_nonnegative:
            raise InputError(field="chain", cause=f"{row.label} has no rate in the state {state}.")
        return workers * self.mp.mpf(factor)

    def _after(self, row: Transition, state: State) -> Node:
        following = list(state)
        for variable, amount in row.change.items():
            following[variable] += int(_at(amount, state))
        node = self._node(tuple(following))
        stops = any(compress(state, self.watched)) and not any(compress(following, self.watched))
        return _EMPTY if stops and node != _OVERFLOW else node

    def _node(self, state: State) -> Node:
        for weights in self.groups:
            if sum(map(mul, weights, state)) >= self.problem.query.level:
                return _OVERFLOW
        return _TRUNCATED if any(map(gt, state, self.limits)) else state

    def _starts(self) -> Iterator[tuple[Node, Precise]]:
        """A typical busy period starts with one job, which finds the other stations stationary."""
        query = self.problem.query
        if not query.is_stationary:
            yield tuple(query.initial.tolist()), self.mp.one
            return
        plain = self.problem.job_moves
        assert plain and self.problem.typical_law
        size = len(query.stop)
        others = [i for i in range(size) if not query.stop[i]]
        if math.prod(self.limits[i] + 1 for i in others) > MAX_STATES:
            raise too_large("has more states")

        # By the traffic equations, the mean numbers of busy servers are stationary for these rates.
        rates = self.mp.matrix(size + 1)
        for source, destination, rate in plain.moves:
            rates[source, destination] += self._number(rate)
            rates[source, source] -= self._number(rate)
        busy = self.mp.lu_solve(-rates[:size, :size].T, rates[size, :size].T)
        laws = [self._law(i, busy[i], plain.servers[i]) for i in others]
        for entered in np.flatnonzero(query.stop).tolist():
            inflow = rates[size, entered] + sum(busy[i] * rates[i, entered] for i in others)
            if not inflow:
                continue
            for counts in product(*(range(len(law)) for law in laws)):
                jobs = {entered: 1, **dict(zip(others, counts))}
                chance = math.prod(law[count] for law, count in zip(laws, counts))
                yield self._node(tuple(jobs.get(i, 0) for i in range(size))), inflow * chance

    def _law(self, station: int, offered: Precise, servers: int) -> list[Precise]:
        """The stationary chances of 0 jobs up to the limit, and last of more, up to a factor."""
        weights = [self.mp.one]
        for jobs in range(1, self.limits[station] + 2):
            weights.append(weights[-1] * offered / min(jobs, servers))
        # Past the bulk the weights fall at least geometrically. Short of it, this one decides all.
        ratio = offered / min(len(weights), servers)
        weights[-1] /= max(1 - ratio, self.mp.eps)
        return weights


def _at(value: Amount, state: State) -> Amount:
    if isinstance(value, int):
        return value
    return value.xreplace({state_symbol(v): sympy.Integer(x) for v, x in enumerate(state)})
