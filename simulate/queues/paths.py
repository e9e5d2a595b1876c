"""`paths`: exact samples of the path to overflow, by Algorithm A of Blanchet (2011).

Draw how the stationary network crosses the level, and walk the reversed network until it empties.
Keep the walk if it did not return to the level and did visit the start. Read backwards from its
last visit there, it has the law of the path given overflow.
"""

from dataclasses import dataclass

import numpy as np

from ...analytic.aliases import Record
from ...analytic.clock import Progress, silent
from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.formulas import fluid_limit
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.numbers import whole
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.process.problem import Problem
from ...analytic.process.question import Question
from ..draws.crossing_tables import Crossings, crossings
from ..draws.path import SLICE, draw_overflow_path
from ..engine.random import stream
from ..engine.seed import seed_or_fresh
from ..walks.length import require_short_walks
from ..walks.walk import WalkTable, walk_table
from ..walks.walker import state_of, watch_of
from .reversal import require_likely_walks

_MOST_STEPS = 4e9  # for one path
_MOST_ENTRIES = 2e8


@dataclass(frozen=True, eq=False, repr=False)
class Paths:
    """Paths given overflow, each from the start to the first overflow state. `paths` makes them.

    Parameters
    ----------
    stations, level, seed
        What they were drawn for.
    groups
        A state overflows when some entry of groups @ state reaches the level.
    paths
        For each path, an array with a row for each change of state and a column for each station.
    times
        For each path, when each state was entered, with the overflow at time 0.
    fluid_times, fluid_states
        The corners of the fluid limit, on the same axes; empty where no theorem gives it.

    Examples
    --------
    >>> drawn = rn.paths(*rn.load("feedback", level=10), count=3, seed=1)
    >>> len(drawn), drawn.stations
    (3, ('cpu', 'disk'))
    """

    stations: tuple[str, ...]
    level: int
    groups: np.ndarray
    paths: tuple[np.ndarray, ...]
    times: tuple[np.ndarray, ...]
    fluid_times: np.ndarray
    fluid_states: np.ndarray
    seed: int

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, index: int) -> np.ndarray:
        return self.paths[index]

    def to_dict(self) -> Record:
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
    network: QueueingNetwork,
    event: Overflow,
    count: int = 1,
    seed: int | None = None,
    progress: Progress = silent,
) -> Paths:
    """How does the network overflow, when it does? Independent paths, drawn exactly.

    Parameters
    ----------
    network, event
        A queueing model with a product form: unbounded buffers, and every load below 1.
    count
        The number of paths.
    seed
        The same seed gives the same paths. By default a fresh one, which the result reports.
    progress
        Called with what is being done, and the share of it that is finished.

    Returns
    -------
    `Paths`, with each path's states and times.

    Examples
    --------
    >>> (path,) = rn.paths(*rn.load("feedback", level=50), seed=1).paths
    >>> path[0].tolist(), int(path[-1].sum())
    ([0, 0], 50)
    """
    count = whole(count, "count", 1)
    seed = seed_or_fresh(seed)
    problem = Problem.of(network, event, downstream=True)
    problem.require_level_in_busy_period("paths are")
    question = problem.question
    try:
        law = ProductForm(problem)
        problem.require_doubles()
        top, log_rate = crossings(law)
        backward = walk_table(problem.table_of(law.reversed.moves()))
        require_short_walks(law, backward)
        if question.regenerates:
            require_likely_walks(log_rate - law.log_busy_periods)
    except NotApplicable as error:
        raise NotApplicable(
            field="network",
            cause=f"paths cannot be drawn: {error}.",
            fix="For the probability alone, run `rarenet estimate`.",
        ) from None
    if count * network.size * question.level / question.largest_weight > _MOST_ENTRIES:
        raise TooLarge(
            field="count",
            cause=f"the paths would hold over {_MOST_ENTRIES:,.0f} numbers.",
            fix="Lower it.",
        )
    drawn = []
    times = []
    for number in range(count):
        progress("drawing paths", number / count)
        states = _one_path(question, backward, top, stream(seed, 0, number))
        drawn.append(_frozen(_widened(problem, states)))
        times.append(_frozen(_times(problem, states, np.random.default_rng([seed, number]))))
    corners = fluid_limit.likeliest_path(law)
    contents = np.array([corner.contents for corner in corners], float).reshape(-1, problem.size)
    return Paths(
        stations=network.stations,
        level=problem.level,
        groups=_frozen(_widened(problem, question.groups / float(question.per_level))),
        paths=tuple(drawn),
        times=tuple(times),
        fluid_times=_frozen(problem.level * np.array([corner.time for corner in corners], float)),
        fluid_states=_frozen(_widened(problem, problem.level * contents)),
        seed=seed,
    )


def _one_path(question: Question, table: WalkTable, top: Crossings, rng: np.ndarray) -> np.ndarray:
    is_typical = question.start is None
    # A typical busy period has no goal. No state is this far out, so its walk ends when it empties.
    goal = question.level * question.stop if question.start is None else question.start
    for _ in range(int(_MOST_STEPS / SLICE)):
        states = draw_overflow_path(rng, table, watch_of(question), top, state_of(goal), is_typical)
        if len(states):
            return states
    raise TooLarge(
        field="event.start",
        cause=f"the reversed walk did not pass it in {_MOST_STEPS:,.0f} steps, since it is too "
        "unlikely a state.",
        fix="Start nearer to empty.",
    )


def _widened(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """With a column for every station, those that no job reaches included."""
    widened = np.zeros((len(rows), problem.network.size), rows.dtype)
    widened[:, problem.kept] = rows
    return widened


def _frozen(array: np.ndarray) -> np.ndarray:
    array.flags.writeable = False
    return array


def _times(problem: Problem, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Given the states, holding times are exponential as ever: overflow does not depend on them."""
    holding = rng.exponential(1 / problem.transitions.leaving_rates(states[:-1]))
    return np.append(-np.cumsum(holding[::-1])[::-1], 0)
