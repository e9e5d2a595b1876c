"""Samples of the path to overflow in any chain.

The chain is solved exactly, and conditioned on the overflow. Where that does not fit in memory,
paths come from importance sampling, and have weights.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.special import softmax

from ...analytic.chain.doubles import require_doubles
from ...analytic.chain.problem import ChainProblem
from ...analytic.clock import Progress
from ...analytic.errors import NotApplicable, TooLarge
from ...analytic.exact.chains.conditioned import conditioned
from ...analytic.exact.linear.solver import ChainSolver
from ...analytic.models.markov_chain import MarkovChain
from ...analytic.problems.general_problem import GeneralProblem
from ...analytic.reduction.reduce import with_pilot
from ..checks.cross_check import MOST_REFITS
from ..draws.conditioned_path import Path, draw_path
from ..draws.path_result import Paths, frozen, require_room
from ..engine.random import stream
from ..importance.fit import fit
from ..importance.weighted_path import draw_weighted_path
from ..windows.first_look import first_paths
from ..windows.missed import beyond_reach
from ..windows.search import RouteSearch

DIGITS = 9  # of the exact solution, and so of the law of a path
_USUAL_COUNT = 100  # of paths, that are to show every route

Draw = Callable[[np.ndarray, np.random.Generator], Path]


def draw_paths(
    problem: GeneralProblem, count: int, seed: int, progress: Progress, max_memory: float
) -> Paths:
    """In the model's own variables, of which none is left out."""
    general = with_pilot(problem, keeps_all=True)
    require_doubles(general.chain)
    require_room(count * len(problem.shown) * general.climb)
    with general.naming_faults():
        draw = path_sampler(general, ChainSolver(DIGITS, False, max_memory, progress), seed)
        drawn = drawn_paths(draw, count, seed, progress)
    states = [problem.decoded(path.states) for path in drawn]
    changes = [np.append(True, np.diff(x, axis=0).any(axis=1)) for x in states]  # and not a phase
    return Paths(
        stations=tuple(problem.shown),
        level=problem.event.level if isinstance(problem.event.level, int) else None,
        groups=problem.groups,
        paths=tuple(frozen(x[is_new]) for x, is_new in zip(states, changes)),
        times=tuple(frozen(path.times[is_new]) for path, is_new in zip(drawn, changes)),
        fluid_times=np.zeros(0),
        fluid_states=np.zeros((0, len(problem.shown))),
        seed=seed,
        weights=weights_of(drawn),
        is_chain=isinstance(problem.network, MarkovChain),
    )


def drawn_paths(draw: Draw, count: int, seed: int, progress: Progress) -> list[Path]:
    drawn = []
    for number in range(count):
        progress("drawing paths", number / count)
        drawn.append(draw(stream(seed, 0, number), np.random.default_rng([seed, number])))
    return drawn


def weights_of(drawn: list[Path]) -> np.ndarray | None:
    logs = np.array([path.log_weight for path in drawn if path.log_weight is not None])
    return frozen(len(logs) * softmax(logs)) if len(logs) else None


def path_sampler(problem: ChainProblem, solver: ChainSolver, seed: int) -> Draw:
    if problem.query.is_stationary:
        raise NotApplicable(
            field="event",
            cause="paths are drawn in a busy period, or within a time from a fixed start.",
            fix="Leave out long_run, or the stationary start.",
        )
    try:
        return partial(draw_path, conditioned(problem, solver))
    except TooLarge as error:
        if not problem.query.has_horizon and (draw := _by_importance_sampling(problem, seed)):
            return draw
        raise TooLarge(
            field=error.field,
            cause=f"paths need the exact solution here, but {error.cause}",
            fix="Ask about a lower level or a shorter time. For the probability alone, run "
            "`rarenet estimate`.",
        ) from None


def _by_importance_sampling(problem: ChainProblem, seed: int) -> Draw | None:
    """None unless the importance function draws every route that the weight windows find."""
    with suppress(NotApplicable):
        found = fit(problem, None, first_paths(problem))
        search = RouteSearch(problem, seed)
        search.extend(work=0, log_estimate=found.log_chance, discount=0)
        for _ in range(MOST_REFITS + 1):
            importance = found.importance(found.chain)
            log_shares = partial(found.log_shares_under, importance, 0)
            missed = beyond_reach(log_shares, search.findings, _USUAL_COUNT)
            if not missed:
                return (
                    None
                    if found.warnings
                    else partial(draw_weighted_path, problem, found, importance)
                )
            found = found.with_route_of(missed)
    return None
