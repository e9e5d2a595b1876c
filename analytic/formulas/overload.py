"""Networks in which some station cannot keep up."""

import math

import numpy as np

from ..models.problem import UNBOUNDED, Problem

_LOG_RETURN = -50
_LONGEST = 10**6


def carried_loads(problem: Problem, passing: np.ndarray | bool = True) -> np.ndarray:
    """Each station's load when none passes on more than it can serve, and only `passing` ones do.

    The iteration rises to the solution, so no load is overstated.
    """
    rates = problem.rates
    capacity, routing = np.array(rates.service, float) * problem.servers, rates.matrix()
    flows = arrival = np.array(rates.arrival, float)
    for _ in range(problem.size + 1000):
        flows, before = arrival + (np.minimum(flows, capacity) * passing) @ routing, flows
        if (flows <= before * (1 + 1e-12)).all():
            break
    return np.maximum(flows / capacity, 1e-9)


def runaways(problem: Problem) -> dict[int, int]:
    """Overloaded stations outside the target, each with a queue that it all but never clears.

    The network then never empties either, so it overflows for certain, though only after ages.
    """
    if not (problem.stop.all() and problem.fed >= set(problem.target)):
        return {}
    unbounded = problem.buffers == UNBOUNDED
    loads = carried_loads(problem, unbounded)  # a station that loses jobs may pass on very few
    # Jobs that come back to their station make its queue drift more slowly than its load suggests.
    returns = np.linalg.inv(np.eye(problem.size) - problem.rates.matrix()).diagonal()
    queues = {
        i: int(problem.servers[i]) + math.ceil(_LOG_RETURN * returns[i] / -math.log(loads[i]))
        for i in np.flatnonzero(unbounded & (loads > 1) & ~problem.groups.any(axis=0)).tolist()
    }
    return {i: queue for i, queue in queues.items() if queue <= _LONGEST}
