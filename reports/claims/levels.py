"""The levels at which a claim looks, and the exact values there."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import mpmath

from ...analytic.aliases import Precise
from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.exact.solve import exact
from ...analytic.models.kinds import Event, Network
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.problem import Problem
from .extrapolation import FITTED

_MEMORY = 0.3  # GiB, for one exact value
# The relative error given to exact values that ripple about their trend, because some count that
# grows with the level is rounded to a whole number.
RIPPLE = 0.005


def queueing(network: Network, event: Event | None, **changes: object) -> Problem:
    """The problem that a claim is about: the user's network, under the claim's kind of event."""
    if not isinstance(network, QueueingNetwork) or event is None:
        raise NotApplicable("it is about queueing networks")
    if isinstance(event, Overflow) and (event.has_horizon or event.is_counted):
        raise NotApplicable("it is about a number of jobs in one busy period")
    problem = Problem.of(network, replace(event, **changes), any_level=True)
    problem.require_plain()
    return problem


def from_one_job_each(problem: Problem) -> Problem:
    start = [int(i in problem.kept) for i in range(problem.network.size)]
    return queueing(problem.network, problem.event, start=start)


def at_level(problem: Problem, level: int, **changes: object) -> Problem:
    return Problem.of(problem.network, replace(problem.event, level=level, **changes))


def convergence_scale(problem: Problem, log_loads: Mapping[int, float], tied: float = 0) -> float:
    """The s for which the leading term's relative error is about exp(-N / s).

    A station with the load rho and the weight w contributes the decay rate |log rho| / w. The least
    rate in the target leads. 1/s is the least of that rate and of its gaps to the others, where a
    gap of at most `tied` is a tie and does not count.
    """
    weights = problem.question.weights
    rates = {i: abs(x) / max(weights[i], 1) for i, x in log_loads.items() if math.isfinite(x)}
    slowest = min((rates[i] for i in rates if weights[i]), default=0)
    gaps = [slowest, *(abs(rate - slowest) for rate in rates.values())]
    least = min((gap for gap in gaps if gap > tied), default=math.inf)
    return float(1 / least / problem.question.per_level)


def ladder(top: float, count: int = 6, ratio: float = 1.4, multiple: int = 1) -> list[int]:
    """A geometric sequence of levels that ends at `top`, rounded to multiples of `multiple`."""
    return sorted({multiple * max(2, round(top / ratio**k / multiple)) for k in range(count)})


def period_of(problem: Problem) -> int:
    """With weights, the constant of the asymptotics may be periodic in N, with this period."""
    groups = problem.question.groups
    return math.lcm(*groups[groups > 0].tolist()) * problem.question.per_level.q


def exact_for(network: Network, events: Sequence[Event], digits: int) -> list[mpmath.mpf]:
    """The last goes first, since it is the one that may be too large."""
    results = [exact(network, event, digits, max_memory=_MEMORY) for event in reversed(events)]
    return [result.probability for result in reversed(results)]


def exact_at(problem: Problem, levels: list[int], digits: int) -> list[mpmath.mpf]:
    return exact_for(problem.network, [replace(problem.event, level=n) for n in levels], digits)


def exact_values(
    problem: Problem, top: float, count: int = 6, ratio: float = 1.4, digits: int = 10
) -> tuple[list[int], list[Precise]]:
    rungs = partial(ladder, count=count, ratio=ratio, multiple=period_of(problem))
    return highest_solved(
        partial(exact_at, problem, digits=digits), rungs, top, problem.level_range
    )


def highest_solved(
    solve: Callable[[list[int]], list[Precise]],
    rungs: Callable[[float], list[int]],
    top: float,
    allowed: tuple[int, int],
) -> tuple[list[int], list[Precise]]:
    """Exact values on a ladder of levels, which is lowered until its top can be solved."""
    least, most = allowed
    top = min(top, most)
    while True:
        levels = [n for n in rungs(top) if least <= n <= most]
        if len(levels) < FITTED:
            raise TooLarge("too few levels can be solved exactly")
        try:
            return levels, solve(levels)
        except TooLarge:
            top /= 1.5
