"""Whether a chain forgets its start, runs away or explodes, by pilot runs from scattered states.

No finite test can prove any of these for every chain. A run from the start alone misses a second
mode, another closed class, and a drift that sets in far out; runs from scattered states meet them.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from .chain import UNBOUNDED, Chain
from .expressions import Fault, variables_in
from .pilot import GOES_ON, OVERFLOWED, STUCK, TIMED_OUT, Pilot, Run

_FIRST_STEPS = 100_000
_MOST_WORK = 2e8  # steps times transitions, of the longest run: a second or two
_RETURNS = 20  # that the long run has time for. A mode that it never met holds at most 1/20 of it
_FAR = 10**9  # a value at which rates have taken on their last form
_SIGNIFICANT = 5  # standard deviations of a walk without drift


class LongRun(NamedTuple):
    run: Run
    forgets_start: bool


class Runaway(NamedTuple):
    """A variable that grows for ever. If it `explodes`, it gets there in a finite time."""

    variable: int
    explodes: bool


def long_run(pilot: Pilot) -> LongRun:
    """It forgets its start if runs from all scattered states soon come to its usual states.

    From a fixed start, a run may also end by an overflow.
    """
    steps = _FIRST_STEPS
    while True:
        run = pilot.run(pilot.query.initial, steps, pilot.untimed._replace(stop=pilot.endless.stop))
        if forgets := _all_return(pilot, run):
            return LongRun(run, forgets)
        steps *= 4
        if run.ending != GOES_ON or steps * len(pilot.chain.rows) > _MOST_WORK:
            return LongRun(run, False)


def _all_return(pilot: Pilot, run: Run) -> bool:
    usual = run.last[None] if run.ending == STUCK else run.states[len(run.states) // 2 :]
    low, high = np.quantile(usual, [0.02, 0.98], axis=0, method="nearest")
    time = math.inf if run.ending == STUCK else run.time / _RETURNS
    ends = pilot.untimed._replace(low=low, high=high, time=time)
    for seed, state in enumerate([pilot.query.initial, *pilot.scattered], 1):
        back = pilot.run(state, max(run.steps // 2, _FIRST_STEPS), ends, seed)
        is_usual = np.all((low <= back.last) & (back.last <= high))
        if back.ending in (GOES_ON, STUCK, TIMED_OUT) and not is_usual:
            return False
    return run.ending != OVERFLOWED or len(usual) > _RETURNS


def runaway(pilot: Pilot, is_unbounded: np.ndarray) -> Runaway | None:
    """One that keeps rising in some run, and again when that is moved far out along its way."""
    for seed, state in enumerate([pilot.query.initial, *pilot.scattered[::4], *pilot.farthest]):
        run = pilot.run(state, _FIRST_STEPS // 10, pilot.untimed, seed)
        has_risen = is_unbounded & (run.last > state + math.sqrt(run.steps))
        if has_risen.any() and (run.ending == GOES_ON or run.last.max() > UNBOUNDED // 2):
            with suppress(Fault):  # the far state may be one that the chain never reaches
                if found := _far_out(pilot, run.last, has_risen, is_unbounded):
                    return found
    return None


def drifts_back_from_afar(pilot: Pilot, is_unbounded: np.ndarray) -> bool:
    """Whether no variable's drift turns upwards only beyond the scattered states."""
    for state in pilot.scattered[:4]:
        with suppress(Fault):
            for variable in np.flatnonzero(is_unbounded & (state > 0)):
                if _far_out(pilot, state, np.arange(len(state)) == variable, is_unbounded):
                    return False
    return True


def _far_out(
    pilot: Pilot, state: np.ndarray, is_moved: np.ndarray, is_unbounded: np.ndarray
) -> Runaway | None:
    """A rise counts only if no stock is used up for it, so other long queues are emptied first.

    The pace of a variable that explodes grows faster than in proportion to its value.
    """
    state = np.where(is_unbounded & ~is_moved, pilot.query.initial, state)
    variable = int((state * is_moved).argmax())
    paces = []
    for size in (_FAR, _FAR // 1000):
        far = np.where(is_moved, state * (size / state[variable]), state).astype(np.int64)
        run = pilot.run(far, _FIRST_STEPS // 2, pilot.endless)
        rises = (run.last - far) / math.sqrt(run.steps)
        is_used_up = (rises < np.where(is_moved, 0, -1))[pilot.is_own].any()
        if is_used_up or rises[variable] < _SIGNIFICANT * pilot.chain.largest_change(variable):
            return None
        paces.append(math.log(run.last[variable] / far[variable]) / run.time)
    return Runaway(variable, explodes=paces[0] > 1.5 * paces[1])


def may_explode(chain: Chain, is_unbounded: np.ndarray) -> bool:
    """Not if the rates that raise an unbounded variable grow at most in proportion to one."""
    unbounded = set(np.flatnonzero(is_unbounded).tolist())
    for row in chain.rows:
        amounts = [row.change[variable] for variable in unbounded & row.change.keys()]
        may_raise = any(not isinstance(x, int) or x > 0 for x in amounts)
        if may_raise and unbounded & set().union(*map(variables_in, (row.factor, *amounts))):
            return True
    return False
