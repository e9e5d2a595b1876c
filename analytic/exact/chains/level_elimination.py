"""The overflow probability of a small system, by eliminating one level of states at a time.

A state is a level, which counts the jobs at one station, and a phase, which stands for the jobs at
all others. A move changes the level by at most one, so only two levels are ever in memory.

The elimination is that of Grassmann, Taksar and Heyman (1985). It subtracts nothing, so doubles
are enough even where rates are a million apart or the network all but never empties.

A long run of like levels is skipped, which leaves a lower bound. Going down, a return from above
only grows likelier, so each level's chance of overflow is at least the last ratio seen times that
of the level above.
"""

import math
from typing import NamedTuple

import numpy as np

from ...compiled import compiled, part

# The matrix of rates has a row and a column for each state in memory, after these.
_LOST = 0  # a column: the busy period ends
_WON = 1  # a column: it overflows
_START = 0  # a row: the law of the start, as far as it has been met
_FIRST = 2
_LOG_LARGEST_WIN = 600  # sums of wins must stay doubles, and a smaller one keeps the bound

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}, "_nrt": False}
_kernel = compiled(nogil=True, **_OPTIONS)
_helper = part(**_OPTIONS)


class SmallSystem(NamedTuple):
    """Arrays over stations have one more entry, for the outside."""

    axis: int  # the station whose jobs are the level
    phases: np.ndarray  # the jobs at each station, with none at the axis and one outside
    heights: np.ndarray  # of each phase, falling: the number of its levels that are no overflow
    strides: np.ndarray  # a phase's code is strides @ its jobs
    codes: np.ndarray
    phase_of_code: np.ndarray  # -1 for a phase that is an overflow in itself
    stop: np.ndarray  # the stations whose emptying ends the busy period
    watched_jobs: np.ndarray  # of each phase, at those stations
    limits: np.ndarray  # a job that finds this many is lost
    is_shrunk: np.ndarray  # whether the real station would have taken that job
    servers: np.ndarray
    sources: np.ndarray  # of each move
    destinations: np.ndarray
    rates: np.ndarray


class StartLaw(NamedTuple):
    """States by falling level, with their probabilities."""

    levels: np.ndarray
    phases: np.ndarray
    weights: np.ndarray


def log_probability(system: SmallSystem, start: StartLaw, like_levels: int) -> float:
    """The logarithm of the probability; of a lower bound, if over `like_levels` are alike."""
    width = _FIRST + len(system.phases)
    skip_from = system.heights[-1] - 3 - like_levels
    skip_to = max(system.servers[system.axis], start.levels[0]) + 2
    matrix = np.zeros((2 * width, 2 * width))
    return _descend(system, start, skip_from, skip_to, matrix, np.zeros(width))


@_kernel
def _descend(
    system: SmallSystem,
    start: StartLaw,
    skip_from: int,
    skip_to: int,
    matrix: np.ndarray,
    wins_above: np.ndarray,
) -> float:
    """The column of wins is kept divided by exp(log_scale), so that it never underflows."""
    level = system.heights[0]
    log_scale = 0.0
    log_found = -np.inf
    count = 0  # the phases of the level in hand
    placed = 0  # the states of the start that have joined the matrix
    while level >= 0:
        below = count if level else 0
        while level and below < len(system.heights) and system.heights[below] >= level:
            below += 1
        for row in range(_FIRST + count):
            wins_above[row] = matrix[row, _WON]
        _make_room(matrix, count, below)
        win = math.exp(min(-log_scale, _LOG_LARGEST_WIN))
        for downward in (True, False):
            _add_moves(system, matrix, level, count, below, downward, win)
        while placed < len(start.levels) and start.levels[placed] == level - 1:
            matrix[_START, _FIRST + start.phases[placed]] += start.weights[placed]
            placed += 1
        _eliminate(matrix, _FIRST + below, count, math.exp(log_scale))
        if matrix[_START, _WON] > 0:
            log_found = np.logaddexp(log_found, log_scale + math.log(matrix[_START, _WON]))
            matrix[_START, _WON] = 0.0
        if level == skip_from and level > skip_to:
            log_scale += _skip(matrix, wins_above, count, level - skip_to, math.exp(log_scale))
            level = skip_to
        log_scale += _rescale_wins(matrix, below)
        count = below
        level -= 1
    return min(log_found, 0.0)


@_helper
def _make_room(matrix: np.ndarray, count: int, below: int) -> None:
    """Move the level in hand behind the `below` states of the next one, which start blank."""
    end = _FIRST + below + count
    for row in range(end - 1, -1, -1):
        old_row = row if row < _FIRST else row - below
        for column in range(end - 1, -1, -1):
            old_column = column if column < _FIRST else column - below
            is_new = _FIRST <= row < _FIRST + below or _FIRST <= column < _FIRST + below
            matrix[row, column] = 0.0 if is_new else matrix[old_row, old_column]


@_helper
def _add_moves(
    system: SmallSystem,
    matrix: np.ndarray,
    level: int,
    count: int,
    below: int,
    downward: bool,
    win: float,
) -> None:
    """Add the downward moves of the upper level in memory, or all other moves of the lower one."""
    axis = system.axis
    outside = len(system.limits) - 1
    level = level if downward else level - 1
    for phase in range(count if downward else below):
        row = _FIRST + phase + (below if downward else 0)
        watched = system.watched_jobs[phase] + system.stop[axis] * level
        for move in range(len(system.rates)):
            source = system.sources[move]
            destination = system.destinations[move]
            jobs = level if source == axis else system.phases[phase, source]
            if jobs == 0 or downward != (source == axis):
                continue
            rate = system.rates[move] * min(jobs, system.servers[source])
            held = level if destination == axis else system.phases[phase, destination]
            if held >= system.limits[destination]:
                # To lose a job while the busy period has yet to begin might help it overflow.
                if watched == 0 and system.is_shrunk[destination]:
                    matrix[row, _LOST] += rate
                    continue
                destination = outside
            code = system.codes[phase] + system.strides[destination] - system.strides[source]
            new_phase = system.phase_of_code[code]
            new_level = level + (destination == axis) - (source == axis)
            if new_phase < 0 or new_level >= system.heights[new_phase]:
                matrix[row, _WON] += rate * win
            elif watched > 0 and watched + system.stop[destination] == system.stop[source]:
                matrix[row, _LOST] += rate
            else:
                matrix[row, _FIRST + new_phase + (below if new_level > level else 0)] += rate


@_helper
def _eliminate(matrix: np.ndarray, first: int, count: int, scale: float) -> None:
    """Pass all that enters these states on to where it goes next."""
    for pivot in range(first + count - 1, first - 1, -1):
        onward = matrix[pivot]
        leaving = onward[_LOST] + onward[_WON] * scale
        for column in range(_FIRST, pivot):
            leaving += onward[column]
        if leaving == 0:  # every way out has underflowed
            onward[_LOST] = leaving = 1.0
        for row in range(pivot):
            if matrix[row, pivot] > 0:
                share = matrix[row, pivot] / leaving
                entering = matrix[row]
                for column in range(pivot):
                    entering[column] += share * onward[column]


@_helper
def _rescale_wins(matrix: np.ndarray, count: int) -> float:
    """Divide the wins by the largest, and return its logarithm."""
    largest = 0.0
    for row in range(_FIRST, _FIRST + count):
        largest = max(largest, matrix[row, _WON])
    if largest == 0:
        return 0.0
    for row in range(_FIRST, _FIRST + count):
        matrix[row, _WON] /= largest
    return math.log(largest)


@_helper
def _skip(
    matrix: np.ndarray, wins_above: np.ndarray, count: int, levels: int, scale: float
) -> float:
    """The logarithm of the least factor on the wins, this many levels down. The rest is lost."""
    ratio = 1.0
    for row in range(_FIRST, _FIRST + count):
        if wins_above[row] > 0:
            ratio = min(ratio, matrix[row, _WON] / wins_above[row])
    log_factor = levels * math.log(ratio)
    for row in range(_FIRST, _FIRST + count):
        matrix[row, _LOST] -= matrix[row, _WON] * scale * math.expm1(log_factor)
    return log_factor
