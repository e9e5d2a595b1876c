"""A network and an event, checked against each other and reduced to what the methods need."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import sympy
from gmpy2 import mpq

from ..errors import InputError, NotApplicable, TooLarge
from .fields import entries, position, reachable, transposed
from .jackson import JacksonNetwork, Overflow

UNBOUNDED = 2**40
MAX_WEIGHT = 10_000
MOST_RATE = 1e300  # sums of rates must still be doubles


class Move(NamedTuple):
    """A job goes from `source` to `destination`, at `rate` for each busy server.

    The outside counts as one more station, numbered `Problem.size`, with one server always busy.
    """

    source: int
    destination: int
    rate: Any


class Rates(NamedTuple):
    """The rates of a network, as exact numbers or as SymPy expressions."""

    arrival: list[Any]
    service: list[Any]
    routes: list[dict[int, Any]]

    def exit(self, station: int) -> Any:
        return 1 - sum(self.routes[station].values())

    def matrix(self) -> np.ndarray:
        """The routing matrix in floats."""
        routing = np.zeros((len(self.routes),) * 2)
        for i, row in enumerate(self.routes):
            routing[i, list(row)] = [float(p) for p in row.values()]
        return routing

    def moves(self) -> list[Move]:
        """Every change of state. A job that returns to its own station is none."""
        outside = len(self.arrival)
        moves = [Move(outside, i, rate) for i, rate in enumerate(self.arrival)]
        for i, rate in enumerate(self.service):
            moves += [Move(i, j, rate * p) for j, p in self.routes[i].items() if j != i]
            moves.append(Move(i, outside, rate * self.exit(i)))
        return [move for move in moves if move.rate != 0]


@dataclass(frozen=True, eq=False)
class Problem:
    """The first-passage problem, on the stations that can affect it.

    A state y overflows when some entry of `groups @ y` is at least `level`; weights and level are
    scaled to whole numbers. A move that takes `stop @ y` down to 0 ends the busy period.
    """

    network: JacksonNetwork
    event: Overflow
    kept: list[int]
    groups: np.ndarray
    per_level: sympy.Rational  # of the scaled weights, in one unit of the event's level
    stop: np.ndarray
    start: np.ndarray | None  # None for a stationary start
    buffers: np.ndarray

    @classmethod
    def of(
        cls, network: Any, event: Any, downstream: bool = False, any_level: bool = False
    ) -> "Problem":
        """`downstream` keeps the stations that hold jobs but cannot affect the event.

        With `any_level`, the event's level is not held against the start and the buffers.
        """
        if not isinstance(network, JacksonNetwork) or not isinstance(event, Overflow):
            raise InputError(
                "model: this needs a queueing network and its overflow event, not "
                f"{type(network).__name__} and {type(event).__name__}."
            )
        groups, per_level = _whole_groups(network, event)
        start = _start(network, event)
        fed = [i for i, rate in enumerate(network.arrival) if not network.vanishes(rate)]
        kept = reachable([*fed, *np.flatnonzero(start).tolist()], network.links)
        target = groups.max(axis=0) > 0
        if event.until == "target-empty" and not downstream:
            kept &= reachable(np.flatnonzero(target).tolist(), transposed(network.links))
        order = sorted(kept)
        stop = target if event.until == "target-empty" else np.ones_like(target)
        groups = groups[:, order]
        problem = cls(
            network,
            event,
            order,
            np.ascontiguousarray(groups[groups.any(axis=1)]),
            per_level,
            stop[order].astype(np.int64),
            None if event.start == "stationary" else start[order],
            np.array([network.buffer[i] or UNBOUNDED for i in order], np.int64),
        )
        if not set(problem.target) & problem.fed and (problem.start is None or not problem.target):
            raise InputError("event.target: no job ever reaches it. Check arrival and routing.")
        if not any_level:
            problem._require_uncertain()
        return problem

    @property
    def size(self) -> int:
        return len(self.kept)

    @cached_property
    def level(self) -> int:
        return int(sympy.ceiling(self.event.level * self.per_level))

    @property
    def rarity(self) -> dict[str, Any]:
        """The field of a result that says how rare the event is."""
        return {"level": self.event.level}

    @cached_property
    def names(self) -> list[str]:
        return [self.network.stations[i] for i in self.kept]

    @cached_property
    def servers(self) -> np.ndarray:
        return np.array([self.network.servers[i] for i in self.kept], np.int64)

    @cached_property
    def overflowing_jobs(self) -> np.ndarray:
        """The jobs with which each station reaches the level all by itself."""
        weights = self.groups.max(axis=0)
        return np.where(weights > 0, -(-self.level // np.maximum(weights, 1)), UNBOUNDED)

    def without_idle_buffers(self) -> "Problem":
        """The same event, with no limit on a station that cannot fill before the overflow.

        A stationary start depends on every buffer, so it keeps them.
        """
        idle = (self.overflowing_jobs <= self.buffers) & (self.buffers < UNBOUNDED)
        if self.start is None or not idle.any():
            return self
        return replace(self, buffers=np.where(idle, UNBOUNDED, self.buffers))

    @cached_property
    def target(self) -> list[int]:
        """The stations that count towards the level, in any group."""
        return np.flatnonzero(self.groups.any(axis=0)).tolist()

    @property
    def waits(self) -> bool:
        """Whether the start is empty in the sense of `until`, and so first waits for a job."""
        return self.start is not None and self.stop @ self.start == 0

    @property
    def regenerates(self) -> bool:
        """Whether the event is about a typical busy period, to which time reversal applies."""
        return self.start is None or (self.waits and bool(self.stop.all()))

    @cached_property
    def symbolic(self) -> Rates:
        """The rates as the user wrote them. A job sent to a dropped station leaves."""
        index = {station: i for i, station in enumerate(self.kept)}
        network = self.network
        return Rates(
            [network.arrival[i] for i in self.kept],
            [network.service[i] for i in self.kept],
            [{index[j]: p for j, p in network.routes[i].items() if j in index} for i in self.kept],
        )

    @cached_property
    def rates(self) -> Rates:
        """The rates as exact numbers."""

        def exact(rate: sympy.Expr) -> Any:
            value = self.network.parameters.numeric(rate)
            return mpq(value.p, value.q)

        arrival, service, routes = self.symbolic
        shares = [{j: exact(p) for j, p in row.items()} for row in routes]
        used = [{j: p for j, p in row.items() if p} for row in shares]
        return Rates(list(map(exact, arrival)), list(map(exact, service)), used)

    @cached_property
    def links(self) -> list[list[int]]:
        """For each station, the stations that it sends jobs to."""
        vanishes = self.network.vanishes
        return [[j for j, p in row.items() if not vanishes(p)] for row in self.symbolic.routes]

    @cached_property
    def fed(self) -> set[int]:
        """The stations that jobs from outside reach."""
        rates = self.symbolic.arrival
        sources = [i for i, rate in enumerate(rates) if not self.network.vanishes(rate)]
        return reachable(sources, self.links)

    def require_doubles(self) -> None:
        """Refuse rates that the compiled walks cannot hold."""
        for move in self.rates.moves():
            if not 1 / MOST_RATE < move.rate < MOST_RATE:
                raise TooLarge(
                    f"network: a rate lies outside {1 / MOST_RATE:g} to {MOST_RATE:g}, which is "
                    "what simulation can hold. Choose another unit of time."
                )

    def require_comparable_rates(self) -> None:
        """Refuse rates whose ratio no double holds."""
        rates = [move.rate for move in self.rates.moves()]
        if min(rates) < max(rates) / int(MOST_RATE):
            raise TooLarge(
                f"network: two rates are more than {MOST_RATE:g} times apart, so the smaller would "
                "count as 0. Bring them closer, or use `rarenet exact --symbolic`."
            )

    def require_single_servers(self) -> None:
        if (self.servers > 1).any():
            i = int(self.servers.argmax())
            raise NotApplicable(
                f"it needs single servers, and station {self.names[i]} has {self.servers[i]}"
            )

    def require_plain_sum(self) -> None:
        if len(self.groups) > 1 or self.groups.max() > 1:
            raise NotApplicable("it needs a plain sum of jobs, not weights or a union of groups")

    def require_until(self, until: str) -> None:
        same = len(self.target) == self.size  # the target is the whole network
        if self.event.until != until and not same:
            raise NotApplicable(f'it needs until = "{until}"')

    @cached_property
    def capacities(self) -> np.ndarray:
        """The most jobs that each station can come to hold, whatever the level."""
        room = self.buffers.copy()
        unfed = [i for i in range(self.size) if i not in self.fed]
        if self.start is not None:
            room[unfed] = np.minimum(room[unfed], self.start[unfed].sum())
        return room

    @property
    def level_range(self) -> tuple[int, int]:
        """The event's lowest level above the start, and the highest that the buffers allow."""
        first = 0 if self.start is None else int((self.groups @ self.start).max())
        most = max((self.groups.astype(object) @ self.capacities.astype(object)).tolist())
        return int(first / self.per_level) + 1, int(most / self.per_level)

    def _require_uncertain(self) -> None:
        """Refuse an event that is impossible, or has happened already."""
        (least, most), level = self.level_range, self.event.level
        if level < least:
            raise InputError(f"event.start: it is already at level {level}. Raise the level.")
        if level > most:
            raise InputError(
                f"event.level: {level} can never be reached, since the target holds at most "
                f"{most}. Lower it, or enlarge the buffers."
            )


def _whole_groups(network: JacksonNetwork, event: Overflow) -> tuple[np.ndarray, sympy.Rational]:
    like = ("network.arrival", network.size)
    ones = [sympy.S.One] * network.size
    weights = ones if event.weights is None else entries(event.weights, "event.weights", like)
    members = [list(range(network.size))]
    if event.target is not None:
        members = [[position(s, network.stations, "event.target") for s in g] for g in event.target]
    if any(len(set(group)) < len(group) for group in members):
        raise InputError("event.target: a station appears twice in one group. Use weights instead.")
    used = [weights[i] for group in members for i in group if weights[i] != 0]
    if not used:
        raise InputError("event.weights: every target station has weight 0. Make one positive.")
    unit = sympy.Rational(math.gcd(*(w.p for w in used)), math.lcm(*(w.q for w in used)))
    if max(used) / unit > MAX_WEIGHT or event.level / unit > UNBOUNDED:
        raise InputError(
            f"event.weights: their common unit is {unit}, and a weight may hold at most "
            f"{MAX_WEIGHT:,} such units. Round them."
        )
    groups = np.zeros((len(members), network.size), np.int64)
    for row, group in zip(groups, members):
        row[group] = [int(weights[i] / unit) for i in group]
    return groups, 1 / unit


def _start(network: JacksonNetwork, event: Overflow) -> np.ndarray:
    if isinstance(event.start, str):
        return np.zeros(network.size, np.int64)
    start = entries(event.start, "event.start", ("network.arrival", network.size))
    for name, jobs, room in zip(network.stations, start, network.buffer):
        if room is not None and jobs > room:
            raise InputError(
                f"event.start: station {name} starts with {jobs} jobs, but its buffer holds {room}."
                " Lower the start."
            )
    return np.array(start, np.int64)
