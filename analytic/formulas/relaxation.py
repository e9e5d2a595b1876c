"""How long a stable network takes to forget its start. These are cautious guesses, and no bounds.

A lone queue forgets at the rate of its spectral gap. In a network, a job's returns to a station
slow that down by their number.
"""

import numpy as np

from ..process.problem import Problem
from ..process.transitions import UNBOUNDED
from .overload import ample_servers, carried

_FALLS = 10  # of the slowest station's memory, each by a factor of e
_UNKNOWN_LOAD = 0.99  # of a station that only the losses before it keep stable


def central_state(problem: Problem) -> np.ndarray:
    """About the likeliest number of jobs at each station."""
    traffic = carried(problem)
    busy = np.minimum(np.floor(traffic.busy_servers), problem.servers).astype(np.int64)
    is_full = (traffic.loads > 1) & (problem.buffers < UNBOUNDED) & ~problem.is_delay
    return np.where(is_full, problem.buffers, np.minimum(busy, problem.buffers))


def settling_time(problem: Problem) -> float:
    """From a typical state."""
    service = np.array(problem.rates.service, float)
    loads = carried(problem).loads
    is_finite = problem.buffers < UNBOUNDED
    # Losses upstream may leave an overloaded station at load 1, where it is slowest.
    loads = np.where(loads < 1, loads, np.where(is_finite, 1, _UNKNOWN_LOAD))
    angles = np.pi / (np.maximum(problem.buffers - problem.servers, 0) + 2)
    gaps = (1 - np.sqrt(loads)) ** 2 + 4 * np.sqrt(loads) * np.sin(angles / 2) ** 2
    times = _returns(problem) / (service * np.minimum(problem.servers * gaps, 1))
    return float(_FALLS * times.max() + 2 * times.sum())


def draining_time(problem: Problem) -> float:
    """From the level down to a typical state, with every job through every station in turn."""
    service = np.array(problem.rates.service, float)
    spare = service * ample_servers(problem) - carried(problem).flows
    jobs = problem.question.overflowing_jobs[problem.question.target].max()
    return float(jobs * (_returns(problem) / spare).sum())


def _returns(problem: Problem) -> np.ndarray:
    """The mean visits to each station of a job that is there."""
    return np.linalg.inv(np.eye(problem.size) - problem.rates.matrix()).diagonal()
