"""The refusals of an event that contradicts itself, cannot happen, or has happened already."""

import warnings
from typing import NamedTuple

from ..chain.query import Query
from ..errors import InputError, NotApplicable, Unreachable
from ..models.overflow import LOSS, Overflow


class LevelRange(NamedTuple):
    least: int  # the lowest level above the start
    most: int  # the highest that the buffers allow


def require_consistent(event: Overflow) -> None:
    """A field that merely has no effect gives a warning."""
    if event.latency is not None:
        raise NotApplicable(
            field="event.latency",
            cause="this is for a level, a loss or a condition.",
            fix="A latency has exact, estimate, check, derive, steady and size, and --sweep.",
        )
    if event.has_horizon and event.until == "target-empty":
        key = "long_run" if event.long_run else "within"
        warnings.warn(f'until = "target-empty" is ignored, since {key} is given.', stacklevel=1)
    if event.level == LOSS and event.start == "stationary" and not event.has_horizon:
        raise InputError(
            field="event.start",
            cause='for "stationary" it needs a product form, and a loss needs a finite buffer.',
            fix="Give a fixed start, or a time `within`.",
        )


def require_jobs_at_target(question: Query, losing: set[int]) -> None:
    """The question is about the stations that can hold jobs, of which some are `losing`."""
    if not question.target:
        raise InputError(
            field="event.target",
            cause="no job ever reaches it.",
            fix="Check arrival and routing.",
        )
    if question.is_loss and not losing.intersection(question.target):
        raise InputError(
            field="event.target",
            cause="no job is ever lost there, as at a station that blocks and has no arrivals.",
            fix="Ask about a loss at a station with arrivals, or about a level.",
        )


def never_counted(event: Overflow) -> Unreachable:
    if event.level == LOSS:
        return Unreachable(
            field="event.target",
            cause="no job is ever lost there: it has no finite buffer, or its overflow is held, "
            "blocked or all sent on.",
            fix="Ask about a loss at another station, or about a level.",
        )
    return Unreachable(
        field="event.target",
        cause="no job ever gives up there: none waits, or `abandon` is 0.",
        fix="Give it a rate of abandonment, or ask about a loss or a level.",
    )


def require_uncertain(level: int, possible: LevelRange) -> None:
    """Refuse an event that is impossible, or has happened already."""
    least, most = possible
    if level < least:
        raise InputError(
            field="event.start",
            cause=f"it is already at level {level}.",
            fix="Raise the level.",
        )
    if level > most:
        raise beyond_the_buffers(level, most)


def beyond_the_buffers(level: int, most: int) -> Unreachable:
    return Unreachable(
        field="event.level",
        cause=f"{level} can never be reached, since the target holds at most {most}.",
        fix="Lower it, or enlarge the buffers.",
    )
