"""The routes to overflow: for each, the form of its importance function and a first guess at it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...analytic.chain.chain import UNBOUNDED, Chain
from ...analytic.chain.facts import LEAST_DECAY
from ...analytic.chain.problem import ChainProblem
from .chain_arrays import others_of
from .shape import Shape, Span

_SPARE_VALUES = 20
_HASTE = 1.2  # the first guess is this much steeper than the loads, so that its walks end
_FEW_COEFFICIENTS = 500  # so few that a plainer shape would save little
_FEW_WITH_EXAMPLES = 1000  # the same for a route that a plain shape has already missed


def values_worth_telling_apart(problem: ChainProblem, needed: int) -> np.ndarray:
    """Of each variable, on the way to a target that must rise by `needed` units."""
    return problem.hints.bulk + problem.query.initial + 2 * needed + _SPARE_VALUES


@dataclass(frozen=True, eq=False)
class Route:
    """`chain` is the problem's chain with sums."""

    problem: ChainProblem
    chain: Chain
    group: int
    variable: int  # whose decay rate sets the first guess
    visited: np.ndarray | None = None  # the largest value of each variable on known paths

    @cached_property
    def _weights(self) -> np.ndarray:
        return self.problem.query.groups[self.group]

    @cached_property
    def _main(self) -> int:
        """The variable that reaches the level: the group's only one, or else its sum."""
        members = np.flatnonzero(self._weights)
        return int(members[0]) if len(members) == 1 else len(self._weights) + self.group

    @cached_property
    def _reach(self) -> np.ndarray:
        """The largest value that each variable has on the way, or that is worth telling apart."""
        overflowing = self.problem.query.overflowing_jobs
        feeders = values_worth_telling_apart(
            self.problem, int(overflowing[self._weights > 0].max())
        )
        if self.visited is not None:
            feeders = np.maximum(feeders, self.visited[: len(feeders)])
        reach = np.minimum(self.problem.chain.tops, overflowing - 1)
        for part, variable in enumerate(self.problem.chain.variables):
            if reach[part] >= UNBOUNDED - 1:
                reach[part] = feeders[part]
            if variable.part_of is not None:
                reach[part] = min(variable.most, reach[variable.part_of])
        return reach

    def _marks(self, variable: int, most: int) -> tuple[int, ...]:
        """The values at which some rate bends or jumps, of neighbouring ones the first."""
        marks = set()
        for row in self.chain.rows:
            for one in row.guard:
                marks |= {one.least, one.most + 1} if one.variable == variable else set()
            if row.workers and row.workers.variable == variable and row.workers.most > 1:
                marks.add(min(row.workers.most, most))
        return tuple(mark for mark in marks if mark > 1 and (mark == most or mark - 1 not in marks))

    @cached_property
    def _spans(self) -> dict[int, Span]:
        problem, level = self.problem, self.problem.query.level
        spans = {}
        for v, (most, variable) in enumerate(zip(self._reach.tolist(), problem.chain.variables)):
            marks = self._marks(v, most) if problem.is_main[v] else (most,)
            spans[v] = Span(most, (*marks, most) if v == self._main else marks, variable.is_ordered)
        spans.setdefault(self._main, Span(level - 1, (level - 1,)))
        if len(outside := self._reach[others_of(problem)]) > 1:
            most = min(outside.sum(), outside.max() + level)
            spans[len(self.chain.variables) - 2] = Span(int(most))  # their sum
        return {v: span._replace(jump=self.chain.largest_change(v)) for v, span in spans.items()}

    @cached_property
    def rich_shape(self) -> Shape:
        return Shape.of(self.chain, self._spans, self._main)

    @cached_property
    def shape(self) -> Shape:
        """The one to begin with."""
        if self.rich_shape.size <= _FEW_COEFFICIENTS:
            return self.rich_shape
        return Shape.of(self.chain, self._spans, self._main, is_plain=True)

    def shape_for(self, examples: np.ndarray, usual: np.ndarray) -> Shape:
        """Some stations go no further in these states than in the usual ones. Their jobs matter
        mostly by their number, which the sum of all outside the target has. So they are not paired.
        """
        outside = others_of(self.problem)
        is_usual = np.quantile(examples, 0.9, axis=0) <= np.quantile(usual, 0.99, axis=0)
        lumped = np.flatnonzero(outside & is_usual[: len(outside)]).tolist()
        if self.rich_shape.size <= _FEW_WITH_EXAMPLES or len(lumped) < 2:
            return self.rich_shape
        variables = self.problem.chain.variables
        lumped += [place for place, one in enumerate(variables) if one.part_of in lumped]
        spans = self._spans | {
            x: Span(int(examples[:, x].max(initial=1)), jump=self._spans[x].jump) for x in lumped
        }
        return Shape.of(self.chain, spans, self._main, unpaired=lumped)

    @cached_property
    def _decay(self) -> float:
        """For each unit of the group's sum."""
        decay = max(self.problem.hints.decay_rates[self.variable], LEAST_DECAY)
        return float(decay / self._weights[self.variable])

    @property
    def log_guess(self) -> float:
        """Of the chance of this route."""
        return -self._decay * self.problem.query.level

    @property
    def pace(self) -> float:
        """About one over the time that its variable takes to reach the level."""
        needed = self.problem.query.overflowing_jobs[self.variable]
        return float(self.problem.hints.flows[self.variable] / needed)

    def first_coefficients(self, shape: Shape) -> np.ndarray:
        """Each unit of the group's sum is worth the same, and nothing else counts."""
        coefficients = np.zeros(shape.size)
        knots = shape.pairs[0][0].knots
        sums = knots * (self._weights[self._main] if self._main < len(self._weights) else 1)
        coefficients[: len(knots)] = _HASTE * self._decay * (sums - self.problem.query.level)
        return coefficients


def routes_of(problem: ChainProblem, chain: Chain) -> list[Route]:
    """Every group has one, since loads say little of bursts. Its stations fill by their loads.

    So its route is that of the station with which they have room for the level. If a busier one
    holds a good part of that, it has a route too, since it may fill at quite another pace.
    """
    query = problem.query
    routes = []
    for group, weights in enumerate(query.groups):
        own = [Route(problem, chain, group, i) for i in np.flatnonzero(weights).tolist()]
        own.sort(key=lambda route: -route.log_guess)
        rooms = [int(weights[x.variable]) * int(problem.chain.tops[x.variable]) for x in own]
        enough = [k for k in range(len(own)) if sum(rooms[: k + 1]) >= query.level]
        if enough and _can_reach(problem, weights):
            routes.append(own[enough[0]])
            if enough[0] > 0 and 2 * rooms[0] > query.level:
                routes.append(own[0])
    return routes


def _can_reach(problem: ChainProblem, weights: np.ndarray) -> bool:
    """Not if the group is one variable, which its transitions' guards keep below the level."""
    (variable, *others) = np.flatnonzero(weights).tolist()
    amounts = ((row, row.change[variable]) for row in problem.chain.rows if variable in row.change)
    return bool(others) or any(
        not isinstance(x, int)
        or 0 < x >= problem.query.overflowing_jobs[variable] - row.range_of(variable).most
        for row, x in amounts
    )
