"""Plain simulation of what each station does in the long run. Replications begin as in `crude`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import sympy

from ...analytic.allocation import empty, zeros
from ...analytic.chain.chain import UNBOUNDED, Count, Transition
from ...analytic.chain.conditions import linear_form
from ...analytic.chain.row_arrays import starts_of, whole_array
from ...analytic.compiled import hot, kernel
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.models.service_laws import mean_rate
from ...analytic.problems.builders.counts import ABANDONED, ADMITTED, DIVERTED, LOST, SERVED
from ...analytic.reduction.passages import Groups
from ...analytic.reduction.station_chain import StationChain
from ..chains.crude_horizon import Beginning, beginning, set_out, watched_time, with_counter
from ..engine.random import uniform
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, halted
from ..importance.trial_times import if_it_mixes
from ..walks.general import GeneralTable, general_table
from ..walks.timed import STEP_COST, require_short_time
from ..walks.walk import new_walker
from ..walks.walker import Watch
from .following import Following, following
from .timers import (
    Timers,
    make_timed_move,
    new_heap,
    next_row,
    next_time,
    timed_warm_up,
    timers_of,
    warm_timers,
)

# After a first column with all jobs, each station and line has these, in the order of `Measures`.
JOBS, BUSY_SERVERS, SERVICES, ADMISSIONS, LOSSES, DIVERSIONS, ABANDONMENTS, WAITS = range(8)
MEASURES = 8
COUNTED = {
    SERVED: SERVICES,
    ADMITTED: ADMISSIONS,
    LOST: LOSSES,
    DIVERTED: DIVERSIONS,
    ABANDONED: ABANDONMENTS,
}
_NONE = -1
_FIRST_ROOM = 64  # for the jobs that wait in a line


class Stations(NamedTuple):
    """The first five have an entry for each measured variable."""

    servers: np.ndarray
    is_line: np.ndarray
    totals: np.ndarray  # its station, if it is a line of a class
    broken: np.ndarray  # the variable that says so
    rests: np.ndarray  # by regime
    regime: int  # its variable
    term_starts: np.ndarray  # of each line's two linear forms, the excess and the jobs not held
    terms: np.ndarray  # a variable, or none for the constant, and its weight
    count_starts: np.ndarray  # of each row's `counts`
    counts: np.ndarray  # a measured variable, a measure and a number
    line_starts: np.ndarray  # of each row's `lines`
    lines: np.ndarray  # in which a service may begin after the row


class Lines(NamedTuple):
    """When each job came whose service has not begun. Line i has a ring in `times[i]`."""

    times: np.ndarray
    firsts: np.ndarray
    lengths: np.ndarray


def prepare(network: QueueingNetwork, watched: StationChain, wait: float | None) -> Sampler:
    """`wait` is the time that counts as a long wait. Each line is served in order of arrival.

    Where a law of the network is not made of phases, `watched` may have its mean alone.
    """
    general = watched.problem
    begin = beginning(general)
    warm_up = timed_warm_up(network, begin.warm_up or general.hints.mixing_time, wait or 0)
    time = max(watched_time(general, begin), 4 * warm_up)
    require_short_time(general, begin.warm_up + warm_up + time + (wait or 0))
    measured = {Count(name, i) for name in COUNTED for i in range(watched.size)}
    chain = with_counter(watched.chain.counting(measured), general.query)
    nothing, groups = np.zeros_like(begin.state), Groups(watched)
    jobs = following(groups, chain, ())
    arguments = {
        "table": general_table(chain),
        "watch": Watch(nothing[None], nothing),
        "begin": begin,
        "stations": _stations(watched, chain.rows),
        "jobs": jobs,
        "timers": timers_of(network, groups, chain, jobs),
        "warm_up": warm_up,
        "time": time,
        "wait": wait or 0.0,
    }
    work = Kernel(_measures, arguments, columns=1 + MEASURES * watched.size)
    sampler = Sampler(work, fewest=2 * FEWEST_LONG, step_cost=2 * STEP_COST)
    return if_it_mixes(sampler, general) if begin.warm_up else sampler


def _stations(watched: StationChain, rows: list[Transition]) -> Stations:
    layout, places, measured = watched.layout, watched.places, range(watched.size)
    totals = [_NONE if watched.is_station(i) else watched.station(i) for i in measured]
    broken = [places.get(layout.broken.get(watched.station(i), _NONE), _NONE) for i in measured]
    regime = _NONE if layout.regime is None else places.get(layout.regime, _NONE)
    terms: list[list[tuple[int, int]]] = []
    readers = defaultdict(set)  # by variable, the lines whose waits it can end
    for i in measured:
        for form in watched.line_forms(i) if watched.is_line(i) else [sympy.S.Zero] * 2:
            weights, constant = linear_form(form) or ({}, 0)
            terms.append([*weights.items(), (_NONE, constant)])
            for variable in (*weights, broken[i], regime) if watched.is_line(i) else ():
                readers[variable].add(i)
    counts = [
        [
            (i, COUNTED[name], n)
            for (name, x), n in row.counts.items()
            if x is not None
            for i in (x, totals[x])
            if i != _NONE
        ]
        for row in rows
    ]
    lines = [
        sorted({x for _, x in row.counts if x is not None}.union(*(readers[v] for v in row.change)))
        for row in rows
    ]
    return Stations(
        servers=whole_array(map(watched.servers, measured)),
        is_line=np.array(list(map(watched.is_line, measured))),
        totals=whole_array(totals),
        broken=whole_array(broken),
        rests=np.ascontiguousarray(rests(watched)),
        regime=regime,
        term_starts=starts_of(map(len, terms)),
        terms=np.array([term for own in terms for term in own], np.int64),
        count_starts=starts_of(map(len, counts)),
        counts=np.array([count for own in counts for count in own], np.int64),
        line_starts=starts_of(map(len, lines)),
        lines=whole_array(line for own in lines for line in own),
    )


def rests(watched: StationChain) -> np.ndarray:
    """By measured variable and regime, whether a rate of service there is 0."""
    network, layout = watched.network, watched.layout
    regimes = range(len(layout.switching) if layout.regime in watched.places else 0)
    found = np.zeros((watched.size, len(regimes)), bool)
    for i in range(watched.size):
        station = watched.station(i)
        for own, line in zip(network.job_classes, layout.lines_at(station)):
            if watched.places[line] in watched.lines(i):
                rates = (mean_rate(own.regimes[j].service[station]) for j in regimes)
                found[i] |= np.array(list(map(network.vanishes, rates)), bool)
    return found


@hot
def _add(sums: np.ndarray, station: int, measure: int, amount: float) -> None:
    if station != _NONE:
        sums[1 + MEASURES * station + measure] += amount


@hot
def _add_sojourn(stations: Stations, i: int, jobs: int, share: float, sums: np.ndarray) -> None:
    sums[0] += jobs * share * (stations.totals[i] == _NONE)
    _add(sums, i, JOBS, jobs * share)
    _add(sums, i, BUSY_SERVERS, min(jobs, stations.servers[i]) * share)


@hot
def _is_at_work(stations: Stations, i: int, state: np.ndarray) -> bool:
    if stations.broken[i] != _NONE and state[stations.broken[i]]:
        return False
    return stations.regime == _NONE or not stations.rests[i, state[stations.regime]]


@hot
def _without_server(stations: Stations, i: int, state: np.ndarray) -> int:
    """The least of the line's two forms, which may be below 0."""
    least = UNBOUNDED
    for form in range(2 * i, 2 * i + 2):
        value = 0
        for k in range(stations.term_starts[form], stations.term_starts[form + 1]):
            variable = stations.terms[k, 0]
            value += stations.terms[k, 1] * (1 if variable == _NONE else state[variable])
        least = min(least, value)
    return int(least)


@hot
def _add_waits(stations: Stations, i: int, amount: float, sums: np.ndarray) -> None:
    _add(sums, i, WAITS, amount)
    _add(sums, stations.totals[i], WAITS, amount)


@hot
def _give_up(lines: Lines, i: int, behind: int, long_before: float) -> int:
    """The job with so many behind it leaves. Returns whether it came before `long_before`."""
    if behind >= lines.lengths[i]:  # its service had begun, and was interrupted
        return 0
    ring, end = lines.times[i], lines.firsts[i] + lines.lengths[i] - 1
    came = ring[(end - behind) % len(ring)]
    for place in range(end - behind, end):
        ring[place % len(ring)] = ring[(place + 1) % len(ring)]
    lines.lengths[i] -= 1
    return int(came < long_before)


@hot
def _leave_line(lines: Lines, i: int, staying: int, long_before: float) -> int:
    """All but the last `staying` leave. Returns how many of them came before `long_before`."""
    count = 0
    while lines.lengths[i] > max(staying, 0):
        count += lines.times[i, lines.firsts[i]] < long_before
        lines.firsts[i] = (lines.firsts[i] + 1) % lines.times.shape[1]
        lines.lengths[i] -= 1
    return count


@hot
def _join_line(lines: Lines, i: int, time: float) -> None:
    lines.times[i, (lines.firsts[i] + lines.lengths[i]) % lines.times.shape[1]] = time
    lines.lengths[i] += 1


@kernel
def _with_room(lines: Lines, jobs: int) -> Lines:
    """Two copies of a ring, side by side, are the same ring with twice the room."""
    times = lines.times
    while times.shape[1] < jobs:
        times = np.concatenate((times, times), axis=1)
    return Lines(times, lines.firsts, lines.lengths)


@kernel
def _measures(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: GeneralTable,
    watch: Watch,
    begin: Beginning,
    stations: Stations,
    jobs: Following,
    timers: Timers,
    warm_up: float,
    time: float,
    wait: float,
) -> int:
    """The waits are those of the jobs that come by `time`, so the walk goes on for `wait` more."""
    walker, heap = new_walker(table, watch, rng, halt), new_heap(timers)
    state = walker.state
    rows = table.rows
    size = len(stations.servers)
    since = zeros(size)  # the last change at each station
    lines = Lines(empty((size, _FIRST_ROOM)), zeros(size, np.int64), zeros(size, np.int64))
    end = time + wait
    steps = 0
    for k in range(len(out)):
        steps += set_out(table, watch, walker, begin)
        steps += warm_timers(timers, jobs, heap, walker, warm_up)
        sums = out[k]
        for i in range(size):
            since[i] = 0.0
            lines = _with_room(lines, state[i])
            for _ in range(_without_server(stations, i, state)):
                _join_line(lines, i, np.inf)
        now = next_time(heap, walker, 0.0)
        while now < end and not halted(halt):
            row, _ = next_row(timers, heap, walker, now)
            for change in range(rows.change_starts[row], rows.change_starts[row + 1]):
                i = int(rows.change_variables[change])
                if i < size:
                    _add_sojourn(stations, i, state[i], (now - since[i]) / end, sums)
                    since[i] = now
            first, last = stations.count_starts[row], stations.count_starts[row + 1]
            for c in range(first, last):
                i, measure = int(stations.counts[c, 0]), int(stations.counts[c, 1])
                _add(sums, i, measure, stations.counts[c, 2] / end)
                if measure == ABANDONMENTS and stations.is_line[i]:
                    behind = int(uniform(rng) * _without_server(stations, i, state))
                    _add_waits(stations, i, _give_up(lines, i, behind, now - wait) / time, sums)
            make_timed_move(timers, jobs, heap, walker, row, now)
            for c in range(first, last):
                i, count = int(stations.counts[c, 0]), int(stations.counts[c, 2])
                if stations.counts[c, 1] == ADMISSIONS and stations.is_line[i]:
                    if lines.lengths[i] + count > lines.times.shape[1]:
                        lines = _with_room(lines, lines.lengths[i] + count)
                    for _ in range(count):
                        _join_line(lines, i, now if now < time else np.inf)
            for c in range(stations.line_starts[row], stations.line_starts[row + 1]):
                i = int(stations.lines[c])
                if _is_at_work(stations, i, state):
                    staying = _without_server(stations, i, state)
                    _add_waits(stations, i, _leave_line(lines, i, staying, now - wait) / time, sums)
            now = next_time(heap, walker, now)
            steps += 1
        for i in range(size):
            _add_sojourn(stations, i, state[i], (end - since[i]) / end, sums)
            _add_waits(stations, i, _leave_line(lines, i, 0, time) / time, sums)
    return steps
