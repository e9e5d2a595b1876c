"""Whether a chain forgets its start, runs away or explodes, by pilot runs from scattered states.

No finite test can prove any of these for every chain. A run from the start alone misses a second
mode, another closed class, and a drift that sets in far out; runs from scattered states meet them.
"""

import math
from typing import NamedTuple

import numpy as np

from .chain import UNBOUNDED, Chain, Transition
from .expressions import Fault, variables_in
from .pilot import GOES_ON, OVERFLOWED, STUCK, TIMED_OUT, Ends, Pilot, Run, correlation_lag

_FIRST_STEPS = 100_000
_MOST_WORK = 3e8  # of the longest run, in evaluations of a rate: a second or two
_STEP_WORK = 8  # of a step, besides its rates
_RETURNS = 20  # that the long run has time for. A mode that it never met holds at most 1/20 of it
_FAR = 10**9  # a value at which rates have taken on their last form
_PROBED = np.geomspace(3e4, _FAR, 12)  # values beyond the reach of forced walks
_SIGNIFICANT = 5  # standard deviations of a walk without drift
_STILL = 3  # runs in a row, each twice as long as the last, in which nothing falls
_OFTEN = 10  # moves of a transition, by which a run has felt its effect


class LongRun(NamedTuple):
    run: Run
    forgets_start: bool


class Runaway(NamedTuple):
    """A variable that was seen to keep rising. If it `explodes`, it gets there in a finite time.

    Unless it `is_sure`, some transition that the runs hardly took may yet bring it back.
    """

    variable: int
    is_sure: bool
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
        if run.ending != GOES_ON or steps > _most_steps(pilot):
            return LongRun(run, False)


def _most_steps(pilot: Pilot) -> float:
    return _MOST_WORK / (len(pilot.chain.rows) + _STEP_WORK)


def _all_return(pilot: Pilot, run: Run) -> bool:
    if run.ending == GOES_ON and _RETURNS * correlation_lag(run.states) > len(run.states) / 4:
        return False
    ends = _back_to(pilot, run)._replace(
        time=math.inf if run.ending == STUCK else run.time / _RETURNS
    )
    low, high = ends.low, ends.high
    for seed, state in enumerate([pilot.query.initial, *pilot.scattered], 1):
        back = pilot.run(state, max(run.steps // 2, _FIRST_STEPS), ends, seed)
        is_usual = np.all((low <= back.last) & (back.last <= high))
        if back.ending in (GOES_ON, STUCK, TIMED_OUT) and not is_usual:
            return False
    return run.ending != OVERFLOWED or len(run.states) > 2 * _RETURNS


def _back_to(pilot: Pilot, run: Run) -> Ends:
    """Those of a run that ends in the usual states of this one."""
    usual = run.last[None] if run.ending == STUCK else run.states[len(run.states) // 2 :]
    low, high = np.quantile(usual, [0.02, 0.98], axis=0, method="nearest")
    return pilot.untimed._replace(low=low, high=high)


def far_modes(pilot: Pilot, usual: Run) -> list[np.ndarray]:
    """The states at which runs from far out stop coming down, short of the usual ones.

    Smooth rates have no threshold to show where a second mode may lie, but a descent meets it.
    """
    ends = _back_to(pilot, usual)
    modes = []
    for state in pilot.farthest:
        steps, still = _FIRST_STEPS, 0
        while still < _STILL and steps < _most_steps(pilot):
            run = pilot.run(state, steps, ends, seed=steps)
            if run.ending not in (GOES_ON, STUCK):
                break
            falls = (state - run.last)[pilot.is_own].max() > math.sqrt(steps) / 2
            state, steps, still = run.last, 2 * steps, 0 if falls else still + 1
        else:
            if not np.all((ends.low <= state) & (state <= ends.high)):
                modes.append(state)
        if len(modes) == _STILL:  # each costs a long run
            break
    return modes


def lingering_mode(pilot: Pilot, usual: Run, time: float) -> np.ndarray | None:
    """A state near which a run stayed for longer than `time`, far from the usual ones.

    The chain may hardly ever get there, and yet a rare event may come mostly from there. Unlike a
    slow descent, such a stay lasts for many times its own correlation lag.
    """
    ends = _back_to(pilot, usual)
    for seed, state in enumerate([*pilot.crowded, *pilot.scattered]):
        run = pilot.run(state, _FIRST_STEPS, ends, seed)
        stay = run.states[len(run.states) // 4 : len(run.states) * 9 // 10]
        if (
            run.time > time
            and len(stay) > _RETURNS
            and len(stay) > _RETURNS * correlation_lag(stay)
        ):
            return stay[np.abs(stay - np.median(stay, axis=0)).sum(axis=1).argmin()]
    return None


def runaway(pilot: Pilot, is_unbounded: np.ndarray) -> Runaway | None:
    """One that keeps rising in some run, and again when that is moved far out along its way."""
    for seed, state in enumerate([pilot.query.initial, *pilot.scattered[::4], *pilot.farthest]):
        run = pilot.run(state, _FIRST_STEPS // 10, pilot.untimed, seed)
        has_risen = is_unbounded & (run.last > state + math.sqrt(run.steps))
        if has_risen.any() and (run.ending == GOES_ON or run.last.max() > UNBOUNDED // 2):
            far, nearer = (
                _rise(pilot, run.last, has_risen, is_unbounded, size, _FIRST_STEPS // 2)
                for size in (_FAR, _FAR / 1000)
            )
            if far and nearer:
                # The pace of an explosion grows faster than in proportion to the value.
                return Runaway(far.variable, far.is_sure, explodes=far.pace > 1.5 * nearer.pace)
    return None


def drifts_back_from_afar(pilot: Pilot, is_unbounded: np.ndarray) -> bool:
    """Whether no variable's drift turns upwards beyond the reach of the scattered states."""
    for is_moved in np.eye(len(is_unbounded), dtype=bool)[is_unbounded]:
        state = max(pilot.farthest, key=lambda state: state @ is_moved)
        probes = (
            _rise(pilot, state, is_moved, is_unbounded, x, _FIRST_STEPS // 10) for x in _PROBED
        )
        if state @ is_moved > pilot.chain.thresholds @ is_moved + 1 and any(probes):
            return False
    return True


class _Rise(NamedTuple):
    variable: int
    is_sure: bool
    pace: float  # the growth of its logarithm in a unit of time


def _rise(
    pilot: Pilot,
    state: np.ndarray,
    is_moved: np.ndarray,
    is_unbounded: np.ndarray,
    size: float,
    steps: int,
) -> _Rise | None:
    """Of the highest moved variable, once they are all scaled so that it has this size.

    A rise counts only if no stock is used up for it, so other long queues are emptied first.
    """
    variable = int((state * is_moved).argmax())
    others = np.where(is_unbounded, pilot.query.initial, state)
    far = np.where(is_moved, state * (size / state[variable]), others).astype(np.int64)
    try:
        run = pilot.run(far, steps, pilot.endless)
        rises = (run.last - far) / math.sqrt(run.steps)
        is_used_up = (rises < np.where(is_moved, 0, -1))[pilot.is_own].any()
        if is_used_up or rises[variable] < _SIGNIFICANT * pilot.chain.largest_change(variable):
            return None
        is_sure = all(_is_felt(pilot, row, run, is_moved) for row in pilot.chain.rows)
    except Fault:  # the far state may be one that the chain never reaches
        return None
    return _Rise(variable, is_sure, math.log(run.last[variable] / far[variable]) / run.time)


def _is_felt(pilot: Pilot, row: Transition, run: Run, is_moved: np.ndarray) -> bool:
    """Whether the run took this transition often, or could not, or it only adds to the rise."""
    amounts = {v: x for v, x in row.change.items() if pilot.is_own[v]}
    if all(is_moved[v] and isinstance(x, int) and x > 0 for v, x in amounts.items()):
        return True
    return not 0 < row.speeds(run.states[:: _OFTEN**2]).mean() * run.time < _OFTEN


def may_explode(chain: Chain, is_unbounded: np.ndarray) -> bool:
    """Not if the rates that raise an unbounded variable grow at most in proportion to one."""
    unbounded = set(np.flatnonzero(is_unbounded).tolist())
    for row in chain.rows:
        amounts = [row.change[variable] for variable in unbounded & row.change.keys()]
        may_raise = any(not isinstance(x, int) or x > 0 for x in amounts)
        if may_raise and unbounded & set().union(*map(variables_in, (row.factor, *amounts))):
            return True
    return False
