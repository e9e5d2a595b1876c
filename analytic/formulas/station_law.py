"""The stationary law of the jobs at one station of a product form.

It is the sum of two independent parts: a geometric tail whose ratio is the load, and a head.
"""

from functools import cached_property

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq
from scipy.special import logsumexp

from ..precision import log, wide
from . import population

_BITS = 80  # a product of 10,000 roundings still has a double's digits


class QueueLaw:
    """An M/M/c queue with a load below 1. Its head lies on 0, ..., c - 1."""

    def __init__(self, load: mpq, servers: int) -> None:
        self.load = load
        self.servers = servers
        self.log_load = log(load)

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
        return np.asarray(logsumexp(self._log_head[:, None] + jobs * twists, axis=0))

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
        return mpfr(self.fraction(busy)) * mpfr(self.load) ** (jobs - busy)

    def fraction(self, jobs: int) -> mpq:
        """The same, exactly."""
        busy = min(jobs, self.servers - 1)
        serving = (self.load * self.servers) ** busy / gmpy2.fac(busy)
        return self._idle * serving * self.load ** (jobs - busy)

    def fractions(self, most: int) -> list[mpq]:
        """For 0 to `most` jobs, fractions that are no more than their probabilities."""
        return [self.fraction(jobs) for jobs in range(most + 1)]

    @cached_property
    def _idle(self) -> mpq:
        return population.idle_probability(self.load, self.servers)
