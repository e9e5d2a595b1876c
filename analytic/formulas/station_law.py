"""The stationary law of the jobs at one station of a product form.

It is the sum of two independent parts: a geometric tail whose ratio is the load, and a head. With
infinitely many servers the load is 0, and the head is all there is.
"""

import math
from functools import cached_property

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ..clock import special
from ..precision import log, wide
from . import population

_BITS = 80  # a product of 10,000 roundings still has a double's digits

_LOG_NO_WEIGHT = -100.0  # a share that no double, and no random draw, can tell from 0
_LOG_LARGEST = 700  # of a double


class QueueLaw:
    """An M/M/c queue with a load below 1. Its head lies on 0, ..., c - 1."""

    def __init__(self, load: mpq, servers: int) -> None:
        self.load = load
        self.servers = servers
        self.log_load = log(load)
        self._known: dict[int, mpq] = {}

    @property
    def likeliest(self) -> int:
        return int(self.load * self.servers)

    def head_length(self, twist: float = 0) -> int:
        """The values of the head that have any weight, once each job gains a factor exp(twist)."""
        return self.servers

    def log_head(self, length: int) -> np.ndarray:
        """The logarithms of the head's first probabilities."""
        return self._log_head[:length]

    @cached_property
    def _log_head(self) -> np.ndarray:
        with wide(_BITS):
            head = population.head(mpfr(self.load), self.servers)
            return np.array([gmpy2.log(chance) for chance in head], float)

    def log_head_mgf(self, twists: np.ndarray) -> np.ndarray:
        """log E exp(twist * head), for each of `twists`."""
        jobs = np.arange(self.servers)[:, None]
        return np.asarray(special().logsumexp(self._log_head[:, None] + jobs * twists, axis=0))

    @cached_property
    def log_idle(self) -> float:
        """The logarithm of the probability that the station is empty."""
        return self._log_head[0] + log(1 - self.load)

    def log_weights(self, jobs: np.ndarray | int) -> np.ndarray:
        """The logarithm of the probability of each number of jobs, over that of none."""
        gains = np.concatenate([[0], np.cumsum(np.log(self.servers / np.arange(1, self.servers)))])
        return jobs * self.log_load + gains[np.minimum(jobs, self.servers - 1)]

    def probability(self, jobs: int) -> mpfr:
        """In the current MPFR context."""
        busy = min(jobs, self.servers - 1)
        return mpfr(self._before_queueing(busy)) * mpfr(self.load) ** (jobs - busy)

    def probabilities(self, counts: range) -> list[mpfr]:
        """Of each of these numbers of jobs, which rise by 1."""
        load = mpfr(self.load)
        chances = [self.probability(counts[0])]
        for jobs in counts[1:]:
            ratio = load if jobs >= self.servers else load * self.servers / jobs
            chances.append(chances[-1] * ratio)
        return chances

    def fractions(self, most: int) -> list[mpq]:
        """For 0 to `most` jobs, fractions that are no more than their probabilities."""
        chances = [self._idle]
        for jobs in range(1, most + 1):
            chances.append(chances[-1] * self.load * self.servers / min(jobs, self.servers))
        return chances

    def _before_queueing(self, busy: int) -> mpq:
        """The exact probability of fewer jobs than servers."""
        if busy not in self._known:
            self._known[busy] = self._idle * (self.load * self.servers) ** busy / gmpy2.fac(busy)
        return self._known[busy]

    @cached_property
    def _idle(self) -> mpq:
        return population.idle_probability(self.load, self.servers)


class DelayLaw:
    """An M/M/infinity queue, which holds a Poisson number of jobs with this mean.

    Its methods are those of `QueueLaw`.
    """

    log_load = -math.inf

    def __init__(self, mean: mpq) -> None:
        self.mean = mean
        self.log_mean = log(mean)
        self.log_idle = -float(mean)

    @property
    def likeliest(self) -> int:
        return int(self.mean)

    def head_length(self, twist: float = 0) -> int:
        return poisson_reach(math.exp(self.log_mean + twist), _LOG_NO_WEIGHT) + 1

    def log_head(self, length: int) -> np.ndarray:
        return self.log_weights(np.arange(length)) + self.log_idle

    def log_head_mgf(self, twists: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(self.log_mean + twists, _LOG_LARGEST)) + self.log_idle

    def log_weights(self, jobs: np.ndarray | int) -> np.ndarray:
        return jobs * self.log_mean - special().gammaln(jobs + 1)

    def probability(self, jobs: int) -> mpfr:
        mean = mpfr(self.mean)
        return gmpy2.exp(jobs * gmpy2.log(mean) - gmpy2.lngamma(jobs + 1) - mean)

    def probabilities(self, counts: range) -> list[mpfr]:
        return [self.probability(jobs) for jobs in counts]

    def fractions(self, most: int) -> list[mpq]:
        """exp(-mean) is no fraction. A queue with more servers than that is empty a little less."""
        servers = max(most, self.likeliest) + 1
        chances = [population.idle_probability(self.mean / servers, servers)]
        for jobs in range(1, most + 1):
            chances.append(chances[-1] * self.mean / jobs)
        return chances


StationLaw = QueueLaw | DelayLaw


def poisson_reach(mean: float, log_share: float) -> int:
    """A Poisson variable passes this with less than that probability, by Bernstein's inequality."""
    third = -log_share / 3
    return math.ceil(mean + third + math.sqrt(third**2 - 2 * mean * log_share))


def mean_jobs(law: StationLaw) -> float:
    head = np.exp(law.log_head(law.head_length()))
    return float(head @ np.arange(len(head))) + math.exp(law.log_load) / -math.expm1(law.log_load)


def log_at_least(law: StationLaw, jobs: int) -> float:
    """The logarithm of the chance of so many jobs or more."""
    length = law.head_length()
    short = jobs - np.arange(length)
    log_rest = np.where(short > 0, np.maximum(short, 1) * law.log_load, 0)
    return float(np.logaddexp.reduce(law.log_head(length) + log_rest))
