"""An overflow event as a query, with an entry for each station."""

import math
from collections.abc import Mapping

import numpy as np
import sympy

from ..chain.chain import UNBOUNDED, Count
from ..chain.query import Query
from ..errors import InputError, TooLarge
from ..models.fields import Like, entries, position
from ..models.numbers import whole
from ..models.overflow import LOSS, Overflow
from ..models.queueing import QueueingNetwork
from .builders.counts import LOST

MAX_WEIGHT = 10_000
_MOST_TRIED = 10**6  # common levels for a loss


def question_of(network: QueueingNetwork, event: Overflow) -> Query:
    """Weights and level are scaled to whole numbers. On a horizon, nothing stops the run.

    A loss has a group for each finite station of the target, which reaches the level with one job
    more than that has room for.
    """
    assert event.level is not None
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
        initial=np.zeros(network.size, np.int64) if event.long_run else start_jobs(network, event),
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


def start_jobs(network: QueueingNetwork, event: Overflow) -> np.ndarray:
    start = [0] * network.size
    if isinstance(event.start, Mapping):
        for key, jobs in event.start.items():
            start[position(key, network.stations, "event.start")] = whole(jobs, "event.start", 0)
    elif not isinstance(event.start, str):
        start = entries(event.start, "event.start", Like("network.arrival", network.size))
    for name, jobs, room in zip(network.stations, start, network.buffer):
        if room is not None and jobs > room:
            raise InputError(
                field="event.start",
                cause=f"station {name} starts with {jobs} jobs, but its buffer holds {room}.",
                fix="Lower the start.",
            )
    return np.array(start, np.int64)
