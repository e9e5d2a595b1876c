"""Plain simulation of what each station does in the long run. Replications begin as in `crude`."""

from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from ...analytic.compiled import hot, kernel
from ...analytic.formulas.relaxation import settling_time
from ...analytic.process.problem import Problem
from ...analytic.process.row_arrays import add_change, whole_array
from ..engine.random import exponential
from ..engine.sampler import Kernel, Sampler, halted
from ..walks.general import ROOT, GeneralTable, draw_row, fill_tree, general_table, update_tree
from ..walks.timed import STEP_COST, counting, require_short_time
from ..walks.walk import new_walker
from ..walks.walker import Watch
from .crude import FEWEST_REPLICATIONS, WATCHED_WARM_UPS, Beginning, beginning, set_out

# After a first column with all jobs, each station has these, in the order of `Measures`.
JOBS, BUSY_SERVERS, LOSSES, WAITS = range(4)
MEASURES = 4
_NOWHERE = -1
_LONGEST_QUEUE = 2000  # beyond the services that end in the time, a job surely waits that long


class Stations(NamedTuple):
    servers: np.ndarray
    returning: np.ndarray  # the rate at which one server sends jobs back to its own station
    long_waits: np.ndarray  # of each station, by the jobs that wait ahead
    entered: np.ndarray  # by each row
    lost_at: np.ndarray  # of each row


def prepare(problem: Problem, wait: float) -> Sampler:
    """`wait` is the time that counts as a long wait."""
    time = WATCHED_WARM_UPS * settling_time(problem)
    begin = beginning(problem)
    require_short_time(problem, begin.warm_up + time)
    losses = [row for row in problem.transitions.rows if row.lost_at is not None]
    table = counting(problem.transitions, losses)
    _, service, routes = problem.rates
    ending = np.where(problem.is_delay, 0, problem.servers) * np.array(service, float) * wait
    ahead = np.arange(int(min(2 * ending.max(), 1e6)) + _LONGEST_QUEUE)
    stations = Stations(
        servers=problem.servers,
        returning=np.array([service[i] * routes[i].get(i, 0) for i in range(problem.size)], float),
        long_waits=pdtr(ahead, ending[:, None]),
        entered=whole_array(
            next((i for i, jobs in row.change.items() if jobs > 0 and i < problem.size), _NOWHERE)
            for row in table.moving_rows
        ),
        lost_at=whole_array(
            _NOWHERE if x.lost_at is None else x.lost_at for x in table.moving_rows
        ),
    )
    nothing = np.zeros_like(begin.state)
    arguments = {
        "table": general_table(table),
        "watch": Watch(nothing[None], nothing),
        "begin": begin,
        "stations": stations,
        "time": time,
    }
    work = Kernel(_measures, arguments, columns=1 + MEASURES * problem.size)
    return Sampler(work, fewest=FEWEST_REPLICATIONS, step_cost=2 * STEP_COST)


@hot
def _long_wait(stations: Stations, i: int, found: int) -> float:
    """The chance of it, for a job that finds this many at station i."""
    ahead = found - stations.servers[i]
    last = stations.long_waits.shape[1] - 1
    return stations.long_waits[i, min(ahead, last)] if ahead >= 0 else 0.0


@hot
def _add_spell(stations: Stations, i: int, jobs: int, time: float, out: np.ndarray) -> None:
    busy = min(jobs, stations.servers[i])
    first = 1 + MEASURES * i
    out[0] += jobs * time
    out[first + JOBS] += jobs * time
    out[first + BUSY_SERVERS] += busy * time
    out[first + WAITS] += busy * stations.returning[i] * time * _long_wait(stations, i, jobs - 1)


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
) -> int:
    walker = new_walker(table, watch, rng, halt)
    state = walker.state
    rows = table.rows
    size = len(stations.servers)
    since = np.zeros(size)  # the last change at each station
    steps = 0
    for k in range(len(out)):
        steps += set_out(table, watch, walker, begin)
        fill_tree(table, state, walker.rates)
        since[:] = 0.0
        sums = out[k]
        now = exponential(rng) / walker.rates[ROOT]
        while now < time and not halted(halt):
            row = draw_row(table, walker.rates, rng)
            for change in range(rows.change_starts[row], rows.change_starts[row + 1]):
                i = int(rows.change_variables[change])
                if i < size:
                    _add_spell(stations, i, state[i], now - since[i], sums)
                    since[i] = now
            entered = int(stations.entered[row])
            if entered != _NOWHERE:
                long_wait = _long_wait(stations, entered, state[entered])
                sums[1 + MEASURES * entered + WAITS] += long_wait
            if stations.lost_at[row] != _NOWHERE:
                sums[1 + MEASURES * stations.lost_at[row] + LOSSES] += 1
            add_change(rows, row, state)
            update_tree(table, row, state, walker.rates)
            now += exponential(rng) / walker.rates[ROOT]
            steps += 1
        for i in range(size):
            _add_spell(stations, i, state[i], time - since[i], sums)
        for column in range(len(sums)):
            sums[column] /= time
    return steps
