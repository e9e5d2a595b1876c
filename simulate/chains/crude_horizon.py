"""Plain simulation on a horizon. It needs no hypothesis, and its cost grows as one over the answer.

A long-run state is drawn exactly from a product form. Without one, each replication starts at a
typical state and warms up for the mixing time, so the chain need never regenerate.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analytic.chain.chain import Chain, Variable
from ...analytic.chain.problem import ChainProblem
from ...analytic.chain.query import Query
from ...analytic.compiled import hot, kernel
from ..draws.start import NO_MARGINALS, Marginals, draw_station, marginals
from ..engine.coverage import Coverage, log_share_at_rarest, path_by_path
from ..engine.sampler import FEWEST_LONG, Kernel, Sampler, halted
from ..importance.trial_times import if_it_mixes
from ..walks.general import GeneralTable, general_table
from ..walks.mixing import mixing, tail_mixing_time
from ..walks.timed import (
    STEP_COST,
    require_short_time,
    timed_walk,
)
from ..walks.walk import new_walker
from ..walks.walker import FOREVER, NO_LOW, Walker, Watch, copy, padded, state_of
from ..windows.first_look import longest_excursion

_WATCHED_WARM_UPS = 4


class Beginning(NamedTuple):
    """A draw from `laws` if there are any, and else `state` after a time `warm_up`.

    The state ends with the sum of the query's counts, and the outside.
    """

    state: np.ndarray
    laws: Marginals
    warm_up: float


def beginning(problem: ChainProblem) -> Beginning:
    query = problem.query
    law = problem.facts.product_form if query.is_stationary else None
    if law or not query.is_stationary:
        return Beginning(
            state_of(np.append(query.initial, 0)), marginals(law) if law else NO_MARGINALS, 0.0
        )
    require_short_time(problem, problem.hints.mixing_time)
    typical = state_of(np.append(mixing(problem).typical, 0))
    return Beginning(typical, NO_MARGINALS, tail_mixing_time(problem))


def watched_time(problem: ChainProblem, begin: Beginning) -> float:
    """The length of a long-run replication."""
    return _WATCHED_WARM_UPS * (begin.warm_up or problem.hints.mixing_time)


def with_counter(chain: Chain, query: Query) -> Chain:
    """With one more variable, the last, which adds up the query's counts."""
    rows = [row.changing(len(chain.variables), query.counted(row)) for row in chain.rows]
    return Chain([*chain.variables, Variable("counted")], rows)


def prepare(problem: ChainProblem) -> Sampler:
    query = problem.query
    counter = np.eye(len(query.stop) + 1, dtype=np.int64)[-1:]
    groups = counter if query.counts else padded(query.groups)
    begin = beginning(problem)
    if begin.warm_up:
        begin = begin._replace(warm_up=max(begin.warm_up, longest_excursion(problem)))
    arguments = {
        "table": general_table(with_counter(problem.chain, query)),
        "watch": Watch(padded(groups), padded(padded(query.stop))),
        "begin": begin,
        "level": 1 if query.counts else query.level,
    }
    if query.within is not None:
        time_to_overflow = math.exp(min(-problem.hints.log_overflow_rate, 700))
        require_short_time(problem, begin.warm_up + min(query.time, time_to_overflow))
        work = Kernel(_by_a_time, arguments | {"time": query.time})
        sampler = Sampler(work, binary=True, step_cost=STEP_COST)
    else:
        time = watched_time(problem, begin)
        require_short_time(problem, begin.warm_up + time)
        sampler = Sampler(
            Kernel(_shares, arguments | {"time": time, "counts": bool(query.counts)}),
            log_factor=-math.log(time * float(query.per)),
            coverage=Coverage(path_by_path(log_share_at_rarest)),
            fewest=2 * FEWEST_LONG,
            step_cost=STEP_COST,
        )
    if not begin.warm_up:
        return sampler
    return if_it_mixes(replace(sampler, details={"warm_up": begin.warm_up}), problem)


@hot
def set_out(table: GeneralTable, watch: Watch, walker: Walker, begin: Beginning) -> int:
    """Set the walker's state, and return the steps that it took."""
    copy(begin.state, walker.state)
    for i in range(len(begin.laws.log_loads)):
        walker.state[i] = draw_station(begin.laws, i, walker.rng)
    steps = 0
    if begin.warm_up:
        steps = timed_walk(
            table, watch, walker, low=NO_LOW, high=FOREVER, duration=begin.warm_up
        ).steps
        walker.state[-2] = 0
    return steps


@kernel
def _by_a_time(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: GeneralTable,
    watch: Watch,
    begin: Beginning,
    level: int,
    time: float,
) -> int:
    walker = new_walker(table, watch, rng, halt)
    steps = 0
    for k in range(len(out)):
        steps += set_out(table, watch, walker, begin)
        end = timed_walk(table, watch, walker, low=NO_LOW, high=level, duration=time)
        out[k, 0] = end.score >= level
        steps += end.steps
    return steps


@kernel
def _shares(
    rng: np.ndarray,
    halt: np.ndarray,
    out: np.ndarray,
    table: GeneralTable,
    watch: Watch,
    begin: Beginning,
    level: int,
    time: float,
    counts: bool,
) -> int:
    """A replication is the jobs that it `counts` as lost, or else its time at the level."""
    walker = new_walker(table, watch, rng, halt)
    steps = 0
    for k in range(len(out)):
        steps += set_out(table, watch, walker, begin)
        left = time
        while left > 0 and not halted(halt):
            high = FOREVER if counts else level
            below = timed_walk(table, watch, walker, low=NO_LOW, high=high, duration=left)
            left -= below.time
            above = timed_walk(table, watch, walker, low=level - 1, high=FOREVER, duration=left)
            left -= above.time
            out[k, 0] += below.score if counts else above.time
            steps += below.steps + above.steps
    return steps
