"""A floor under the overflow probability: the exact value of a smaller system.

Give the stations smaller buffers, at which they lose jobs, and clip the start to them. With
exponential service, the two networks can be coupled so that the smaller never holds more jobs at
any station. If it overflows before it empties, so does the real one.

Which buffers may shrink depends on the route to overflow, so each station that could be the one
that fills gets a system of its own. The floor is the largest of their values.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..formulas.overload import ample_servers, busy_servers, carried_loads
from ..formulas.product_form import ProductForm
from ..process.job_moves import job_moves
from ..process.problem import Problem
from ..process.transitions import UNBOUNDED
from .level_elimination import SmallSystem, StartLaw, log_probability

_MOST_ROUTES = 4
_MOST_PHASES = 1500  # two levels of these take 72 MB
_MOST_LISTED = 200_000  # phases, those that are an overflow included
_MOST_STARTS = 1_000_000
_FEWEST_LIKE_LEVELS = 200  # are eliminated before the others are skipped
_DEPTHS = np.geomspace(0.05, 5000, 90)


class Route(NamedTuple):
    """The target `group` reaches the level mainly by the jobs at `station`."""

    group: np.ndarray
    station: int


class Floor:
    """`log_value` is the logarithm of the best lower bound so far. `improve` raises it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.log_value = -math.inf
        self.is_exact = False  # no buffer had to shrink
        self._plain = job_moves(problem.transitions)  # the coupling holds for no other rows

    def improve(self, work: float) -> None:
        """Solve the largest systems that about `work` multiplications allow."""
        if self.is_exact or self._plain is None:
            return
        whole = _Box(self.problem, self._fullest)
        if whole.work <= work:
            self._solve(whole, work)
            unshrunk = (whole.caps >= self._needed).all()
            self.is_exact = bool(unshrunk and whole.caps.max() <= whole.like_levels(work))
            return
        share = work / len(self._routes)
        for route in self._routes:
            if box := self._largest_box(route, share):
                self._solve(box, share)

    def _solve(self, box: "_Box", work: float) -> None:
        start, log_value = box.start(self._law)
        if len(start.levels):
            log_rest = log_probability(box.system(*self._moves), start, box.like_levels(work))
            log_value = float(np.logaddexp(log_value, log_rest))
        self.log_value = max(self.log_value, log_value)

    @cached_property
    def _law(self) -> ProductForm | None:
        return ProductForm(self.problem) if self.problem.question.start is None else None

    @cached_property
    def _loads(self) -> np.ndarray:
        return carried_loads(self.problem)

    @cached_property
    def _busy_servers(self) -> np.ndarray:
        return np.minimum(busy_servers(self.problem), self.problem.servers)

    @cached_property
    def _moves(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The sources, destinations and rates of the moves."""
        assert self._plain is not None
        sources, destinations, rates = zip(*self._plain.moves)
        fastest = max(rates)
        scaled = [float(rate / fastest) for rate in rates]
        return np.array(sources), np.array(destinations), np.array(scaled)

    @cached_property
    def _started(self) -> np.ndarray:
        start = self.problem.question.start
        return np.zeros(self.problem.size, np.int64) if start is None else start

    @cached_property
    def _needed(self) -> np.ndarray:
        """The buffers with which each station is the real one, up to the moment of overflow."""
        return np.minimum(self.problem.capacities, self.problem.question.overflowing_jobs)

    @cached_property
    def _fullest(self) -> np.ndarray:
        """The largest buffers worth trying: a feeder gains little from more than this."""
        problem = self.problem
        ample = ample_servers(problem) + self._started + 2 * problem.question.level + 200
        return np.where(self._needed < UNBOUNDED, self._needed, ample)

    @cached_property
    def _routes(self) -> list[Route]:
        """The target's stations, those first whose queue alone is likeliest to reach the level."""
        log_loads = np.log(np.minimum(self._loads, 1))
        routes = [Route(g, int(i)) for g in self.problem.question.groups for i in np.flatnonzero(g)]
        routes.sort(key=lambda route: -log_loads[route.station] / route.group[route.station])
        return routes[:_MOST_ROUTES]

    def _largest_box(self, route: Route, work: float) -> "_Box | None":
        """All other stations get room for equally unlikely queues, as far as the work allows."""
        problem = self.problem
        typical = self._busy_servers + self._started
        jobs_per_depth = -1 / np.log(self._loads.clip(0.3, 0.85))
        depths = _DEPTHS[:, None]
        choices = (np.minimum(depths, 1) * typical + depths * jobs_per_depth).astype(np.int64)
        choices = np.minimum(np.maximum(choices, self._least_caps(route)), self._fullest)
        best = None
        low = 0
        high = len(choices)
        while low < high:
            middle = (low + high) // 2
            box = _Box(problem, choices[middle])
            if box.work <= work:
                best = box
                low = middle + 1
            else:
                high = middle
        return best

    def _least_caps(self, route: Route) -> np.ndarray:
        """Room for the level at the route's station, and for one job along its main supply."""
        problem = self.problem
        caps = self._started.copy() if problem.question.waits else np.minimum(self._started, 1)
        station = route.station
        passed = set()
        while station < problem.size and station not in passed:
            passed.add(station)
            caps[station] = max(caps[station], 1)
            station = self._supplier(station, passed)
        caps[route.station] = self._fullest[route.station]
        return caps

    def _supplier(self, station: int, passed: set[int]) -> int:
        """Where most of a station's jobs come from, but for the stations `passed`."""
        sources, destinations, rates = self._moves
        busy = np.append(self._busy_servers, 1)
        busy[list(passed)] = 0
        return int(sources[np.argmax((destinations == station) * rates * busy[sources])])


def _level_work(phases: np.ndarray | int) -> np.ndarray:
    """The cube of the phases, and a little for listing their moves."""
    return np.power(phases + 8.0, 3)


class _Box:
    """The states with at most `caps` jobs at each station. Its longest side is the level."""

    def __init__(self, problem: Problem, caps: np.ndarray) -> None:
        self.problem = problem
        self.caps = caps
        self.axis = int(caps.argmax())
        self.sides = caps + 1
        self.sides[self.axis] = 1

    @cached_property
    def _strides(self) -> np.ndarray:
        strides = np.cumprod(self.sides) // self.sides
        strides[self.axis] = 0
        return strides

    @cached_property
    def _jobs(self) -> np.ndarray:
        """The jobs of each phase, by its code."""
        return np.arange(self.sides.prod())[:, None] // np.maximum(self._strides, 1) % self.sides

    @cached_property
    def _heights(self) -> np.ndarray:
        """For each phase, by its code, the number of levels that are no overflow."""
        problem = self.problem
        spare = problem.question.level - self._jobs @ problem.question.groups.T
        weights = problem.question.groups[:, self.axis]
        heights = np.where(
            weights > 0, -(-spare // np.maximum(weights, 1)), UNBOUNDED * spare.clip(0, 1)
        )
        return heights.min(axis=1).clip(0, self.caps[self.axis] + 1)

    @cached_property
    def _codes(self) -> np.ndarray:
        """Of the phases that are no overflow in themselves, the highest first."""
        return np.argsort(-self._heights, kind="stable")[: np.count_nonzero(self._heights)]

    @cached_property
    def _phase_of_code(self) -> np.ndarray:
        phases = np.full(len(self._heights), -1)
        phases[self._codes] = np.arange(len(self._codes))
        return phases

    @property
    def _highest_start(self) -> int:
        problem = self.problem
        if problem.question.start is not None:
            return problem.question.start[self.axis]
        return 1 if problem.question.stop[self.axis] else self.caps[self.axis]

    @property
    def _fewest_phases(self) -> int:
        """Without listing them: no overflow has each station below its even share of the level."""
        problem = self.problem
        share = (problem.question.level - 1) // int(
            (problem.question.groups @ (self.sides > 1)).max() or 1
        )
        return math.prod(np.minimum(self.sides, share + 1).tolist())

    @cached_property
    def work(self) -> float:
        """About the multiplications of solving it."""
        if math.prod(self.sides.tolist()) * len(self.sides) > _MOST_LISTED:
            return math.inf
        if self._fewest_phases > _MOST_PHASES:
            return math.inf
        heights = self._heights[self._codes]
        if len(heights) > _MOST_PHASES:
            return math.inf
        levels = heights - np.append(heights[1:], 0)  # with one phase, with two, and so on
        unlike = self.problem.servers[self.axis] + self._highest_start
        levels[-1] = min(levels[-1], unlike + _FEWEST_LIKE_LEVELS)
        return float(levels @ _level_work(np.arange(len(heights)) + 1))

    def like_levels(self, work: float) -> int:
        """The number of like levels that this much work can eliminate."""
        return max(_FEWEST_LIKE_LEVELS, int(work / _level_work(len(self._codes))))

    def system(
        self, sources: np.ndarray, destinations: np.ndarray, rates: np.ndarray
    ) -> SmallSystem:
        problem = self.problem
        phases = self._jobs[self._codes]
        caps = np.append(self.caps, UNBOUNDED)
        possible = caps[sources] > 0
        return SmallSystem(
            axis=self.axis,
            phases=np.column_stack([phases, np.ones(len(phases), np.int64)]),
            heights=self._heights[self._codes],
            strides=np.append(self._strides, 0),
            codes=self._codes,
            phase_of_code=self._phase_of_code,
            stop=np.append(problem.question.stop, 0),
            watched_jobs=phases @ problem.question.stop,
            caps=caps,
            is_shrunk=np.append(self.caps < problem.buffers, False),
            servers=np.append(problem.servers, 1),
            sources=sources[possible],
            destinations=destinations[possible],
            rates=rates[possible],
        )

    def start(self, law: ProductForm | None) -> tuple[StartLaw, float]:
        """The start, clipped to the box; and the logarithm of its share that is an overflow."""
        problem = self.problem
        if law is not None:
            states, weights = self._typical_starts(law)
        else:
            assert problem.question.start is not None
            states = np.minimum(problem.question.start, self.caps)[None]
            weights = np.ones(1)
        phases = self._phase_of_code[states @ self._strides]
        levels = states[:, self.axis]
        overflows = (states @ problem.question.groups.T).max(
            axis=1, initial=0
        ) >= problem.question.level
        kept = np.flatnonzero(~overflows)
        kept = kept[np.argsort(-levels[kept], kind="stable")]
        certain = weights[overflows].sum()
        start = StartLaw(levels[kept], phases[kept], weights[kept])
        return start, math.log(certain) if certain else -math.inf

    def _typical_starts(self, law: ProductForm) -> tuple[np.ndarray, np.ndarray]:
        """One job has entered the target, and the other stations are in their stationary law."""
        problem = self.problem
        entered = [i for i in law.entries if self.caps[i] > 0]
        total = sum(law.entries.values())
        states = np.eye(problem.size, dtype=np.int64)[entered]
        weights = np.array([float(law.entries[i] / total) for i in entered])
        for i in np.flatnonzero((problem.question.stop == 0) & (self.caps > 0)).tolist():
            jobs = np.arange(min(self.caps[i], _MOST_STARTS // max(len(states), 1)) + 1)
            chances = np.exp(law.stations[i].log_weights(jobs) + law.log_idle[i])
            chances[-1] /= -math.expm1(law.log_loads[i])  # the tail is at least geometric
            states = np.repeat(states, len(jobs), axis=0)
            states[:, i] = np.resize(jobs, len(states))
            weights = np.outer(weights, chances).ravel()
        return states, weights
