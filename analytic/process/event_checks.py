"""The refusals of an event that contradicts itself, cannot happen, or has happened already."""

import warnings
from typing import TYPE_CHECKING

from ..errors import InputError
from ..models.overflow import LOSS, Overflow
from .transitions import UNBOUNDED

if TYPE_CHECKING:
    from .problem import Problem


def require_consistent(event: Overflow) -> None:
    """A field that merely has no effect gives a warning."""
    if event.has_horizon and event.until == "target-empty":
        key = "long_run" if event.long_run else "within"
        warnings.warn(f'until = "target-empty" is ignored, since {key} is given.', stacklevel=1)
    if event.level == LOSS and event.start == "stationary" and not event.has_horizon:
        raise InputError(
            field="event.start",
            cause='for "stationary" it needs a product form, and a loss needs a finite buffer.',
            fix="Give a fixed start, or a time `within`.",
        )


def require_jobs_at_target(problem: "Problem") -> None:
    """A target that no arrival reaches may still fill with the jobs of a fixed start."""
    question = problem.question
    is_fed = bool(problem.fed.intersection(question.target))
    if not question.target or (question.start is None and not is_fed):
        raise InputError(
            field="event.target",
            cause="no job ever reaches it.",
            fix="Check arrival and routing.",
        )
    sources = problem.network.flow.sources
    can_lose = (
        problem.blocks[i] == UNBOUNDED or problem.kept[i] in sources for i in question.target
    )
    if question.is_loss and not any(can_lose):
        raise InputError(
            field="event.target",
            cause="no job is ever lost there, since it blocks, and none comes from outside.",
            fix="Ask about a loss at a station with arrivals, or about a level.",
        )


def require_uncertain(problem: "Problem") -> None:
    """Refuse an event that is impossible, or has happened already."""
    least, most = problem.level_range
    level = problem.level
    if level < least:
        raise InputError(
            field="event.start",
            cause=f"it is already at level {level}.",
            fix="Raise the level.",
        )
    if level > most:
        raise InputError(
            field="event.level",
            cause=f"{level} can never be reached, since the target holds at most {most}.",
            fix="Lower it, or enlarge the buffers.",
        )
