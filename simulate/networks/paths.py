"""Samples of the path to overflow in a queueing network.

With a product form it is Algorithm A of Blanchet (2011), at any level. Draw how the stationary
network crosses the level, and walk the reversed network until it empties. Keep the walk if it did
not return to the level and did visit the start. Read backwards from its last visit there, it has
the law of the path given overflow.

Any other network has the paths of its chain.
"""

from functools import partial

import numpy as np

from ...analytic.chain.doubles import require_doubles
from ...analytic.clock import Progress
from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.formulas import fluid_limit
from ...analytic.formulas.product_form import ProductForm
from ...analytic.models.overflow import Overflow
from ...analytic.models.queueing import QueueingNetwork
from ...analytic.problems.problem import Problem
from ...analytic.reduction.reduce import as_chain
from ..chains.paths import DIGITS, Draw, drawn_paths, path_sampler, weights_of
from ..draws.conditioned_path import Path, with_holding_times
from ..draws.crossing_tables import Crossings, crossings
from ..draws.path import SLICE, draw_overflow_path
from ..draws.path_result import Paths, frozen, require_room
from ..walks.walk import WalkTable, walk_table
from ..walks.walker import state_of, watch_of
from .reversal import require_likely_walks
from .walk_length import require_short_walks

_MOST_STEPS = 4e9  # for one path
_MOST_LIMITS = 20  # paths, that get a fluid limit of their own
_MOST_WITH_LIMITS = 50  # stations


def draw_paths(
    network: QueueingNetwork,
    event: Overflow,
    count: int,
    seed: int,
    progress: Progress,
    max_memory: float,
) -> Paths:
    problem = Problem.of(network, event, downstream=True)
    require_doubles(problem.chain)
    question = problem.question
    require_room(count * network.size * question.level / question.largest_weight)
    solver = ChainSolver(DIGITS, False, max_memory, progress)
    draw = _sampler(problem, solver, seed)
    drawn = [_without_phases(problem, path) for path in drawn_paths(draw, count, seed, progress)]
    return _result(problem, drawn, seed)


def _sampler(problem: Problem, solver: ChainSolver, seed: int) -> Draw:
    try:
        if not problem.question.has_horizon:
            return _by_reversal(problem)
    except NotApplicable as error:
        if problem.question.is_stationary:
            raise NotApplicable(
                field="event.start",
                cause=f'paths cannot be drawn from "stationary": {error}.',
                fix="Give a fixed start.",
            ) from None
    return path_sampler(as_chain(problem), solver, seed)


def _by_reversal(problem: Problem) -> Draw:
    law = ProductForm(problem)
    top, log_rate = crossings(law)
    backward = walk_table(problem.chain_of(law.reversed.moves()))
    require_short_walks(law, backward)
    if problem.question.regenerates:
        require_likely_walks(log_rate - law.log_busy_periods)
    return partial(_reversed_path, problem, backward, top)


def _reversed_path(
    problem: Problem, table: WalkTable, top: Crossings, stream: np.ndarray, rng: np.random.Generator
) -> Path:
    question = problem.question
    watch = watch_of(question)
    is_typical = question.start is None
    # A typical busy period has no goal. No state is this far out, so its walk ends when it empties.
    goal = question.level * question.stop if question.start is None else question.start
    for _ in range(int(_MOST_STEPS / SLICE)):
        states = draw_overflow_path(stream, table, watch, top, state_of(goal), is_typical)
        if len(states):
            return with_holding_times(problem.chain, states, rng)
    raise TooLarge(
        field="event.start",
        cause=f"the reversed walk did not pass it in {_MOST_STEPS:,.0f} steps, since it is too "
        "unlikely a state.",
        fix="Start nearer to empty.",
    )


def _without_phases(problem: Problem, path: Path) -> Path:
    """Only the states in which the jobs, a failure or the regime have changed."""
    phases = problem.places([x for places in problem.layout.phases.values() for x in places])
    is_new = np.append(True, np.diff(np.delete(path.states, phases, axis=1), axis=0).any(axis=1))
    return path._replace(states=path.states[is_new], times=path.times[is_new])


def _result(problem: Problem, drawn: list[Path], seed: int) -> Paths:
    question = problem.question
    layout = problem.layout
    law = None if question.has_horizon or question.is_loss else ProductForm.find(problem)
    times, contents = _limit(problem, fluid_limit.likeliest_path(law) if law else [])
    groups = question.groups / float(question.per_level)
    if question.is_loss:
        groups = (groups > 0) * problem.level / question.overflowing_jobs
    regimes = [x.states[:, v] + 1 for v in problem.places([layout.regime]) for x in drawn]
    return Paths(
        stations=problem.network.stations,
        level=problem.level,
        groups=_widened(problem, groups),
        paths=tuple(_widened(problem, path.states[:, : problem.size]) for path in drawn),
        times=tuple(frozen(path.times) for path in drawn),
        fluid_times=times,
        fluid_states=contents,
        own_limits=_own_limits(law, drawn) if law and len(times) else (),
        seed=seed,
        weights=weights_of(drawn),
        regimes=tuple(map(frozen, regimes)),
        broken=tuple(_broken(problem, path) for path in drawn if problem.subnetwork.failures),
    )


def _limit(problem: Problem, corners: list[fluid_limit.Corner]) -> tuple[np.ndarray, np.ndarray]:
    times = np.array([corner.time for corner in corners], float)
    contents = np.array([corner.contents for corner in corners], float).reshape(-1, problem.size)
    return frozen(problem.level * times), _widened(problem, problem.level * contents)


def _own_limits(law: ProductForm, drawn: list[Path]) -> tuple[tuple[np.ndarray, np.ndarray], ...]:
    problem = law.problem
    reached = (path.states[-1, : problem.size].tolist() for path in drawn[:_MOST_LIMITS])
    ends = [fluid_limit.own_end(law, state) for state in reached]
    if problem.size > _MOST_WITH_LIMITS or all(fluid_limit.is_usual(law, end) for end in ends):
        return ()
    return tuple(_limit(problem, fluid_limit.likeliest_path(law, end)) for end in ends)


def _broken(problem: Problem, path: Path) -> np.ndarray:
    flags = np.zeros((len(path.states), problem.size), bool)
    for station, i in enumerate(problem.kept):
        for variable in problem.places([problem.layout.broken.get(i)]):
            flags[:, station] = path.states[:, variable]
    return _widened(problem, flags)


def _widened(problem: Problem, rows: np.ndarray) -> np.ndarray:
    """With a column for every station, those that no job reaches included."""
    widened = np.zeros((len(rows), problem.network.size), rows.dtype)
    widened[:, problem.kept] = rows
    return frozen(widened)
