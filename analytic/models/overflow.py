"""The event of a queueing network or a chain: a level, a loss or any condition, and a horizon."""

from __future__ import annotations  # so that help() shows the aliases, and not all they stand for

import re
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Final, Literal, TypeAlias

import sympy

from ..aliases import Entries, Entry, Record, StationKey
from ..errors import InputError, brief
from .expression_text import condition_given, syntax_tree, text_of
from .fields import (
    ByName,
    Vector,
    choice,
    clean_name,
    entries,
    is_list,
    offered_names,
    set_fields,
    truth,
)
from .numbers import number, positive, whole
from .station_reading import MAX_LEVEL, job_count
from .units import split_unit

Target: TypeAlias = StationKey | Iterable[StationKey] | Iterable[Iterable[StationKey]]
ENDS_BY_NAME = ("network-empty", "target-empty")
LOSS: Final = "loss"
ABANDONMENT: Final = "abandonment"
COUNTED = (LOSS, ABANDONMENT)
"""The levels that are no number of jobs, but something that happens to one."""
NOT_WITH_LATENCY = ("level", "target", "weights", "condition", "within")
Level: TypeAlias = int | Literal["loss", "abandonment"]


@dataclass(frozen=True, init=False)
class Overflow:
    """The target stations together come to hold `level` jobs, or one of them loses a job.

    By default the question is whether that happens in one busy period. In a chain, the variables
    take the place of the stations, and `until` is needed unless there is a horizon.

    Parameters
    ----------
    level
        The number of jobs that counts as overflow, or "loss": a job is lost at the target; or
        "abandonment": a job gives up there, wherever it then goes.
    target
        Stations by name or by number from 1; all by default. A list of lists means that any of
        those groups reaches the level.
    until
        The end of the busy period: "network-empty" or "target-empty". Or a condition: the run ends
        at the first move that makes it true, unless that move overflows.
    start
        "empty", which first waits for a job; a state, as a list or by name; or "stationary", the
        start of a typical busy period of the target. With `within`, that is the long-run state.
    weights
        One for each station, to count a weighted sum of jobs.
    within
        A time. The question is then whether it happens by that time. `until` plays no part,
        unless it is a condition.
    long_run
        The question is then the long-run share of the time at or above the level, or the jobs lost
        at the target as a share of all that arrive from outside. `until` and `start` play no part.
    condition
        In place of `target`, such as "icu >= N and ward >= 60". `N` is the level, unless the model
        has an `N` of its own; without it no level is needed.
    start_counts
        As in PRISM: a start that meets the condition is an overflow, and one that meets `until`
        ends the run. By default the first is refused, and the second waits.
    classes
        Names of classes. Only their jobs, losses and arrivals count.
    latency
        A time, in place of a level. The question is then the long-run share of the arriving jobs
        that is still in the network so much later. A job that was lost by then is not late.

    Examples
    --------
    Either of two stations reaches 30 jobs:

    >>> rn.Overflow(30, target=[["cpu"], ["disk"]]).target
    (('cpu',), ('disk',))

    A job is lost within a day, where rates are per second:

    >>> rn.Overflow("loss", within=86_400).within
    86400
    """

    level: Level | None
    target: tuple[tuple[str | int, ...], ...] | None
    until: str
    start: str | tuple[int, ...] | Mapping[str, int]
    weights: Vector | None
    within: sympy.Rational | None
    long_run: bool
    condition: str | None
    start_counts: bool
    classes: tuple[str, ...] | None
    latency: sympy.Rational | None

    def __init__(
        self,
        level: Entry | None = None,
        target: Target | None = None,
        until: str | sympy.Basic = "network-empty",
        start: Entries | Mapping[str, Entry] = "empty",
        weights: Entries | None = None,
        within: Entry | None = None,
        long_run: bool = False,
        condition: str | sympy.Basic | None = None,
        start_counts: bool = False,
        classes: Iterable[str] | str | None = None,
        latency: Entry | None = None,
    ) -> None:
        set_fields(
            self,
            level=None
            if level is None
            else _level(level, least=1 if condition is None else -MAX_LEVEL),
            target=None if target is None else _groups(target),
            until=_until(until),
            start=_start(start),
            weights=None if weights is None else _weights(weights),
            within=None if within is None else _time(within, "event.within"),
            long_run=truth(long_run, "event.long_run") or latency is not None,
            condition=None if condition is None else _condition(condition, "event.condition"),
            start_counts=truth(start_counts, "event.start_counts"),
            classes=None
            if classes is None
            else tuple(map(clean_name, entries(classes, "event.classes"))),
            latency=None if latency is None else _time(latency, "event.latency"),
        )
        self._require_consistent()

    def __dir__(self) -> list[str]:
        return offered_names(self)

    @property
    def has_horizon(self) -> bool:
        """Whether it is about a span of time or the long run, and not about a busy period."""
        return self.within is not None or self.long_run

    @property
    def is_counted(self) -> bool:
        """Whether it is about a job that is lost or gives up, and not about a state."""
        return self.level in COUNTED

    @property
    def needs_long_run(self) -> bool:
        """Whether it is about the long-run state, or starts from that."""
        return self.long_run or (self.within is not None and self.start == "stationary")

    @property
    def has_conditions(self) -> bool:
        """Whether its target or its end is a condition."""
        ends_by_name = self.until in ENDS_BY_NAME or self.long_run
        return self.condition is not None or self.start_counts or not ends_by_name

    def _require_consistent(self) -> None:
        for key in NOT_WITH_LATENCY if self.latency is not None else ():
            if getattr(self, key) is not None:
                cause = f"{key} is given too, and a latency is that of the whole network."
                raise InputError(field="event.latency", cause=cause, fix="Give one of the two.")
        if self.level is None and self.condition is None and self.latency is None:
            raise InputError(field="event.level", cause="it is missing.", fix="Add it to [event].")
        others = {
            "target": self.target,
            "weights": self.weights,
            f'"{self.level}"': self.is_counted,
        }
        for key in (key for key, given in others.items() if given and self.condition):
            raise InputError(
                field="event.condition", cause=f"{key} is given too.", fix="Give one of the two."
            )
        if self.within is not None and self.long_run:
            raise InputError(
                field="event.within", cause="long_run is given too.", fix="Give one of the two."
            )
        if self.is_counted and self.weights is not None:
            raise InputError(
                field="event.weights",
                cause=f'the level is "{self.level}", and a lost job has no weight.',
                fix="Leave them out.",
            )
        if self.start == "stationary" and self.until != "target-empty" and not self.has_horizon:
            raise InputError(
                field="event.start",
                cause='"stationary" is the start of a busy period of the target.',
                fix='Add until = "target-empty", or a time `within`.',
            )

    def fields(self) -> Record:
        """The `[event]` table of a model file."""
        target = self.target[0] if self.target and len(self.target) == 1 else self.target
        flags = {"long_run": self.long_run or None, "start_counts": self.start_counts or None}
        return asdict(self) | {"target": target, **flags}


def counted_level(level: object) -> Level | None:
    """The word "loss" or "abandonment", if it is one of these in any case."""
    return next((word for word in COUNTED if str(level).strip().casefold() == word), None)


def _level(level: object, least: int) -> Level:
    return counted_level(level) or job_count(whole(level, "event.level", least), "event.level")


def _until(until: object) -> str:
    is_words = isinstance(until, str) and re.fullmatch(r"[\w\s-]*", until)
    if is_words and str(until).strip().casefold() not in ("true", "false"):
        return choice(until, "event.until", ENDS_BY_NAME)
    return _condition(until, "event.until")


def _condition(given: object, field: str) -> str:
    """Its text. The names in it can be checked only against a model."""
    text = text_of(condition_given(given, field), field).strip()
    syntax_tree(text, field)
    return text


def _time(time: object, field: str) -> sympy.Rational:
    if isinstance(time, str) and split_unit(time)[1]:
        raise InputError(
            field=field,
            cause=f"{brief(time)} has a unit, and only the network knows that of its rates.",
            fix=f"Write network.duration({time!r}), or give it to load.",
        )
    positive(time, field)
    return number(time, field)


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


def _start(start: object) -> str | tuple[int, ...] | Mapping[str, int]:
    if isinstance(start, Mapping):
        values = {clean_name(x): whole(start[x], f"event.start.{x}", -MAX_LEVEL) for x in start}
        return ByName({name: job_count(x, "event.start") for name, x in values.items()})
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
