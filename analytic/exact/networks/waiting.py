"""How often a job waits long for service, in the long run. Jobs are served in order of arrival.

Where the station is never blocked or held, a wait depends on that station alone. It is over once
the jobs ahead have gone, and the station is at work. For any other station, see `tagged`.
"""

from collections.abc import Iterator
from dataclasses import replace

import gmpy2
import numpy as np
from gmpy2 import mpfr, mpq

from ...chain.chain import Count
from ...clock import silent
from ...problems.builders.counts import ADMITTED, SERVED
from ...problems.problem import Problem
from ...reduction.station_chain import Pace
from ..chains.stationary import StationaryLaw
from ..chains.uniformisation import survival
from ..chains.uniformised import uniformised
from ..linear.refinement import Start
from ..linear.state_space import StateSpace

_DIGITS = 11  # of the chance of a wait, of which ten are shown


def at_constant_pace(law: StationaryLaw, station: int, servers: int, pace: Pace, wait: mpq) -> mpfr:
    """The jobs, in a unit of time, that come to the station and wait longer than `wait`."""
    ahead = _ahead(law.space, station, servers)
    if not ahead.any():
        return mpfr(0)
    lasting = still_ahead(pace, wait, np.arange(ahead.max() + 1))
    rates = (flows @ lasting[ahead[after] - k] for after, k, flows in joining(law, station, ahead))
    return mpfr(sum(rates))


def still_ahead(pace: Pace, wait: mpq, ahead: np.ndarray) -> np.ndarray:
    """The chance that a job in each of these places of the queue is still there after the time.

    Place k is left at the rate service + (k - 1) abandon. So the places that a patient job gains
    are a negative binomial number, which is Poisson where no job gives up.
    """
    service, abandon = pace
    effective = -gmpy2.expm1(-mpfr(abandon * wait)) / abandon if abandon else mpfr(wait)
    chances = [mpfr(0), gmpy2.exp(-mpfr((service + abandon) * wait))]
    for gained in range(1, int(ahead.max())):
        chances.append(chances[-1] * (service + (gained - 1) * abandon) * effective / gained)
    return np.cumsum(np.array(chances, object))[ahead]


def at_changing_pace(
    problem: Problem, law: StationaryLaw, station: int, wait: mpq, is_halted: np.ndarray
) -> mpfr:
    """The same with phases, failures or regimes, for jobs that come singly and never give up."""
    ahead = _ahead(law.space, station, int(problem.servers[station]))
    waiting = np.full(law.space.size, mpfr(0), object)  # by the state to which their coming leads
    for after, _, flows in joining(law, station, np.maximum(ahead, is_halted)):
        np.add.at(waiting, after, flows)
    if not (wait and waiting.any()):
        return mpfr(waiting.sum())
    return _by_uniformisation(problem, law.space, station, wait, waiting, ahead, is_halted)


def _ahead(space: StateSpace, station: int, servers: int) -> np.ndarray:
    """In each state, the place in the queue of the last job; 0 if it has a server."""
    return np.maximum(space.states[:, station].astype(np.int64) - servers, 0)


def joining(
    law: StationaryLaw, line: int, depths: np.ndarray
) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
    """The states to which a job's coming leads, the jobs of its batch behind it, and the rates.

    Only of jobs that wait. `depths` has, by state, how many at the end of the line do.
    """
    space = law.space
    for row, clock, sources in space.rows():
        for behind in range(row.counts.get(Count(ADMITTED, line), 0)):
            if len(own := sources[depths[space.successors[sources, clock]] > behind]):
                flows = law.chances[own] * row.rates(space.states[own]).array(mpfr)
                yield space.successors[own, clock], behind, flows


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
    return survival(uniformised(tagged, start, (), lasts), wait, _DIGITS, silent, "wait")(wait)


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
