"""Draws from the product-form law: of single stations, and of the start of a busy period."""

from typing import NamedTuple

import numpy as np
from gmpy2 import mpq

from ...analytic.formulas.stationary import Stationary
from ...analytic.models.problem import Problem
from ..engine.random import exponential, helper, hot, pick
from .walk import OUTSIDE_JOBS, copy, state


class Marginals(NamedTuple):
    """Each station holds a geometric number of jobs, plus a head if it has several servers."""

    log_loads: np.ndarray
    servers: np.ndarray
    heads: np.ndarray  # cumulative


def marginals(law: Stationary) -> Marginals:
    servers = law.problem.servers
    heads = np.ones((len(servers), servers.max()))
    for i in np.flatnonzero(servers > 1):
        heads[i, : servers[i]] = np.cumsum(np.exp(law.log_heads[i]))
    return Marginals(law.log_loads, servers, heads)


@helper
def draw_station(laws: Marginals, station: int, rng: np.ndarray) -> int:
    jobs = int(exponential(rng) / -laws.log_loads[station])
    if laws.servers[station] > 1:
        jobs += pick(rng, laws.heads[station, : laws.servers[station]])
    return jobs


class Starts(NamedTuple):
    """A fixed state, or, where `entries` is not empty, the start of a typical busy period."""

    fixed: np.ndarray
    entries: np.ndarray  # cumulative, per station
    stop: np.ndarray
    laws: Marginals


def starts(problem: Problem) -> Starts:
    if problem.start is not None:
        unused = Marginals(np.zeros(0), problem.servers, np.zeros((0, 0)))
        # An empty network only waits for an arrival, which can be drawn at once.
        arrivals = [float(rate) for rate in problem.rates.arrival if problem.regenerates]
        return Starts(state(problem.start), np.cumsum(arrivals), problem.stop, unused)
    law = Stationary(problem)
    return _one_job_among(law, law.entries)


def ends(law: Stationary) -> Starts:
    """The last state of a typical busy period, which is its first one backwards in time."""
    return _one_job_among(law, law.exits)


def _one_job_among(law: Stationary, rates: dict[int, mpq]) -> Starts:
    stop = law.problem.stop
    cumulative = np.cumsum([float(rates.get(i, 0)) for i in range(len(stop))])
    return Starts(state(0 * stop), cumulative, stop, marginals(law))


@hot
def draw_start(begin: Starts, x: np.ndarray, rng: np.ndarray) -> None:
    """By the arrival theorem, the job that opens a busy period sees the others as stationary."""
    copy(begin.fixed, x)
    if len(begin.entries):
        for i in range(len(begin.stop)):
            x[i] = 0 if begin.stop[i] else draw_station(begin.laws, i, rng)
        x[pick(rng, begin.entries)] = 1
    x[len(x) - 1] = OUTSIDE_JOBS
