"""The most likely path to overflow: the fluid limit of the reversed network, read backwards.

Anantharam, Heidelberger and Tsoucas (1990), as Juneja and Nicola (2005), Section 5, describe it.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gmpy2 import mpq

from ..aliases import Exact
from ..errors import NotApplicable
from ..problems.problem import Problem
from ..problems.rates import Rates
from . import tilts, traffic
from .product_form import ProductForm

# These two choose the fluid limit that is drawn beside a sampled path. Both are per unit of level.
_SHORT = 0.03  # a shorter queue is drawn as empty
_FAR = 0.25  # if a path ends further from the likeliest end, each gets a limit of its own


class Corner(NamedTuple):
    """A time before the overflow, as a negative number, and the contents then; per unit level."""

    time: mpq
    contents: list[mpq]


def likeliest_end(law: ProductForm) -> list[mpq]:
    """The likeliest overflow state, divided by the level. Tied bottlenecks get equal shares."""
    problem = law.problem
    group = max(problem.question.groups, key=law.log_decay)
    decay = law.log_decay(group)
    tied = [i for i, w in enumerate(group) if w and abs(law.log_loads[i] / w / decay - 1) < 1e-14]
    unit = mpq(problem.question.per_level.p, problem.question.per_level.q * len(tied))
    return [unit / int(w) if i in tied else mpq(0) for i, w in enumerate(group)]


def own_end(law: ProductForm, reached: Sequence[int]) -> list[mpq]:
    """The overflow state `reached`, divided by the level, with its short queues set to 0.

    With tied bottlenecks this is random even in the limit, and with nearly tied ones it converges
    slowly.
    """
    level = law.problem.level
    shares = [mpq(jobs, level) if jobs > _SHORT * level else mpq(0) for jobs in reached]
    return shares if any(shares[i] for i in law.question.target) else likeliest_end(law)


def is_usual(law: ProductForm, end: Sequence[mpq]) -> bool:
    return all(abs(own - usual) < _FAR for own, usual in zip(end, likeliest_end(law)))


def corners(law: ProductForm, end: Sequence[mpq]) -> list[Corner]:
    """The corners of the piecewise linear path from the empty network to `end`."""
    time = mpq(0)
    contents = [mpq(x) for x in end]
    path = [Corner(time, contents)]
    while any(contents):
        drift = _drift(law, contents)
        span = min(-x / slope for x, slope in zip(contents, drift) if slope < 0)
        time -= span
        contents = [x + span * slope for x, slope in zip(contents, drift)]
        path.append(Corner(time, contents))
    return path[::-1]


def likeliest_path(law: ProductForm, end: list[mpq] | None = None) -> list[Corner]:
    """The fluid limit of the paths of the event, or no corners where no theorem gives it.

    With an `end`, it is that of the paths which overflow there.
    """
    question = law.question
    if law.problem.is_delay[question.target].all():
        return []  # such stations fill in a time that does not grow with the level
    end = end or likeliest_end(law)
    path = corners(law, end)
    is_busy = [any(corner.contents[i] for i in question.target) for corner in path]
    last_idle = is_busy.index(True) - 1
    if question.watches_all or last_idle == 0:
        return path
    if question.start is None:  # a typical busy period may find its feeders full already
        return path[last_idle:]
    return [] if question.waits else _straight_line(law.problem, end)


def _straight_line(problem: Problem, end: list[mpq]) -> list[Corner]:
    """From a fixed start only the target grows, at its tilted drift (their Lemma 1)."""
    try:
        tilt = tilts.Tilt.of(problem)
    except NotApplicable:
        return []
    drift = tilts.target_drift(tilt.rates, tilt.target)
    return [Corner(-end[tilt.target] / drift, [mpq(0)] * problem.size), Corner(mpq(0), end)]


def _drift(law: ProductForm, contents: Sequence[mpq]) -> list[mpq]:
    """The reversed network's fluid drift at these contents."""
    saturated, capacity = saturated_stations(law, contents), _capacities(law)
    inflow = inflows(law.reversed, capacity, saturated)
    return [inflow[i] - most if i in saturated else mpq(0) for i, most in enumerate(capacity)]


def _capacities(law: ProductForm) -> list[mpq]:
    return [rate * int(count) for rate, count in zip(law.reversed.service, law.problem.servers)]


def saturated_stations(law: ProductForm, contents: Sequence[mpq]) -> set[int]:
    """Every station starts as one. The empty ones whose inflow is below their capacity are then
    released, until none is left."""
    saturated, capacity = set(range(len(contents))), _capacities(law)
    while True:
        inflow = inflows(law.reversed, capacity, saturated)
        if not (released := {i for i in saturated if contents[i] == 0 and inflow[i] < capacity[i]}):
            return saturated
        saturated -= released


def inflows(rates: Rates, capacity: Sequence[Exact], saturated: set[int]) -> list[Exact]:
    """Where these stations serve at their capacity, and the others pass on what they get."""
    inflow = list(rates.arrival)
    for i in saturated:
        for j, share in rates.routes[i].items():
            inflow[j] += capacity[i] * share
    passing = [{} if i in saturated else row for i, row in enumerate(rates.routes)]
    return traffic.flows(Rates(inflow, rates.service, passing))
