"""Plain simulation with the true laws of service, where those are not made of phases.

The walk is that of the network with exponential services of the same means. But at such a station
no service ends at a rate. Each gets a timer when it begins, and when that rings, one of the
station's transitions is drawn by the shares of their rates.
"""

import math
from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty, zeros
from ...analytic.chain.chain import Chain
from ...analytic.chain.row_arrays import add_change, multiplier, starts_of, whole_array
from ...analytic.compiled import allocating, helper, hot
from ...analytic.formulas.station_law import poisson_reach
from ...analytic.models.approximated_laws import ApproximatedLaw, Log
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.builders.counts import SERVED, line_of
from ...analytic.reduction.loads import station_loads
from ...analytic.reduction.passages import OUTSIDE, Groups
from ...analytic.reduction.rising_fits import approximated
from ..engine.random import exponential, gamma, normal, pick, uniform
from ..engine.sampler import halted
from ..walks.general import ROOT, GeneralTable, draw_row, fill_tree, general_table, update_tree
from ..walks.walker import Walker
from .following import JOBS, PRESENT, Following, jobs_in, served_in

NO_JOB = -1
UNTIMED, _CONSTANT, _LOGNORMAL, _GAMMA, _LOG = range(5)
_KINDS = {"constant": _CONSTANT, "lognormal": _LOGNORMAL, "gamma": _GAMMA}
_MOST_LOAD = 0.95
_CLEARINGS = 3  # of the queue behind a long service, that a warm-up allows for


class Timers(NamedTuple):
    """`table` is the walk's, without the services that are timed. Lists are joined, as in it."""

    table: GeneralTable
    rates: np.ndarray  # of all rows
    kinds: np.ndarray  # of each group's law, as are the next four
    means: np.ndarray
    variances: np.ndarray  # over the squared mean
    log_starts: np.ndarray
    way_starts: np.ndarray
    log_times: np.ndarray
    log_sums: np.ndarray  # cumulative
    ways: np.ndarray  # the rows that end a service
    touch_starts: np.ndarray  # of each row
    touched: np.ndarray  # the groups in which a service may begin after it
    room: int


class Heap(NamedTuple):
    """The first `size[0]` timers form a binary heap, by their `ends`. `busy` is by group."""

    ends: np.ndarray
    groups: np.ndarray
    jobs: np.ndarray
    size: np.ndarray
    busy: np.ndarray


def can_be_timed(network: QueueingNetwork) -> bool:
    """A timer cannot stand still for a repair."""
    return all(network.vanishes(network.failure[i]) for i in approximated(network))


def timers_of(network: QueueingNetwork, groups: Groups, chain: Chain, jobs: Following) -> Timers:
    """The network has the true laws. `groups` and the rows of `chain` are for their means."""
    stations, laws = groups.stations, approximated(network)
    own: list[ApproximatedLaw | None] = [
        laws.get(stations.station(group.line)) if variable == group.line else None
        for variable, group in groups.by_variable.items()
    ]
    ended = [line_of(row, SERVED) for row in chain.rows]
    ways = [
        [row for row, line in enumerate(ended) if line == group.line] if law else []
        for group, law in zip(groups.all, own)
    ]
    touched = []
    for row in chain.rows:
        ends = {g for move in groups.passages(row).moves for g in move[:2] if g != OUTSIDE}
        lines = {groups.numbers[groups.all[g].line] for g in ends}
        touched.append(sorted(g for g in lines if own[g]))
    logs = [x.outline.times if x and isinstance(x.outline, Log) else np.zeros(0) for x in own]
    means = [float(network.parameters.numeric(x.mean_time())) if x else 0.0 for x in own]
    table = general_table(chain)
    is_timed = np.isin(range(len(chain.rows)), [row for rows in ways for row in rows])
    # No station serves more jobs at once than come in the mean time of a service, by far.
    batch, pace = int(jobs.moves[:, JOBS].max(initial=1)), stations.problem.hints.step_rate
    most = (
        min(stations.servers(group.line), batch * poisson_reach(pace * mean, -100))
        for group, mean in zip(groups.all, means)
        if mean
    )
    return Timers(
        table=table._replace(rates=np.where(is_timed, 0, table.rates)),
        rates=table.rates,
        kinds=whole_array(_KINDS.get(x.outline.kind, _LOG) if x else UNTIMED for x in own),
        means=np.array(means),
        variances=np.array([x.outline.variance if x else 0.0 for x in own]),
        log_starts=starts_of(map(len, logs)),
        way_starts=starts_of(map(len, ways)),
        log_times=np.concatenate(logs),
        log_sums=np.concatenate(list(map(np.cumsum, logs))),
        ways=whole_array(row for rows in ways for row in rows),
        touch_starts=starts_of(map(len, touched)),
        touched=whole_array(group for some in touched for group in some),
        room=sum(most) + 1,
    )


def timed_warm_up(network: QueueingNetwork, mixing_time: float, longest: float) -> float:
    """The time in which the true laws take over from exponential ones, with this mixing time.

    A queue mixes more slowly by (1 + scv) / 2. And the queue behind a service that lasts for the
    `longest` time that matters must have had time to build and to clear, which takes long only
    where hardly a server is spare.
    """
    times, loads = [0.0], station_loads(network) if approximated(network) else []
    for i, law in approximated(network).items():
        idle = 1 - min(float(1 if loads[i] is None else loads[i] or 0), _MOST_LOAD)
        clearing = _CLEARINGS / (idle * max(idle * network.servers[i], 1))
        times.append(
            max((1 + law.outline.variance) / 2, 1) * mixing_time + (1 + clearing) * longest
        )
    return max(times)


@allocating
def new_heap(timers: Timers) -> Heap:
    groups, jobs = empty(timers.room, np.int64), empty(timers.room, np.int64)
    return Heap(
        empty(timers.room), groups, jobs, zeros(1, np.int64), zeros(len(timers.kinds), np.int64)
    )


@helper
def _service_time(rng: np.ndarray, timers: Timers, group: int, is_under_way: bool) -> float:
    """What is left of a service that is under way is a uniform share of a length-biased time."""
    kind, variance, time = timers.kinds[group], timers.variances[group], 1.0
    if kind == _LOGNORMAL:
        spread = math.log1p(variance)
        time = math.exp(math.sqrt(spread) * normal(rng) + spread * (is_under_way - 0.5))
    elif kind == _GAMMA:
        time = variance * gamma(rng, 1 / variance + is_under_way)
    elif kind == _LOG:
        first, end = timers.log_starts[group], timers.log_starts[group + 1]
        place = int(uniform(rng) * (end - first))
        place = pick(rng, timers.log_sums[first:end]) if is_under_way else place
        time = timers.log_times[first + place]
    return timers.means[group] * time * (uniform(rng) if is_under_way else 1.0)


@hot
def _move(heap: Heap, old: int, new: int) -> None:
    heap.ends[new], heap.groups[new] = heap.ends[old], heap.groups[old]
    heap.jobs[new] = heap.jobs[old]


@hot
def may_begin(jobs: Following, heap: Heap, group: int, state: np.ndarray) -> bool:
    """Whether a job of this timed group has a server, and no timer yet."""
    served = served_in(jobs, group, jobs_in(jobs, group, PRESENT, state), state)
    return heap.busy[group] < served and heap.size[0] < len(heap.ends)


@hot
def begin(
    rng: np.ndarray,
    timers: Timers,
    heap: Heap,
    group: int,
    job: int,
    now: float,
    is_under_way: bool,
) -> None:
    end, place = now + _service_time(rng, timers, group, is_under_way), int(heap.size[0])
    while place > 0:
        parent = (place - 1) // 2
        if heap.ends[parent] <= end:
            break
        _move(heap, parent, place)
        place = parent
    heap.ends[place], heap.groups[place], heap.jobs[place] = end, group, job
    heap.size[0] += 1
    heap.busy[group] += 1


@hot
def take_first(heap: Heap) -> tuple[int, int]:
    """The group and the job of the timer that rings next, which is removed."""
    group, job = heap.groups[0], heap.jobs[0]
    heap.size[0] -= 1
    heap.busy[group] -= 1
    last, place = int(heap.size[0]), 0
    while 2 * place + 1 < last:
        child = 2 * place + 1
        child += child + 1 < last and heap.ends[child + 1] < heap.ends[child]
        if heap.ends[child] >= heap.ends[last]:
            break
        _move(heap, child, place)
        place = child
    _move(heap, last, place)
    return group, job


@hot
def next_time(heap: Heap, walker: Walker, now: float) -> float:
    time = now + exponential(walker.rng) / walker.rates[ROOT]
    return min(time, heap.ends[0]) if heap.size[0] else time


@hot
def next_row(timers: Timers, heap: Heap, walker: Walker, time: float) -> tuple[int, int]:
    """That at the `next_time`; and the job whose timer rang, or NO_JOB."""
    if heap.size[0] == 0 or time < heap.ends[0]:
        return draw_row(timers.table, walker.rates, walker.rng), NO_JOB
    group, job = take_first(heap)
    total, drawn = 0.0, 0
    for k in range(timers.way_starts[group], timers.way_starts[group + 1]):
        row = timers.ways[k]
        rate = timers.rates[row] * multiplier(timers.table.rows, row, walker.state)
        total += rate
        if rate > 0 and (rate == total or uniform(walker.rng) * total < rate):
            drawn = row
    return drawn, job


@hot
def make_timed_move(
    timers: Timers, jobs: Following, heap: Heap, walker: Walker, row: int, now: float
) -> None:
    """For a walk that does not tell its jobs apart."""
    add_change(timers.table.rows, row, walker.state)
    update_tree(timers.table, row, walker.state, walker.rates)
    for k in range(timers.touch_starts[row], timers.touch_starts[row + 1]):
        while may_begin(jobs, heap, timers.touched[k], walker.state):
            begin(walker.rng, timers, heap, timers.touched[k], NO_JOB, now, False)


@helper
def warm_timers(timers: Timers, jobs: Following, heap: Heap, walker: Walker, time: float) -> int:
    """Such a walk, from so long before the time 0 until then. Returns its steps."""
    fill_tree(timers.table, walker.state, walker.rates)
    heap.size[0] = 0
    for group in range(len(timers.kinds)):
        heap.busy[group] = 0
        while timers.kinds[group] != UNTIMED and may_begin(jobs, heap, group, walker.state):
            begin(walker.rng, timers, heap, group, NO_JOB, -time, True)
    now, steps = next_time(heap, walker, -time) if time else 0.0, 0
    while now < 0 and not halted(walker.halt):
        make_timed_move(timers, jobs, heap, walker, next_row(timers, heap, walker, now)[0], now)
        now, steps = next_time(heap, walker, now), steps + 1
    return steps
