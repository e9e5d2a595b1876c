"""The kernel of `paths`: reversed walks from the level, until one is accepted."""

from typing import NamedTuple

import numpy as np

from ...analytic.allocation import empty, zeros
from ...analytic.background import interruptible
from ...analytic.chain.row_arrays import highest, weighted_sum
from ...analytic.compiled import helper, kernel
from ..walks.walk import WalkTable, make_move, new_walker, step
from ..walks.walker import IDLE, Walker, Watch, copy, is_at
from .crossing import NO_CROSSING, draw_crossing
from .crossing_tables import DESTINATION, SOURCE, Crossings

SLICE = 20_000_000  # steps between two looks at Ctrl-C and the limits
_REJECTED = -1


class _Log(NamedTuple):
    """The moves of a reversed walk so far, of which the first is the crossing, undone."""

    moves: int
    kept: int  # the moves up to the last visit to the goal; _REJECTED if there was none
    steps: int


@helper
def _record(
    table: WalkTable,
    watch: Watch,
    walker: Walker,
    level: int,
    goal: np.ndarray,
    rows: np.ndarray,
    so_far: _Log,
) -> _Log:
    """Walk on and write the moves to `rows`, until the walk ends or those are full."""
    state = walker.state
    moves, kept, steps = so_far
    jobs = weighted_sum(watch.stop, state)
    goal_jobs = weighted_sum(watch.stop, goal)
    # A start with an empty target lies in the idle time before the busy period.
    ends_when_empty = goal_jobs > 0 or watch.stop[:-1].all()
    while moves < len(rows):
        if jobs == goal_jobs and is_at(state, goal):
            kept = moves
        was_empty = jobs == 0
        if was_empty and ends_when_empty:
            break
        row = step(table, walker)
        steps += 1
        if row == IDLE:
            continue
        jobs = weighted_sum(watch.stop, state)
        if was_empty and jobs > 0:  # the busy period before this one
            break
        rows[moves] = row
        moves += 1
        if highest(watch.groups, state) >= level:
            return _Log(0, _REJECTED, steps)
    return _Log(moves, kept, steps)


@interruptible
@kernel
def draw_overflow_path(
    rng: np.ndarray,
    table: WalkTable,
    watch: Watch,
    top: Crossings,
    goal: np.ndarray,
    is_typical: bool,
) -> np.ndarray:
    """The first path accepted, in forward order; or no rows, after a slice of steps."""
    walker = new_walker(table, watch, rng, zeros(1, np.int64))
    before = empty(len(goal), np.int64)  # the state just before the crossing
    rows = empty(1024, np.int32)
    steps = 0
    while steps < SLICE:
        way = draw_crossing(top, walker.state, rng)
        steps += 1
        if way == NO_CROSSING:
            continue
        copy(walker.state, before)
        so_far = _record(table, watch, walker, top.level, goal, rows, _Log(1, _REJECTED, steps))
        while so_far.moves == len(rows):
            rows = np.concatenate((rows, rows))
            so_far = _record(table, watch, walker, top.level, goal, rows, so_far)
        steps = so_far.steps
        kept = so_far.moves - 1 if is_typical else so_far.kept
        if kept != _REJECTED:
            states = empty((kept + 1, len(goal) - 1), np.int64)
            _replay(table, top, way, rows, before, states)
            return states
    return empty((0, len(goal) - 1), np.int64)


@helper
def _replay(
    table: WalkTable,
    top: Crossings,
    way: int,
    rows: np.ndarray,
    state: np.ndarray,
    states: np.ndarray,
) -> None:
    """Fill `states` from the last, the overflow, back to the first."""
    last = len(states) - 1
    for i in range(len(state) - 1):
        states[last, i] = (
            state[i] - (i == top.ways[way, SOURCE]) + (i == top.ways[way, DESTINATION])
        )
    for move in range(1, last + 1):
        copy(state, states[last - move])
        if move < last:
            make_move(table, rows[move], state)
