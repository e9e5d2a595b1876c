"""The traffic that a network really carries, where some station may not keep up."""

import math
from typing import NamedTuple

import numpy as np
import sympy

from ..chain.chain import UNBOUNDED
from ..formulas.station_law import poisson_reach
from ..models.station_reading import MAX_LEVEL
from ..problems.problem import Problem
from ..problems.subnetwork import Subnetwork

NEARLY_ONE = 1 - 1e-9  # a load that may be 1, but for rounding
_MORE_ROUNDS = 1000  # of the iteration, beyond one for each station
_LEAST_LOAD = 1e-9  # so that every load has a logarithm
_LOG_WAITING = -5.0  # the chance that a job finds all of the ample servers busy
_LOG_RETURN = -50  # the chance below which a queue counts as never clearing
_LONGEST_QUEUE = 10**6


class Carried(NamedTuple):
    """The traffic at each station."""

    flows: np.ndarray
    busy_servers: np.ndarray  # that it would keep at work, were there enough
    loads: np.ndarray


def carried(problem: Problem, passing: np.ndarray | bool = True) -> Carried:
    """The traffic when only the stations `passing` pass jobs on, and no more than they can serve.

    With infinitely many servers, the load is the ratio by which one more job is less likely: at
    the level for a station of the target, and otherwise at the end of its bulk.
    """
    question = problem.question
    flows = _flows(problem, passing)
    service = np.array(problem.mean_rates.service, float)
    at_level = np.where(problem.is_delay & (question.weights > 0), question.overflowing_jobs, 0)
    capacity = service * np.maximum(ample_servers(problem), at_level)
    return Carried(
        flows=flows,
        busy_servers=np.maximum(flows / service, _LEAST_LOAD),
        loads=np.maximum(flows / capacity, _LEAST_LOAD),
    )


def move_rate(problem: Problem) -> float:
    """The arrivals and services in a unit of time."""
    return float(sum(problem.mean_rates.arrival)) + float(carried(problem).flows.sum())


def ample_servers(problem: Problem) -> np.ndarray:
    """The servers of each station, with a number that hardly a job waits for in place of infinity.

    It serves plans and guesses, and never a result.
    """
    servers = problem.servers.copy()
    if problem.is_delay.any():
        flows = _flows(problem, passing=True)
        for i in np.flatnonzero(problem.is_delay):
            mean = min(flows[i] / float(problem.mean_rates.service[i]), MAX_LEVEL)
            servers[i] = poisson_reach(mean, _LOG_WAITING)
    return servers


def switching_rates(part: Subnetwork) -> np.ndarray:
    """The generator of the regimes, if they matter."""
    rows = part.network.switching if part.is_modulated else [[sympy.S.Zero]]
    return np.array([list(map(part.exact, row)) for row in rows], float)


def _flows(problem: Problem, passing: np.ndarray | bool) -> np.ndarray:
    """With an overload, an iteration rises to the solution, so no flow is overstated."""
    rates = problem.mean_rates
    capacity = np.where(problem.is_delay, np.inf, problem.servers) * np.array(rates.service, float)
    routing = rates.matrix() * np.reshape(passing, (-1, 1))
    arrival = np.array(rates.arrival, float)
    offered = np.linalg.solve(np.eye(problem.size) - routing.T, arrival)
    if (offered <= capacity).all():
        return offered
    flows = arrival
    for _ in range(problem.size + _MORE_ROUNDS):
        before = flows
        flows = arrival + np.minimum(flows, capacity) @ routing
        if (flows <= before * (1 + 1e-12)).all():
            break
    return flows


def returns(problem: Problem) -> np.ndarray:
    """The mean visits to each station of a job that is there."""
    return np.linalg.inv(np.eye(problem.size) - problem.mean_rates.matrix()).diagonal()


def most_flow(problem: Problem) -> float:
    """A bound on the flow of the one target station, whichever regimes and blocks a job meets."""
    is_target = problem.question.weights > 0
    routings = np.array([rates.matrix() for rates in problem.subnetwork.exact_regimes])
    visits = np.zeros(problem.size)
    for _ in range(problem.size + _MORE_ROUNDS):
        before = visits
        any_route = ((routings > 0) * visits).max(axis=(0, 2))
        by_shares = (routings @ visits).max(axis=0)
        visits = is_target + np.where(problem.is_blockable, any_route, by_shares)
        if (visits <= before * (1 + 1e-12)).all():
            return float(np.array(problem.mean_rates.arrival, float) @ visits)
    return math.inf


def runaways(problem: Problem) -> dict[int, int]:
    """Overloaded stations outside the target, each with a queue that it all but never clears.

    The network then never empties either, so it overflows for certain, though only after ages.
    """
    question = problem.question
    if not (problem.is_plain and question.watches_all and problem.fed.issuperset(question.target)):
        return {}
    unbounded = problem.buffers == UNBOUNDED
    loads = carried(problem, unbounded).loads  # a station that loses jobs may pass on very few
    # Jobs that come back to their station make its queue drift more slowly than its load suggests.
    visits = returns(problem)
    queues = {
        i: int(problem.servers[i]) + math.ceil(_LOG_RETURN * visits[i] / -math.log(loads[i]))
        for i in np.flatnonzero(unbounded & (loads > 1) & (question.weights == 0)).tolist()
    }
    return {i: queue for i, queue in queues.items() if queue <= _LONGEST_QUEUE}
