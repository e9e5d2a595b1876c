"""The product-form law of a stable network, as the numbers that solvers and samplers need."""

import math
from collections import Counter
from functools import cached_property
from typing import Any

import gmpy2
import numpy as np
from scipy.special import logsumexp

from ..errors import NotApplicable, TooLarge
from ..models.fields import reachable, transposed
from ..models.problem import UNBOUNDED, Problem, Rates
from . import population, traffic

# MPFR's exponents end near 2**30.
MAX_DECADES = 3e8
_BITS = 80  # a product of 10,000 roundings still has a double's digits


def loads(problem: Problem, flows: list[Any]) -> list[Any]:
    """The offered load of each station: its flow, were no job lost or held back, per capacity."""
    return list(map(traffic.load, flows, problem.rates.service, problem.servers.tolist()))


class Stationary:
    """The stationary law of a problem's network. It refuses a network without a product form."""

    def __init__(self, problem: Problem, ignore_buffers: bool = False) -> None:
        self.problem = problem
        self.flows = traffic.flows(problem.rates)
        self.loads = loads(problem, self.flows)
        for name, load, room in zip(problem.names, self.loads, problem.buffers):
            if room < UNBOUNDED and not ignore_buffers:
                cause = f"has a finite buffer (its load is {float(load):.6g})"
            elif load >= 1:
                cause = f"has load {float(load):.6g}, which is not below 1"
            elif load == 0:
                cause = "starts with jobs but never receives one"
            else:
                continue
            raise NotApplicable(
                f"it needs the product-form stationary law, and station {name} {cause}"
            )
        self.log_loads = np.array([log(load) for load in self.loads])

    @cached_property
    def log_heads(self) -> list[np.ndarray]:
        """For each station, the logarithms of `population.head`."""
        with population.wide(_BITS):
            pairs = zip(map(gmpy2.mpfr, self.loads), self.problem.servers.tolist())
            return [np.array(list(map(gmpy2.log, population.head(*pair))), float) for pair in pairs]

    @cached_property
    def log_idle(self) -> np.ndarray:
        """The logarithm of the probability that each station is empty."""
        return np.array([head[0] + log(1 - x) for head, x in zip(self.log_heads, self.loads)])

    @cached_property
    def _idle(self) -> list[gmpy2.mpq]:
        """That probability itself, exactly."""
        return list(map(population.idle_probability, self.loads, self.problem.servers.tolist()))

    @cached_property
    def reversed(self) -> Rates:
        return traffic.reverse(self.problem.rates, self.flows)

    @cached_property
    def throughputs(self) -> list[tuple[int, int, Any]]:
        """For each move, its source, its destination and how often it happens in the long run."""
        speed = [flow / rate for flow, rate in zip(self.flows, self.problem.rates.service)] + [1]
        return [(i, j, rate * speed[i]) for i, j, rate in self.problem.rates.moves()]

    @cached_property
    def entries(self) -> dict[int, Any]:
        """The rate at which jobs enter each station that `until` watches, from elsewhere."""
        return self._across_the_edge(self.throughputs)

    @cached_property
    def exits(self) -> dict[int, gmpy2.mpq]:
        """The rate at which jobs leave each of those stations for elsewhere."""
        return self._across_the_edge([(j, i, rate) for i, j, rate in self.throughputs])

    def _across_the_edge(self, flows: list[tuple[int, int, gmpy2.mpq]]) -> dict[int, gmpy2.mpq]:
        watched = [*self.problem.stop, 0]
        rates: dict[int, gmpy2.mpq] = {}
        for source, destination, rate in flows:
            if watched[destination] and not watched[source]:
                rates[destination] = rates.get(destination, 0) + rate
        return rates

    def busy_periods(self) -> Any:
        """The number of busy periods that start in a unit of time, in the current MPFR context."""
        idle = (gmpy2.mpfr(self.marginal(i, 0)) for i in np.flatnonzero(self.problem.stop).tolist())
        return math.prod(idle, start=gmpy2.mpfr(sum(self.entries.values())))

    def marginal(self, station: int, jobs: int, number: Any = gmpy2.mpq) -> Any:
        """The probability that a station holds this many jobs, as a `number`."""
        load, servers = self.loads[station], int(self.problem.servers[station])
        busy = min(jobs, servers - 1)
        start = self._idle[station] * (load * servers) ** busy / gmpy2.fac(busy)
        return number(start) * number(load) ** (jobs - busy)

    def log_marginals(self, station: int, jobs: np.ndarray) -> np.ndarray:
        """The logarithms of `marginal`, less that of an empty station, in floats."""
        servers = self.problem.servers[station]
        gains = np.concatenate([[0], np.cumsum(np.log(servers / np.arange(1, servers)))])
        return jobs * self.log_loads[station] + gains[np.minimum(jobs, servers - 1)]

    def occupancy(self, group: np.ndarray, jobs: int) -> Any:
        """P(V = jobs), for the plain sum V of a group of stations with single servers."""
        return population.probability(Counter(self.loads[i] for i in np.flatnonzero(group)), jobs)

    def log_decay(self, group: np.ndarray) -> float:
        """The logarithm of the ratio by which P(V = n) falls at each level, for large n."""
        return float((self.log_loads[group > 0] / group[group > 0]).max())

    def require_range(self) -> None:
        problem = self.problem
        decades = -min(map(self.log_decay, problem.groups)) * problem.level / math.log(10)
        if decades > MAX_DECADES:
            raise TooLarge(
                f"event.level: the probability is near 1e-{decades:.0f}, and the limit is "
                f"1e-{MAX_DECADES:.0f}. Lower the level."
            )

    def log_tail(self, group: np.ndarray, level: int) -> float:
        """Chernoff's upper bound on log P(V >= level)."""
        members = np.flatnonzero(group)
        near = np.geomspace(1e-10, 1, 60)
        twist = -self.log_decay(group) * (1 - near)
        log_loads, powers = self.log_loads[members, None], group[members, None] * twist
        bound = np.log(np.expm1(log_loads) / np.expm1(log_loads + powers)).sum(0) - twist * level
        for i in members[self.problem.servers[members] > 1]:
            jobs = np.arange(int(self.problem.servers[i]))[:, None]
            bound += logsumexp(self.log_heads[i][:, None] + jobs * group[i] * twist, axis=0)
        return float(bound.min())

    @cached_property
    def log_return_decay(self) -> float:
        """A cautious ratio, per level of depth, for the reversed walk's return to the level.

        A station outside the target that lies on a way from the target back to it can store jobs
        and give them back, so its load counts too.
        """
        problem = self.problem
        between = reachable(problem.target, problem.links)
        between &= reachable(problem.target, transposed(problem.links))
        storing = [self.log_loads[i] / problem.groups.max() for i in between - {*problem.target}]
        return max([*map(self.log_decay, problem.groups), *storing])

    @cached_property
    def log_escape(self) -> float:
        """A cautious guess at the chance that a busy period becomes a long, typical one."""
        total = sum(self.problem.rates.arrival)
        return min(0, *(log(f / total * (1 - r)) for f, r in zip(self.flows, self.loads)))

    @cached_property
    def log_busy_periods(self) -> float:
        return log(sum(self.entries.values())) + float(self.log_idle @ self.problem.stop)

    @cached_property
    def log_crossings(self) -> float:
        """An upper bound on the logarithm of the rate at which the level is crossed upwards."""
        problem = self.problem
        tails = [self.log_tail(g, problem.level - g.max()) for g in problem.groups]
        return float(logsumexp(tails)) + log(sum(self.flows))

    @property
    def log_far_return(self) -> float:
        """A cautious guess at the chance that a typical state overflows before it empties.

        A shortcut that stops the reversed walk early overlooks about this much.
        """
        return self.log_crossings - self.log_busy_periods - self.log_escape


def log(value: Any) -> float:
    """The logarithm of an exact or MPFR number, right even close to 1 and below 1e-308."""
    with population.wide(64):
        near_one = 0.5 < value < 2
        return float(gmpy2.log1p(value - 1) if near_one else gmpy2.log(value))
