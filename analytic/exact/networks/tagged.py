"""The wait of a tagged job in any network. Within its line, jobs are served in order of arrival.

The state gains the number of jobs behind it in its line. It waits for as long as more jobs than
those have no server, or its station stands still. A job that gives up is any that has no server,
each as likely. The wait ends when the tagged job's service first begins, or when it gives up.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from gmpy2 import mpfr, mpq

from ...chain.chain import Chain, Count, Transition, Variable
from ...chain.expressions import state_symbol, tabulate
from ...errors import SystemTooLarge
from ...models.branching import Choice, Greatest, Least
from ...problems.builders.counts import ABANDONED, ADMITTED
from ...reduction.station_chain import StationChain
from ..chains.stationary import StationaryLaw
from ..linear.refinement import Start
from ..linear.state_space import StateSpace
from .waiting import joining, still_waiting

_BYTES = 60  # for each state and clock, at the peak
_GONE = -(2**30)  # the change of the jobs behind it, when the tagged job itself gives up


def long_wait_rate(
    stations: StationChain, law: StationaryLaw, line: int, wait: mpq, max_memory: float
) -> mpfr:
    """The jobs, in a unit of time, that join the line and wait longer than `wait`."""
    space = law.space
    excess, present = (tabulate(x, space.states).array(int, int) for x in stations.line_forms(line))
    # By state, the places from the end of the line in which a job would wait.
    depths = np.where(stations.is_halted(line, space.states), present, excess.clip(0, present))
    firsts = np.append(0, np.cumsum(depths))
    comings = list(joining(law, line, depths))
    if not (wait and comings):
        return mpfr(sum(flows.sum() for _, _, flows in comings))
    if (size := int(firsts[-1])) * len(space.chain.clocks) * _BYTES > max_memory * 2**30:
        cause = f"the chain of a waiting job has {size:,} states, which pass --max-memory."
        raise SystemTooLarge(field="wait", cause=cause, fix="Use the method simulation.")
    weights = np.zeros(size)
    for after, behind, flows in comings:
        np.add.at(weights, firsts[after] + behind, flows.astype(float))
    start = Start(np.flatnonzero(weights), weights[weights > 0])
    tagged = _tagged_space(stations, space, line, firsts)
    return still_waiting(tagged, start, np.arange(size + 1) < size, wait)


def _tagged_space(
    stations: StationChain, space: StateSpace, line: int, firsts: np.ndarray
) -> StateSpace:
    """State `firsts[s] + k` has k jobs behind the tagged one. One more, the last, ends the wait."""
    depths, size = np.diff(firsts), int(firsts[-1])
    own = np.repeat(np.arange(space.size), depths)
    own, behind = np.append(own, own[0]), np.append(np.arange(size) - firsts[own], 0)
    cases = [
        (case, clock, change)
        for clock, rows in enumerate(space.chain.clocks)
        for row in rows
        for case, change in _cases(stations, row, line)
    ]
    chain = Chain([*space.chain.variables, Variable("behind")], [case for case, _, _ in cases])
    successors = np.tile(np.arange(size + 1, dtype=np.int32)[:, None], len(chain.clocks))
    states = np.column_stack([space.states[own], behind])
    tagged = replace(space, chain=chain, states=states, successors=successors)
    for (_, new_clock, sources), (_, clock, change) in zip(tagged.rows(), cases):
        after, still = space.successors[own[sources], clock], behind[sources] + change
        lasts = (still >= 0) & (still < depths[after])
        successors[sources, new_clock] = np.where(lasts, firsts[after] + still, size)
    return tagged


def _cases(stations: StationChain, row: Transition, line: int) -> Iterator[tuple[Transition, int]]:
    """The row in each case, with the change of the jobs behind the tagged one."""
    joined = row.counts.get(Count(ADMITTED, line), 0)
    if Count(ABANDONED, line) not in row.counts:
        yield row, joined
        return
    behind = state_symbol(len(stations.kept))
    waiting = Greatest(Least(*stations.line_forms(line)), 1)
    later, itself = Least(behind, waiting), Choice(behind < waiting, 1, 0)
    for jobs, change in [(later, joined - 1), (itself, _GONE), (waiting - later - itself, joined)]:
        yield row._replace(factor=(row.factor or 1) * jobs / waiting), change
