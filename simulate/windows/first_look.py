"""The weight windows' paths as a first guess, where no hint knows the way to overflow.

They have streams of their own, so the cross-check that follows is independent of them.
"""

from functools import lru_cache

from ...analytic.chain.problem import ChainProblem
from ..engine.coverage import Excursion
from ..engine.seed import SET_UP_SEED
from .missed import heaviest
from .search import RouteSearch

_KEY = 201  # of their streams
_SHORT = 10  # steps of a usual run for each unit of the climb; in less time, paths must hurry
_HURRIES = (1, 4, 16)  # the discount times the time, for each unit of the climb


@lru_cache(maxsize=8)
def first_paths(problem: ChainProblem) -> list[Excursion]:
    """A sample of the paths to overflow. It is empty if the hints know the routes."""
    query = problem.query
    if problem.hints.knows_routes:
        return []
    discounts = [0.0]
    if query.within is not None and not query.is_stationary:
        is_short = query.time * problem.hints.step_rate < _SHORT * problem.climb
        discounts = discounts * (not is_short) + [x * problem.climb / query.time for x in _HURRIES]
    for discount in discounts:
        search = RouteSearch(problem, SET_UP_SEED, _KEY)
        search.sketch(discount)
        if paths := heaviest(search.findings):
            return paths
    return []


def longest_excursion(problem: ChainProblem) -> float:
    """A warm-up must last this long, or it would miss what builds up slowly, or lingers."""
    return max((float(path.times_left[0]) for path in first_paths(problem)), default=0.0)
