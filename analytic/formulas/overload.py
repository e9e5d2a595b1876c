"""The traffic that a network really carries, where some station may not keep up."""

import math

import numpy as np

from ..process.problem import Problem
from ..process.transitions import UNBOUNDED

_MORE_ROUNDS = 1000  # of the iteration, beyond one for each station
_LEAST_LOAD = 1e-9  # so that every load has a logarithm
_LOG_RETURN = -50  # the chance below which a queue counts as never clearing
_LONGEST_QUEUE = 10**6


def carried_loads(problem: Problem, passing: np.ndarray | bool = True) -> np.ndarray:
    """Each station's load when none passes on more than it can serve, and only `passing` ones do.

    The iteration rises to the solution, so no load is overstated.
    """
    rates = problem.rates
    capacity = np.array(rates.service, float) * problem.servers
    routing = rates.matrix()
    flows = arrival = np.array(rates.arrival, float)
    for _ in range(problem.size + _MORE_ROUNDS):
        before = flows
        flows = arrival + (np.minimum(flows, capacity) * passing) @ routing
        if (flows <= before * (1 + 1e-12)).all():
            break
    return np.maximum(flows / capacity, _LEAST_LOAD)


def busy_servers(problem: Problem, passing: np.ndarray | bool = True) -> np.ndarray:
    """The servers that those loads would keep at work, were there enough."""
    return carried_loads(problem, passing) * problem.servers


def runaways(problem: Problem) -> dict[int, int]:
    """Overloaded stations outside the target, each with a queue that it all but never clears.

    The network then never empties either, so it overflows for certain, though only after ages.
    """
    question = problem.question
    if not (question.watches_all and problem.fed.issuperset(question.target)):
        return {}
    unbounded = problem.buffers == UNBOUNDED
    loads = carried_loads(problem, unbounded)  # a station that loses jobs may pass on very few
    # Jobs that come back to their station make its queue drift more slowly than its load suggests.
    returns = np.linalg.inv(np.eye(problem.size) - problem.rates.matrix()).diagonal()
    queues = {
        i: int(problem.servers[i]) + math.ceil(_LOG_RETURN * returns[i] / -math.log(loads[i]))
        for i in np.flatnonzero(unbounded & (loads > 1) & (question.weights == 0)).tolist()
    }
    return {i: queue for i, queue in queues.items() if queue <= _LONGEST_QUEUE}
