"""Hints about a network's chain, from the traffic equations and from each station on its own."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..chain.chain import UNBOUNDED
from ..chain.facts import LEAST_DECAY, Hints
from ..formulas.product_form import ProductForm
from ..problems.problem import Problem
from . import run_length, time_scales
from .decay_rate import log_growth
from .traffic import NEARLY_ONE, Carried, ample_servers, carried, move_rate

_LARGEST_GAIN = 50  # as a logarithm, of one job
_WORTH_A_GUESS = 10_000  # states; fewer are as quickly solved twice


class NetworkHints(Hints):
    """The chain's first variables are the stations. Of further ones, little is said."""

    fills_region = True

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.chain, problem.query)
        self.problem = problem

    def _widened(self, values: np.ndarray, further: float) -> np.ndarray:
        more = np.full(len(self.chain.variables) - len(values), further, values.dtype)
        return np.append(values, more)

    @cached_property
    def _traffic(self) -> Carried:
        return carried(self.problem)

    @cached_property
    def _law_without_buffers(self) -> ProductForm | None:
        return ProductForm.find(self.problem, ignore_buffers=True)

    @cached_property
    def typical(self) -> np.ndarray:
        return self._widened(np.minimum(self._traffic.busy_servers, self.problem.servers), 0)

    @cached_property
    def bulk(self) -> np.ndarray:
        return self._widened(ample_servers(self.problem), 1)

    @cached_property
    def decay_rates(self) -> np.ndarray:
        loads = self._traffic.loads
        return self._widened(-np.log(np.where(loads < NEARLY_ONE, loads, np.maximum(loads, 1))), 1)

    @cached_property
    def may_drift(self) -> np.ndarray:
        problem = self.problem
        is_unknown = problem.is_blockable | bool(problem.unknown_flows)
        return (self.decay_rates <= 0) | self._widened(is_unknown, False)

    @cached_property
    def flows(self) -> np.ndarray:
        return self._widened(self._traffic.flows, self.step_rate)

    @cached_property
    def step_rate(self) -> float:
        return move_rate(self.problem)

    @cached_property
    def long_run(self) -> Problem:
        """The same stations in the long run, with all their buffers."""
        problem = self.problem
        if problem.question.is_stationary or len(problem.fed) < problem.size:
            return problem
        event = replace(problem.event, within=None, long_run=True, until="network-empty")
        return Problem.of(
            problem.network, event, downstream=problem.question.watches_all, any_level=True
        )

    @cached_property
    def mixing_time(self) -> float:
        return time_scales.mixing_time(self.long_run)

    @cached_property
    def clearing_time(self) -> float:
        return time_scales.clearing_time(self.problem)

    @cached_property
    def least_time(self) -> float:
        """An overload brings the overflow about before the chain mixes, though not at once."""
        question = self.problem.question
        if not self.may_drift.any():
            return time_scales.mixing_time(self.problem) / 2
        fastest = max(sum(rates.arrival) for rates in self.problem.subnetwork.exact_regimes)
        if question.start is None or not fastest:
            return 0.0
        missing = question.overflowing_jobs[question.target].min() - question.start.sum()
        return float(max(int(missing), 0) / fastest)

    @cached_property
    def log_overflow_rate(self) -> float:
        law = self._law_without_buffers
        return math.inf if law is None or self.query.is_loss else law.log_crossings

    @cached_property
    def log_run_length(self) -> float:
        return run_length.log_run_length(self.problem)

    @cached_property
    def seldom_stops(self) -> bool:
        return run_length.seldom_empties(self.problem)

    @cached_property
    def parts(self) -> list[list[int]]:
        """Each station with its phases and its failures; and every other variable alone."""
        problem = self.problem
        stations = [problem.places(problem.layout.variables_of(i)) for i in problem.kept]
        others = set(range(len(self.chain.variables))).difference(*stations)
        return [*stations, *([variable] for variable in sorted(others))]

    @cached_property
    def importance(self) -> np.ndarray:
        return np.array(
            [self._widened(self._importance(x), 0) for x in self.problem.question.groups]
        )

    def _importance(self, group: np.ndarray) -> np.ndarray:
        """Weigh a feeder's job by how much likelier it makes an overflow, against a target's job.

        That is the factor (23) of Juneja and Nicola (2005). For a slow feeder it is lowered, to the
        cost of building its queue, or, within the target's busy period, to that of a critical
        queue.
        """
        problem, loads = self.problem, self._traffic.loads
        members = group > 0
        decay = max(float((-np.log(loads[members]) / group[members]).min()), LEAST_DECAY)
        gains = [math.expm1(min(decay * weight, _LARGEST_GAIN)) for weight in group]
        onward = problem.mean_rates.matrix() * ~members[:, None]
        factors = 1 + np.linalg.solve(np.eye(problem.size) - onward, gains)
        can_build_up = problem.question.watches_all or problem.question.start is None
        lowered = 1 / loads if can_build_up else np.sqrt(factors / loads)
        return np.where(members, group, np.log(np.maximum(np.minimum(factors, lowered), 1)) / decay)

    def log_weights(self, states: np.ndarray) -> np.ndarray:
        """Each station is on its own, with the servers that its traffic keeps busy."""
        problem = self.problem
        offered = self._traffic.busy_servers
        # The load of an unbounded station may be less than it seems, but is never above 1.
        offered = np.where(problem.buffers == UNBOUNDED, self.typical[: problem.size], offered)
        logs = np.zeros(len(states))
        for i, jobs in enumerate(states.T[: problem.size]):
            busy = np.minimum(np.arange(1, jobs.max() + 1), problem.servers[i])
            logs += np.append(0, np.log(offered[i] / busy).cumsum())[jobs]
        return logs

    def log_chances(
        self, states: np.ndarray, overflow: bool, limits: Mapping[int, int]
    ) -> np.ndarray | None:
        """By u(x) <= K P(V = N) / P(x), Proposition 1 of Blanchet, Leder and Shi (2011)."""
        law, question = self._law_without_buffers, self.problem.question
        if law is None:
            return self._log_chances_by_decay(states)
        ends = [law.log_tail(group, question.level) for group in question.groups if overflow]
        ends += [float(law.stations[i].log_weights(limit)) for i, limit in limits.items()]
        return np.logaddexp.reduce(ends) - law.log_weights(states)

    def _log_chances_by_decay(self, states: np.ndarray) -> np.ndarray | None:
        """For the total of all jobs, each one that is short of the level costs about alike."""
        problem, question = self.problem, self.problem.question
        is_total = question.is_plain_sum and len(question.target) == problem.size
        if not is_total or problem.has_finite_buffer or len(states) < _WORTH_A_GUESS:
            return None
        decay = min(log_growth(problem, i) for i in range(problem.size))
        jobs = states[:, : problem.size].sum(axis=1)
        return -decay * (question.level - np.maximum(jobs, ample_servers(problem).sum()))
