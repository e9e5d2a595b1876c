"""Exact samples of the path to overflow: Algorithm A of Blanchet (2011).

Draw how the stationary network crosses the level, and walk the reversed network until it empties.
Keep the walk if it did not return to the level and did visit the start. Read backwards from its
last visit there, it has the law of the path given overflow.
"""

import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...analytic.background import interruptible
from ...analytic.clock import Progress, silent
from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.formulas import fluid_limit
from ...analytic.formulas.stationary import Stationary
from ...analytic.models.numbers import whole
from ...analytic.models.problem import Problem
from ..engine.random import helper, kernel, stream
from .crossing import Crossings, crossings, draw_crossing
from .reversal import require_likely_walks
from .walk import Gauge, Table, count, gauge, highest, same, state, step, table
from .walk_length import require_short_walks

_SLICE = 20_000_000  # steps between two looks at Ctrl-C and the limits
_MOST_STEPS = 4e9  # for one path
_MOST_ENTRIES = 2e8


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Paths given overflow, each from the start to the first overflow state.

    `paths[k]` has a row for each change of state and a column for each station. `times[k]` says
    when each state was entered, with the overflow at time 0. `fluid_times` and `fluid_states` are
    the corners of the fluid limit, on the same axes, where a theorem gives it.
    """

    stations: tuple[str, ...]
    level: int
    groups: np.ndarray  # a state overflows when some entry of groups @ state reaches the level
    paths: tuple[np.ndarray, ...]
    times: tuple[np.ndarray, ...]
    fluid_times: np.ndarray
    fluid_states: np.ndarray
    seed: int

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> np.ndarray:
        return self.paths[index]

    def to_dict(self) -> dict[str, Any]:
        """The paths as `--json` prints them."""
        return {
            "stations": list(self.stations),
            "level": self.level,
            "seed": self.seed,
            "paths": [path.tolist() for path in self.paths],
            "times": [times.tolist() for times in self.times],
        }

    def __repr__(self) -> str:
        changes = np.mean([len(path) - 1 for path in self.paths])
        return f"{len(self)} paths to level {self.level}, of {changes:,.0f} changes on average"


def paths(
    network: Any, event: Any, count: int = 1, seed: int | None = None, progress: Progress = silent
) -> Paths:
    """`count` independent paths, drawn exactly from the law given overflow."""
    count = whole(count, "count", 1)
    seed = secrets.randbits(32) if seed is None else whole(seed, "seed", 0)
    problem = Problem.of(network, event, downstream=True)
    try:
        law = Stationary(problem)
        problem.require_doubles()
        top, log_rate = crossings(law)
        chain = table(problem, law.reversed.moves())
        require_short_walks(law, chain)
        if problem.regenerates:
            require_likely_walks(log_rate - law.log_busy_periods)
    except NotApplicable as error:
        raise NotApplicable(
            f"network: paths cannot be drawn: {error}. For the probability alone, run "
            "`rarenet estimate`."
        ) from None
    if count * network.size * problem.level / problem.groups.max() > _MOST_ENTRIES:
        raise TooLarge(f"count: the paths would hold over {_MOST_ENTRIES:,.0f} numbers. Lower it.")
    drawn, times = [], []
    for number in range(count):
        progress("drawing paths", number / count)
        states = _one_path(problem, chain, top, stream(seed, 0, number))
        times.append(_times(problem, states, np.random.default_rng([seed, number])))
        drawn.append(_widened(problem, states))
    corners = [(time, *jobs) for time, jobs in fluid_limit.likeliest_path(law)]
    limit = event.level * np.array(corners, float).reshape(-1, problem.size + 1)
    groups = _widened(problem, problem.groups / float(problem.per_level))
    fluid = limit[:, 0], _widened(problem, limit[:, 1:])
    for array in (groups, *drawn, *times, *fluid):
        array.flags.writeable = False
    return Paths(network.stations, event.level, groups, tuple(drawn), tuple(times), *fluid, seed)


def _one_path(problem: Problem, chain: Table, top: Crossings, rng: np.ndarray) -> np.ndarray:
    goal = state(np.zeros(problem.size, np.int64) if problem.start is None else problem.start)
    for _ in range(int(_MOST_STEPS / _SLICE)):
        states = _attempts(rng, chain, gauge(problem), top, goal, problem.start is None)
        if len(states):
            return states
    raise TooLarge(
        f"event.start: the reversed walk did not pass it in {_MOST_STEPS:,.0f} steps, since it is "
        "too unlikely a state. Start nearer to empty."
    )


def _widened(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """With a column for every station, those that no job reaches included."""
    wide = np.zeros((len(rows), problem.network.size), rows.dtype)
    wide[:, problem.kept] = rows
    return wide


def _times(problem: Problem, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Given the states, holding times are exponential as ever: overflow does not depend on them."""
    speeds = np.zeros(problem.size + 1)
    for source, _, rate in problem.rates.moves():
        speeds[source] += float(rate)
    holding = rng.exponential(
        1 / (np.minimum(states[:-1], problem.servers) @ speeds[:-1] + speeds[-1])
    )
    return np.append(-np.cumsum(holding[::-1])[::-1], 0)


@helper
def _record(
    chain: Table,
    watch: Gauge,
    x: np.ndarray,
    rng: np.ndarray,
    level: int,
    goal: np.ndarray,
    moves: np.ndarray,
    length: int,
    kept: int,
) -> tuple[int, int, int]:
    """Walk on and log the moves, until the walk ends or the log is full.

    Returns the moves logged, those up to the last visit to `goal` (-1 if there was none, or if
    the walk overflowed), and the steps taken.
    """
    jobs, near, steps = count(watch.stop, x), count(watch.stop, goal), 0
    while length < len(moves):
        if jobs == near and same(x, goal):
            kept = length
        if jobs == 0 and (near > 0 or watch.stop[:-1].all()):
            break
        source, destination, busy = step(chain, x, rng)
        steps += 1
        if busy:
            if jobs == 0 and watch.stop[destination]:  # the busy period before this one
                break
            moves[length, 0], moves[length, 1] = source, destination
            length, jobs = length + 1, jobs + watch.stop[destination] - watch.stop[source]
            if highest(watch.groups, x) >= level:
                return 0, -1, steps
    return length, kept, steps


@interruptible
@kernel
def _attempts(
    rng: np.ndarray, chain: Table, watch: Gauge, top: Crossings, goal: np.ndarray, typical: bool
) -> np.ndarray:
    """The first path accepted, in forward order; or no rows, after a slice of steps."""
    x, last = np.empty(len(goal), np.int64), np.empty(len(goal), np.int64)
    moves, steps = np.empty((1024, 2), np.int32), 0
    if typical:  # no state is this far out, so the walk ends when the target empties
        goal = goal + top.level * watch.stop
    while steps < _SLICE:
        way, steps = draw_crossing(top, x, rng), steps + 1
        if way < 0:
            continue
        for i in range(len(x)):
            last[i] = x[i] - (i == top.ways[way, 1]) + (i == top.ways[way, 2])
        moves[0, 0], moves[0, 1] = top.ways[way, 2], top.ways[way, 1]
        length, kept, taken = _record(chain, watch, x, rng, top.level, goal, moves, 1, -1)
        while length == len(moves):
            moves, steps = np.concatenate((moves, moves)), steps + taken
            length, kept, taken = _record(
                chain, watch, x, rng, top.level, goal, moves, length, kept
            )
        steps += taken
        kept = length - 1 if typical else kept
        if kept >= 0:
            states = np.empty((kept + 1, len(x) - 1), np.int64)
            for k in range(kept + 1):
                for i in range(len(x) - 1):
                    states[kept - k, i] = last[i]
                if k < kept:
                    last[moves[k, 0]] -= 1
                    last[moves[k, 1]] += 1
            return states
    return np.empty((0, len(x) - 1), np.int64)
