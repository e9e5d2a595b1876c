"""A guess, in doubles, at how much likelier each job at a station makes a long queue there.

Each station is taken as if its flow came straight from outside; see `derivation.line_decay`.
"""

import math

import numpy as np

from ..problems.problem import Problem
from .traffic import ample_servers, carried, returns, switching_rates

_LEAST = 1e-6
_MOST = 30.0
_RATIO = 1.005  # to within which the rate is found


def log_growth(problem: Problem, station: int) -> float:
    """The decay rate of its queue; 0 if it is overloaded. It ignores blocking and losses."""
    part = problem.subnetwork
    regimes = part.exact_regimes
    visits = np.linalg.inv(np.eye(problem.size) - problem.mean_rates.matrix())[:, station]
    flows = np.array([rates.arrival for rates in regimes], float) @ visits
    mean_flow = np.array(problem.mean_rates.arrival, float) @ visits
    flows *= carried(problem).flows[station] / max(mean_flow, 1e-300)
    background = switching_rates(part)
    speeds = np.array([rates.service[station] for rates in regimes], float)
    speeds *= ample_servers(problem)[station]
    if station in part.failures:
        failure, repair = (float(part.exact(rate)) for rate in part.failures[station])
        own = np.kron([[-failure, failure], [repair, -repair]], np.eye(len(regimes)))
        background = own + np.kron(np.eye(2), background)
        flows = np.tile(flows, 2)
        speeds = np.append(speeds, 0 * speeds)
    background *= returns(problem)[station]

    def eigenvalue(twist: float) -> float:
        gains = flows * np.expm1(twist) + speeds * _pace(problem, station, twist)
        return float(np.linalg.eigvals(background + np.diag(gains)).real.max())

    if not eigenvalue(_LEAST) < 0:
        return 0.0
    low = _LEAST
    high = _MOST
    while high > _RATIO * low:
        middle = math.sqrt(low * high)
        if eigenvalue(middle) < 0:
            low = middle
        else:
            high = middle
    return low


def _pace(problem: Problem, station: int, twist: float) -> float:
    """The eigenvalue of one server whose mean service time is 1."""
    part = problem.subnetwork
    if station not in part.laws:
        return float(np.expm1(-twist))
    rates, proceed, _ = (np.array(entries, float) for entries in part.exact_phases[station])
    rates /= float(part.exact_regimes[0].service[station])
    matrix = np.diag(-rates) + np.diag((rates * proceed)[:-1], 1)
    matrix[:, 0] += rates * (1 - proceed) * np.exp(-twist)
    return float(np.linalg.eigvals(matrix).real.max())
