"""What the claims share: the catalogue, the levels to look at, and values at those levels."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import mpmath

from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.exact.solve import exact
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.process.problem import Problem
from ...analytic.result import Result
from ...simulate.estimate import estimate
from ..check import interrupted, is_under_floor
from .claim import Claim

CATALOGUE: dict[str, Claim] = {}
MEMORY = 0.3  # GiB, for one exact value


def claim(name: str, source: str, model: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Add a test to the catalogue. Its docstring is the claim's statement."""

    def add(test: Callable[..., Any]) -> Callable[..., Any]:
        CATALOGUE[name] = Claim(name, " ".join((test.__doc__ or "").split()), test, model, source)
        return test

    return add


def queueing(network: Any, event: Any, **changes: Any) -> Problem:
    """The problem that a claim is about: the user's network, under the claim's kind of event."""
    if not isinstance(network, QueueingNetwork):
        raise NotApplicable("it is about queueing networks")
    return Problem.of(network, replace(event, **changes), any_level=True)


def at_level(problem: Problem, level: int, **changes: Any) -> Problem:
    return Problem.of(problem.network, replace(problem.event, level=level, **changes))


def settling_level(law: ProductForm) -> float:
    """The level by which the terms below the leading one have fallen by a factor of e."""
    problem = law.problem
    rates = sorted(
        {-law.log_loads[i] / problem.question.groups[:, i].max() for i in problem.question.target}
    )
    gaps = [rates[0], *(rate - rates[0] for rate in rates[1:2])]
    gaps += [
        abs(-law.log_loads[i] - rates[0]) or math.inf
        for i in range(problem.size)
        if i not in problem.question.target
    ]
    return float(1 / min(gaps) / problem.question.per_level)


def ladder(top: float, count: int = 6, ratio: float = 1.4, multiple: int = 1) -> list[int]:
    """Levels that rise by about this ratio to `top`."""
    return sorted({multiple * max(2, round(top / ratio**k / multiple)) for k in range(count)})


def period_of(problem: Problem) -> int:
    """With weights, the constant of an asymptote may repeat after this many levels."""
    return (
        math.lcm(*problem.question.groups[problem.question.groups > 0].tolist())
        * problem.question.per_level.q
    )


def exact_at(problem: Problem, levels: list[int], digits: int) -> list[mpmath.mpf]:
    """The highest level goes first, since it is the one that may be too large."""
    events = [replace(problem.event, level=level) for level in reversed(levels)]
    return [exact(problem.network, e, digits, max_memory=MEMORY).probability for e in events][::-1]


def exact_values(
    problem: Problem,
    top: float,
    count: int = 6,
    ratio: float = 1.4,
    digits: int = 10,
    period: int | None = None,
) -> tuple[list[int], list[Any]]:
    """Exact probabilities on a ladder of levels, which is lowered until its top can be solved."""
    least, most = problem.level_range
    multiple = period or period_of(problem)
    top = min(top, most)
    while (
        len(levels := [n for n in ladder(top, count, ratio, multiple) if least <= n <= most]) >= 4
    ):
        try:
            return levels, exact_at(problem, levels, digits)
        except TooLarge:
            top /= 1.5
    raise TooLarge("too few levels can be solved exactly")


def simulated(network: Any, event: Any, method: str, **settings: Any) -> Result:
    """An estimate for which Ctrl-C ends the whole run, and not this estimate alone."""
    result = estimate(network, event, method, **settings)
    if interrupted([result]):
        raise KeyboardInterrupt
    return result


def with_errors(results: Sequence[Result]) -> tuple[list[Any], list[Any]]:
    """The estimates and their standard errors."""
    if not all(result.probability for result in results):
        raise TooLarge("the simulation saw no overflow")
    if any(map(is_under_floor, results)):
        raise TooLarge("the simulation missed a route to overflow")
    return [r.probability for r in results], [r.probability * r.relative_error for r in results]
