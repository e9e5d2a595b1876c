"""An overflow event as a query, with an entry for each station."""

import math
from collections.abc import Mapping

import numpy as np
import sympy

from ..chain.chain import UNBOUNDED, Count
from ..chain.query import Query
from ..errors import InputError, TooLarge
from ..models.fields import Like, entries, position
from ..models.job_classes import of_class
from ..models.numbers import whole
from ..models.overflow import ABANDONMENT, LOSS, Overflow
from ..models.queueing import QueueingNetwork
from ..models.soundness import require_room
from .builders.counts import LOST
from .event_checks import never_counted

MAX_WEIGHT = 10_000
_MOST_TRIED = 10**6  # common levels for a loss


def question_of(network: QueueingNetwork, event: Overflow) -> Query:
    """Weights and level are scaled to whole numbers. On a horizon, nothing stops the run.

    A loss has a group for each finite station of the target, which reaches the level with one job
    more than that has room for.
    """
    assert event.level is not None
    counted_classes(network, event)  # which refuses an unknown one
    if event.level == ABANDONMENT:
        raise never_counted(event)
    if event.level == LOSS:
        groups, level = _loss_groups(network, event)
        per_level = sympy.S.One
    else:
        groups, per_level = _whole_groups(network, event, event.level)
        level = int(sympy.ceiling(event.level * per_level))
    is_target = groups.any(axis=0)
    stop = np.full(network.size, int(not event.has_horizon), np.int64)
    if event.until == "target-empty":
        stop *= is_target
    losing = np.flatnonzero(is_target).tolist() if event.level == LOSS else []
    return Query(
        groups=groups,
        level=level,
        stop=stop,
        initial=start_jobs(network, event),
        is_stationary=event.long_run or event.start == "stationary",
        counts=frozenset(Count(LOST, i) for i in losing),
        within=event.within,
        long_run=event.long_run,
        per_level=per_level,
    )


def target_groups(network: QueueingNetwork, event: Overflow) -> list[list[int]]:
    """The stations of each group, by their places in the network."""
    if event.target is None:
        return [list(range(network.size))]
    return [
        [position(station, network.stations, "event.target") for station in group]
        for group in event.target
    ]


def target_stations(network: QueueingNetwork, event: Overflow) -> list[int]:
    """Those of all groups, each once and in order."""
    return sorted({i for group in target_groups(network, event) for i in group})


def _loss_groups(network: QueueingNetwork, event: Overflow) -> tuple[np.ndarray, int]:
    """The groups of a loss, and their common level."""
    members = target_stations(network, event)
    rooms = {i: room for i in members if (room := network.buffer[i])}
    if not rooms:
        raise InputError(
            field="event.level",
            cause='it is "loss", but no station of the target has a finite buffer.',
            fix="Give one a buffer, or give a number of jobs as the level.",
        )
    if len(rooms) < len(members) and event.until == "target-empty" and not event.has_horizon:
        raise InputError(
            field="event.target",
            cause='a loss until "target-empty" needs a finite buffer at each of its stations.',
            fix="Leave the others out.",
        )
    level = _common_level(np.array([*set(rooms.values())]))
    groups = np.zeros((len(rooms), network.size), np.int64)
    for row, (i, room) in zip(groups, rooms.items()):
        row[i] = -(-level // (room + 1))
    return groups, level


def _common_level(rooms: np.ndarray) -> int:
    """A low level L for which each room has a weight w with w * room < L <= w * (room + 1)."""
    largest = int(rooms.max())
    levels = (largest + 1) * np.arange(1, min(largest, _MOST_TRIED) + 1)
    for room in rooms:
        levels = levels[-(-levels // (room + 1)) * room < levels]
    if not len(levels) or levels[0] > UNBOUNDED:
        raise TooLarge(
            field="network.buffer",
            cause="the target's buffers are too large and too unlike for one loss event.",
            fix="Ask about each station apart.",
        )
    return int(levels[0])


def _whole_groups(
    network: QueueingNetwork, event: Overflow, level: int
) -> tuple[np.ndarray, sympy.Rational]:
    """The groups with whole weights, and the number of those in one unit of the level."""
    weights = [sympy.S.One] * network.size
    if event.weights is not None:
        weights = entries(event.weights, "event.weights", Like("network.arrival", network.size))
    members = target_groups(network, event)
    if any(len(set(group)) < len(group) for group in members):
        raise InputError(
            field="event.target",
            cause="a station appears twice in one group.",
            fix="Use weights instead.",
        )
    used = [weights[i] for group in members for i in group if weights[i] != 0]
    if not used:
        raise InputError(
            field="event.weights",
            cause="every target station has weight 0.",
            fix="Make one positive.",
        )
    unit = sympy.Rational(math.gcd(*(w.p for w in used)), math.lcm(*(w.q for w in used)))
    if max(used) / unit > MAX_WEIGHT or level / unit > UNBOUNDED:
        raise InputError(
            field="event.weights",
            cause=f"their common unit is {unit}, and a weight may hold at most {MAX_WEIGHT:,} "
            "such units.",
            fix="Round them.",
        )
    groups = np.zeros((len(members), network.size), np.int64)
    for row, group in zip(groups, members):
        row[group] = [int(weights[i] / unit) for i in group]
    return groups, 1 / unit


def counted_classes(network: QueueingNetwork, event: Overflow) -> list[int]:
    """The places of the classes whose jobs count."""
    names = [str(own.name) for own in network.classes]
    if event.classes and not names:
        cause = "the network has none."
        raise InputError(field="event.classes", cause=cause, fix="Leave it out.")
    given = {position(key, names, "event.classes", "class") for key in event.classes or ()}
    return sorted(given or range(len(network.job_classes)))


def line_names(network: QueueingNetwork) -> list[str]:
    """Those of the stations; or with classes, such as "db[voice]", by station and then by class."""
    classes = [own.name for own in network.classes] if network.has_classes else [None]
    return [of_class(station, name) for station in network.stations for name in classes]


def start_jobs(network: QueueingNetwork, event: Overflow) -> np.ndarray:
    """Those of each line. A closed class starts with its population, unless the event moves it."""
    nobody = (0,) * network.size
    usual = np.array([own.population or nobody for own in network.job_classes], np.int64).T
    if isinstance(event.start, str) or event.long_run:
        return usual.ravel()
    names, start = line_names(network), np.zeros_like(usual)
    if isinstance(event.start, Mapping):
        for key, jobs in event.start.items():
            start.flat[position(key, names, "event.start")] = whole(jobs, "event.start", 0)
    elif not network.has_classes:
        start[:, 0] = entries(event.start, "event.start", Like("network.arrival", network.size))
    elif any(event.start):
        cause = "it does not say of which classes the jobs are."
        raise InputError(field="event.start", cause=cause, fix=f'Write {{"{names[0]}" = 1}}.')
    for own, jobs, population in zip(network.job_classes, start.sum(axis=0), usual.sum(axis=0)):
        if own.population and jobs != population:
            cause = f"it has {jobs} jobs of a population of {population}."
            raise InputError(field="event.start", cause=cause, fix="Place them all.")
    require_room(network.stations, network.buffer, start.sum(axis=1).tolist(), "event.start")
    return start.ravel()
