"""Plain simulation of the latency. It follows every job, so a late one costs only its own steps."""

from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty, zeros
from ...analytic.chain.row_arrays import add_change
from ...analytic.compiled import allocating, helper, hot, kernel
from ...analytic.problems.latency import CURVE, LatencyProblem
from ...analytic.reduction.passages import OUTSIDE, Groups
from ..chains.crude_horizon import Beginning, beginning, set_out, watched_time, with_counter
from ..engine.random import uniform
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, halted
from ..importance.trial_times import if_it_has_one_mode
from ..networks.following import (
    DESTINATION,
    GIVES_UP,
    JOBS,
    PRESENT,
    SOURCE,
    Following,
    following,
    jobs_in,
    served_in,
)
from ..networks.timers import (
    NO_JOB,
    UNTIMED,
    Heap,
    Timers,
    begin,
    may_begin,
    new_heap,
    next_row,
    next_time,
    take_first,
    timed_warm_up,
    timers_of,
)
from ..walks.general import GeneralTable, fill_tree, general_table, update_tree
from ..walks.timed import STEP_COST, require_short_time
from ..walks.walk import new_walker
from ..walks.walker import Walker, Watch
from .columns import FIRST_STATION

_CAME, _SINCE, _SPENT = range(3)  # the columns of a job's record; the last has one for each station
_LATENCIES = 8  # that a replication lasts at least, since it must run on for one more
_ROUNDING = 1e-14  # of the clock; a job that leaves at the very latency is not late
_FIRST_ROOM = 256  # jobs; a power of 2


class _Crowd(NamedTuple):
    """Each job has a number, and that row of `records`. Group g is a ring of numbers, `rings[g]`.

    A job that has a timer is in no ring. The numbers of no job are the first `free[0]` of `unused`.
    """

    records: np.ndarray
    rings: np.ndarray
    heads: np.ndarray
    sizes: np.ndarray
    unused: np.ndarray
    free: np.ndarray


class _Times(NamedTuple):
    warm_up: float  # before the time 0, with timers
    watched: float  # for which the jobs that arrive count
    latency: float


def prepare(problem: LatencyProblem, groups: Groups) -> Sampler:
    """`groups` is for the network whose laws that are not phases are exponential instead."""
    general, latency = groups.stations.problem, float(problem.time)
    start = beginning(general)
    warm_up = timed_warm_up(problem.network, start.warm_up or general.hints.mixing_time, latency)
    watched = max(watched_time(general, start), _LATENCIES * latency, 2 * warm_up)
    times = _Times(warm_up, watched, latency)
    require_short_time(general, start.warm_up + sum(times))
    chain = with_counter(groups.stations.chain, general.query)
    nothing, jobs = np.zeros_like(start.state), following(groups, chain, problem.classes)
    arguments = {
        "table": general_table(chain),
        "watch": Watch(nothing[None], nothing),
        "start": start,
        "jobs": jobs,
        "timers": timers_of(problem.network, groups, chain, jobs),
        "times": times,
        "largest_batch": int(jobs.moves[:, JOBS].max()) * problem.network.size,
        "arrivals": times.watched * float(problem.arrivals),
    }
    work = Kernel(_late_jobs, arguments, columns=FIRST_STATION + problem.network.size)
    sampler = Sampler(work, fewest=FEWEST_LONG, step_cost=2 * STEP_COST)
    return if_it_has_one_mode(sampler, general, sum(times)) if start.warm_up else sampler


@allocating
def _new_crowd(room: int, groups: int, stations: int) -> _Crowd:
    crowd = _Crowd(
        records=empty((room, _SPENT + stations)),
        rings=empty((groups, room), np.int64),
        heads=zeros(groups, np.int64),
        sizes=zeros(groups, np.int64),
        unused=empty(room, np.int64),
        free=empty(1, np.int64),
    )
    for number in range(room):
        crowd.unused[number] = number
    crowd.free[0] = room
    return crowd


@allocating
def _with_more_room(crowd: _Crowd) -> _Crowd:
    """Every job keeps its number."""
    groups, room = crowd.rings.shape
    larger = _new_crowd(2 * room, groups, crowd.records.shape[1] - _SPENT)
    for number in range(room):
        larger.unused[number], larger.unused[room + number] = room + number, crowd.unused[number]
        for column in range(crowd.records.shape[1]):
            larger.records[number, column] = crowd.records[number, column]
    larger.free[0] = room + crowd.free[0]
    for group in range(groups):
        for _ in range(crowd.sizes[group]):
            _put(larger, group, _take(crowd, group, 0, False))
    return larger


@hot
def _new_job(crowd: _Crowd, came: float) -> int:
    crowd.free[0] -= 1
    job = int(crowd.unused[crowd.free[0]])
    crowd.records[job, _CAME] = crowd.records[job, _SINCE] = came
    for column in range(_SPENT, crowd.records.shape[1]):
        crowd.records[job, column] = 0.0
    return job


@hot
def _put(crowd: _Crowd, group: int, job: int) -> None:
    crowd.rings[group, (crowd.heads[group] + crowd.sizes[group]) & (len(crowd.unused) - 1)] = job
    crowd.sizes[group] += 1


@hot
def _take(crowd: _Crowd, group: int, rank: int, keeps_order: bool) -> int:
    """The jobs ahead of it move back by one; or only the first, if their order is of no use."""
    rings, head, mask = crowd.rings, crowd.heads[group], len(crowd.unused) - 1
    job = rings[group, (head + rank) & mask]
    if keeps_order:
        for place in range(head + rank, head, -1):
            rings[group, place & mask] = rings[group, (place - 1) & mask]
    else:
        rings[group, (head + rank) & mask] = rings[group, head]
    crowd.heads[group] = (head + 1) & mask
    crowd.sizes[group] -= 1
    return job


@hot
def _move_on(
    crowd: _Crowd,
    job: int,
    station: int,
    destination: int,
    now: float,
    times: _Times,
    sums: np.ndarray,
) -> None:
    """A job leaves its group. It counts if it came in the watched time."""
    came = crowd.records[job, _CAME]
    is_counted = 0 <= came < times.watched
    if is_counted:
        until = min(now, came + times.latency)
        crowd.records[job, _SPENT + station] += until - crowd.records[job, _SINCE]
        crowd.records[job, _SINCE] = until
    if destination != OUTSIDE:
        _put(crowd, destination, job)
        return
    crowd.unused[crowd.free[0]] = job
    crowd.free[0] += 1
    stay = now - came - _ROUNDING * (came + times.latency) if is_counted else 0.0
    passed = int(min(stay / times.latency, 1.0) * CURVE)
    for point in range(passed):
        sums[1 + point] += 1
    if passed == CURVE:
        sums[0] += 1
        for column in range(_SPENT, crowd.records.shape[1]):
            sums[FIRST_STATION + column - _SPENT] += crowd.records[job, column]


@helper
def _run(
    walker: Walker,
    jobs: Following,
    timers: Timers,
    heap: Heap,
    crowd: _Crowd,
    now: float,
    times: _Times,
    largest_batch: int,
    sums: np.ndarray,
) -> tuple[float, int]:
    """Until the end, or until there may be no room for the jobs. Returns the time and the steps."""
    state, rng, table = walker.state, walker.rng, timers.table
    steps = 0
    while crowd.free[0] >= largest_batch:
        now = next_time(heap, walker, now)
        if now >= times.watched + times.latency or halted(walker.halt):
            return np.inf, steps
        row, timed_job = next_row(timers, heap, walker, now)
        for k in range(jobs.move_starts[row], jobs.move_starts[row + 1]):
            source, destination = int(jobs.moves[k, SOURCE]), int(jobs.moves[k, DESTINATION])
            if source == OUTSIDE:
                came = now if jobs.is_counted[destination] else -np.inf
                for _ in range(jobs.moves[k, JOBS]):
                    _put(crowd, destination, _new_job(crowd, came))
                continue
            job, timed_job = timed_job, NO_JOB
            if job == NO_JOB:
                gives_up, size = bool(jobs.moves[k, GIVES_UP]), int(crowd.sizes[source])
                served = served_in(jobs, source, size, state)
                low, high = (served, size) if gives_up else (0, served)
                rank = low + int(uniform(rng) * (high - low))
                job = _take(crowd, source, rank, gives_up or jobs.keeps_order[source])
            _move_on(crowd, job, jobs.stations[source], destination, now, times, sums)
        for k in range(jobs.begin_starts[row], jobs.begin_starts[row + 1]):
            group = int(jobs.begins[k, 0])
            for _ in range(jobs.begins[k, 1]):
                _put(crowd, jobs.first_phases[group], _take(crowd, group, 0, False))
        add_change(table.rows, row, state)
        update_tree(table, row, state, walker.rates)
        for k in range(timers.touch_starts[row], timers.touch_starts[row + 1]):
            group = timers.touched[k]
            while may_begin(jobs, heap, group, state):
                begin(rng, timers, heap, group, _take(crowd, group, 0, False), now, False)
        steps += 1
    return now, steps


@kernel
def _late_jobs(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: GeneralTable,
    watch: Watch,
    start: Beginning,
    jobs: Following,
    timers: Timers,
    times: _Times,
    largest_batch: int,
    arrivals: float,
) -> int:
    walker, heap = new_walker(table, watch, rng, halt), new_heap(timers)
    groups = len(jobs.stations)
    crowd = _new_crowd(_FIRST_ROOM, groups, out.shape[1] - FIRST_STATION)
    steps = 0
    for k in range(len(out)):
        sums, now = out[k], -times.warm_up
        steps += set_out(table, watch, walker, start)
        fill_tree(timers.table, walker.state, walker.rates)
        for group in range(groups):
            for _ in range(jobs_in(jobs, group, PRESENT, walker.state)):
                if crowd.free[0] == 0:
                    crowd = _with_more_room(crowd)
                _put(crowd, group, _new_job(crowd, -np.inf))
            while timers.kinds[group] != UNTIMED and may_begin(jobs, heap, group, walker.state):
                begin(rng, timers, heap, group, _take(crowd, group, 0, False), now, True)
        while now < np.inf:
            while crowd.free[0] < largest_batch:
                crowd = _with_more_room(crowd)
            now, taken = _run(walker, jobs, timers, heap, crowd, now, times, largest_batch, sums)
            steps += taken
        while heap.size[0]:
            group, job = take_first(heap)
            _put(crowd, group, job)
        for group in range(groups):
            for _ in range(crowd.sizes[group]):
                job = _take(crowd, group, 0, False)
                _move_on(crowd, job, jobs.stations[group], OUTSIDE, np.inf, times, sums)
        for column in range(len(sums)):
            sums[column] /= arrivals
    return steps
