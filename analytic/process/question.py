"""The question, apart from the network: what counts as overflow, until when, and from where."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy

from ..errors import InputError
from ..models.fields import Like, entries, position
from ..models.overflow import Overflow
from ..models.queueing import QueueingNetwork
from .transitions import UNBOUNDED

MAX_WEIGHT = 10_000


@dataclass(frozen=True, eq=False)
class Question:
    """Does the state y overflow before the busy period ends?

    It overflows when some entry of `groups @ y` is at least `level`. Weights and level are scaled
    to whole numbers, of which `per_level` make one unit of the user's level. A move that takes
    `stop @ y` down to 0 ends the busy period. Each array has an entry for each variable.
    """

    groups: np.ndarray
    level: int
    stop: np.ndarray
    start: np.ndarray | None  # None for the start of a typical busy period
    per_level: sympy.Rational = sympy.S.One

    @classmethod
    def of(cls, network: QueueingNetwork, event: Overflow) -> "Question":
        """The event as a question about all stations of the network."""
        groups, per_level = _whole_groups(network, event)
        watched = np.ones(network.size, np.int64)
        if event.until == "target-empty":
            watched = (groups.max(axis=0) > 0).astype(np.int64)
        return cls(
            groups=groups,
            level=int(sympy.ceiling(event.level * per_level)),
            stop=watched,
            start=_start(network, event),
            per_level=per_level,
        )

    def restricted(self, variables: list[int]) -> "Question":
        """The same question about these variables alone, where the others cannot affect it."""
        groups = self.groups[:, variables]
        return replace(
            self,
            groups=np.ascontiguousarray(groups[groups.any(axis=1)]),
            stop=self.stop[variables],
            start=None if self.start is None else self.start[variables],
        )

    @cached_property
    def target(self) -> list[int]:
        """The variables that count towards the level, in any group."""
        return np.flatnonzero(self.groups.any(axis=0)).tolist()

    @cached_property
    def weights(self) -> np.ndarray:
        """The weight of each variable; 0 outside the target."""
        return self.groups.max(axis=0)

    @cached_property
    def largest_weight(self) -> int:
        return int(self.groups.max())

    @property
    def is_union(self) -> bool:
        return len(self.groups) > 1

    @property
    def is_plain_sum(self) -> bool:
        return not self.is_union and self.largest_weight == 1

    @cached_property
    def watches_all(self) -> bool:
        """Whether the busy period is that of the whole network."""
        return bool(self.stop.all())

    @property
    def waits(self) -> bool:
        """Whether the start is outside a busy period, and so first waits for a job."""
        return self.start is not None and self.stop @ self.start == 0

    @property
    def regenerates(self) -> bool:
        """Whether it is about a typical busy period, to which time reversal applies."""
        return self.start is None or (self.waits and self.watches_all)

    @cached_property
    def overflowing_jobs(self) -> np.ndarray:
        """The value at which each variable reaches the level all by itself."""
        rounded_up = -(-self.level // np.maximum(self.weights, 1))
        return np.where(self.weights > 0, rounded_up, UNBOUNDED)


def _whole_groups(network: QueueingNetwork, event: Overflow) -> tuple[np.ndarray, sympy.Rational]:
    """The groups with whole weights, and the number of those in one unit of the level."""
    weights = [sympy.S.One] * network.size
    if event.weights is not None:
        weights = entries(event.weights, "event.weights", Like("network.arrival", network.size))
    members = [list(range(network.size))]
    if event.target is not None:
        members = [
            [position(station, network.stations, "event.target") for station in group]
            for group in event.target
        ]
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
    if max(used) / unit > MAX_WEIGHT or event.level / unit > UNBOUNDED:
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


def _start(network: QueueingNetwork, event: Overflow) -> np.ndarray | None:
    if event.start == "stationary":
        return None
    if isinstance(event.start, str):
        return np.zeros(network.size, np.int64)
    start = entries(event.start, "event.start", Like("network.arrival", network.size))
    for name, jobs, room in zip(network.stations, start, network.buffer):
        if room is not None and jobs > room:
            raise InputError(
                field="event.start",
                cause=f"station {name} starts with {jobs} jobs, but its buffer holds {room}.",
                fix="Lower the start.",
            )
    return np.array(start, np.int64)
