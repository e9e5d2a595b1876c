"""Exact draws of the move with which the stationary network crosses the level.

A move happens at its long-run rate, and the job that makes it sees the other jobs in their
stationary law. So a crossing is a move that gains weight, together with a stationary state whose V
is just too low without that job and high enough with it. That state is drawn one station at a
time, by inversion in tables of convolutions. Nothing is rejected, whatever the loads.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...analytic.background import interruptible
from ...analytic.errors import NotApplicable
from ...analytic.formulas.stationary import Stationary, log
from ..engine.random import helper, hot, kernel, pick, uniform
from .stationary import Marginals, draw_station, marginals
from .walk import OUTSIDE_JOBS, count, highest, padded

_MOST_ENTRIES = 2.5e8
_BITS, _NEAR = 42, 16
_POWERS = np.append(2.0 ** np.arange(_BITS), np.arange(1, _NEAR + 1))


class Crossings(NamedTuple):
    """`ways` has a row (group, source, destination, V of the other jobs) for each way to cross.

    V is a sum of parts, and `parts` has a row (station, weight, servers) for each: a geometric
    part if servers is 1, and otherwise a head. Those of group g are first[g] to first[g + 1].
    `sums[p]` is the tilted law of the group's parts up to p, and `terms[p]` holds a head's tilted
    law or a geometric part's ratio to the `_POWERS`.
    """

    ways: np.ndarray
    cumulative: np.ndarray
    parts: np.ndarray
    first: np.ndarray
    terms: np.ndarray
    sums: np.ndarray
    groups: np.ndarray
    level: int
    laws: Marginals


def crossings(law: Stationary) -> tuple[Crossings, float]:
    """The tables, and the logarithm of the rate of crossings, counted for each group apart."""
    problem, level = law.problem, law.problem.level
    law.require_range()
    layouts = [_parts(law, group) for group in problem.groups]
    parts = np.array([part for layout in layouts for part in layout], np.int64)
    first = np.cumsum([0, *map(len, layouts)])
    if len(parts) * level > _MOST_ENTRIES:
        raise NotApplicable(
            f"its tables need {len(parts)} x {level:,} numbers, over {_MOST_ENTRIES:,.0f}"
        )
    terms = np.zeros((len(parts), max(len(_POWERS), problem.servers.max())))
    sums = np.empty((len(parts), level))
    groups, ways, log_rates = padded(problem.groups), [], []
    for g, group in enumerate(groups):
        rows = slice(first[g], first[g + 1])
        log_tilt = law.log_decay(group[:-1])
        log_scale = _fill_terms(law, log_tilt, parts[rows], terms[rows])
        log_scale += _convolve(parts[rows], terms[rows], sums[rows])
        law_of_sum = sums[first[g + 1] - 1]
        if law_of_sum[-group.max() :].max() < 1e-250:
            raise NotApplicable("the level is too far below the number of servers for its tables")
        if group.max() == 1 and problem.servers[group[:-1] > 0].max() == 1:
            log_scale = log(law.occupancy(group[:-1], level - 1)) - math.log(law_of_sum[-1])
            log_tilt = 0.0  # the closed form holds the whole factor
        for source, destination, rate in law.throughputs:
            for others in range(max(level - group[destination], 0), level - group[source]):
                if law_of_sum[others] > 0:
                    ways.append((g, source, destination, others))
                    log_chance = log_scale + others * log_tilt + math.log(law_of_sum[others])
                    log_rates.append(log(rate) + log_chance)
    top = max(log_rates)
    cumulative = np.cumsum(np.exp(np.array(log_rates) - top))
    tables = (parts, first, terms, sums, groups, level, marginals(law))
    return Crossings(np.array(ways, np.int64), cumulative, *tables), top + math.log(cumulative[-1])


def _parts(law: Stationary, group: np.ndarray) -> list[tuple[Any, Any, Any]]:
    """The bottleneck comes first: it takes whatever the others leave, without a search."""
    servers = law.problem.servers
    members = sorted(np.flatnonzero(group), key=lambda i: -law.log_loads[i] / group[i])
    heads = [(i, group[i], servers[i]) for i in members if servers[i] > 1]
    return [(i, group[i], 1) for i in members] + heads


def _fill_terms(law: Stationary, log_tilt: float, parts: np.ndarray, terms: np.ndarray) -> float:
    """Tilt each part by the decay, and return the logarithm of the constants left out."""
    log_scale = 0.0
    for (station, weight, servers), row in zip(parts.tolist(), terms):
        if servers == 1:
            log_ratio = min(law.log_loads[station] - weight * log_tilt, 0)
            row[: len(_POWERS)] = np.exp(log_ratio * _POWERS)
            log_scale += math.log(-math.expm1(law.log_loads[station]))
        else:
            jobs = np.arange(min(servers, (law.problem.level - 1) // weight + 1))
            tilted = law.log_heads[station][jobs] - jobs * weight * log_tilt
            row[jobs] = np.exp(tilted - tilted.max())
            log_scale += tilted.max()
    return log_scale


@interruptible
@kernel
def _convolve(parts: np.ndarray, terms: np.ndarray, sums: np.ndarray) -> float:
    """Fill `sums`, each row scaled to a largest entry of 1; return the logarithm of the scales."""
    log_scale = 0.0
    for p in range(len(parts)):
        weight, servers, row, largest = parts[p, 1], parts[p, 2], sums[p], 0.0
        for n in range(len(row)):
            if servers == 1:
                total = sums[p - 1, n] if p else 1.0 * (n == 0)
                total += terms[p, 0] * row[n - weight] if n >= weight else 0.0
            else:
                total = 0.0
                for jobs in range(min(servers, n // weight + 1)):
                    total += terms[p, jobs] * sums[p - 1, n - weight * jobs]
            row[n], largest = total, max(largest, total)
        for n in range(len(row)):
            row[n] *= 1 / largest
        log_scale += math.log(largest)
    return log_scale


@hot
def _draw_geometric(top: Crossings, part: int, left: int, rng: np.ndarray) -> int:
    """The largest m with ratio**m * sums[left - weight * m] above a uniform share of sums[left]."""
    weight, point = top.parts[part, 1], uniform(rng) * top.sums[part, left]
    jobs = 0
    for m in range(1, _NEAR + 1):  # most draws are small, and counting them takes no branch
        rest = left - weight * m
        mass = top.terms[part, _BITS + m - 1] * top.sums[part, np.uint64(max(rest, 0))]
        jobs += (rest >= 0) & (mass >= point)
    if jobs < _NEAR:
        return jobs
    power, doubling, rising = top.terms[part, _BITS + _NEAR - 1], 0, True
    while doubling >= 0:
        rest = left - weight * (jobs + (1 << doubling))
        further = power * top.terms[part, doubling]
        if rest >= 0 and further * top.sums[part, rest] >= point:
            jobs, power = jobs + (1 << doubling), further
        else:
            rising = False
        doubling += 1 if rising else -1
    return jobs


@helper
def _draw_head(top: Crossings, part: int, left: int, rng: np.ndarray) -> int:
    weight, total = top.parts[part, 1], 0.0
    for jobs in range(min(top.parts[part, 2], left // weight + 1)):
        total += top.terms[part, jobs] * top.sums[part - 1, left - weight * jobs]
    point, jobs, running = uniform(rng) * total, -1, 0.0
    while running < point:
        jobs += 1
        running += top.terms[part, jobs] * top.sums[part - 1, left - weight * jobs]
    return jobs


@hot
def draw_crossing(top: Crossings, x: np.ndarray, rng: np.ndarray) -> int:
    """Set x to the state just before a crossing, and return its row of `ways`.

    In a union, returns -1 if another group is at the level already, or an earlier one crosses too.
    """
    way = pick(rng, top.cumulative)
    g = top.ways[way, 0]
    source = top.ways[way, 1]
    destination = top.ways[way, 2]
    left = top.ways[way, 3]
    for i in range(len(x) - 1):
        x[i] = 0 if top.groups[g, i] else draw_station(top.laws, i, rng)
    for part in range(top.first[g + 1] - 1, top.first[g], -1):
        if top.parts[part, 2] == 1:
            jobs = _draw_geometric(top, part, left, rng)
        else:
            jobs = _draw_head(top, part, left, rng)
        x[top.parts[part, 0]] += jobs
        left -= jobs * top.parts[part, 1]
    x[top.parts[top.first[g], 0]] += left // top.parts[top.first[g], 1]
    x[len(x) - 1] = OUTSIDE_JOBS
    for earlier in range(g):
        if count(top.groups[earlier], x) + top.groups[earlier, destination] >= top.level:
            return -1
    x[source] += 1
    return -1 if len(top.groups) > 1 and highest(top.groups, x) >= top.level else way
