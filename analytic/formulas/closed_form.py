"""The product form of a closed network with one class, exponential service and room for all.

P(x) is in proportion to the product of w_i(x_i), with w_i(n) = d_i**n / (min(1, c_i) ... min(n,
c_i)). The demand d_i is the visits to station i over its rate of service. G(n), the sum of that
product over the states with n jobs, is the convolution of the w_i. Every term is positive.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from gmpy2 import mpfr

from ..aliases import Exact
from ..models.graphs import reachable
from ..models.queueing import QueueingNetwork
from ..problems.builders.pipeline import CLOSED
from ..problems.network_chain import NetworkChain
from ..problems.rates import Rates
from . import traffic

_MOST_TERMS = 3e7  # of the convolutions, which take some seconds


def has_closed_form(network: QueueingNetwork) -> bool:
    whole, fed = NetworkChain.of(network), network.flow.fed
    if whole.general_features != [CLOSED] or network.population is None:
        return False
    part, jobs = whole.whole, sum(network.population)
    has_room = all((network.buffer[i] or math.inf) >= jobs for i in fed)
    is_connected = all(reachable([i], network.links) == fed for i in fed)
    return has_room and is_connected and not (part.laws or part.failures or part.is_modulated)


def visit_ratios(network: QueueingNetwork, rates: Rates) -> list[Exact]:
    """The visits to each station, between two to the first that has any."""
    fed, zero = network.flow.fed, 0 * rates.service[0]
    first = min(fed)
    onward = [
        {j: p for j, p in row.items() if j != first and i in fed}
        for i, row in enumerate(rates.routes)
    ]
    source = [zero + (i == first) for i in range(network.size)]
    return traffic.flows(Rates(source, rates.service, onward))


@dataclass(frozen=True, eq=False)
class ClosedForm:
    """Its numbers have the precision of the context in which they are first asked for."""

    network: QueueingNetwork
    jobs: int

    @classmethod
    def find(cls, network: QueueingNetwork) -> "ClosedForm | None":
        """None if it has none, or if the convolutions would take long."""
        jobs = sum(network.population or ())
        is_quick = network.size * jobs**2 <= _MOST_TERMS
        return cls(network, jobs) if is_quick and has_closed_form(network) else None

    @cached_property
    def rates(self) -> Rates:
        return NetworkChain.of(self.network).whole.exact_regimes[0]

    @cached_property
    def visits(self) -> list[Exact]:
        return visit_ratios(self.network, self.rates)

    @cached_property
    def _weights(self) -> list[np.ndarray]:
        found = []
        for visits, rate, servers in zip(self.visits, self.rates.service, self.network.servers):
            steps = [mpfr(visits / rate) / min(n, servers) for n in range(1, self.jobs + 1)]
            found.append(np.cumprod(np.array([mpfr(1), *steps], object)))
        return found

    def _joined(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.array([first[: n + 1] @ second[n::-1] for n in range(self.jobs + 1)], object)

    def _of(self, stations: Iterable[int]) -> np.ndarray:
        """G(0), ..., G(jobs) of these stations."""
        weights = [self._weights[i] for i in stations]
        nowhere = np.array([mpfr(n == 0) for n in range(self.jobs + 1)], object)
        return reduce(self._joined, weights) if weights else nowhere

    def tail(self, target: list[int], level: int) -> mpfr:
        """The probability that these stations together hold at least so many jobs."""
        others = set(range(self.network.size)) - set(target)
        weights = self._of(target) * self._of(others)[::-1]
        return mpfr(weights[level:].sum() / weights.sum())

    def marginals(self) -> list[tuple[np.ndarray, np.ndarray, mpfr]]:
        """For each station: its law; that which a job meets as it comes, which is the law with one
        job fewer; and its throughput."""
        before, after = [self._of([])], [self._of([])]
        for first, last in zip(self._weights[:-1], self._weights[:0:-1]):
            before.append(self._joined(before[-1], first))
            after.append(self._joined(after[-1], last))
        found = []
        for own, visits, *sides in zip(self._weights, self.visits, before, after[::-1]):
            others = self._joined(*sides)
            whole, met = own * others[::-1], own[:-1] * others[-2::-1]
            found.append((whole / whole.sum(), met / met.sum(), visits * met.sum() / whole.sum()))
        return found
