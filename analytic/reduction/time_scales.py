"""How long a stable network takes to forget its start. These are cautious guesses, and no bounds.

A lone queue forgets at the rate of its spectral gap. In a network, a job's returns to a station
slow that down by their number. Regimes, failures and long phases have a memory of their own, and
leave backlogs that take time to clear.
"""

import numpy as np

from ..chain.chain import UNBOUNDED
from ..problems.problem import Problem
from .traffic import ample_servers, carried, returns, switching_rates

_FALLS = 10  # of the slowest station's memory, each by a factor of e
_UNKNOWN_LOAD = 0.99  # of a station that only the losses before it keep stable


def central_state(problem: Problem) -> np.ndarray:
    """About the likeliest number of jobs at each station."""
    traffic = carried(problem)
    busy = np.minimum(np.floor(traffic.busy_servers), problem.servers).astype(np.int64)
    is_full = (traffic.loads > 1) & (problem.buffers < UNBOUNDED) & ~problem.is_delay
    return np.where(is_full, problem.buffers, np.minimum(busy, problem.buffers))


def mixing_time(problem: Problem) -> float:
    """From a typical state."""
    service = np.array(problem.mean_rates.service, float)
    loads = carried(problem).loads
    is_finite = problem.buffers < UNBOUNDED
    rooms = problem.buffers
    if problem.is_blockable.any():  # blocked stations fill as one, at the pace of the slowest
        capacities = service * ample_servers(problem)
        service = np.where(problem.is_blockable, service * capacities.min() / capacities, service)
        rooms = np.where(problem.is_blockable & is_finite, rooms[is_finite].sum(), rooms)
        loads = np.where(problem.is_blockable & is_finite, 1, loads)
    # Losses upstream may leave an overloaded station at load 1, where it is slowest.
    loads = np.where(loads < 1, loads, np.where(is_finite, 1, _UNKNOWN_LOAD))
    angles = np.pi / (np.maximum(rooms - problem.servers, 0) + 2)
    gaps = (1 - np.sqrt(loads)) ** 2 + 4 * np.sqrt(loads) * np.sin(angles / 2) ** 2
    times = returns(problem) / (service * np.minimum(problem.servers * gaps, 1))
    if memory := _memory(problem):
        # A sojourn leaves a backlog, which the spare capacity clears amid further sojourns.
        sojourns = _burstiness(problem) / (1 - np.minimum(loads, _UNKNOWN_LOAD)) ** 2
        times += memory * np.where(is_finite, 1, sojourns)
    return float(_FALLS * times.max() + 2 * times.sum())


def _memory(problem: Problem) -> float:
    """The longest time for which a regime, a failure or a phase is felt; 0 if there is none."""
    part = problem.subnetwork
    rates = [float(min(phases.rates)) for phases in part.exact_phases.values()]
    rates += [float(part.exact(failure + repair)) for failure, repair in part.failures.values()]
    if part.is_modulated:
        decays = np.sort(-np.linalg.eigvals(switching_rates(part)).real)
        rates.append(decays[len(problem.network.final_regimes) :].min(initial=np.inf))
    return 1 / max(min(rates), 1e-300) if rates else 0.0


def _burstiness(problem: Problem) -> float:
    """The highest rate of all arrivals, over the mean one."""
    highest = max(sum(rates.arrival) for rates in problem.subnetwork.exact_regimes)
    return float(highest / sum(problem.mean_rates.arrival)) if highest else 1.0


def draining_time(problem: Problem) -> float:
    """From the level down to a typical state, with every job through every station in turn."""
    service = np.array(problem.mean_rates.service, float)
    spare = service * ample_servers(problem) - carried(problem).flows
    jobs = problem.question.overflowing_jobs[problem.question.target].max()
    return float(jobs * (returns(problem) / spare).sum())


def clearing_time(problem: Problem) -> float:
    """For the jobs of a fixed start that a typical state does not have to leave, twice over."""
    start = problem.question.start
    if start is None:
        return 0.0
    capacities = np.array(problem.mean_rates.service, float) * ample_servers(problem)
    spare = capacities * (1 - np.minimum(carried(problem).loads, _UNKNOWN_LOAD))
    jobs = np.maximum(start - central_state(problem), 0).sum()
    return float(2 * jobs * (returns(problem) / spare).max())
