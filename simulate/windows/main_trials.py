"""Plain simulation, which covers the typical states, and from which the windows set out."""

from typing import NamedTuple

import numpy as np

from ...analytic.compiled import bare_kernel
from ...analytic.process.row_arrays import add_change
from ..engine.random import exponential, uniform
from ..guide.course import GOES_ON
from ..walks.walker import copy
from .passage import Passage, draw_open_row, outcome_of


class Visits(NamedTuple):
    """A sample of the states of some trials. Each stands for `stride` steps, but a trial's first.

    If not even one trial came to its end, `is_whole` is false, and the sample is of its beginning.
    """

    states: np.ndarray
    times: np.ndarray
    is_first: np.ndarray
    stride: float
    trials: int
    steps: int
    last_time: float
    is_whole: bool


def main_trials(
    rng: np.ndarray, passage: Passage, first: np.ndarray, is_endless: bool, steps: int, size: int
) -> Visits:
    """One trial after the other for so many steps, with a sample of about `size` states.

    An endless trial goes on past an overflow, and leaves its last state in `first`.
    """
    stride = max(steps / size, 1.0)
    room = min(3 * size + 100, steps)
    states, times = np.empty((room, len(first)), np.int64), np.empty(room)
    is_first = np.empty(room, bool)
    rows, rates = np.empty(len(passage.is_loss), np.uint32), np.empty(len(passage.is_loss))
    state = first if is_endless else first.copy()
    kept, trials, taken, time = _walk(
        rng, passage, first, state, is_endless, steps, stride, states, times, is_first, rows, rates
    )
    sample = states[:kept], times[:kept], is_first[:kept]
    return Visits(*sample, stride, max(trials, 1), taken, time, is_whole=trials > 0)


@bare_kernel
def _walk(
    rng: np.ndarray,
    passage: Passage,
    first: np.ndarray,
    state: np.ndarray,
    is_endless: bool,
    steps: int,
    stride: float,
    states: np.ndarray,
    times: np.ndarray,
    is_first: np.ndarray,
    rows: np.ndarray,
    rates: np.ndarray,
) -> tuple[int, int, int, float]:
    """The states kept, the trials and their steps, without a last one that was cut short."""
    kept = trials = 0
    whole_kept = whole_steps = 0
    time = 0.0
    step = 0
    while step < steps and kept < len(times):
        begins = step == whole_steps and not is_endless
        if begins or uniform(rng) * stride < 1:
            copy(state, states[kept])
            times[kept] = time
            is_first[kept] = begins
            kept += 1
        step += 1
        row, total = draw_open_row(rng, passage.course, state, rows, rates)
        time += exponential(rng) / total
        is_over = total == 0 or time > passage.time
        if is_over or not (is_endless or outcome_of(passage, row, state) == GOES_ON):
            trials += 1
            whole_kept, whole_steps = kept, step
            time = 0.0
            copy(first, state)
        else:
            add_change(passage.course.rows, row, state)
            state[-1] = 0
    if trials:
        return whole_kept, trials, whole_steps, time
    return kept, trials, step, time
