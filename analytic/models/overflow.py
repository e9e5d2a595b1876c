"""The event of a queueing network: some stations come to hold many jobs in one busy period."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import TypeAlias

from ..aliases import Entries, Entry, Record, StationKey
from ..errors import InputError, brief
from .fields import Vector, choice, clean_name, entries, is_list, settle
from .numbers import number, whole
from .queueing import job_count

Target: TypeAlias = StationKey | Iterable[StationKey] | Iterable[Iterable[StationKey]]


@dataclass(frozen=True, init=False)
class Overflow:
    """The target stations together come to hold `level` jobs before the busy period ends.

    Parameters
    ----------
    level
        The number of jobs that counts as overflow.
    target
        Stations by name or by number from 1; all by default. A list of lists means that any of
        those groups reaches the level.
    until
        The end of the busy period: "network-empty" or "target-empty".
    start
        "empty", which first waits for a job; a state; or "stationary", the start of a typical busy
        period of the target.
    weights
        One for each station, to count a weighted sum of jobs.

    Examples
    --------
    Either of two stations reaches 30 jobs:

    >>> rn.Overflow(30, target=[["cpu"], ["disk"]]).target
    (('cpu',), ('disk',))
    """

    level: int
    target: tuple[tuple[str | int, ...], ...] | None
    until: str
    start: str | tuple[int, ...]
    weights: Vector | None

    def __init__(
        self,
        level: Entry,
        target: Target | None = None,
        until: str = "network-empty",
        start: Entries = "empty",
        weights: Entries | None = None,
    ) -> None:
        settle(
            self,
            level=job_count(whole(level, "event.level", 1), "event.level"),
            target=None if target is None else _groups(target),
            until=choice(until, "event.until", ["network-empty", "target-empty"]),
            start=_start(start),
            weights=None if weights is None else _weights(weights),
        )
        if self.start == "stationary" and self.until != "target-empty":
            raise InputError(
                field="event.start",
                cause='"stationary" is the start of a busy period of the target.',
                fix='Add until = "target-empty".',
            )

    def fields(self) -> Record:
        """The `[event]` table of a model file."""
        target = self.target[0] if self.target and len(self.target) == 1 else self.target
        return asdict(self) | {"target": target}


def _groups(target: object) -> tuple[tuple[str | int, ...], ...]:
    def key(station: object) -> str | int:
        if isinstance(station, str):
            return clean_name(station)
        return whole(station, "event.target", 1)

    items = entries(target, "event.target")
    nested = [is_list(item) for item in items]
    if any(nested) and not all(nested):
        raise InputError(
            field="event.target",
            cause="it mixes stations and groups.",
            fix="Write [1, 2] for their sum, or [[1], [2]] for either.",
        )
    groups = items if all(nested) else [items]
    return tuple(tuple(map(key, entries(group, "event.target"))) for group in groups)


def _start(start: object) -> str | tuple[int, ...]:
    if isinstance(start, str) and not start.strip().isdigit():
        return choice(start, "event.start", ["empty", "stationary"])
    items = entries(start, "event.start")
    return tuple(job_count(whole(x, "event.start", 0), "event.start") for x in items)


def _weights(weights: object) -> Vector:
    values = tuple(number(x, "event.weights") for x in entries(weights, "event.weights"))
    if not all(x.is_Rational and x >= 0 for x in values):
        raise InputError(
            field="event.weights", cause=f"{brief(list(values))} must all be numbers, 0 or more."
        )
    return values
