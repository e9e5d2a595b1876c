"""The latency in a product form in which no job can overtake another.

A job's stays at the stations of its route are then independent. Each is that of an M/M/c queue: a
service, after an exponential wait if all servers are busy. So the tail of their sum is a sum of
terms c t**k exp(-r t). The numbers may be fractions or SymPy expressions.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, TypeAlias

from ..aliases import Exact
from ..problems.problem import Problem
from ..problems.rates import Rates

Terms: TypeAlias = Mapping[tuple[Exact, int], Exact]
"""The coefficient c of each pair (r, k)."""


class Stay(NamedTuple):
    """An exponential time at the rate `last`; with the chance `waits`, after one at `first`."""

    last: Exact
    waits: Exact = 0
    first: Exact = 0


def overtaking(problem: Problem) -> str | None:
    """In words, how a job can overtake another between two queues; None if it cannot."""
    names, links = problem.names, problem.links
    try:
        order = list(TopologicalSorter(dict(enumerate(links))).static_order())
    except CycleError as error:
        return f"jobs can come back to station {names[error.args[1][0]]}"
    if shared := [i for i in problem.kept if problem.network.shares_servers(i)]:
        return f"the jobs at station {problem.network.stations[shared[0]]} share its servers"
    # Each queue comes with what breaks the order on the way to it.
    queues_after: dict[int, dict[int, str | None]] = {}
    for i in order:
        found: dict[int, str | None] = {}
        for j in links[i]:
            several = f"station {names[j]} has several servers" if problem.servers[j] > 1 else None
            ways = {k: why or several for k, why in queues_after[j].items()}
            for k, why in (ways | ({} if problem.is_delay[j] else {j: None})).items():
                found[k] = f"two ways lead from {names[i]} to {names[k]}" if k in found else why
        if not problem.is_delay[i] and any(found.values()):
            return next(filter(None, found.values()))
        queues_after[i] = found
    return None


def stay(service: Exact, servers: float, flow: Exact, all_busy: Exact) -> Stay:
    """With one server, the wait and the service together are exponential."""
    if servers == 1:
        return Stay(service - flow)
    return (
        Stay(service) if servers == math.inf else Stay(service, all_busy, servers * service - flow)
    )


def tail_terms(rates: Rates, stays: Sequence[Stay]) -> Terms:
    """Of the chance that an arriving job is still in the network after the time t."""
    tails: dict[int, Terms] = {}
    for i in TopologicalSorter(dict(enumerate(rates.routes))).static_order():
        onward = _mixed([(share, tails[j]) for j, share in rates.routes[i].items()])
        last, waits, first = stays[i]
        tails[i] = served = _after_a_stage(onward, last)
        if waits != 0:
            tails[i] = _mixed([(1 - waits, served), (waits, _after_a_stage(served, first))])
    total = sum(rates.arrival)
    return _mixed([(x / total, tails[i]) for i, x in enumerate(rates.arrival) if x != 0])


def _mixed(parts: Sequence[tuple[Exact, Terms]]) -> Terms:
    mixed: dict[tuple[Exact, int], Exact] = defaultdict(int)
    for share, terms in parts:
        for key, coefficient in terms.items():
            mixed[key] += share * coefficient
    return mixed


def _after_a_stage(tail: Terms, rate: Exact) -> Terms:
    """From G(t), exp(-r t) + the integral of r exp(-r (t - u)) G(u) over u up to t."""
    found: dict[tuple[Exact, int], Exact] = defaultdict(int, {(rate, 0): rate**0})
    for (own, power), coefficient in tail.items():
        if own == rate:
            found[rate, power + 1] += coefficient * rate / (power + 1)
            continue
        term = coefficient * rate / (own - rate)
        for lower in range(power, 0, -1):
            found[own, lower] -= term
            term = term * lower / (own - rate)
        found[own, 0] -= term
        found[rate, 0] += term
    return found
