"""A guide for a problem: one is fitted for each route to overflow, and they are added."""

import math
from dataclasses import dataclass

import numpy as np

from ...analytic.aliases import Record
from ...analytic.errors import NotApplicable
from ...analytic.process.problem import Problem
from ...analytic.process.transitions import Transitions
from ..walks.length import require_end, seldom_empties
from .course import Course, course_of, with_sums, with_sums_of
from .guide import Guide, Table, guide_of, log_chances
from .policy_iteration import PolicyIteration
from .route import routes_of

_MOST_ROUTES = 30
_MOST_CELLS = 5_000_000
_LOG_NEGLIGIBLE = math.log(1e-5)  # a route's share of the chance from the start
_LOG_COVERED = -1.0  # a route whose h is never far below another's makes that one idle
_POOR_SPREAD = 3.0
_WALKS_FOR_RICH = 10_000  # of a run; they take about twice as long as fitting the rich shape
_USUAL_ERROR = 0.01


@dataclass(frozen=True, eq=False)
class Fit:
    """`table` is the problem's own with sums, and `first` its start. The likeliest part leads."""

    table: Transitions
    course: Course
    first: np.ndarray
    parts: list[PolicyIteration]

    def guide(self, table: Transitions, log_constant: float | None = None) -> Guide:
        """For a table with the same variables, and perhaps with a constant added to h."""
        routes = [part.tables for part in self.parts]
        if log_constant is not None:
            nothing = len(self.table.variables) - 1
            routes.append([Table((nothing, nothing), np.array([[log_constant]]), (0, 0))])
        return guide_of(table, routes)

    def enrich_for(self, rel_error: float) -> bool:
        """Fit richer tables, if the walks that those spare repay them. Returns whether it did."""
        walks = math.expm1(min(self.spread, _POOR_SPREAD) ** 2) / rel_error**2
        parts = [x for x in self.parts if x.can_be_enriched and walks > _WALKS_FOR_RICH]
        for part in parts:
            part.enrich()
        return bool(parts)

    @property
    def log_chance(self) -> float:
        """Of the start."""
        return float(np.logaddexp.reduce([part.trial.log_chance for part in self.parts]))

    @property
    def spread(self) -> float:
        return max(part.trial.walks.spread for part in self.parts)

    @property
    def steps(self) -> float:
        """Of a walk, on average."""
        return float(self.parts[0].trial.walks.lengths.mean())

    @property
    def details(self) -> Record:
        guide = {
            "routes": len(self.parts),
            "coefficients": sum(len(part.trial.coefficients) for part in self.parts),
            "rounds": sum(part.rounds for part in self.parts),
            "spread": round(self.spread, 3),
        }
        return {"guide": guide}

    @property
    def warnings(self) -> tuple[str, ...]:
        if self.spread < _POOR_SPREAD:
            return ()
        return (
            f"The guide is poor: the weights of its walks spread by a factor of "
            f"{math.exp(min(self.spread, 700)):.2g}, so the estimate may be too low.",
        )


def require_walks(problem: Problem) -> None:
    """What is known without a fit: that walks have one start, and come to an end."""
    if problem.question.start is None:
        raise NotApplicable("it needs an empty or a fixed start")
    if not problem.question.has_horizon:
        require_end(problem)


def fit(problem: Problem, time: float | None = None) -> Fit:
    """From a fixed start: in a busy period, or else for walks that take at most about `time`."""
    question = problem.table_question
    require_walks(problem)
    if seldom_empties(problem):
        raise NotApplicable("it must follow the network until it empties, which takes too long")
    assert question.start is not None
    table = with_sums(problem.transitions, question)
    course = course_of(table, question)
    first = with_sums_of(question.start, question)
    routes = routes_of(problem, table)
    if not 0 < len(routes) <= _MOST_ROUTES:
        raise NotApplicable(f"it needs 1 to {_MOST_ROUTES} routes to overflow, not {len(routes)}")
    if (cells := sum(route.rich_shape.cells for route in routes)) > _MOST_CELLS:
        raise NotApplicable(f"its guide would have {cells:,} entries, and may have {_MOST_CELLS:,}")
    parts = []
    for route in routes:
        parts.append(PolicyIteration(route, course, first, time))
        if parts[-1].trial.walks.spread == math.inf:
            name = problem.names[route.station]
            raise NotApplicable(f"its walks to an overflow at station {name} take too many steps")
    found = Fit(table, course, first, _needed(course, parts))
    found.enrich_for(_USUAL_ERROR)
    return found


def _needed(course: Course, parts: list[PolicyIteration]) -> list[PolicyIteration]:
    """Each makes every step dearer, and two fits may well have found the same route."""

    def covers(part: PolicyIteration, other: PolicyIteration) -> bool:
        states = other.trial.walks.steps
        gaps = log_chances(course, part.guide, states) - log_chances(course, other.guide, states)
        return bool(np.quantile(gaps, 0.02) > _LOG_COVERED)

    best, *others = sorted(parts, key=lambda part: -part.trial.log_chance)
    kept = [best]
    for other in others:
        matters = other.trial.log_chance > best.trial.log_chance + _LOG_NEGLIGIBLE
        is_unsure = other.trial.walks.spread > _POOR_SPREAD
        if (matters or is_unsure) and not any(covers(part, other) for part in kept):
            kept.append(other)
    return kept
