"""The most likely path to overflow: the fluid limit of the reversed network, read backwards.

Anantharam, Heidelberger and Tsoucas (1990), as Juneja and Nicola (2005), Section 5, describe it.
"""

from collections.abc import Sequence
from typing import Any

from gmpy2 import mpq

from ..errors import NotApplicable
from ..models.problem import Rates
from . import tilts, traffic
from .stationary import Stationary

Corner = tuple[Any, list[Any]]
"""A time before the overflow, as a negative number, and the contents then; both per unit level."""


def likeliest_end(law: Stationary) -> list[Any]:
    """Where the level is reached, per unit of it. Tied bottlenecks get equal shares."""
    problem = law.problem
    group = max(problem.groups, key=law.log_decay)
    decay = law.log_decay(group)
    tied = [i for i, w in enumerate(group) if w and abs(law.log_loads[i] / w / decay - 1) < 1e-14]
    unit = mpq(problem.per_level.p, problem.per_level.q * len(tied))
    return [unit / int(w) if i in tied else mpq(0) for i, w in enumerate(group)]


def corners(law: Stationary, end: Sequence[Any]) -> list[Corner]:
    """The corners of the piecewise linear path from the empty network to `end`."""
    time, contents = mpq(0), [mpq(x) for x in end]
    path = [(time, contents)]
    while any(contents):
        drift = _drift(law, contents)
        span = min(-x / slope for x, slope in zip(contents, drift) if slope < 0)
        time, contents = time - span, [x + span * slope for x, slope in zip(contents, drift)]
        path.append((time, contents))
    return path[::-1]


def likeliest_path(law: Stationary) -> list[Corner]:
    """The fluid limit of the paths of the event, or no corners where no theorem gives it."""
    problem, end = law.problem, likeliest_end(law)
    path = corners(law, end)
    first = next(k for k, (_, jobs) in enumerate(path) if any(jobs[i] for i in problem.target)) - 1
    if problem.stop.all() or first == 0:
        return path
    if problem.start is None:  # a typical busy period may find its feeders full already
        return path[first:]
    try:
        tilt = tilts.Tilt.of(problem)
    except NotApplicable:
        return []
    new = tilts.tilted(problem.rates, [mpq(factor) for factor in tilt.factors])
    drift = tilts.tilted_flows(new, tilt.target)[tilt.target] - new.service[tilt.target]
    line = [(-end[tilt.target] / drift, [mpq(0)] * problem.size), (mpq(0), end)]
    return [] if problem.waits else line


def _drift(law: Stationary, contents: Sequence[Any]) -> list[Any]:
    """Take every station as saturated, then release the empty ones that would keep up."""
    arrival, service, routes = law.reversed
    capacity = [rate * int(count) for rate, count in zip(service, law.problem.servers)]
    saturated = set(range(len(contents)))
    while True:
        inflow = list(arrival)
        for i in saturated:
            for j, share in routes[i].items():
                inflow[j] += capacity[i] * share
        passing = [{} if i in saturated else row for i, row in enumerate(routes)]
        inflow = traffic.flows(Rates(inflow, service, passing))
        released = {i for i in saturated if contents[i] == 0 and inflow[i] < capacity[i]}
        if not released:
            return [inflow[i] - c if i in saturated else mpq(0) for i, c in enumerate(capacity)]
        saturated -= released
