"""How far results lie from each other, and what marks one as unfit to compare."""

import math
from collections.abc import Iterable, Sequence

from ...analytic.result import Result
from ...simulate.engine.quantiles import binomial_score


def distance(result: Result, reference: Result) -> float | None:
    """The z-score of log(estimate / reference), with the relative errors of both.

    For crude Monte Carlo against an exact value, it is the normal score of the binomial tail.
    """
    if result.probability is None or not reference.probability:
        return None
    count = result.replications or 0
    if (
        result.method == "crude"
        and reference.guarantee
        and not (result.long_run or "fits" in result.details)
    ):
        hits = round(float(result.probability) * count)
        return binomial_score(hits, count, float(reference.probability))
    if result.log10 is None or reference.log10 is None:
        return None
    spread = math.hypot(result.relative_error or 0, reference.relative_error or 0)
    return (result.log10 - reference.log10) * math.log(10) / spread


def best_of(results: Sequence[Result]) -> Result | None:
    """The exact value, or else the most precise estimate that has no warning."""
    trusted = [r for r in results if r.guarantee or (r.relative_error and not r.warnings)]
    return min(trusted, key=lambda result: result.relative_error or 0, default=None)


def best_by_place(results: Iterable[Result]) -> dict[str, Result]:
    """At each level and point of a sweep, the best result; or the first, if none is trusted."""
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault(result.place, []).append(result)
    return {place: best_of(group) or group[0] for place, group in groups.items()}


def distances_from_best(results: list[Result]) -> list[float | None]:
    best = best_of(results)
    return [distance(result, best) if best and result is not best else None for result in results]


def interrupted(results: Sequence[Result]) -> bool:
    return any(result.details.get("stopped") == "interrupt" for result in results)


def uninterrupted(result: Result) -> Result:
    """Pass Ctrl-C on, for a caller that has no use for a partial estimate."""
    if interrupted([result]):
        raise KeyboardInterrupt
    return result


def is_refuted(result: Result) -> bool:
    """Whether the estimate lies under an exact lower bound, which refutes it."""
    return bool(result.details.get("under_floor"))
