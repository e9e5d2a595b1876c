"""A search for the routes to overflow, by runs of the weight windows at rising effort."""

import math
from itertools import pairwise

import numpy as np

from ...analytic.chain.problem import ChainProblem
from ...analytic.errors import NotApplicable
from ..engine.random import stream
from ..engine.set_up import set_up_halt
from ..importance.chain_arrays import with_sums_of
from ..walks.mixing import mixing
from .bins import Bins, bins_of, single_bins
from .finding import Finding
from .main_trials import Visits, main_trials
from .missed import MOST_PATHS
from .passage import passage_of
from .paths import drawn_lines, excursions
from .rounds import Windows, grow

_KEY = 200  # of the streams; those of an estimate's series are lower
_LOG_UNIT = 450.0  # the weight of a whole trial, so that doubles reach down to 1e-500
_MOST_HURRY = 200.0  # the discount times the time, for the same reason
_LEAST_WORK = 4e7
_LEAST_EFFORT = (
    1000  # if that work allows it; a route of a hundredth of the answer has paths by then
)
_SKETCH = 1 / 3  # of those two
_THOROUGH_WORK = 2e8
_MOST_BLIND_WORK = 5e8
_MOST_IN_RUN = 5e8  # whose tree has some millions of nodes
_FIRST_EFFORT = 4
_MOST_EFFORT = 30_000  # by then a route of a thousandth of the answer has several paths
_GROWTH = 3  # of the effort, and so of the work, from one run to the next
_TYPICAL_SHARE = 0.02  # of the main trials' steps, that a typical value of a variable has
_SOURCES = 30  # for each unit of effort
_LEAST_MAIN_STEPS = 10_000
_HIGHEST_VALUE = 2**14  # that has a bin of its own


class RouteSearch:
    """`findings` has those of all runs so far. Work is counted in steps of the plain walk.

    A run that is out of time may still end in its thread, so `findings` is replaced, not changed.
    """

    def __init__(self, problem: ChainProblem, seed: int, key: int = _KEY) -> None:
        query = problem.query
        if query.start is None and not query.has_horizon:
            raise NotApplicable("a typical busy period has no one start")
        self.problem = problem
        self.findings: tuple[Finding, ...] = ()
        self.work = 0.0
        self._passage = passage_of(problem)
        self._stream = stream(seed, key)
        self._rng = np.random.default_rng([seed, key])
        self._is_stationary = query.start is None
        start = mixing(problem).typical if query.is_stationary else query.initial
        self._first = with_sums_of(start, problem)
        self._move_cost = 12 + 1.5 * len(self._first)
        self._next_work = 0.0
        self._least_work = 0.0
        self._effort = _FIRST_EFFORT

    def extend(self, work: float, log_estimate: float, discount: float, share: float = 1) -> None:
        """Until about this much has been spent in all. The others only direct the effort.

        Windows that have not yet found much the same value twice get more, since they may be blind.
        Others get at least this `share` of the usual least.
        """
        halt = set_up_halt()
        discount = min(discount, _MOST_HURRY / self._passage.time)
        while not halt[0] and self._effort <= _MOST_EFFORT:
            least = max(
                share * _LEAST_WORK * (self._effort <= share * _LEAST_EFFORT), self._least_work
            )
            left = max(work, least if self._has_converged else _MOST_BLIND_WORK) - self.work
            if min(left, _MOST_IN_RUN) <= self._next_work:
                return
            before = self.work
            if self.findings:  # a run is seldom much too high
                log_estimate = max(log_estimate, self.findings[-1].log_value - math.log(_GROWTH))
            if self._run(halt, min(left, _MOST_IN_RUN), log_estimate, discount):
                self._effort *= _GROWTH
            self._next_work = _GROWTH * (self.work - before)

    def sketch(self, discount: float) -> None:
        """Only until there are enough paths for a first guess."""
        self.extend(0, -math.inf, discount, _SKETCH)

    def deepen(self) -> None:
        """Once a route has been missed, a refit needs many paths, and its check must be keen."""
        self._least_work = _THOROUGH_WORK

    @property
    def _has_converged(self) -> bool:
        values = [finding.log_value for finding in self.findings]
        return any(abs(a - b) < math.log(_GROWTH) for a, b in pairwise(values))

    def _run(self, halt: np.ndarray, work: float, log_estimate: float, discount: float) -> bool:
        passage = self._passage
        steps = max(int(self._next_work / self._move_cost / 10), _LEAST_MAIN_STEPS)
        pilot = self._main_trials(steps // 2, 1000)
        bins = self._bins(pilot)
        is_typical = self._typical(bins, pilot)
        visits = self._main_trials(steps, _SOURCES * self._effort)
        weights, times = self._weights(visits)
        # Each trial has this many steps, in the units of the weights.
        log_steps = math.log(weights.sum())
        weights *= np.exp(-discount * times)
        is_source = visits.is_first | is_typical[single_bins(bins, visits.states)].all(axis=1)
        own = np.flatnonzero(is_source)
        log_least = log_estimate + _LOG_UNIT - (discount * passage.time if discount else 0)
        if passage.counts_time:  # weights count steps
            log_least += math.log(self.problem.hints.step_rate)
        is_comparable = passage.is_long_run or not self._is_stationary
        is_comparable &= visits.is_whole or self.problem.query.has_horizon
        least = math.exp(log_least) if is_comparable else 0.0
        windows = Windows(bins, is_typical, float(self._effort), least, discount)
        sources = visits.states[own], weights[own], times[own]
        moves = int(work / self._move_cost) + 1
        tree, growth = grow(self._stream, halt, passage, windows, sources, moves)
        self.work += (growth.moves + 1.5 * steps) * self._move_cost
        gains = np.cumsum(tree.gains[: growth.nodes])
        found = Finding(self._effort, -math.inf, [], np.zeros(0), is_comparable)
        if growth.nodes and gains[-1] > 0:
            draws = min(self._effort // 4, MOST_PATHS)
            lines, shares = drawn_lines(self._rng, tree, gains, draws)
            paths = excursions(passage, tree, visits, own, lines, shares, log_steps, discount)
            log_value = min(math.log(gains[-1]) - _LOG_UNIT, 0.0)
            found = Finding(self._effort, log_value, paths, shares, is_comparable)
        # One that was cut short is too low, and would only thin out what the others found.
        if not growth.alive or all(found.log_value > x.log_value for x in self.findings):
            self.findings += (found,)
        return not growth.alive

    def _main_trials(self, steps: int, size: int) -> Visits:
        """In the long run each goes on where the last one ended, which warms it up."""
        return main_trials(
            self._stream, self._passage, self._first, self._is_stationary, steps, size
        )

    def _bins(self, pilot: Visits) -> Bins:
        arrays = self._passage.arrays
        most = [one.most for one in self.problem.chain.variables]
        most += [_HIGHEST_VALUE] * arrays.groups
        # No route needs a queue of many times the level, on top of its usual jobs.
        far = pilot.states[:, : len(most)].max(axis=0) + 8 * arrays.level + 200
        tops = np.minimum(np.minimum(most, far), _HIGHEST_VALUE)
        step = arrays.margin if arrays.margin < arrays.level else 1
        return bins_of(tops, arrays.first_sum, arrays.level, step)

    def _typical(self, bins: Bins, pilot: Visits) -> np.ndarray:
        """For each variable, the values that are left when its rarest ones are taken away."""
        own = single_bins(bins, pilot.states)
        stands_for = np.where(pilot.is_first, 1, pilot.stride).repeat(own.shape[1])
        counts = np.bincount(own.ravel(), stands_for, int(bins.starts[-1]))
        is_typical = np.zeros(len(counts), bool)
        for start, end in zip(bins.starts, bins.starts[1:]):
            order = start + np.argsort(counts[start:end], kind="stable")
            rarer = np.cumsum(counts[order])
            is_typical[order] = rarer > _TYPICAL_SHARE * rarer[-1]
        return is_typical

    def _weights(self, visits: Visits) -> tuple[np.ndarray, np.ndarray]:
        """And the times. Where a trial is too long to finish, its beginning stands for all."""
        problem = self.problem
        stride, times = visits.stride, visits.times
        if self._is_stationary:
            stride /= visits.last_time * float(problem.query.per)
        elif problem.query.has_horizon and not visits.is_whole:
            stretch = self._passage.time / visits.last_time
            stride, times = stride * stretch, times * stretch
        weights = np.where(visits.is_first, 1.0, stride) / visits.trials
        return weights * math.exp(_LOG_UNIT), times
