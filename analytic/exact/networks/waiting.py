"""How often a job waits long for service, in the long run. Jobs are served in order of arrival.

Where no job gives up, and the station is never blocked, a wait depends on that station alone. It
is over once enough services ahead of it have ended, and the station is at work. For any other
station, see `tagged`.
"""

from dataclasses import replace

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ...chain.chain import Count
from ...problems.builders.counts import ADMITTED, SERVED
from ...problems.problem import Problem
from ..chains.stationary import StationaryLaw
from ..chains.steppers import Doubles
from ..chains.uniformisation import survival
from ..chains.uniformised import uniformised
from ..linear.refinement import Start
from ..linear.state_space import StateSpace


def long_wait_rate(
    problem: Problem, law: StationaryLaw, station: int, wait: mpq, is_halted: np.ndarray
) -> mpfr:
    """The jobs, in a unit of time, that come to the station and wait longer than `wait`."""
    space = law.space
    servers = int(problem.servers[station])
    ahead = np.maximum(space.states[:, station].astype(np.int64) - servers, 0)
    waiting = _waiting_admissions(law, station, ahead, is_halted)
    if not (wait and waiting.any()):
        return mpfr(waiting.sum())

    part = problem.subnetwork
    speeds = {rates.service[station] for rates in part.exact_regimes}
    has_own_state = station in part.laws or station in part.failures or len(speeds) > 1
    if has_own_state:
        return _by_uniformisation(problem, space, station, wait, waiting, ahead, is_halted)

    return mpfr(waiting @ still_ahead(servers * speeds.pop() * wait, ahead))


def still_ahead(services: mpq, ahead: np.ndarray) -> np.ndarray:
    """The chance that fewer than each of `ahead` services end, where a Poisson number does."""
    chances = [mpfr(0), gmpy2.exp(-mpfr(services))]
    for ended in range(1, int(ahead.max())):
        chances.append(chances[-1] * services / ended)
    return np.cumsum(np.array(chances, object))[ahead]


def _waiting_admissions(
    law: StationaryLaw, station: int, ahead: np.ndarray, is_halted: np.ndarray
) -> np.ndarray:
    """For each state, the rate of the jobs that must wait, and whose coming leads to that state."""
    space = law.space
    rates = np.full(space.size, mpfr(0), object)
    for row, clock, sources in space.rows():
        if jobs := row.counts.get(Count(ADMITTED, station)):
            after = space.successors[sources, clock]
            waiting = np.where(is_halted[after], jobs, np.minimum(ahead[after], jobs)).astype(
                object
            )
            flows = law.chances[sources] * row.rates(space.states[sources]).array(mpfr)
            np.add.at(rates, after, flows * waiting)
    return rates


def _by_uniformisation(
    problem: Problem,
    space: StateSpace,
    station: int,
    wait: mpq,
    waiting: np.ndarray,
    ahead: np.ndarray,
    is_halted: np.ndarray,
) -> mpfr:
    """A tagged job's state is a class of the network's, and the services that must still end."""
    classes, members = _classes(problem, space.states, station)
    depth = int(ahead.max()) + 1
    size = len(members) * depth
    left = np.tile(np.arange(depth), len(members))
    ends_service = np.zeros(space.successors.shape, bool)
    for row, clock, sources in space.rows():
        ends_service[sources, clock] = Count(SERVED, station) in row.counts

    own = members.repeat(depth)
    following = classes[space.successors[own]]
    still_left = left[:, None] - ends_service[own]
    lasts = (left > 0) | is_halted[own]
    successors = (following * depth + still_left.clip(0)).astype(np.int32)
    tagged = replace(space, states=space.states[own], successors=successors)

    weights = np.bincount(classes * depth + ahead, waiting.astype(float), size)
    start = Start(np.flatnonzero(weights), weights[weights > 0])
    return still_waiting(tagged, start, lasts, wait)


def still_waiting(tagged: StateSpace, start: Start, lasts: np.ndarray, wait: mpq) -> mpfr:
    """The weight of the start that stays so long in the states in which a wait `lasts`."""
    total = survival(uniformised(tagged, start, (), lasts), wait)
    if total < Doubles.least:
        raise gmpy2.UnderflowResultError
    return mpfr(total)


def _classes(problem: Problem, states: np.ndarray, station: int) -> tuple[np.ndarray, np.ndarray]:
    """The class of each state, and the member of each class that has the longest queue.

    The states of a class are alike for a job that waits. Only that station's phases and failure
    matter, and the regime.
    """
    layout = problem.layout
    _, *variables = problem.places([*layout.variables_of(problem.kept[station]), layout.regime])
    longest_first = np.argsort(-states[:, station], kind="stable")
    own = states[longest_first][:, variables]
    _, members, classes = np.unique(own, axis=0, return_index=True, return_inverse=True)
    return classes.ravel()[np.argsort(longest_first)], longest_first[members]
