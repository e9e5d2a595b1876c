"""Further values for the report or figure of a check. Each takes seconds, or is left out."""

from contextlib import suppress
from dataclasses import replace

from ...analytic.clock import Progress
from ...analytic.deadline import deadline
from ...analytic.errors import InputError, TooLarge
from ...analytic.exact.solve import exact
from ...analytic.models.kinds import Event
from ...analytic.models.overflow import COUNTED, LOSS, Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.either_problem import problem_of
from ...analytic.problems.general_problem import GeneralProblem
from ...analytic.problems.problem import Problem
from ...analytic.problems.question import target_stations
from ...analytic.result import Result
from ...simulate.engine.settings import Settings
from ...simulate.estimate import estimate
from .check_result import Check
from .comparison import best_by_place, interrupted, uninterrupted
from .exact_or_simulated import (
    ANY_REFUSAL,
    OPTIONAL_PART_SECONDS,
    OPTIONAL_SECONDS,
    QUICK_MEMORY,
    exact_or_simulated,
)
from .sensitivity import Sensitivity, sensitivity

_MOST_STATIONS = 60  # for elasticities


def seed_of(done: Check) -> int:
    return next((result.seed for result in done.results if result.seed is not None), 0)


def is_swept(done: Check) -> bool:
    return any(result.sweep for result in done.results)


def answer_of(done: Check) -> tuple[Event, Result] | None:
    """The best value at the first level or scale, and the event there."""
    if done.event is None or not done.results:
        return None
    best = best_by_place(done.results)[done.results[0].place]
    place = {best.rarity_name: best.rarity} if best.has_rarity else {}
    return replace(done.event, **place), best


def lower_levels(done: Check, progress: Progress) -> list[Result]:
    """Values at lower levels, where the check has too few to show the decay."""
    rarities = {result.rarity for result in done.results if result.rarity not in (*COUNTED, 0)}
    if done.event is None or not 0 < len(rarities) < 3:
        return []
    field = done.results[0].rarity_name
    problem = problem_of(done.network, done.event)
    least = problem.level_range.least if isinstance(problem, Problem) else 1
    fifths = {max(least, round(max(rarities) * k / 5)) for k in range(1, 5)}
    if isinstance(problem, GeneralProblem):
        is_easier = problem.rarer_towards > 0
        fifths = {level for level in fifths if is_easier and not problem.is_certain_at(level)}
    is_solvable = any(result.guarantee for result in done.results)
    settings: Settings = {"rel_error": 0.03, "max_seconds": OPTIONAL_SECONDS, "seed": seed_of(done)}
    results = []
    for rarity in sorted(fifths - rarities):
        event = replace(done.event, **{field: rarity})
        with suppress(*ANY_REFUSAL):
            results.append(estimate(done.network, event, progress=progress, **settings))
            if interrupted(results):
                break
            if is_solvable:
                results.append(exact(done.network, event, 6, progress=progress))
    return results


def losses_by_station(done: Check, progress: Progress) -> dict[str, Result | None]:
    """The loss at each station alone: the likeliest first, the unknown last."""
    network, event = done.network, done.event
    if not (isinstance(network, QueueingNetwork) and isinstance(event, Overflow)):
        return {}
    names = [network.stations[i] for i in target_stations(network, event) if network.buffer[i]]
    if event.level != LOSS or not (answer := answer_of(done)):
        return {}
    if len(names) == 1:
        return {names[0]: answer[1] if answer[1].probability else None}
    if event.until == "target-empty" and not event.has_horizon:
        return {}  # each station would have a busy period of its own
    seconds = min(OPTIONAL_SECONDS, OPTIONAL_PART_SECONDS / len(names))
    settings: Settings = {"rel_error": 0.05, "max_seconds": seconds, "seed": seed_of(done)}

    def loss(alone: Overflow) -> Result:
        return exact_or_simulated(
            lambda: exact(network, alone, 3, max_memory=QUICK_MEMORY, progress=progress),
            lambda _: uninterrupted(estimate(network, alone, progress=progress, **settings)),
        )

    found: dict[str, Result | None] = {}
    for name in names:
        with suppress(InputError):  # no job is ever lost there
            result = loss(replace(event, target=[name]))
            is_usable = result.probability and (result.relative_error or 0) < 0.5
            is_doubtful = len(result.warnings) > ("stopped" in result.details)
            found[name] = result if is_usable and not is_doubtful else None
    known = {name: result for name, result in found.items() if result}
    return dict(sorted(known.items(), key=lambda pair: -pair[1].probability)) | found


def time_shares(done: Check, progress: Progress) -> dict[str, float]:
    """The share of the late jobs' time that is spent at each station; empty if it is not found."""
    found = [result for result in done.results if "time_shares" in result.details]
    if not found and done.event:
        settings: Settings = {"rel_error": 0.1, "seed": seed_of(done)}
        with suppress(InputError), deadline(2 * OPTIONAL_SECONDS):
            result = estimate(done.network, done.event, "tagged", progress=progress, **settings)
            found = [uninterrupted(result)]
    return dict(found[0].details.get("time_shares", {})) if found else {}


def elasticities(done: Check, event: Event, progress: Progress) -> Sensitivity:
    """Raises `NotApplicable` or `TooLarge` if a few seconds do not give them."""
    if isinstance(done.network, QueueingNetwork) and len(done.network.stations) > _MOST_STATIONS:
        raise TooLarge(field="network", cause="the elasticities of so many stations take long.")
    return sensitivity(
        done.network,
        event,
        max_memory=2 * QUICK_MEMORY,
        max_seconds=2 * OPTIONAL_SECONDS,
        seed=seed_of(done),
        progress=progress,
    )
