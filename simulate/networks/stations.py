"""Plain simulation of what each station does in the long run. Replications begin as in `crude`."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty, zeros
from ...analytic.chain.chain import Count
from ...analytic.chain.row_arrays import add_change, starts_of, whole_array
from ...analytic.compiled import hot, kernel
from ...analytic.models.service_laws import mean_rate
from ...analytic.problems.builders.counts import ADMITTED, LOST, SERVED, station_of
from ...analytic.problems.problem import Problem
from ...analytic.reduction.reduce import as_chain
from ..chains.crude_horizon import Beginning, beginning, set_out, watched_time, with_counter
from ..engine.random import exponential
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, halted
from ..importance.trial_times import if_it_mixes
from ..walks.general import ROOT, GeneralTable, draw_row, fill_tree, general_table, update_tree
from ..walks.timed import STEP_COST, require_short_time
from ..walks.walk import new_walker
from ..walks.walker import Watch

# After a first column with all jobs, each station has these, in the order of `Measures`.
JOBS, BUSY_SERVERS, SERVICES, ADMISSIONS, LOSSES, WAITS = range(6)
MEASURES = 6
_COUNTED = {SERVED: SERVICES, ADMITTED: ADMISSIONS, LOST: LOSSES}
_NONE = -1
_FIRST_ROOM = 64  # for the jobs that wait at a station


class Stations(NamedTuple):
    servers: np.ndarray
    broken: np.ndarray  # the variable of each station that says so
    regime: int  # its variable
    rests: np.ndarray  # by station and regime
    served_at: np.ndarray  # of each row, as is the next
    admitted_at: np.ndarray
    count_starts: np.ndarray  # of each row's `counts`
    counts: np.ndarray  # a station, a measure and a number


class Lines(NamedTuple):
    """When each job came whose service has not begun. Station i has a ring in `times[i]`."""

    times: np.ndarray
    firsts: np.ndarray
    lengths: np.ndarray


def prepare(problem: Problem, wait: float | None) -> Sampler:
    """`wait` is the time that counts as a long wait. Jobs are taken to be served in order."""
    general = as_chain(problem)
    begin = beginning(general)
    time = watched_time(general, begin)
    require_short_time(general, begin.warm_up + time + (wait or 0))
    measured = {Count(name, i) for name in _COUNTED for i in range(problem.size)}
    chain = with_counter(problem.counted_chain.counting(measured).numeric(), general.query)
    counts = [[(i, _COUNTED[name], n) for (name, i), n in row.counts.items()] for row in chain.rows]
    stations = Stations(
        servers=problem.servers,
        broken=whole_array(_place(problem, problem.layout.broken.get(i)) for i in problem.kept),
        regime=_place(problem, problem.layout.regime),
        rests=np.ascontiguousarray(rests(problem)),
        served_at=_places(station_of(row, SERVED) for row in chain.rows),
        admitted_at=_places(station_of(row, ADMITTED) for row in chain.rows),
        count_starts=starts_of(map(len, counts)),
        counts=np.array([count for own in counts for count in own], np.int64),
    )
    nothing = np.zeros_like(begin.state)
    arguments = {
        "table": general_table(chain),
        "watch": Watch(nothing[None], nothing),
        "begin": begin,
        "stations": stations,
        "time": time,
        "wait": wait or 0.0,
    }
    work = Kernel(_measures, arguments, columns=1 + MEASURES * problem.size)
    sampler = Sampler(work, fewest=2 * FEWEST_LONG, step_cost=2 * STEP_COST)
    return if_it_mixes(sampler, general) if begin.warm_up else sampler


def rests(problem: Problem) -> np.ndarray:
    """By station and regime, whether its service rate is 0."""
    regimes = problem.network.regimes if problem.places([problem.layout.regime]) else ()
    rates = [[mean_rate(regime.service[i]) for regime in regimes] for i in problem.kept]
    return np.array([list(map(problem.network.vanishes, own)) for own in rates], bool)


def _place(problem: Problem, variable: int | None) -> int:
    return next(iter(problem.places([variable])), _NONE)


def _places(places: Iterable[int | None]) -> np.ndarray:
    return whole_array(_NONE if place is None else place for place in places)


@hot
def _add(sums: np.ndarray, station: int, measure: int, amount: float) -> None:
    if station != _NONE:
        sums[1 + MEASURES * station + measure] += amount


@hot
def _add_sojourn(stations: Stations, i: int, jobs: int, share: float, sums: np.ndarray) -> None:
    sums[0] += jobs * share
    _add(sums, i, JOBS, jobs * share)
    _add(sums, i, BUSY_SERVERS, min(jobs, stations.servers[i]) * share)


@hot
def _is_at_work(stations: Stations, i: int, state: np.ndarray) -> bool:
    if stations.broken[i] != _NONE and state[stations.broken[i]]:
        return False
    return stations.regime == _NONE or not stations.rests[i, state[stations.regime]]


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
    time: float,
    wait: float,
) -> int:
    """The waits are those of the jobs that come by `time`, so the walk goes on for `wait` more."""
    walker = new_walker(table, watch, rng, halt)
    state = walker.state
    rows = table.rows
    size = len(stations.servers)
    since = zeros(size)  # the last change at each station
    lines = Lines(empty((size, _FIRST_ROOM)), zeros(size, np.int64), zeros(size, np.int64))
    end = time + wait
    steps = 0
    for k in range(len(out)):
        steps += set_out(table, watch, walker, begin)
        fill_tree(table, state, walker.rates)
        sums = out[k]
        for i in range(size):
            since[i] = 0.0
            lines = _with_room(lines, state[i])
            for _ in range(state[i] - stations.servers[i]):
                _join_line(lines, i, np.inf)
        now = exponential(rng) / walker.rates[ROOT]
        while now < end and not halted(halt):
            row = draw_row(table, walker.rates, rng)
            for change in range(rows.change_starts[row], rows.change_starts[row + 1]):
                i = int(rows.change_variables[change])
                if i < size:
                    _add_sojourn(stations, i, state[i], (now - since[i]) / end, sums)
                    since[i] = now
            served = int(stations.served_at[row])
            admitted = int(stations.admitted_at[row])
            for c in range(stations.count_starts[row], stations.count_starts[row + 1]):
                _add(
                    sums, stations.counts[c, 0], stations.counts[c, 1], stations.counts[c, 2] / end
                )
            add_change(rows, row, state)
            update_tree(table, row, state, walker.rates)
            if admitted != _NONE:
                if lines.lengths[admitted] == lines.times.shape[1]:
                    lines = _with_room(lines, lines.lengths[admitted] + 1)
                _join_line(lines, admitted, now if now < time else np.inf)
            # Where no job moved, any station may have gone back to work.
            is_move = served != _NONE or admitted != _NONE
            for j in range(2 if is_move else size):
                i = (served, admitted)[j] if is_move else j
                if i != _NONE and _is_at_work(stations, i, state):
                    long_waits = _leave_line(lines, i, state[i] - stations.servers[i], now - wait)
                    _add(sums, i, WAITS, long_waits / time)
            now += exponential(rng) / walker.rates[ROOT]
            steps += 1
        for i in range(size):
            _add_sojourn(stations, i, state[i], (end - since[i]) / end, sums)
            _add(sums, i, WAITS, _leave_line(lines, i, 0, time) / time)
    return steps
